"""The exceedance curve."""

import copy
import pickle

import numpy as np
import openturns as ot
import pytest

import otdirectional as otd
from tests import questions
from tests.problems import Counter, counted_function, standard_normal
from tests.studies import Phi, formula, run


def curve(text="x0", operator=None, smallest=1e-4, dimension=2):
    function = formula(text, dimension) if isinstance(text, str) else text
    output = ot.CompositeRandomVector(function, ot.RandomVector(standard_normal(dimension)))
    return otd.ExceedanceCurve(output, operator or ot.Greater(), smallest)


def assert_holds(result, threshold, probability):
    """Within an interval that a right answer leaves once in a million times."""
    interval = result.computeProbabilityInterval(threshold, 1 - 1e-6)
    assert interval.contains([probability]), (threshold, probability, interval)
    assert interval.getUpperBound()[0] < 6 * interval.getLowerBound()[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "is_guided"), [("linear-10", True), ("exponential-sum-10", True), ("series-20", True)]
)
def test_every_decade(name, is_guided):
    tail, counter = questions.tail(name), Counter()
    result = run(otd.ExceedanceCurve(tail.output(counter), ot.Less(), 1e-6))
    assert (result.isGuided(), result.getCallsNumber()) == (is_guided, counter.calls)
    for probability in np.append(questions.DECADES, 3 * questions.DECADES):
        level = tail.level(probability)
        assert_holds(result, level, probability)
        assert result.computeThresholdInterval(probability, 1 - 1e-6).contains([level])


@pytest.mark.parametrize(("operator", "sign"), [(ot.Greater(), 1), (ot.LessOrEqual(), -1)])
def test_either_tail(operator, sign):
    result = run(curve("1e9 + 1e6 * x0", operator))
    assert (result.isGuided(), result.isReliable(), result.getStatus()) == (True, True, "completed")
    for score in (0.5, 2, 3.7):
        assert_holds(result, 1e9 + 1e6 * sign * score, Phi(-score))
    probabilities = np.geomspace(0.3, 1e-4, 200)
    thresholds = np.array([result.computeThreshold(p) for p in probabilities])
    assert (sign * np.diff(thresholds) > 0).all()
    assert [result.computeProbability(t) for t in thresholds] == pytest.approx(probabilities)
    row = result.asDict()["curve"][5]
    assert row["lower"] < result.computeProbability(row["threshold"]) < row["upper"]
    narrow, wide = (result.computeThresholdInterval(1e-4, level) for level in (0.5, 0.95))
    assert wide.getLowerBound()[0] < narrow.getLowerBound()[0] < thresholds[-1]
    assert thresholds[-1] < narrow.getUpperBound()[0] < wide.getUpperBound()[0] < np.inf


def test_an_output_with_steps_tells_strict_from_closed():
    strict, closed = (run(curve("floor(x0)", op)) for op in (ot.Greater(), ot.GreaterOrEqual()))
    assert not strict.isGuided()
    for step in (1, 2):
        assert_holds(closed, step, Phi(-step))
        assert_holds(strict, step, Phi(-step - 1))
        assert_holds(closed, step + 0.5, Phi(-step - 1))
    assert strict.computeThreshold(0.005) == closed.computeThreshold(0.005) == 2
    assert strict.computeThresholdInterval(0.005).contains([2.0])


def test_a_bounded_output_ends_the_curve_with_a_warning():
    result = run(curve("min(x0, 2)", ot.GreaterOrEqual()))
    assert_holds(result, 2, Phi(-2))
    assert "ends before" in result.getWarnings()[-1]
    with pytest.raises(ValueError, match="outside"):
        result.computeThreshold(1e-3)


@pytest.mark.parametrize(
    ("text", "operator", "end"), [("min(x0, 2)", ot.Greater(), 2), ("max(x0 + 2, 0)", ot.Less(), 0)]
)
def test_an_output_is_not_said_to_pass_the_value_at_which_it_saturates(text, operator, end):
    result = run(curve(text, operator))
    with pytest.raises(ValueError, match="outside"):
        result.computeProbability(end)
    assert_holds(result, 1, Phi(-1))


def test_kept_points_cannot_be_selected_by_an_event():
    algorithm = curve()
    calls = run(algorithm, KeepSample=True).getCallsNumber()
    assert len(algorithm.getInputSample()) == len(algorithm.getOutputSample()) == calls
    with pytest.raises(ValueError, match="no single event"):
        algorithm.getInputSample(algorithm.EVENT1)


@pytest.mark.parametrize(
    ("question", "value"),
    [
        ("computeProbability", 5.0),
        ("computeProbabilityInterval", -1.0),
        ("computeThreshold", 1e-5),
        ("computeThresholdInterval", 0.9),
        ("computeThreshold", np.nan),
    ],
)
def test_a_question_outside_the_range_is_refused(question, value):
    with pytest.raises(ValueError, match=r"outside the curve's range|NaN"):
        getattr(run(curve(smallest=1e-3)), question)(value)


@pytest.mark.parametrize("text", ["x0", "floor(3 * x0)"])
@pytest.mark.parametrize("cap", [1, 100, 1500])
def test_the_call_cap(text, cap):
    counter, function = Counter(), formula(text)
    algorithm = curve(counted_function(lambda u: np.array(function(u)), 2, counter))
    result = run(
        algorithm,
        MaximumCallsNumber=cap,
        MaximumCoefficientOfVariation=0.1 if "floor" in text else 0.001,
    )
    assert result.getCallsNumber() == counter.calls <= cap
    assert result.getStatus() == "maximum calls"
    assert "cut short" in str(result)


def test_callbacks():
    seen = []
    assert run(curve(), ProgressCallback=seen.append).isReliable()
    assert (seen == sorted(seen), seen[-1]) == (True, 100)
    stopped = run(curve(), StopCallback=lambda: True)
    assert (stopped.getStatus(), stopped.getCallsNumber()) == ("stopped", 0)
    with pytest.raises(RuntimeError, match="no curve"):
        stopped.computeThreshold(0.1)


def test_nan_policies():
    function = counted_function(lambda u: np.where(u[:, 1] > 3.3, np.nan, u[:, 0]), 2, Counter())
    with pytest.raises(ValueError, match="NaN"):
        run(curve(function))
    assert_holds(run(curve(function), NaNPolicy="safe"), 3.5, Phi(-3.5))
    failed = run(curve(function, smallest=1e-3), NaNPolicy="failed")
    assert_holds(failed, 3.2, Phi(-3.2) + Phi(-3.3))
    assert failed.getNaNCallsNumber() > 0


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))])
def test_copies(clone):
    algorithm = curve(operator=ot.Less(), smallest=1e-2)
    result, twin = run(algorithm), clone(algorithm)
    assert str(clone(result)) == str(twin.getResult()) == str(result)
    assert_holds(run(twin), -2.0, Phi(-2))


def test_the_picture_is_logarithmic_and_has_its_band():
    graph = run(curve()).draw()
    assert graph.getLogScale() == ot.GraphImplementation.LOGY
    band, line = (np.array(drawable.getData()) for drawable in graph.getDrawables())
    assert (band[: len(line), 1] < line[:, 1]).all()
    assert (line[:, 1] < band[: len(line) - 1 : -1, 1]).all()


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: otd.ExceedanceCurve(formula("x0"), ot.Less(), 1e-3), "CompositeRandomVector"),
        (lambda: curve(formula(["x0", "x1"])), "scalar"),
        (lambda: curve(operator=ot.Equal()), "tail"),
        (lambda: curve(operator=">"), "operator"),
        (lambda: curve(smallest=0), "smallest probability"),
        (lambda: curve(smallest=0.7), "smallest probability"),
        (lambda: run(curve(), MaximumCoefficientOfVariation=0), "target"),
    ],
)
def test_wrong_arguments(build, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        build()


# By name: the output as a function of a standard normal s, the operator, the smallest probability,
# and for some thresholds the value of s beyond which the output passes them.
AWKWARD = {
    "cap": ("min(s, 2)", ot.GreaterOrEqual(), 1e-2, {2: 2, 1.9: 1.9}),
    "floor": ("max(0, 2 - s)", ot.LessOrEqual(), 1e-2, {0: 2}),
    "plateau": ("min(s, 2) + max(0, s - 2.25)", ot.Greater(), 1e-3, {2: 2.25, 1.99: 1.99}),
    "gap": ("s + 2 * (s > 1.5)", ot.Greater(), 1e-2, {1.5: 1.5, 2.5: 1.5, 3.5: 1.5}),
    "hardening": ("s - 0.99 * clamp(0, s - 2, 0.6)", ot.Greater(), 1e-3, {2: 2, 2.006: 2.6}),
}


def awkward_curve(name):
    text, operator, smallest, _ = AWKWARD[name]
    function = ot.ComposedFunction(ot.SymbolicFunction("s", text), formula("(x0 + x1) / sqrt(2)"))
    return curve(function, operator, smallest)


@pytest.mark.slow
@pytest.mark.parametrize("name", AWKWARD)
def test_a_curve_is_right_at_an_atom_a_gap_or_a_kink(name):
    results = [run(awkward_curve(name)) for _ in range(5)]
    for threshold, score in AWKWARD[name][3].items():
        ratios = [result.computeProbability(threshold) / Phi(-score) for result in results]
        assert np.mean(ratios) == pytest.approx(1, abs=0.14)


def test_a_curve_ends_at_a_cap_for_few_calls_and_says_so():
    result = run(awkward_curve("cap"))
    assert (result.getCallsNumber() < 300, result.getThresholdRange().getUpperBound()[0]) == (
        True,
        2,
    )
    assert "ends before the smallest" in result.getWarnings()[0]


def test_after_a_hand_over_no_run_searches_beyond_a_cap():
    result = run(curve("min(floor(4 * x0), 8)", ot.GreaterOrEqual(), 1e-3))
    assert (result.isGuided(), result.getCallsNumber() < 10_000) == (False, True)
    assert_holds(result, 8, Phi(-2))
