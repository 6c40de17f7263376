"""Small cases that have broken other libraries."""

import copy

import numpy as np
import openturns as ot
import pytest

from tests.studies import (
    ADS,
    PLANE,
    Phi,
    assert_estimates,
    configured,
    formula,
    formula_event,
    run,
    seeded,
)


def test_origin_on_the_boundary(cls):
    assert_estimates(cls, formula_event("x0", ot.Uniform(-2, 2), ot.GreaterOrEqual()), 0.5)


def test_origin_inside_a_bounded_failure_set(cls):
    assert_estimates(cls, formula_event("x0^2 + x1^2 - 0.25"), -np.expm1(-0.125))


@pytest.mark.parametrize("dimension", [1, 3])
def test_certain_failure(cls, dimension):
    result = run(cls(formula_event("x0", dimension, ot.Less(), 5000)))
    assert result.getProbabilityEstimate() == pytest.approx(1, abs=1e-9)
    assert result.getStandardDeviation() < 1e-6
    assert result.getConfidenceLength() < 1e-5
    assert result.isReliable()


@pytest.mark.parametrize(("margin", "dimension"), [("5000 - x0", 1), ("5000 - x0", 2), ("1", 2)])
def test_impossible_failure(cls, margin, dimension):
    result = run(cls(formula_event(margin, dimension)), MaximumCallsNumber=5000)
    assert result.getProbabilityEstimate() == 0
    assert result.getStatus() == "no failure found"
    assert result.getCallsNumber() <= 5000
    assert not result.isReliable()
    assert "No failure found" in str(result)
    assert result.getCoefficientOfVariation() > 1
    assert result.getStandardDeviation() > 0
    assert result.getConfidenceLength() > 0


def test_a_model_that_never_fails_ends_by_itself(cls):
    result = run(cls(formula_event("1")))
    assert result.getStatus() == "no failure found"
    assert result.getCallsNumber() <= 1_000_000


@pytest.mark.parametrize("threshold", [0.01, 0.5, 0.99])
def test_both_sides_of_a_uniform_input(cls, threshold):
    for operator, truth in ((ot.Less(), threshold), (ot.Greater(), 1 - threshold)):
        assert_estimates(cls, formula_event("x0", ot.Uniform(0, 1), operator, threshold), truth)


@pytest.mark.parametrize("step", [1e-6, 0.2])
@pytest.mark.parametrize(("operator", "side"), [(ot.Less(), 1), (ot.LessOrEqual(), -1)])
def test_a_solver_that_prints_few_digits(cls, step, operator, side):
    event = formula_event(f"{step} * rint((3 - 0.6 * x0 - 0.8 * x1) / {step})", 2, operator)
    assert_estimates(cls, event, Phi(-3 - side * step / 2))


def test_union_of_two_half_planes_through_the_origin(cls):
    inputs = ot.RandomVector(ot.Normal(2))
    parts = [
        ot.ThresholdEvent(ot.CompositeRandomVector(formula(text), inputs), operator, 0.0)
        for text, operator in (("x0", ot.Less()), ("x1", ot.Greater()))
    ]
    assert_estimates(cls, ot.UnionEvent(parts), 0.75)


@pytest.mark.parametrize("strategy", [None, ot.SafeAndSlow(), ot.MediumSafe()], ids=type)
def test_root_on_the_search_grid(cls, strategy):
    assert_estimates(cls, formula_event("3 - x0", 1), Phi(-3), RootStrategy=strategy)


@pytest.mark.parametrize("margin", ["3 - x0", "3 + x0"])
def test_the_only_active_input_has_the_largest_t_statistic(margin):
    for _ in range(4):
        assert np.argmax(run(ADS(formula_event(margin, 4))).getTStatistic()) == 0


@pytest.mark.parametrize(
    "margin", ["1e-12 * (3 - x0)", "1e12 * (3 - x0)", "1e300 * (3 - x0)", "sign(3 - x0)"]
)
def test_the_scale_of_the_margin_does_not_matter(cls, margin):
    assert_estimates(cls, formula_event(margin), Phi(-3))


def test_a_looser_target_takes_fewer_calls(cls):
    def calls(target):
        algorithm = configured(cls(PLANE.event()), MaximumCoefficientOfVariation=target)
        if algorithm.getMaximumOuterSampling() > 100:
            algorithm.setMaximumOuterSampling(10**6)
        return run(algorithm).getCallsNumber()

    assert calls(0.3) < calls(0.03)


def test_a_deep_copy_runs_with_the_same_settings(cls, seed):
    algorithm = configured(cls(PLANE.event()), MaximumOuterSampling=30, BlockSize=2)
    assert seeded(seed, copy.deepcopy(algorithm)) == seeded(seed, algorithm)


def test_one_root_strategy_serves_two_events(cls):
    strategy = ot.RootStrategy(ot.SafeAndSlow())
    strategy.setOriginValue(3.0)
    assert_estimates(cls, formula_event("2 - x0"), Phi(-2), RootStrategy=strategy)
    assert_estimates(cls, formula_event("x0 - 1"), Phi(1), RootStrategy=strategy)
