"""Runs of subset simulation that advance together."""

from dataclasses import replace

import numpy as np
import pytest

from otdirectional._core.methods.sequential.kernels import ConditionalSampler
from otdirectional._core.methods.sequential.subset import FOR_PROBABILITY, FOR_SAMPLES, subset_runs
from tests.core.helpers import Recorder, assert_mean
from tests.studies import Phi


def runs_on_a_plane(distance, size, count, rng, scheme=FOR_PROBABILITY):
    model = Recorder(lambda u: distance - u[:, 0], 1)
    return subset_runs(model, 1.0, size, count, scheme, ConditionalSampler(), rng), model


def test_every_batch_moves_all_the_chains_of_all_the_runs(rng):
    runs, model = runs_on_a_plane(3.8, 100, 7, rng)
    assert len(runs) == 7
    assert {len(batch) for batch in model.batches[1:]} == {700}


@pytest.mark.slow
def test_small_runs_that_share_their_thresholds_have_no_bias(rng):
    runs, _ = runs_on_a_plane(3.0, 60, 3000, rng)
    assert len({tuple(level.threshold for level in run.levels) for run in runs}) == 1
    assert_mean([run.probability for run in runs], Phi(-3.0))


def test_no_level_is_spent_on_a_ratio_near_one(rng):
    [run], _ = runs_on_a_plane(2.0, 5000, 1, rng)
    assert len(run.levels) == 2


def test_the_scheme_for_a_probability_is_the_cheapest_for_its_error(rng):
    def cost(scheme):
        costs = []
        for distance in np.linspace(3.55, 4.1, 8):
            [run], model = runs_on_a_plane(distance, 100_000 // scheme.states, 1, rng, scheme)
            costs.append(model.calls * run.genealogy.variance)
        return np.mean(costs)

    with_seeds = replace(FOR_PROBABILITY, counts_seed=True)
    assert cost(FOR_PROBABILITY) < 0.97 * min(cost(FOR_SAMPLES), cost(with_seeds))
