"""Bias, error bars and silent misses over many seeds. The benchmarks do the same at full size."""

import numpy as np
import pytest
from scipy import stats

from tests.benchmarks.measure import measure
from tests.engineering import ring
from tests.problems import FOUR_BRANCH, OSCILLATOR, Problem, hard_problems, slab, two_planes
from tests.studies import CLASSES, Guided, Phi, run

pytestmark = pytest.mark.slow

# Rays through the wedge leave failure where the margin jumps, with no slope to show it.
WEDGE = Problem(
    "wedge",
    lambda u: np.where(u[:, 1] < 0.5, 3 - u[:, 0], 5 - u[:, 0]),
    2,
    Phi(0.5) * Phi(-3) + Phi(-0.5) * Phi(-5),
)
# The ball holds nearly all the probability, and magnified points seldom fall in it.
BALL_AND_PLANE = Problem(
    "ball-and-plane",
    lambda u: np.minimum(4.5 + u[:, 0], np.linalg.norm(u - [3.5, 0, 0], axis=1) - 0.6),
    3,
    Phi(-4.5) + stats.ncx2.cdf(0.6**2, 3, 3.5**2),
)
UNEQUAL_MODES = Problem(
    "unequal-modes",
    lambda u: np.minimum(3.8 - u[:, 0], 100 * (3.8 - u[:, 1])),
    20,
    1 - Phi(3.8) ** 2,
)
_OWN = [slab(2, 3, 3.4), WEDGE, BALL_AND_PLANE, UNEQUAL_MODES]
PROBLEMS = {p.name: p for p in [FOUR_BRANCH, OSCILLATOR, two_planes(10), *_OWN, *hard_problems()]}
CASES = [
    *((method, name) for method in CLASSES for name in ("four-branch", "slab-2", "wedge")),
    *(
        (method, name)
        for method in ("SDIS", "DIS")
        for name in ("oscillator", "two-planes-10", "metaball", "shell", "heavy-tail")
    ),
    ("DIS", "ball-and-plane"),
    ("DIS", "unequal-modes"),
    *(("Guided", name) for name in ("oscillator", "two-planes-10", "metaball")),
]


# Over all its problems, a method has this many runs.
POOLED_RUNS = 400


def is_enough(covered, runs):
    """A true coverage of 0.95 fails this once in 1,000 times."""
    return covered >= stats.binom.ppf(1e-3, runs, 0.95)


def test_the_pooled_check_fails_a_coverage_of_85_per_cent():
    counts = np.arange(POOLED_RUNS + 1)
    assert stats.binom.pmf(counts, POOLED_RUNS, 0.85) @ is_enough(counts, POOLED_RUNS) < 1e-3


@pytest.mark.parametrize("method", CLASSES)
def test_unbiased_with_a_true_error_bar(method, seed):
    names = [name for own, name in CASES if own == method]
    runs = -(-POOLED_RUNS // len(names))
    coverages = [coverage_of(method, name, range(runs * seed, runs * (seed + 1))) for name in names]
    assert is_enough(round(runs * sum(coverages)), runs * len(names)), coverages


def test_a_ring_is_not_taken_for_the_sides_that_were_seen(seed):
    seeds = range(60 * seed, 60 * (seed + 1))
    figures = measure(
        lambda event: run(Guided(event), UseGradient=True), ring(5, 50).with_adjoint(), seeds
    )
    assert abs(figures.mean - 1) < 3.3 * figures.standard_error < 0.035


def coverage_of(method, name, seeds):
    """Asserts all else that can be judged on one problem."""
    figures = measure(lambda event: run(CLASSES[method](event)), PROBLEMS[name], seeds)
    runs = len(seeds)
    assert figures.thrown == 0
    assert figures.standard_error < 0.12
    assert abs(figures.mean - 1) <= 4.5 * figures.standard_error + 0.02, name
    # Counts that a true coverage of 0.92, and a true 2 % of misses, pass but once in 10,000.
    assert round(runs * figures.coverage) >= stats.binom.ppf(1e-4, runs, 0.92), name
    assert round(runs * figures.silent) <= stats.binom.isf(1e-4, runs, 0.02), name
    # The guided variance has a floor, which doubles the error bar where the surrogate is exact.
    caution = 2 if method == "Guided" else 1
    assert 0.5 < figures.reported_ratio < 2 * caution, name
    return figures.coverage
