"""Quadrant strata, the statistic T_k and the allocation of directions."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from otdirectional._core.geometry.allocation import apportion, optimal_allocation
from otdirectional._core.methods.stratified import quadrants
from tests.core.helpers import assert_follows, directions

# The probability of failing in each quadrant, in hundredths, by the signs of three inputs.
TABLE = {
    (-1, -1, -1): 1,
    (+1, -1, -1): 9,
    (-1, +1, -1): 4,
    (+1, +1, -1): 0,
    (-1, -1, +1): 16,
    (+1, -1, +1): 25,
    (-1, +1, +1): 1,
    (+1, +1, +1): 36,
}
SIGNS, SHARES = np.array(list(TABLE)) / np.sqrt(3), np.array(list(TABLE.values())) / 100
T_IDENTITY = np.array([8 + 4 + 9 + 35, 3 + 9 + 15 + 11, 15 + 16 + 3 + 36]) / 100
T_ROOT = np.array([2 + 2 + 1 + 5, 1 + 3 + 3 + 1, 3 + 2 + 1 + 6]) / 10


def identity(probabilities):
    return probabilities


@pytest.mark.parametrize(("f", "expected"), [(identity, T_IDENTITY), (np.sqrt, T_ROOT)])
def test_t_statistic_of_a_small_table(f, expected, rng):
    assert_allclose(quadrants.t_statistic(SHARES, f), expected)
    # Two rays share each quadrant's probability, in any order.
    rows = rng.permutation(16) % 8
    assert_allclose(quadrants.screened_t_statistic(SIGNS[rows], SHARES[rows] / 2, 3, f), expected)


def test_screening_merges_the_quadrants_of_the_inputs_left_out():
    # The half spaces differ by 48, 10 and 64, so the second input is left out.
    expected = np.array([(9 - 5) + (61 - 17), 51 - 41, (17 - 5) + (61 - 9)]) / 100
    assert_allclose(quadrants.screened_t_statistic(SIGNS, SHARES, 2, identity), expected)


@pytest.mark.parametrize("kept", [1, 3, 5])
def test_screening_gives_a_lower_bound(kept, rng):
    rays, shares = directions(200, 5, rng), rng.exponential(size=200)
    exact = np.zeros(5)
    for k, signs in product(range(5), product((-1, 1), repeat=4)):
        inside = (np.sign(np.delete(rays, k, axis=1)) == signs).all(axis=1)
        exact[k] += abs(shares[inside] @ np.sign(rays[inside, k]))
    screened = quadrants.screened_t_statistic(rays, shares, kept, identity)
    assert np.all(np.abs(shares @ np.sign(rays)) <= screened + 1e-9)
    assert np.all(screened <= exact + 1e-9)
    assert np.allclose(screened, exact) == (kept == 5)


@pytest.mark.parametrize("f", [identity, np.sqrt, np.square])
def test_screening_ranks_the_weakest_input_last(f):
    signs = np.array(list(product((-1.0, 1.0), repeat=5)))
    shares = np.prod((1 + signs * [0.5, 0.5, 0.5, 0.5, 0.3]) / 2, axis=1)
    assert quadrants.screened_t_statistic(signs, shares, 4, f).argmin() == 4


def test_allocation_follows_the_deviations_and_leaves_no_stratum_out():
    # Twenty rays in each of four strata, of which the last two saw no failure.
    values = np.zeros((4, 20))
    values[0, :10], values[1, :4] = np.linspace(1, 2, 10), 1.0
    strata, _ = np.nonzero(values)
    allocation = optimal_allocation(strata, 1e-9 * values[values > 0], 80, 4)
    deviations = values.std(axis=1)
    assert_allclose(allocation, 0.8 * deviations / deviations.sum() + 0.2 / 4)


def test_allocation_is_even_when_nothing_failed():
    assert_allclose(optimal_allocation(np.empty(0, int), np.empty(0), 50, 8), 1 / 8)


@pytest.mark.parametrize(
    ("total", "expected"), [(0, [0, 0, 0, 0]), (1, [0, 1, 0, 0]), (10, [1, 5, 0, 4])]
)
def test_apportioning_gives_the_rest_to_the_largest_remainders(total, expected):
    assert apportion(total, np.array([13.0, 51.0, 0.0, 36.0])).tolist() == expected


def test_folded_directions_are_uniform_in_their_quadrant(rng):
    axes, strata = np.array([2, 0]), np.arange(1000) % 4
    folded = quadrants.fold(directions(3000, 3, rng).reshape(1000, 3, 3), axes, strata)
    signs = np.array([(-1, -1), (1, -1), (-1, 1), (1, 1)])[strata.repeat(3)]
    assert quadrants.quadrant_of(folded, axes).tolist() == strata.repeat(3).tolist()
    # On the ordinary sphere each coordinate is uniform.
    for values in (folded[:, axes] * signs).T:
        assert_follows(values, stats.uniform.cdf)
    assert_follows(folded[:, 1], stats.uniform(-1, 2).cdf)


@pytest.mark.parametrize("orientation", [(3, -1), (2, 0, -5, 1), (-1, -1, -1), (0, 0, 4), (-2,)])
def test_rotation_puts_a_bisector_on_the_orientation(orientation):
    orientation, eye = np.array(orientation, dtype=float), np.eye(len(orientation))
    matrix = quadrants.rotate(eye, orientation)
    assert_allclose(matrix @ matrix.T, eye, atol=1e-12)
    assert np.linalg.det(matrix) == pytest.approx(1.0)
    assert_allclose(np.abs(matrix @ orientation), np.sqrt(np.mean(orientation**2)))
    assert_allclose(quadrants.rotate(matrix, orientation, back=True), eye, atol=1e-12)
