"""Runs that must not cost far more calls, or time, than they need."""

import copy
import pickle
from types import SimpleNamespace

import numpy as np
import openturns as ot
import pytest

from otdirectional._core.engine import steps
from otdirectional._core.estimates.plain import plain_estimate
from otdirectional._core.methods.importance import common
from otdirectional._run import monitor
from tests.problems import FOUR_BRANCH, Counter, counted_function, linear, threshold_event
from tests.studies import DIS, DS, Guided, Phi, assert_agree, formula_event, python_event, run


def largest_below(bound):
    """Of 59 uniform inputs, with its probability."""
    function = counted_function(lambda x: x.max(axis=1) - bound, 59, Counter())
    return threshold_event(function, ot.JointDistribution([ot.Uniform()] * 59)), (
        0.5 + bound / 2
    ) ** 59


COMMON = {
    "cube": largest_below(0.9),
    "waves": (formula_event("sin(9 * x0) * sin(9 * x1)"), 0.5),
    "plane in 500": (python_event(lambda u: 1.3 - u[:, 0], 500), Phi(-1.3)),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cls", "name"), [*((DIS, name) for name in COMMON), (Guided, "cube"), (Guided, "waves")]
)
def test_common_failure_costs_about_twice_plain_sampling(cls, name):
    event, truth = COMMON[name]
    results = [run(cls(event)) for _ in range(4)]
    assert_agree(results, truth)
    assert np.mean([one.getCallsNumber() for one in results]) < 2.5 * 100 / truth + 150


def test_plain_sampling_goes_on_and_has_every_answer():
    output = ot.RandomVector(ot.Normal(2))
    parts = [threshold_event(ot.SymbolicFunction(["a", "b"], [t]), output) for t in ("a", "b + 1")]
    algorithm = DIS(ot.UnionEvent(parts))
    first = run(algorithm)
    again = pickle.loads(pickle.dumps(copy.copy(algorithm)))
    second = run(again, MaximumCoefficientOfVariation=0.02)
    truth = 1 - Phi(1) / 2
    assert second.getEstimator() == "Monte Carlo"
    assert second.getCoefficientOfVariation() <= 0.02 < first.getCoefficientOfVariation()
    assert second.getProbabilityEstimate() == pytest.approx(truth, rel=0.08)
    assert list(second.getPartShares()) == pytest.approx([0.5 / truth, Phi(-1) / truth], abs=0.06)
    assert "Monte Carlo" in str(second)


def test_plain_sampling_is_given_up_if_failure_proves_rare(monkeypatch):
    monkeypatch.setattr(
        common.WithPlainPoints, "probability", property(lambda _: 0.3, lambda *_: 0)
    )
    result = run(DIS(formula_event("4 - x0")), MaximumCallsNumber=20_000)
    assert (result.isReliable(), result.getCallsNumber() < 3000) == (True, True)
    assert result.getProbabilityEstimate() == pytest.approx(Phi(-4), rel=0.4)


def test_the_plain_estimate_is_the_binomial_one():
    estimate = plain_estimate(np.ones((300, 2)), 1000, None)
    assert (estimate.probability, estimate.variance) == (0.3, pytest.approx(2.1e-4, rel=0.01))


@pytest.mark.slow
def test_round_a_failing_origin_the_fallback_is_subset_simulation():
    event, truth = largest_below(0.7)
    result = run(DIS(event))
    assert result.getCallsNumber() < 220_000
    assert result.getProbabilityEstimate() == pytest.approx(truth, rel=0.45)


def test_opposite_rays_of_a_symmetric_margin_are_no_plateau():
    settings = {"MaximumOuterSampling": 250, "MaximumCoefficientOfVariation": 0}
    assert run(DS(FOUR_BRANCH.event()), **settings).getCallsNumber() < 2435


def test_a_time_limit_reaches_a_fit_and_loses_no_call(monkeypatch):
    clock, counter, review = SimpleNamespace(now=0.0), Counter(), steps.review

    def slow_review(*arguments):
        clock.now += 100
        return review(*arguments)

    monkeypatch.setattr(monitor, "time", SimpleNamespace(perf_counter=lambda: clock.now))
    algorithm = Guided(linear(10).event(counter))
    with monkeypatch.context() as patch:
        patch.setattr(steps, "review", slow_review)
        assert run(algorithm, MaximumTimeDuration=20).getStatus() == "time limit"
    assert algorithm._driver.memory.engine.forecast is None
    assert run(algorithm).isReliable()
    assert algorithm.getResult().getCallsNumber() == counter.calls


def test_a_fit_beyond_the_time_limit_is_not_paid_for(monkeypatch):
    monkeypatch.setattr(monitor, "time", SimpleNamespace(perf_counter=lambda: 0.0))
    counter = Counter()
    algorithm = Guided(python_event(lambda u: 3 - u[:, 0], 600, counter))
    result = run(algorithm, MaximumTimeDuration=1, HandOver=False)
    assert (counter.calls, "longer to fit" in result.getHandOverReason()) == (0, True)
    assert run(algorithm, HandOver=True).getProbabilityEstimate() == pytest.approx(Phi(-3), rel=0.4)
