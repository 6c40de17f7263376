"""Solvers that give no value: past collapse, at random, or over a region."""

import pickle

import numpy as np
import openturns as ot
import pytest

import otdirectional as otd
from tests.engineering import crashes
from tests.problems import OSCILLATOR, Counter, counted_function, threshold_event
from tests.studies import CLASSES, DIS, Guided, Phi, assert_agree, python_event, run


def plane(u):
    return 3 - u[:, 0]


def crashing(share, margin=plane, dimension=3):
    return python_event(lambda u: np.where(crashes(u, share), np.nan, margin(u)), dimension)


def diverging(problem, level):
    def margin(x):
        return np.where(problem.margin(x) <= level, np.nan, problem.margin(x))

    function = counted_function(margin, problem.dimension, Counter())
    return threshold_event(function, problem.distribution)


@pytest.mark.parametrize("level", [-0.05, 0.0])
def test_divergence_past_collapse_is_no_jump(level):
    results = [run(Guided(diverging(OSCILLATOR, level)), NaNPolicy="failed") for _ in range(4)]
    assert_agree(results, OSCILLATOR.probability)
    assert np.median([result.getCallsNumber() for result in results]) < 290


def test_divergence_of_a_system():
    def outputs(u):
        margins = 3 - np.array(u)[:, :2]
        return np.where(margins.min(axis=1, keepdims=True) < 0, np.nan, margins)

    model = ot.PythonFunction(3, 2, func_sample=outputs)
    output = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(3)))
    event = ot.DomainEvent(output, ot.DomainComplement(ot.Interval([0.0] * 2, [99.0] * 2)))
    results = [run(Guided(event), NaNPolicy="failed") for _ in range(3)]
    assert_agree(results, 1 - Phi(3) ** 2)
    assert np.median([result.getCallsNumber() for result in results]) < 350


def test_a_region_with_no_value_away_from_collapse_is_counted():
    event = python_event(lambda u: np.where((u[:, :2] > 3).any(axis=1), np.nan, plane(u)), 3)
    assert_agree([run(Guided(event), NaNPolicy="failed") for _ in range(4)], 1 - Phi(3) ** 2)


@pytest.mark.parametrize("cls", CLASSES.values(), ids=CLASSES)
def test_scattered_crashes_are_missing_at_random(cls):
    results = [run(cls(crashing(0.1)), NaNPolicy="unknown") for _ in range(4)]
    assert_agree(results, Phi(-3))
    assert sum("gather" in " ".join(result.getWarnings()) for result in results) <= 1
    result = pickle.loads(pickle.dumps(max(results, key=lambda one: one.getNaNCallsNumber())))
    bounds = result.getProbabilityBounds()
    assert bounds.getLowerBound()[0] < result.getProbabilityEstimate() < bounds.getUpperBound()[0]
    assert "missing at random" in str(result)
    assert cls is not Guided or result.getCallsNumber() < 150


@pytest.mark.slow
def test_the_upper_bound_counts_crashes_at_safe_inputs():
    results = [run(Guided(crashing(0.3)), NaNPolicy="unknown", SearchSize=300) for _ in range(8)]
    uppers = [result.getProbabilityBounds().getUpperBound()[0] for result in results]
    assert uppers == pytest.approx([0.3] * 8, abs=0.15)


@pytest.mark.slow
def test_checks_with_no_value_leave_a_poor_surrogate_corrected():
    def rough(u):
        return plane(u) - 0.5 * crashes(u + 1, 0.5)

    results = [run(Guided(crashing(0.4, rough)), NaNPolicy="unknown") for _ in range(4)]
    assert_agree(results, (Phi(-3) + Phi(-2.5)) / 2)


@pytest.mark.parametrize("cls", [Guided, DIS], ids=["Guided", "DIS"])
def test_crashes_that_gather_in_failure_are_not_believed(cls):
    event = python_event(lambda u: np.where(plane(u) < 0, np.nan, plane(u)), 3)
    result = run(cls(event), NaNPolicy="unknown")
    assert "not missing at random" in " ".join(result.getWarnings())
    bounds = result.getProbabilityBounds()
    assert bounds.getLowerBound()[0] < 0.3 * Phi(-3) < 0.6 * Phi(-3) < bounds.getUpperBound()[0]


def test_a_curve_takes_unknown_values():
    event = crashing(0.1)
    output = ot.CompositeRandomVector(event.getFunction(), event.getAntecedent())
    result = run(otd.ExceedanceCurve(output, ot.Less(), 1e-4), NaNPolicy="unknown")
    assert result.computeProbability(0.0) == pytest.approx(Phi(-3), rel=0.3)
    assert (result.isGuided(), "missing at random" in str(result)) == (True, True)


def test_a_model_with_no_value_at_all_ends_unreliable():
    result = run(Guided(crashing(2.0)), NaNPolicy="unknown", MaximumCallsNumber=3000)
    assert not result.isReliable()


def test_with_every_value_known_the_bounds_are_the_estimate():
    result = run(Guided(crashing(0.0)), NaNPolicy="unknown")
    estimate = result.getProbabilityEstimate()
    assert result.getProbabilityBounds() == ot.Interval(estimate, estimate)


def test_after_a_hand_over_the_advice_is_about_the_cap():
    event = python_event(lambda u: np.where(u[:, 0] > 3.5, -1.0, 1.0), 6)
    for cap in (700, 1200, 2000):
        advice = " ".join(run(Guided(event), MaximumCallsNumber=cap).getWarnings())
        assert "OuterSampling" not in advice
        assert "DirectionalImportanceSampling" not in advice
