"""The weights of subset simulations on a score are unbiased, and their scatter is known."""

import numpy as np
import pytest
from scipy import special

from otdirectional._core.borrowed import lending
from otdirectional._core.laws.scenarios import Scenarios
from otdirectional._core.proposals.subsets import Stratum, Subsets
from otdirectional._core.verify.prediction import grouped_variances

SCORES = {
    "plain": lambda u: -u[:, 0],
    "collapsing": lambda u: np.where(u[:, 0] > 3.2, -np.inf, -u[:, 0]),
    "misleading": lambda u: -u[:, 0] + 0.2 * u[:, 1],
}


@pytest.mark.parametrize("name", SCORES)
def test_a_tail_is_integrated_with_the_variance_that_the_groups_show(name):
    stratum = Stratum(np.empty(0, dtype=int), (-1.3, -2.3), (0.8, 0.5))
    subsets = Subsets(3, Scenarios(), np.empty(0), np.empty(0), (stratum,))
    rng, size, count = np.random.default_rng(0), 1500, 200
    estimates, variances = [], []
    with lending(score=SCORES[name]):
        for _ in range(count):
            points, weights = subsets.sample(size, rng)
            fails = (points[None, :, 0] > 3.0) * 1.0
            assert weights.mean() == pytest.approx(1.0)
            estimates.append(np.mean(weights * fails))
            own = np.ones(fails.shape, dtype=bool)
            variances.append(grouped_variances(weights, fails, subsets.groups(size), own)[0] / size)
    assert abs(np.mean(estimates) - special.ndtr(-3.0)) < 4 * np.sqrt(np.var(estimates) / count)
    assert np.mean(variances) == pytest.approx(np.var(estimates), rel=4 * np.sqrt(2.5 / count))


def test_the_variance_covers_an_error_that_a_chains_points_share():
    """The score lacks an input, which a chain of short steps hardly moves."""
    stratum = Stratum(np.empty(0, dtype=int), (-1.3, -2.3, -3.1), (0.8, 0.5, 0.35))
    subsets = Subsets(2, Scenarios(), np.empty(0), np.empty(0), (stratum,))
    rng, size, count = np.random.default_rng(0), 2000, 600
    errors, variances = [], []
    with lending(score=SCORES["plain"]):
        for _ in range(count):
            points, weights = subsets.sample(size, rng)
            chances = special.ndtr((points[None, :, 0] - 3.5) / 0.15)
            fails = points[:, 0] + 0.15 * points[:, 1] > 3.5
            errors.append(np.mean(weights * (fails - chances)))
            own = np.ones(chances.shape, dtype=bool)
            apart = np.bincount(subsets.groups(size), weights * chances[0])
            scatter = len(apart) * apart.var(ddof=1) / size
            variance = grouped_variances(weights, chances, subsets.groups(size), own)[0]
            variances.append((variance - scatter) / size)
    assert 0.5 < np.var(errors) / np.mean(variances) < 1 + 4 * np.sqrt(2.5 / count)
