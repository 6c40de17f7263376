"""The sets of directions that one draw of a sampling strategy gives."""

from math import comb

import numpy as np
import openturns as ot
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from otdirectional._core.laws.directions import DirectionScheme
from otdirectional._model.openturns.strategies import read_scheme
from tests.core.helpers import assert_follows


@pytest.mark.parametrize(("dimension", "k"), [(1, 1), (2, 1), (2, 2), (4, 1), (4, 2), (5, 3)])
def test_an_orthogonal_set_has_the_size_and_angles_of_the_built_in_one(dimension, k, rng):
    strategy = ot.OrthogonalDirection(dimension, k)
    scheme, built_in = read_scheme(strategy, dimension), np.array(strategy.generate())
    count = comb(dimension, k) * 2**k
    assert 2 * scheme.half_size(dimension) == count
    for draw in scheme.draws(3, dimension, rng).reshape(3, count, dimension):
        assert_allclose(np.linalg.norm(draw, axis=1), 1.0)
        cosines, expected = np.sort(draw @ draw.T), np.sort(built_in @ built_in.T)
        assert_allclose(cosines, expected, atol=1e-9)


def test_single_axes_form_an_orthonormal_basis(rng):
    bases = DirectionScheme(1).half_sets(4, 6, rng)
    assert_allclose(bases @ bases.transpose(0, 2, 1), np.tile(np.eye(6), (4, 1, 1)), atol=1e-12)


def test_a_random_direction_comes_with_its_opposite(rng):
    rays = read_scheme(ot.RandomDirection(4), 4).draws(5, 4, rng)
    assert rays.shape == (10, 4)
    assert_allclose(np.linalg.norm(rays, axis=1), 1.0)
    assert_allclose(rays[::2], -rays[1::2])


@pytest.mark.parametrize("k", [None, 1, 2, 3])
def test_each_member_of_a_set_is_uniform(k, rng):
    half_sets = DirectionScheme(k).half_sets(2000, 3, rng)
    # On the ordinary sphere the projection on any axis is uniform.
    for member in (0, -1):
        for axis in ([1.0, 0.0, 0.0], [0.0, 0.6, -0.8]):
            assert_follows(half_sets[:, member] @ axis, stats.uniform(-1, 2).cdf)
