"""The variance of a product of level ratios."""

import numpy as np
import pytest
from scipy import stats

from otdirectional._core.estimates.genealogy import Genealogy
from tests.core.helpers import assert_mean

FIRST_VARIANCE = 0.02
FIRST = np.array([0.4, 0.3, 0.2, 0.1])


def two_levels(ancestors, weights):
    genealogy = Genealogy.of(4, FIRST_VARIANCE)
    genealogy = genealogy.with_level(np.arange(4), FIRST)
    genealogy = genealogy.with_level(np.array(ancestors), np.array(weights))
    return genealogy


def test_the_independent_variance_is_the_papers_eq_32():
    second = [0.5, 0.25, 0.15, 0.1]
    expected = FIRST_VARIANCE + (stats.variation(FIRST) ** 2 + stats.variation(second) ** 2) / 4
    assert two_levels([0, 0, 1, 2], second).independent_variance == pytest.approx(expected)


def test_relatives_add_up_before_they_are_squared():
    genealogy = two_levels([0, 0, 1, 2], [0.4, 0.35, 0.15, 0.1])
    # Each family's weight less its share of the samples, over the root of one less that share.
    sums = [
        0.15 / np.sqrt(0.75) + 0.25 / np.sqrt(0.5),
        (0.05 - 0.10) / np.sqrt(0.75),
        (-0.05 - 0.15) / np.sqrt(0.75),
        -0.15 / np.sqrt(0.75),
    ]
    assert genealogy.variance == pytest.approx(FIRST_VARIANCE + np.sum(np.square(sums)))
    assert genealogy.survivors == pytest.approx(1 / (0.75**2 + 0.15**2 + 0.1**2))


def test_levels_that_cancel_fall_back_on_eq_32():
    genealogy = two_levels([0, 1, 2, 3], FIRST[::-1])
    assert genealogy.variance == pytest.approx(FIRST_VARIANCE + 4 * (0.15**2 + 0.05**2))


def test_one_level_gives_the_squared_standard_error_of_its_mean():
    weights, genealogy = np.array([3.0, 0.5, 1.0, 7.0, 0.1]), Genealogy.of(5)
    genealogy = genealogy.with_level(np.arange(5), weights / weights.sum())
    assert genealogy.variance == pytest.approx((stats.sem(weights) / weights.mean()) ** 2)


def test_copies_count_as_one_sample(rng):
    families, ancestors = 50, np.arange(50).repeat(4)
    variances = []
    for weights in rng.uniform(0.5, 1.5, (300, families))[:, ancestors]:
        genealogy = Genealogy.of(families)
        genealogy = genealogy.with_level(ancestors, weights / weights.sum())
        variances.append(genealogy.variance)
    exact = 1 / 12 / families
    # Dividing by the sample mean leaves an error of second order.
    assert_mean(variances, exact, slack=3 * exact**2)
