"""The check for near failure regions that no ray has crossed."""

import numpy as np
import pytest

from otdirectional._core.estimates.estimate import Doubt, Estimate
from otdirectional._core.geometry.descent import checked_at_the_end, overlooked_points
from otdirectional._core.tracing.rays import Rays
from tests.core.helpers import Recorder

ON_THE_PLANE, IN_THE_BALL = [-4.6, 0.0, 0.0], [3.0, 0.1, 0.0]


@pytest.mark.parametrize(
    ("seen", "doubts"),
    [([ON_THE_PLANE], {Doubt.OVERLOOKED}), ([ON_THE_PLANE, IN_THE_BALL], set())],
)
def test_a_near_ball_must_have_been_seen(seen, doubts):
    model = Recorder(
        lambda u: np.minimum(4.5 + u[:, 0], np.linalg.norm(u - [3.5, 0, 0], axis=1) - 0.6), 3
    )
    estimate = Estimate(3.4e-6, 1e-13, Rays.from_points(np.array(seen), 3.4e-6))
    *_, last = checked_at_the_end(model, iter([estimate]))
    assert last.doubts == doubts
    assert last.probability == estimate.probability


def test_a_region_that_the_origin_slopes_away_from_is_reached_from_a_promising_point():
    model = Recorder(lambda u: np.minimum(0.1 * (5 + u[:, 0]), 3 - u[:, 1]), 3)
    [found] = overlooked_points(model, np.array([[0, 2.8, 0.5]]), np.array([[-5.0, 0, 0]]), 4.0)
    assert found == pytest.approx([0, 3, 0], abs=0.1)


def test_a_descent_that_ends_short_of_a_flat_root_still_finds_failure():
    model = Recorder(lambda u: (3 - u[:, 0]) ** 3, 3)
    [found] = overlooked_points(model, np.empty((0, 3)), np.array([[-5.0, 0, 0]]), 4.0)
    assert 3 <= found[0] < 3.6
