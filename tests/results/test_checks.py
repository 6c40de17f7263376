"""A reader can work a guided estimate out again from its checks."""

import pickle

import numpy as np
import openturns as ot
import pytest

import otdirectional as otd
from tests.problems import OSCILLATOR
from tests.studies import Guided, formula, formula_event, python_event, run


def worked_out(result):
    weight, predicted, failed = np.array(result.getChecks())[:, -3:].T
    return result.getPredictedProbability() + weight @ (failed - predicted)


def noisy(u):
    return 3 - u[:, 0] + 0.1 * np.sin(1e4 * u[:, 1])


def crashing(u):
    return np.where(np.sin(1e5 * u[:, 0]) > 0.95, np.nan, noisy(u))


def given_data(is_exact):
    event = python_event(noisy)
    function = formula("x0 + x1") if is_exact else ot.PythonFunction(2, 1, lambda x: [sum(x)])
    algorithm = otd.ConditionalProbability(event)
    output = ot.CompositeRandomVector(function, event.getAntecedent())
    algorithm.addMeasurement(output, 1.0, ot.Normal(0.0, 0.5))
    return run(algorithm)


STUDIES = {
    "noisy": lambda: run(Guided(python_event(noisy))),
    "several batches": lambda: run(Guided(python_event(noisy)), MaximumCoefficientOfVariation=0.03),
    "crashes": lambda: run(Guided(python_event(crashing)), NaNPolicy="unknown"),
    "a measured formula": lambda: given_data(True),
    "a measured model": lambda: given_data(False),
}


@pytest.mark.parametrize("name", STUDIES)
def test_the_checks_give_the_estimate_and_the_terms_its_variance(name):
    result = STUDIES[name]()
    assert result.getPredictedProbability() != result.getProbabilityEstimate()
    assert worked_out(result) == pytest.approx(result.getProbabilityEstimate(), rel=1e-12)
    shares = result.getVarianceShares()
    assert list(shares.getDescription()) == ["checks' scatter", "floor", "pool"]
    assert sum(shares) == pytest.approx(1)


def test_each_check_is_a_point_that_the_model_was_called_at():
    algorithm = Guided(OSCILLATOR.event())
    checks = run(algorithm, KeepSample=True).getChecks()
    names = list(OSCILLATOR.distribution.getDescription())
    assert list(checks.getDescription()) == [*names, "weight", "predicted", "failed"]
    inputs, failed = np.array(checks)[:, :-3], np.array(checks)[:, -1]
    assert set(map(tuple, inputs)) <= set(map(tuple, algorithm.getInputSample()))
    assert np.array_equal(failed, OSCILLATOR.margin(inputs) < 0)


def test_on_a_plane_the_floor_is_most_of_the_variance_and_the_result_says_so():
    result = pickle.loads(pickle.dumps(run(Guided(formula_event("3 - x0")))))
    floor = result.getVarianceShares()[1]
    assert floor > 0.8 and f"floor {floor:.0%}" in str(result)
    assert result.asDict()["variance shares"]["floor"] == floor


def test_a_run_that_was_handed_over_lists_no_checks():
    result = run(Guided(formula_event("x0 > 2 ? -1 : 1")))
    assert not result.isGuided() and "variance from" not in str(result)
    with pytest.raises(RuntimeError, match="DIS gave it"):
        result.getChecks()
