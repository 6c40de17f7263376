"""A cheap model as the guide, on models that no few directions sum up."""

import pickle
import time

import numpy as np
import openturns as ot
import pytest

import otdirectional as otd
from tests import cheap_models as cheap
from tests.benchmarks.measure import measure
from tests.fields import any_negative
from tests.problems import Counter, Problem, linear, threshold_event
from tests.studies import Guided, Phi, covers, figures, is_near, run

PEAKS = cheap.peaks()
NEAR = cheap.blurred(PEAKS.margin, 0.05)


def guided(problem=PEAKS, margin=NEAR, cost=1e-4, counter=None, seed=0):
    ot.RandomGenerator.SetSeed(seed)
    algorithm = Guided(problem.event(counter or Counter()))
    algorithm.setCheapModel(cheap.as_function(margin, problem.dimension, problem.outputs), cost)
    return algorithm


@pytest.mark.slow
def test_the_estimate_is_unbiased_and_its_interval_holds():
    found = measure(cheap.guided_by(cheap.as_function(NEAR, 60)), PEAKS, range(40))
    assert abs(found.mean - 1) < 3 * found.standard_error
    assert found.coverage >= 0.87 and found.calls < 300 and not found.handed_over


def test_the_result_tells_its_guide_and_both_kinds_of_calls():
    counter, cheap_counter = Counter(), Counter()
    algorithm = Guided(PEAKS.event(counter))
    algorithm.setCheapModel(cheap.as_function(NEAR, 60, counter=cheap_counter), 1e-4)
    result = run(algorithm)
    assert result.isReliable() and is_near(result, PEAKS.probability)
    assert result.getEstimator() == "cheap model with random checks"
    assert result.getCallsNumber() == counter.calls < 400
    assert result.getCheapCallsNumber() == cheap_counter.calls > 100 * len(cheap_counter.batches)
    assert "cheap model calls" in str(result)
    assert result.getVarianceShares()[2] > 0.05
    assert result.drawValidation().getDrawables()
    assert figures(pickle.loads(pickle.dumps(result))) == figures(result)
    weight, predicted, failed = np.array(result.getChecks())[:, -3:].T
    redone = result.getPredictedProbability() + weight @ (failed - predicted)
    assert redone == pytest.approx(result.getProbabilityEstimate())
    assert result.getFullText() and result.asDict() and result.drawRoots().getDrawables()
    with pytest.raises(RuntimeError, match="cheap model guided"):
        result.getMetaModel()


@pytest.mark.parametrize("flaw", cheap.flawed(PEAKS.margin))
def test_a_flawed_cheap_model_still_guides(flaw):
    result = run(guided(margin=cheap.flawed(PEAKS.margin)[flaw]))
    assert result.getGuide() == "cheap model" and result.getCallsNumber() < 500
    assert is_near(result, PEAKS.probability)


@pytest.mark.parametrize(
    "margin", [cheap.error_of, lambda u: 0 * u[:, 0], lambda u: np.nan * u[:, 0]]
)
def test_a_useless_cheap_model_is_dropped_after_few_of_its_calls(margin):
    plane = linear(60, 3.5)
    result = run(guided(plane, margin))
    assert result.getGuide() == "surrogate" and is_near(result, plane.probability)
    assert result.getCheapCallsNumber() < 20_000 and result.getCallsNumber() < 250


@pytest.mark.slow
def test_a_mode_that_the_cheap_model_lacks_is_found_behind_those_that_it_has():
    """At a wide random point one of the first 20 inputs fails, and hides the plane."""
    known = cheap.peaks(20, 4.3)
    other = Phi(-3.3)

    def known_margin(u):
        return known.margin(u[:, :20])

    def margin(u):
        return np.minimum(known_margin(u), 3.3 - u[:, 20:].sum(axis=1) / np.sqrt(40))

    problem = Problem("two", margin, 60, known.probability + other - known.probability * other)
    for seed in range(3):
        result = run(guided(problem, known_margin, seed=seed), MaximumCallsNumber=330)
        assert not result.isReliable() or is_near(result, problem.probability)


def test_later_checks_are_drawn_by_a_later_calibration():
    algorithm = guided()
    run(algorithm, MaximumCoefficientOfVariation=0.06)
    first, *_, last = algorithm._driver.memory.engine.verification.batches
    assert not np.array_equal(first.pool.predictor.margins, last.pool.predictor.margins)


def test_a_dear_cheap_model_is_not_simulated_on():
    result = run(guided(linear(60, 3.5), linear(60, 3.3).margin, cost=0.1))
    assert result.getGuide() == "surrogate" and result.getCheapCallsNumber() < 1500


def test_with_no_cost_given_two_models_that_are_as_slow_cost_the_same():
    plane = linear(60, 3.5)

    def slow(u):
        time.sleep(0.002 * len(u))
        return plane.margin(u)

    result = run(guided(Problem("slow", slow, 60, plane.probability), slow, cost=None))
    assert result.asDict()["settings"]["CheapModelRelativeCost"] >= 0.01
    assert result.getCheapCallsNumber() < 1500


def test_a_simulation_that_would_pass_the_time_limit_is_not_begun():
    def slow(u):
        time.sleep(0.005 * len(u))
        return linear(60, 3.3).margin(u)

    result = run(guided(linear(60, 3.5), slow), MaximumTimeDuration=200.0)
    assert result.getGuide() == "surrogate" and result.getCheapCallsNumber() < 1500


def test_a_run_that_is_cut_and_stored_goes_on_to_the_same_answer():
    whole = run(guided())
    counter = Counter()
    algorithm = guided(counter=counter)
    algorithm.setStopCallback(lambda: counter.calls > 30)
    assert run(algorithm).getStatus() == "stopped"
    algorithm.setStopCallback(lambda: False)
    assert figures(run(pickle.loads(pickle.dumps(algorithm)))) == figures(whole)


def test_every_output_of_a_history_keeps_its_share():
    weights = np.where(np.arange(60) < 2, 1.3, 1.0)
    problem = Problem("parts", lambda u: 4.5 - weights * u, 60, np.nan, 60, any_negative)
    result = run(guided(problem, lambda u: 4.4 - weights * u + 0.03 * u[:, ::-1]))
    each = Phi(-4.5 / weights)
    assert result.getGuide() == "cheap model" and is_near(result, 1 - np.prod(1 - each))
    assert set(np.argsort(result.getTailImportanceFactors())[-2:]) == {0, 1}


def test_a_rare_state_has_simulations_of_its_own():
    def margin(x):
        return 5.3 - 2.3 * x[:, 60] - np.abs(x[:, :60]).max(axis=1)

    law = ot.JointDistribution([ot.Normal()] * 60 + [ot.Bernoulli(1e-4)])
    algorithm = Guided(threshold_event(cheap.as_function(margin, 61), law))
    algorithm.setCheapModel(cheap.as_function(lambda x: margin(x) + 0.04 * x[:, 0], 61), 1e-4)
    result = run(algorithm)
    truth = cheap.peaks(60, 5.3).probability + 1e-4 * cheap.peaks(60, 3.0).probability
    assert result.getGuide() == "cheap model" and is_near(result, truth)


@pytest.mark.slow
def test_a_curve_and_a_fragility_curve_are_guided_too():
    def largest(u):
        return np.abs(u).max(axis=1)

    output = ot.CompositeRandomVector(
        cheap.as_function(largest, 60), ot.RandomVector(ot.Normal(60))
    )
    algorithm = otd.ExceedanceCurve(output, ot.Greater(), 1e-4)
    algorithm.setCheapModel(cheap.as_function(cheap.blurred(largest, 0.04), 60), 1e-4)
    curve = run(algorithm)
    models = [
        lambda u, load, error=error: 4.5 - load * largest(u) + error * cheap.error_of(u)
        for error in (0.0, 0.04)
    ]
    fragility = run(cheap.fragility(*models, 60, 0.94, 1.8, Counter()))
    assert curve.getGuide() == fragility.getGuide() == "cheap model"
    for limit in np.linspace(2.6, 4.7, 6):
        truth = cheap.peaks(60, limit).probability
        assert curve.computeProbability(limit) == pytest.approx(truth, rel=0.4)
        assert fragility.computeProbability(4.5 / limit) == pytest.approx(truth, rel=0.4)


def test_among_few_inputs_the_score_takes_over_from_a_surrogate_that_cannot_learn():
    def margin(u):
        return 3.6 - u[:, 0] + 0.5 * np.sign(np.sin(40 * u[:, 1:].sum(axis=1)))

    truth = (Phi(-3.1) + Phi(-4.1)) / 2
    result = run(guided(Problem("stripes", margin, 6, truth), cheap.blurred(margin, 0.03)))
    assert result.isGuided() and result.getGuide() == "cheap model"
    assert covers(result, truth) or is_near(result, truth)


def test_a_hand_over_says_what_a_cheap_model_would_save():
    def margin(u):
        return np.where(u[:, 1] > 3.0, -5.0, 4.0 - u[:, 0])

    result = run(Guided(Problem("rough", margin, 2, np.nan).event(Counter())), HandOver=False)
    assert "setCheapModel" in result.getWarnings()[0]


def test_a_hand_over_among_many_inputs_names_the_cost_of_subset_simulation():
    fails = Problem("pass or fail", lambda u: np.sign(PEAKS.margin(u)), 60, np.nan)
    warning = run(Guided(fails.event(Counter())), HandOver=False).getWarnings()[0]
    assert "or 43,000 if failure has many rough regions" in warning


@pytest.mark.parametrize("cost", [-1.0, np.inf, np.nan, "a lot"])
def test_a_cost_that_is_no_cost_is_refused(cost):
    with pytest.raises((TypeError, ValueError), match="relative cost"):
        guided(cost=cost)
