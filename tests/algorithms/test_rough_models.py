"""On a rough model of many inputs, DIS costs little more than subset simulation."""

import numpy as np
import pytest

from tests.histories import DUFFING, PLASTIC
from tests.problems import Counter
from tests.studies import DIS, assert_agree, run


@pytest.mark.slow
@pytest.mark.parametrize("oscillator", [PLASTIC, DUFFING], ids=lambda one: one.name)
def test_dis_soon_turns_to_subset_simulation_in_large_batches(oscillator):
    problem = oscillator.problem()
    counters = [Counter() for _ in range(5)]
    results = [run(DIS(problem.event(counter))) for counter in counters]
    assert_agree(results, problem.probability)
    assert sum(result.getEstimator() == "subset simulation" for result in results) >= 3
    assert np.median([counter.calls for counter in counters]) < 95_000
    assert np.median([len(counter.batches) for counter in counters]) < 330
