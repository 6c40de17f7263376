"""A probability given measurements and observed events."""

import copy
import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from scipy import stats

import otdirectional as otd
from otdirectional._core.engine.checks import draw_checks, verified
from otdirectional._model.calls.limit_state import LimitState
from tests.measurements import (
    Updated,
    by_quadrature,
    columns,
    gaussian_answer,
    linear_case,
    problems,
)
from tests.problems import Counter, counted_function, linear, standard_normal
from tests.studies import Guided, Phi, assert_near, formula, run, seeded
from tests.wrappers.mornings import queue, to_the_end

MARGIN, ROWS = np.array([-0.6, -0.48, -0.64]), np.eye(3)[:2]
SLOPES = np.column_stack([MARGIN, ROWS.T])
ERROR = ot.Normal(0.0, 0.2)


def answer(*values):
    rows = ROWS[: len(values)]
    return gaussian_answer(MARGIN, 3.5, rows, np.array(values), 0.04 * np.eye(len(values)))


def outputs(u):
    return np.column_stack([3.5 + u @ MARGIN, u @ ROWS.T])


PLANE = Updated("plane", standard_normal(3), outputs, answer(1.0), ((1, 1.0, ERROR),))


def below(vector, threshold=0.0):
    return ot.ThresholdEvent(vector, ot.Less(), threshold)


def study(model, inputs=None):
    """With a function from an output to its random vector."""
    inputs = inputs or ot.RandomVector(standard_normal(3))

    def vector(output):
        return ot.CompositeRandomVector(model.getMarginal(output), inputs)

    algorithm = otd.ConditionalProbability(below(vector(0)))
    algorithm.addMeasurement(vector(1), 1.0, ERROR)
    return algorithm, vector


def assert_right(result, probability):
    assert result.isReliable(), result.getWarnings()
    assert_near(result, probability)


@pytest.fixture(scope="module")
def result():
    ot.RandomGenerator.SetSeed(0)
    return run(PLANE.algorithm())


CASES = {name: one for name, one in problems().items() if name not in ("survived 3", "survived 4")}
CASES["correlated errors"] = linear_case(
    "", MARGIN, 3.5, ROWS, [0.5, 1.0], 0.01 + 0.002 * np.eye(2)
)
CASES["failure by an outlier"] = Updated(
    *("", standard_normal(2), columns(lambda a, b: 4 - a - 0.1 * b, lambda a, b: a)),
    by_quadrature(lambda a: stats.t.pdf(a / 0.1, 1), lambda a: Phi((a - 4) / 0.1), range(6)),
    ((1, 0.0, ot.Student(1, 0.0, 0.1)),),
)
CASES["a mode that the data bring near"] = Updated(
    *("", standard_normal(2), columns(lambda a, b: 4.5 - a - 0.5 * b, lambda a, b: (a - 1.5) ** 2)),
    by_quadrature(
        lambda a: stats.norm.pdf((a - 1.5) ** 2 - 5, 0, 0.1),
        lambda a: Phi((a - 4.5) / 0.5),
        np.linspace(-2, 5, 71),
    ),
    ((1, 5.0, ot.Normal(0.0, 0.1)),),
)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_answer_is_right_for_few_calls(name):
    counter = Counter()
    result = run(CASES[name].algorithm(counter))
    assert_right(result, CASES[name].probability)
    assert (result.getCallsNumber(), len(counter.batches) <= 5) == (counter.calls, True)
    assert counter.calls < 180


def test_with_no_data_it_is_the_guided_class():
    algorithm = otd.ConditionalProbability(linear(4).event())
    assert seeded(5, algorithm) == seeded(5, Guided(linear(4).event()))
    result = algorithm.getResult()
    assert list(result.getUpdatedMean()) == pytest.approx([0] * 4, abs=1e-9)
    assert (result.getEvidence(), result.getEventProbabilitySensitivity()[0][0] > 0) == (1.0, True)


def test_the_updated_law_and_the_evidence(result):
    assert_right(result, PLANE.probability)
    mean, deviation = [1 / 1.04, 0, 0], [0.2 / 1.04**0.5, 1, 1]
    assert list(result.getUpdatedMean()) == pytest.approx(mean, abs=0.06)
    assert list(result.getUpdatedStandardDeviation()) == pytest.approx(deviation, rel=0.05)
    weights, sample = np.array(result.getUpdatedWeights()), np.array(result.getUpdatedSample())
    assert weights @ sample == pytest.approx(np.array(result.getUpdatedMean()))
    evidence = stats.norm.pdf(1.0, 0, 1.04**0.5)
    assert result.getEvidence() == pytest.approx(evidence, rel=0.05)
    assert result.getEvidenceCoefficientOfVariation() < result.getCoefficientOfVariation()


def test_importance_is_of_what_is_still_uncertain(result):
    shares = (MARGIN * [0.2 / 1.04**0.5, 1, 1]) ** 2
    for factors in (result.getTailImportanceFactors(), result.getImportanceFactors()):
        assert list(factors) == pytest.approx(shares / shares.sum(), abs=0.06)
    assert result.getRegionsNumber() == 1
    assert outputs(np.array(result.getRegionDesignPoints()))[0, 0] < 0


def test_what_rests_on_the_inputs_own_law_is_refused(result):
    (mode,) = result.getPartResults()
    for ask in (
        result.getEventProbabilitySensitivity,
        result.getReliabilityIndexSensitivityByMoments,
        lambda: result.computeProbabilityUnder(ot.Normal(3)),
        lambda: mode.computePartialFactors([0.5] * 3),
        result.getDensity,
        result.drawDirections,
    ):
        with pytest.raises(RuntimeError, match="cannot be had given data"):
            ask()
    assert "given the data" in str(mode)


def test_it_prints_draws_and_keeps(result):
    assert "y1 = 1" in str(result) and "updated mean" in str(result)
    assert json.loads(json.dumps(result.asDict()))["data"][0]["value"] == [1.0]
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    before, after = (np.array(one.getData()) for one in result.drawUpdatedInput(0).getDrawables())
    peaks = [curve[curve[:, 1].argmax()] for curve in (before, after)]
    assert np.array(peaks) == pytest.approx(np.array([[0, 0.4], [0.96, 2.0]]), abs=0.3)
    assert result.drawUpdatedInputs().getNbColumns() == 3
    assert result.drawRoots().getDrawables() and result.drawValidation().getDrawables()


def test_two_humps_are_two_regions():
    problem = replace(PLANE, outputs=columns(lambda a, b, c: 3 - b, lambda a, b, c: a**2 / 4))
    result = run(problem.algorithm())
    assert_right(result, Phi(-3))
    assert sorted(np.array(result.getRegionDesignPoints())[:, 0]) == pytest.approx(
        [-1.8, 1.8], abs=0.3
    )


def test_an_input_and_another_model_may_be_measured():
    law, counters = ot.Normal(3), [Counter(), Counter()]
    law.setDescription(["a", "b", "c"])
    inputs = ot.RandomVector(law)
    margin = counted_function(lambda u: 3.5 + u @ MARGIN, 3, counters[0])
    other = counted_function(lambda u: u[:, 1], 3, counters[1])
    algorithm = otd.ConditionalProbability(below(ot.CompositeRandomVector(margin, inputs)))
    algorithm.addMeasurement(inputs.getMarginal(0), np.float64(1.0), ERROR)
    first = run(algorithm)
    assert_right(first, answer(1.0))
    algorithm.addMeasurement(ot.CompositeRandomVector(other, inputs), ot.Point([-0.5]), ERROR)
    assert_right(second := run(algorithm), answer(1.0, -0.5))
    assert (
        counters[0].calls - first.getCallsNumber() == counters[1].calls == second.getCallsNumber()
    )


def test_a_marginal_of_the_inputs_is_known_by_its_names():
    inputs = ot.RandomVector(standard_normal(3))
    event = below(
        ot.CompositeRandomVector(formula("3.5 - 0.6 * x0 - 0.48 * x1 - 0.64 * x2", 3), inputs)
    )
    algorithm = copy.deepcopy(otd.ConditionalProbability(event))
    with pytest.raises(ValueError, match="could be any of several inputs"):
        algorithm.addMeasurement(ot.RandomVector(ot.Normal()), 1.0, ERROR)
    algorithm.addMeasurement(inputs.getMarginal([2, 1, 0]), [2.0, 0.0, -1.0], ot.Normal(3))
    assert_right(
        run(algorithm), gaussian_answer(MARGIN, 3.5, np.eye(3), np.array([-1, 0, 2]), np.eye(3))
    )


@pytest.mark.parametrize("operator", [ot.GreaterOrEqual(), ot.Equal()])
def test_one_value_of_a_discrete_input_can_be_observed(operator):
    inputs = ot.RandomVector(ot.JointDistribution([ot.Bernoulli(0.3), ot.Normal()]))
    flag, margin = (ot.CompositeRandomVector(formula(text), inputs) for text in ("x0", "3 - x1"))
    algorithm = otd.ConditionalProbability(below(margin))
    algorithm.addObservedEvent(ot.ThresholdEvent(flag, operator, 1.0))
    with pytest.raises(ValueError, match="impossible"):
        algorithm.addObservedEvent(below(flag, 1.0))


@pytest.mark.parametrize("columns", [[0], [0, 1]])
def test_a_solver_that_diverges_on_collapse(columns):
    def diverging(u):
        return np.where((outputs(u)[:, :1] < -0.3) & np.isin(range(3), columns), np.nan, outputs(u))

    result = run(
        replace(PLANE, outputs=diverging).algorithm(), NaNPolicy="failed", MaximumCallsNumber=300
    )
    if len(columns) == 1:
        assert_right(result, PLANE.probability)
    else:
        assert "NaN for the data's outputs too" in result.getWarnings()[0]


def test_an_observed_union_beside_a_system_event():
    inputs = ot.RandomVector(ot.Normal(3))
    model = counted_function(lambda u: u, 3, Counter(), 3)
    a, b, c = (ot.CompositeRandomVector(model.getMarginal(at), inputs) for at in range(3))
    algorithm = otd.ConditionalProbability(ot.UnionEvent([below(a, -3.0), below(c, -3.0)]))
    algorithm.addObservedEvent(ot.UnionEvent([below(a, -1.0), below(b, -1.0)]))
    result, seen = run(algorithm), 1 - Phi(1) ** 2
    assert_right(result, Phi(-3) / seen + Phi(-3))
    assert list(result.getPartShares()) == pytest.approx(
        [1 / (1 + seen), seen / (1 + seen)], abs=0.1
    )


def test_a_process_that_has_stayed_below_a_level():
    process = ot.GaussianProcess(ot.AbsoluteExponential([1e-3], [1.0]), ot.RegularGrid(0, 1, 2))
    events = [
        ot.ProcessEvent(process, ot.Interval([x], [0.0], [True], [False])) for x in (3.0, 1.0)
    ]
    algorithm = otd.ConditionalProbability(events[0])
    algorithm.addObservedEvent(events[1])
    assert_right(run(algorithm), (1 - Phi(3) ** 2) / (1 - Phi(1) ** 2))


@pytest.mark.parametrize("way", ["same", "pickled", "pickled, with a new model", "adjoint"])
def test_a_new_measurement_reuses_the_calls(way):
    algorithm, vector = study(counted_function(outputs, 3, Counter(), 3, lambda x: SLOPES))
    fresh = run(algorithm, UseGradient=way == "adjoint").getCallsNumber()
    algorithm = pickle.loads(pickle.dumps(algorithm)) if "pickled" in way else algorithm
    if "new" in way:
        vector = study(counted_function(outputs, 3, Counter(), 3))[1]
    algorithm.addMeasurement(vector(2), -0.5, ERROR)
    assert_right(result := run(algorithm), answer(1.0, -0.5))
    assert result.getCallsNumber() < 0.6 * fresh
    assert result.computeDetectionProbability() > 0.9


def test_a_model_that_only_looks_like_an_earlier_one_lends_no_outputs():
    inputs = ot.RandomVector(standard_normal(3))
    algorithm = study(counted_function(outputs, 3, Counter(), 3), inputs)[0]
    run(algorithm)
    other = counted_function(lambda u: -outputs(u), 3, Counter(), 3)
    algorithm.addMeasurement(study(other, inputs)[1](2), 0.5, ERROR)
    assert_right(result := run(algorithm), answer(1.0, -0.5))
    assert result.getVerificationsNumber() == 1


def test_a_new_script_on_the_journal_reuses_the_calls(tmp_path):
    counter = Counter()
    with ThreadPoolExecutor(2) as threads:
        inner = otd.ParallelFunction(3, 3, counted_function(outputs, 3, counter, 3), threads)
        model = otd.JournaledFunction(inner, tmp_path / "journal", "v1")
        fresh = run(study(model)[0], WorkersNumber=2).getCallsNumber()
        assert counter.calls == fresh
        algorithm, vector = study(model)
        algorithm.addMeasurement(vector(2), -0.5, ERROR)
        assert_right(run(algorithm), answer(1.0, -0.5))
    assert counter.calls < 1.6 * fresh


def test_a_queued_model(tmp_path):
    model = queue(tmp_path / "queue", 3, ("g", "a", "b"))
    result, rounds = to_the_end(lambda: study(model)[0], (model, outputs))
    assert_right(result, PLANE.probability)
    assert sum(rounds) == result.getCallsNumber() < 180


def test_a_budget_and_then_more():
    counter = Counter()
    result = run(algorithm := PLANE.algorithm(counter), MaximumCallsNumber=60)
    assert (counter.calls <= 60, result.getStatus()) == (True, "maximum calls")
    assert_near(result, PLANE.probability)
    assert_right(result := run(algorithm, MaximumCallsNumber=1000), PLANE.probability)
    assert result.getCallsNumber() == counter.calls


def test_a_design_a_cheap_model_and_an_adjoint(rng):
    counter, points = Counter(), 2 * rng.standard_normal((30, 3))
    algorithm = study(counted_function(outputs, 3, counter, 3, lambda x: SLOPES))[0]
    algorithm.setInitialDesign(points, outputs(points))
    cheap = counted_function(lambda u: 1.1 * outputs(u), 3, Counter(), 3)
    result = run(algorithm, CheapModel=cheap, UseGradient=True)
    assert_right(result, PLANE.probability)
    assert result.getGradientCallsNumber() == counter.gradients > 0


def test_crashes_are_missing_at_random():
    def crashing(u):
        return np.where((1e4 * u[:, :1]) % 1 > 0.93, np.nan, outputs(u))

    result = run(replace(PLANE, outputs=crashing).algorithm(), NaNPolicy="unknown")
    assert_near(result, PLANE.probability)
    assert result.getNaNCallsNumber() and result.getProbabilityBounds().contains(
        [result.getProbabilityEstimate()]
    )


def test_a_spoilt_surrogate_of_the_measurement_does_not_move_the_mean():
    """It has learned an output that is off by most of the error."""
    shifted = replace(PLANE, outputs=lambda u: outputs(u) + np.array([0, 0.15, 0]))
    run(algorithm := shifted.algorithm())
    task, state = (
        algorithm._method().task(LimitState(algorithm._event, algorithm._guards)),
        algorithm._driver.memory.engine,
    )
    points, draw = draw_checks(
        task, state, state.forecast, False, lambda _: 2000, np.random.default_rng(1)
    )
    tally = verified(task, state, draw, points, outputs(points)).tally
    error = np.sqrt(tally.relative_terms_of_ratio.sum())
    assert shifted.probability / algorithm.getResult().getProbabilityEstimate() > 1 + 8 * error
    assert tally.probabilities[1] / tally.probabilities[0] == pytest.approx(
        answer(1.0), rel=4 * error
    )


@pytest.mark.parametrize(
    ("measured", "named"),
    [
        (((1, 0.0, ERROR), (2, 4.6, ERROR)), ["y2 = 4.6"]),
        (((1, 1.2, ERROR), (1, -1.2, ERROR), (2, 0.0, ERROR)), ["y1 = 1.2", "y1 = -1.2"]),
    ],
    ids=["far out", "in conflict"],
)
def test_data_that_are_hard_to_explain_are_named(measured, named):
    warnings = run(replace(PLANE, measured=measured).algorithm()).getWarnings()
    assert [one.split("'")[1] for one in warnings if "can hardly explain" in one] == named


@pytest.mark.parametrize(
    ("output", "data"),
    [
        (lambda a, b, c: a**2, {"measured": ((1, -3.0, ot.Uniform(-1, 1)),)}),
        (lambda a, b, c: -1 - a**2, {"measured": (), "seen": ((1, 0.0),)}),
    ],
    ids=["measured", "seen"],
)
def test_data_that_prove_impossible_give_no_estimate(output, data):
    result = run(replace(PLANE, outputs=columns(lambda a, b, c: 3 - b, output), **data).algorithm())
    assert (result.getStatus(), result.getProbabilityEstimate()) == ("not learned", 0.0)
    assert "can hardly explain" in result.getWarnings()[0] and result.getCallsNumber() < 400


def test_with_no_surrogate_it_stops_and_gives_no_ratio():
    problem = replace(
        PLANE, outputs=lambda u: np.column_stack([np.sign(outputs(u)[:, 0]), u[:, 0]])
    )
    result = run(algorithm := problem.algorithm())
    assert (result.getStatus(), result.getProbabilityEstimate()) == ("not learned", 0.0)
    assert "too few different values" in result.getWarnings()[0] and str(result)
    with pytest.raises(ValueError, match="cannot hand over"):
        algorithm.setHandOver(True)


def test_bad_data_are_refused_before_any_call():
    counter, law = Counter(), ot.JointDistribution([ot.LogNormal(), ot.Uniform(0, 1)])
    inputs, model = ot.RandomVector(law), counted_function(lambda x: 9 - x[:, 0], 2, counter)
    output, other = (ot.CompositeRandomVector(model, x) for x in (inputs, ot.RandomVector(law)))
    first = ot.CompositeRandomVector(formula("x0"), inputs)
    algorithm = otd.ConditionalProbability(below(output))
    algorithm.addObservedEvent(below(output, 3.0))
    for arguments, message in [
        ((output, 1.0, ot.Dirac(0.0)), "cannot be zero"),
        ((output, 1.0, ot.Poisson(1.0)), "continuous law"),
        ((output, np.nan, ERROR), "finite"),
        ((output, [1.0, 2.0], ERROR), "dimension 1, but its value has 2"),
        ((output, 1.0, ot.Normal(2)), "its error 2"),
        ((other, 1.0, ERROR), "another random vector"),
        ((ot.RandomVector(ot.Normal()), 1.0, ERROR), "another random vector"),
        ((inputs.getMarginal(1), 1.5, ot.Uniform(-0.4, 0.4)), "'X1 = 1.5' is impossible"),
        ((output, 1.0, 0.1), "must be an ot.Distribution"),
        ((model, 1.0, ERROR), "must be an ot.RandomVector"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            algorithm.addMeasurement(*arguments)
    for event, message in [
        (below(other), "another random vector"),
        (below(first, -1.0), "impossible"),
        (ot.ThresholdEvent(output, ot.Greater(), 4.0), "impossible"),
        (ot.ThresholdEvent(first, ot.Equal(), 1.0), "impossible"),
        (ot.DomainEvent(output, ot.Interval(2.0, 1.0)), "impossible"),
        (output, "not an event"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            algorithm.addObservedEvent(event)
    assert (counter.calls, len(algorithm._data)) == (0, 1)
