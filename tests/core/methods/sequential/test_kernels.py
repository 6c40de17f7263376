"""Each Markov move leaves a magnified Gaussian, given failure, unchanged."""

import numpy as np
import pytest
from scipy import stats

from otdirectional._core.methods.sequential.kernels import (
    ConditionalSampler,
    IndependentSampler,
    Particles,
    run_chains,
)
from tests.core.helpers import Recorder, assert_follows, assert_mean

SIGMA, THRESHOLD, CHAINS = 1.7, 0.3, 3000
# Failure is a box in these axes, so the target's coordinates are independent truncated normals.
AXES = np.array([[2.0, -1.0, 2.0], [2.0, 2.0, -1.0], [-1.0, 2.0, 2.0]]) / 3
LOWER, UPPER = np.array([2.5, -0.5, -np.inf]), np.array([np.inf, 3.0, np.inf])
LAWS = [stats.truncnorm(a / SIGMA, b / SIGMA, 0, SIGMA) for a, b in zip(LOWER, UPPER, strict=True)]

KERNELS = {
    "conditional": ConditionalSampler,
    "lengthened": lambda: ConditionalSampler(0.85),
    "along rays": lambda: ConditionalSampler(0.55, along_rays=True),
    "independent": lambda: IndependentSampler(1),
    "independent mixture": lambda: IndependentSampler(3),
}


def margin(points):
    inside = points @ AXES.T
    return np.maximum(LOWER - inside, inside - UPPER).max(axis=1) + THRESHOLD


def exact_sample(size, rng):
    points = np.column_stack([law.rvs(size, rng) for law in LAWS]) @ AXES
    return Particles(points, margin(points), np.arange(size))


@pytest.mark.parametrize("name", KERNELS)
def test_the_target_law_is_unchanged(name, rng):
    seeds, kernel = exact_sample(CHAINS, rng), KERNELS[name]()
    kernel.prepare(seeds, rng)
    state, moves = run_chains(margin, kernel, seeds, SIGMA, THRESHOLD, 10, rng)
    assert moves.any(axis=0).mean() > 0.9
    np.testing.assert_allclose(state.margins, margin(state.points), atol=1e-12)
    np.testing.assert_array_equal(state.ancestors, seeds.ancestors)
    inside = state.points @ AXES.T
    for values, law in zip(inside.T, LAWS, strict=True):
        assert_follows(values, law.cdf)
    scores = (inside - [law.mean() for law in LAWS]) / [law.std() for law in LAWS]
    assert_mean(scores, 0.0)
    assert_mean(scores[:, :, None] * scores[:, None], np.eye(3))


@pytest.mark.parametrize("along_rays", [False, True])
def test_conditional_sampling_settles_at_44_percent_acceptance(along_rays, rng):
    seeds, kernel = exact_sample(1000, rng), ConditionalSampler(along_rays=along_rays)
    kernel.beta = 0.05
    kernel.prepare(seeds, rng)
    _, moves = run_chains(margin, kernel, seeds, SIGMA, THRESHOLD, 60, rng)
    assert_mean(moves[40:].mean(axis=0), 0.44)


@pytest.mark.parametrize("name", KERNELS)
def test_a_step_is_one_batch_even_when_all_seeds_are_one_point(name, rng):
    seeds, kernel = exact_sample(1, rng)[np.zeros(40, dtype=int)], KERNELS[name]()
    model = Recorder(margin, 3)
    kernel.prepare(seeds, rng)
    state, moves = run_chains(model, kernel, seeds, SIGMA, THRESHOLD, 8, rng)
    assert len(model.batches) == len(moves) >= 8
    assert max(len(batch) for batch in model.batches) <= 40
    assert moves.any()
    assert np.all(margin(state.points) <= THRESHOLD)
