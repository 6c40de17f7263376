"""However a density was fitted, its weighted points give the standard Gaussian's integrals."""

import numpy as np
import pytest
from scipy import special

from otdirectional._core.proposals.point_density import PointDensity
from otdirectional._core.proposals.shaped_density import Component, ShapedDensity
from tests.core.helpers import assert_mean

CENTRES = np.array([[3.0, 0.0, 0.0], [1.0, -2.0, 0.5]])
DENSITIES = {
    "round": PointDensity(CENTRES, np.array([0.3, 0.7]), width=1.3),
    "shaped": ShapedDensity(
        (
            Component(CENTRES[0], np.eye(3)[:1], np.array([0.4])),
            Component(CENTRES[1], np.array([[0.6, 0.8, 0.0], [0, 0, 1]]), np.array([2.0, 1.2])),
        ),
        np.array([0.3, 0.7]),
    ),
}


@pytest.mark.parametrize("name", DENSITIES)
@pytest.mark.parametrize("threshold", [0.0, 3.0])
def test_the_weights_are_exact(name, threshold, rng):
    points, weights = DENSITIES[name].sample(200_000, rng)
    terms = weights * (points[:, 0] > threshold)
    assert terms.std() / np.sqrt(len(terms)) < 0.02 * terms.mean()
    assert_mean(terms, special.ndtr(-threshold))
