"""What the guided engine promises of its budget, its search and its hand-over."""

import pickle
from itertools import accumulate
from types import SimpleNamespace

import numpy as np
import openturns as ot
import pytest
from scipy import special

import otdirectional as otd
from otdirectional._core.engine.table import Purpose
from otdirectional._results.diagnosis import MAXIMUM_CALLS, NO_FAILURE
from otdirectional._run import monitor
from tests import engineering
from tests.core.helpers import assert_mean
from tests.problems import FOUR_BRANCH, OSCILLATOR, Counter, counted_function, linear
from tests.studies import (
    DIS,
    Guided,
    Phi,
    assert_agree,
    assert_near,
    figures,
    formula,
    python_event,
    run,
    seeded,
)


def curve(event):
    output = ot.CompositeRandomVector(event.getFunction(), event.getAntecedent())
    return otd.ExceedanceCurve(output, ot.Less(), 1e-4)


questions = pytest.mark.parametrize("question", [Guided, curve])


@pytest.mark.slow
@pytest.mark.parametrize("problem", [FOUR_BRANCH, OSCILLATOR], ids=lambda p: p.name)
@pytest.mark.parametrize("cap", [60, 100])
def test_a_small_budget_ends_with_a_checked_estimate(problem, cap):
    results = [run(Guided(problem.event()), MaximumCallsNumber=cap) for _ in range(9)]
    assert all(one.getCallsNumber() <= cap and one.getVerificationsNumber() for one in results)
    ratios = np.array([one.getProbabilityEstimate() for one in results]) / problem.probability
    assert np.median(np.abs(ratios - 1)) < 0.25
    assert cap > 60 or all("the budget, which left the search" in str(one) for one in results)


def test_a_target_beyond_the_budget_does_not_freeze_again_and_again():
    algorithm = Guided(python_event(lambda u: 2.5 - u[:, 0]))
    result = run(algorithm, MaximumCallsNumber=2000, MaximumCoefficientOfVariation=1e-3)
    assert result.getVerificationsNumber() <= 3


def test_what_a_budget_leaves_over_goes_to_the_search():
    result = run(Guided(linear(10).event()), MaximumCallsNumber=100)
    assert (result.isReliable(), "raise setSearchSize" in str(result)) == (True, True)


@questions
def test_a_budget_that_cannot_work_is_refused_with_the_least_one(question):
    counter = Counter()
    algorithm = question(linear(10).event(counter))
    result = run(algorithm, MaximumCallsNumber=36)
    assert (counter.calls, result.getStatus()) == (0, "maximum calls")
    assert "at least 37 calls" in " ".join(result.getWarnings())
    assert run(algorithm, MaximumCallsNumber=37).getVerificationsNumber() == 1


@pytest.mark.parametrize(("parallel", "limit"), [(False, 85), (True, 1.9), (True, 2.5)])
def test_a_time_limit_is_planned_for(parallel, limit, monkeypatch):
    counter = Counter()
    clock = SimpleNamespace(
        perf_counter=lambda: len(counter.batches) if parallel else counter.calls
    )
    monkeypatch.setattr(monitor, "time", clock)
    result = run(Guided(OSCILLATOR.event(counter)), MaximumTimeDuration=limit)
    assert result.getVerificationsNumber() == 1
    assert result.getStatus() in ("time limit", "accuracy reached")
    assert parallel or result.getTimeDuration() <= limit


def test_an_estimate_that_a_point_contradicts_is_not_reliable():
    problem = engineering.cliff(4, 3.0)
    for cap in (70, 100, 130, 200):
        result = run(Guided(problem.event()), MaximumCallsNumber=cap)
        assert "contradict the surrogate" in " ".join(result.getWarnings())


@pytest.mark.slow
def test_the_detection_probability_is_how_often_a_planted_region_is_met(rng):
    distance, gaps = 9.0, []
    for _ in range(10):
        algorithm = Guided(linear(12).event())
        result = run(algorithm, KeepSample=True)
        normals = rng.standard_normal((2000, 12))
        reach = normals @ np.array(algorithm.getInputSample()).T
        met = reach.max(axis=1) >= distance * np.linalg.norm(normals, axis=1)
        assert 0.2 < met.mean() < 0.95
        gaps.append(result.computeDetectionProbability(special.ndtr(-distance)) - met.mean())
    assert_mean(gaps, 0.0, 0.02)


@questions
def test_the_result_says_what_it_could_have_missed(question):
    result = pickle.loads(pickle.dumps(run(question(linear(10).event()))))
    assert result.computeDetectionProbability() > 0.9 > result.computeDetectionProbability(1e-30)
    assert "would have met it in 9" in str(result)
    for wrong in (0, 1, np.nan):
        with pytest.raises(ValueError, match="region's probability"):
            result.computeDetectionProbability(wrong)


@questions
def test_a_larger_search_is_added_to_a_finished_run(question):
    counter = Counter()
    algorithm = question(linear(10).event(counter))
    first = run(algorithm)
    second = run(algorithm, SearchSize=300)
    # A point of the search may get a follow-up.
    leads = algorithm._driver.memory.engine.table.count(Purpose.LEAD)
    assert 240 < second.getCallsNumber() - first.getCallsNumber() <= 300 - 47 + leads < 270
    assert second.getCallsNumber() == counter.calls
    assert second.computeDetectionProbability(1e-20) > first.computeDetectionProbability(1e-20)


@questions
@pytest.mark.parametrize("help_", ["cheap model", "initial design", "workers"])
def test_help_does_not_shrink_the_search(question, help_, rng):
    counter, inputs = Counter(), 4 * rng.standard_normal((200, 4)).clip(-1.9, 1.9)
    algorithm = question(python_event(lambda u: 3.5 - u[:, 0], 4, counter))
    if help_ == "initial design":
        algorithm.setInitialDesign(inputs, 3.5 - inputs[:, :1])
    settings = {
        "cheap model": {"CheapModel": formula("3.6 - x0", 4)},
        "workers": {"WorkersNumber": 7},
    }
    assert run(algorithm, **settings.get(help_, {})).isReliable()
    assert counter.batches[0] > algorithm.getSearchSize() == 47


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem", [engineering.pocket(), engineering.corner()], ids=lambda p: p.name
)
def test_a_large_search_finds_small_regions(problem):
    # Without the region the ratio is a half or less. About 1 run in 20 misses it.
    results = (run(Guided(problem.event()), SearchSize=1000) for _ in range(4))
    hits = (abs(one.getProbabilityEstimate() / problem.probability - 1) < 0.3 for one in results)
    assert 2 in accumulate(map(int, hits))


@pytest.mark.slow
def test_a_cheap_model_does_not_hide_a_cliff_that_it_lacks():
    problem, normal = engineering.cliff(20, 5.2), engineering.rotation(20)[0]
    cheap = counted_function(lambda u: 5.2 - u @ normal, 20, Counter())
    results = [run(Guided(problem.event()), CheapModel=cheap, HandOver=False) for _ in range(8)]
    assert sum(one.isReliable() for one in results) <= 2


@pytest.mark.slow
@questions
@pytest.mark.parametrize(
    ("problem", "reason"),
    [(engineering.pass_fail(3), "too few different values"), (engineering.cliff(4, 3.0), "jumps")],
    ids=["flat", "cliff"],
)
def test_a_hand_over_can_wait_for_leave(question, problem, reason, seed, capfd):
    ot.RandomGenerator.SetSeed(seed)
    whole = run(question(problem.event()))
    assert "more calls. Handing over" in "".join(capfd.readouterr())
    ot.RandomGenerator.SetSeed(seed)
    counter = Counter()
    algorithm = question(problem.event(counter))
    first = run(algorithm, HandOver=False)
    assert (first.getStatus(), first.isGuided()) == ("not handed over", True)
    assert reason in first.getHandOverReason()
    assert "DIS would take" in first.getWarnings()[0]
    second = run(algorithm, HandOver=True)
    assert (second.isGuided(), second.getHandOverReason()) == (False, first.getHandOverReason())
    assert second.getHandOverReason() in str(second)
    assert second.getCallsNumber() == counter.calls == whole.getCallsNumber()


def test_a_run_that_may_not_hand_over_gives_what_it_has():
    result = run(Guided(engineering.cliff(4, 3.0).event()), HandOver=False)
    assert (result.getProbabilityEstimate() > 0, result.isReliable()) == (True, False)


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [engineering.uneven(), engineering.uneven(4, (0.2, 5.0), (3.6, 3.5))],
    ids=lambda p: p.name,
)
def test_modes_in_different_units_need_no_hand_over(problem):
    results = [run(Guided(problem.event())) for _ in range(6)]
    assert sum(not one.isGuided() for one in results) <= 1
    assert_agree(results, problem.probability)


@pytest.mark.parametrize("bound", [1e9, 1e300])
def test_a_bound_that_stands_for_none_costs_no_calls(bound, seed):
    model = formula(["x0 + 0.3 * x1^2 - 0.5 * sin(x2)", "2 * exp(x1 / 3) + 0.3 * x0 * x2"], 3)
    output = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(3)))
    boxes = [ot.Interval([4, 3], [bound] * 2, [True] * 2, [binds] * 2) for binds in (False, True)]
    free, bounded = (seeded(seed, Guided(ot.DomainEvent(output, box))) for box in boxes)
    assert bounded == pytest.approx(free, rel=0.5)


@pytest.mark.parametrize("idle", ["1", "if(x1 > 0, 2, 3)"])
def test_a_flat_part_that_never_fails_needs_no_hand_over(idle):
    output = ot.CompositeRandomVector(formula(["4 - x0", idle]), ot.RandomVector(ot.Normal(2)))
    parts = [ot.ThresholdEvent(output.getMarginal(at), ot.Less(), 0.0) for at in (0, 1)]
    results = [run(Guided(ot.UnionEvent(parts))) for _ in range(4)]
    assert all(one.isGuided() for one in results)
    assert_agree(results, Phi(-4))


@pytest.mark.slow
@pytest.mark.parametrize("fatal", [30, 60, 400])
def test_a_cut_before_or_after_the_hand_over_costs_no_call(fatal, seed):
    problem, whole, cut = engineering.cliff(4, 3.0), Counter(), Counter()
    expected = seeded(seed, Guided(problem.event(whole)), MaximumBatchSize=7)
    algorithm = Guided(problem.event(cut))
    seeded(seed, algorithm, MaximumBatchSize=7, StopCallback=lambda: cut.calls >= fatal)
    assert algorithm.getResult().getStatus() == "stopped"
    assert figures(run(algorithm, StopCallback=None)) == expected
    assert cut.calls == whole.calls


def test_a_cut_run_goes_on_to_another_target_with_its_unfinished_batch():
    counter = Counter()
    algorithm = Guided(python_event(lambda u: 3 - u[:, 0], 2, counter))
    run(algorithm, MaximumBatchSize=5, StopCallback=lambda: counter.calls >= 60, KeepSample=True)
    result = run(algorithm, StopCallback=None, MaximumCoefficientOfVariation=0.05)
    assert result.getCallsNumber() == counter.calls == len(algorithm.getInputSample())
    assert_near(result, Phi(-3))


def test_a_lowered_cap_drops_no_round_that_is_partly_paid():
    counter = Counter()
    algorithm = Guided(python_event(lambda u: 3 - u[:, 0], 2, counter))
    run(algorithm, MaximumBatchSize=5, StopCallback=lambda: counter.calls >= 20)
    for cap in (40, 10):
        result = run(algorithm, StopCallback=None, MaximumCallsNumber=cap)
        assert (result.getStatus(), counter.calls) == (MAXIMUM_CALLS, 20)
    result = run(algorithm, MaximumCallsNumber=1000)
    assert result.isReliable() and result.getCallsNumber() == counter.calls


@pytest.mark.parametrize("cls", [DIS, Guided])
@pytest.mark.parametrize("stop", [60, np.inf])
def test_a_cap_below_the_calls_made_asks_for_nothing(cls, stop):
    counter = Counter()
    algorithm = cls(python_event(lambda u: 3 - u[:, 0], 2, counter))
    first = run(algorithm, MaximumBatchSize=5, StopCallback=lambda: counter.calls >= stop)
    paid, result = counter.calls, run(algorithm, StopCallback=None, MaximumCallsNumber=30)
    assert counter.calls == paid
    if stop == np.inf:
        assert figures(result) == figures(first) and result.isReliable()
    else:
        assert result.getStatus() in (MAXIMUM_CALLS, NO_FAILURE)


@questions
@pytest.mark.parametrize(
    ("setter", "value"), [("SearchSize", 0), ("SearchSize", 2.5), ("HandOver", "no")]
)
def test_wrong_settings(question, setter, value):
    with pytest.raises((TypeError, ValueError), match=r"search size|hand-over"):
        getattr(question(linear(2).event()), f"set{setter}")(value)
