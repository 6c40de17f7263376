"""Checks that take away more than was predicted mean the same for every question."""

from dataclasses import replace

import numpy as np
import openturns as ot
import pytest

import otdirectional as otd
from otdirectional._core.estimates.estimate import Doubt
from otdirectional._model.calls.limit_state import LimitState
from tests.designs import CurveCase, DesignCase
from tests.studies import Phi, formula, run


def one_probability():
    output = ot.CompositeRandomVector(formula("3 - x0"), ot.RandomVector(ot.Normal(2)))
    return otd.GuidedDirectionalSampling(ot.ThresholdEvent(output, ot.Less(), 0.0))


ALGORITHMS = {
    "probability": one_probability,
    "design": DesignCase(lambda u, d: [d - u], ot.Normal(1), "d0", [0], [5], Phi(-3), 3).algorithm,
    "fragility": CurveCase(lambda u, d: d - u, ot.Normal(1), 2.0, 3.0, Phi).algorithm,
}


@pytest.mark.parametrize("name", ALGORITHMS)
def test_a_negative_sum_gives_the_prediction_with_a_wide_error_and_a_doubt(name):
    algorithm = ALGORITHMS[name]()
    run(algorithm)
    task = algorithm._method().task(LimitState(algorithm._event))
    state = algorithm._driver.memory.engine
    tally = replace(state.verification.tally, corrections=-2 * state.verification.tally.integrals)
    estimate = task.question.estimate(task, state, replace(state.verification, tally=tally))
    assert estimate.probability == pytest.approx(Phi(-3), rel=0.3)
    assert np.sqrt(estimate.variance) >= estimate.probability
    assert Doubt.DISCREDITED in estimate.doubts
