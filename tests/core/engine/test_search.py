"""The search for regions that nothing points at."""

import numpy as np
import pytest
from scipy import special, stats

from otdirectional._core.engine.search import detection_probability, search_points, top_up


@pytest.mark.parametrize("dimension", [2, 3, 20])
def test_one_point_meets_the_half_spaces_of_a_spherical_cap(dimension):
    point, cosine = 6 * np.eye(dimension)[:1], 2 / 6
    cap = stats.beta.sf(cosine**2, 0.5, (dimension - 1) / 2) / 2
    assert detection_probability(point, special.ndtr(-2)) == pytest.approx(cap, abs=0.03)
    assert detection_probability(point, special.ndtr(-6.1)) == 0


def test_the_search_meets_corners_more_often_than_gaussian_points(rng):
    def meets(points):
        return (points[:, 1:] > 1.16).all(axis=1).any()

    ours = np.mean([meets(search_points(47, 5, rng)) for _ in range(200)])
    gaussian = np.mean([meets(4 * rng.standard_normal((47, 5))) for _ in range(2000)])
    assert ours > gaussian + 0.1


def test_a_top_up_meets_what_the_search_missed_and_is_empty_if_it_missed_nothing(rng):
    points = search_points(20, 20, rng)
    more = top_up(points, 1e-8, 12, rng)
    others = search_points(len(more), 20, rng)
    before, after = (detection_probability(np.vstack([points, x]), 1e-8) for x in (others, more))
    assert after > before
    assert not len(top_up(points, 0.1, 12, rng))
