"""The check for near failure regions that no ray has crossed."""

import numpy as np
import pytest

from otdirectional._core.estimates.estimate import Doubt, Estimate
from otdirectional._core.guides.descent import checked_at_the_end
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
    model.remaining = np.inf
    estimate = Estimate(3.4e-6, 1e-13, Rays.from_points(np.array(seen), 3.4e-6))
    *_, last = checked_at_the_end(model, iter([estimate]))
    assert last.doubts == doubts
    assert last.probability == estimate.probability
