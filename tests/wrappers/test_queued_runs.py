"""Studies whose model runs in a batch queue."""

import json
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import openturns as ot
import pytest

import otdirectional as otd
from otdirectional._storage.sealed import sealed, unsealed
from tests.algorithms.test_design import PRODUCT, assert_optimal, of_formula
from tests.algorithms.test_fragility import PLANE, assert_follows
from tests.problems import Counter, counted_function, standard_normal, threshold_event
from tests.studies import (
    DS,
    SDIS,
    Guided,
    Phi,
    assert_agree,
    assert_near,
    configured,
    figures,
    formula,
    run,
)

from .mornings import PROBLEMS, morning, queue, solve, to_the_end

DATA = Path(__file__).parents[1] / "data"


def plane(x):
    return 3.0 - x[:, 0]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "queue.sqlite"


@pytest.fixture
def model(path):
    return queue(path)


def guided(function, threshold=0.0, law=None, **settings):
    event = threshold_event(function, law or standard_normal(2), threshold=threshold)
    return lambda: configured(Guided(event), **settings)


def assert_right(result, truth):
    assert result.isReliable(), result.getWarnings()
    assert_near(result, truth)


def test_a_run_that_waits_says_so(model, capfd):
    result = run(guided(model, MaximumBatchSize=5)())
    assert result.isWaiting() and not result.isReliable() and not result.getCallsNumber()
    for words in ("48 points of round 1", "exportPendingPoints", "About 70 more calls"):
        assert words in str(result)
    assert "Traceback" not in capfd.readouterr().err
    assert pickle.loads(pickle.dumps(result)).isWaiting()


def test_asking_again_asks_for_nothing_new(model):
    for _ in range(2):
        run(guided(model)())
        ids, points = model.getPendingPoints()
        model.addResults(ids[:5], plane(np.array(points[:5])))
        assert f"{len(ids) - 5} points" in str(run(guided(model, WorkersNumber=7)()))
        assert model.getPendingPoints() == (ids[5:], points[5:])
        solve(model, plane)


def test_it_is_the_direct_run(path):
    problem, counter = PROBLEMS["oscillator"], Counter()
    ot.RandomGenerator.SetSeed(seed := ot.RandomGenerator.IntegerGenerate(1, 10**6)[0])
    direct = run(Guided(problem.event(counter)))
    ot.RandomGenerator.SetSeed(seed)
    run(morning(path, "oscillator"))
    model = queue(path, problem.dimension)
    result, rounds = to_the_end(lambda: morning(path, "oscillator"), (model, problem.margin))
    assert rounds == counter.batches and figures(result) == pytest.approx(figures(direct))
    assert len(model.getInputSample()) == len(model.getOutputSample()) == counter.calls
    before = path.read_bytes()
    again = run(morning(path, "oscillator"))
    assert str(again) == str(result) and path.read_bytes() == before
    assert again._record.history.tolist() == result._record.history.tolist()


def test_every_class_goes_on(cls, model):
    event = threshold_event(model, standard_normal(2), threshold=1.0)
    settings = {"MaximumOuterSampling": 200, "BlockSize": 1} if cls is not Guided else {}
    result, _ = to_the_end(lambda: configured(cls(event), **settings), (model, plane))
    assert (
        abs(result.getProbabilityEstimate() / Phi(-2) - 1)
        < 5 * result.getCoefficientOfVariation() + 0.02
    )
    assert figures(run(cls(event), **settings)) == figures(result)


def test_one_algorithm_can_be_run_again_and_keeps_its_samples(model):
    algorithm = guided(model, KeepSample=True)()
    result, rounds = to_the_end(lambda: algorithm, (model, plane))
    assert len(algorithm.getInputSample()) == sum(rounds) == result.getCallsNumber()
    assert_right(result, Phi(-3))


def test_a_tighter_target_adds_checks(model):
    first, _ = to_the_end(guided(model), (model, plane))
    result, rounds = to_the_end(guided(model, MaximumCoefficientOfVariation=0.03), (model, plane))
    assert result.getCallsNumber() == first.getCallsNumber() + sum(rounds)
    assert result.getCoefficientOfVariation() <= 0.03 and result.getVerificationsNumber() == 1


@pytest.mark.parametrize("change", ["threshold", "law", "after", "before", "tiny threshold"])
def test_another_question_learns_from_the_solved_points(change, model):
    def study(threshold=0.0, mean=0.0, after="x0", before="x0"):
        inner = ot.ComposedFunction(model, formula([before, "x1"]))
        law = ot.Normal([mean, 0.0], [1.0, 1.0])
        return guided(ot.ComposedFunction(formula(after, 1), inner), threshold, law)

    unit = "1e-20 * x0" if change == "tiny threshold" else "x0"
    first, _ = to_the_end(study(after=unit), (model, plane))
    other = {
        "threshold": study(threshold=0.5),
        "law": study(mean=0.5),
        "after": study(after="x0 - 0.5"),
        "before": study(before="x0 + 0.5"),
        "tiny threshold": study(5e-21, after=unit),
    }[change]
    result, rounds = to_the_end(other, (model, plane))
    assert_right(result, Phi(-2.5))
    assert sum(rounds) < (48 if change not in ("law", "before") else 120)
    assert figures(run(study(after=unit)())) == figures(first)


def test_a_change_in_a_small_region_is_another_question(model):
    def study(after):
        both = ot.AggregatedFunction([model, formula("x1")])
        return guided(ot.ComposedFunction(formula(after), both))

    first, _ = to_the_end(study("x0"), (model, plane))
    result, rounds = to_the_end(
        study("x0 - (abs(x1 - 1) < 0.4 and x0 > 1 ? 0.2 : 0)"), (model, plane)
    )
    assert rounds and figures(result) != figures(first)


@pytest.mark.parametrize(
    "change",
    [{"measured": "x0 - 1"}, {"measured": "x0 > 1.5 ? x0 : 1.5"}, {"deviation": 0.5000004}],
)
def test_another_measurement_is_another_study(change, model):
    def study(measured="x0", deviation=0.5):
        inputs, function = ot.RandomVector(ot.Normal(2)), formula(measured)
        function.setOutputDescription(["fy"])
        event = ot.ThresholdEvent(ot.CompositeRandomVector(model, inputs), ot.Less(), 0.0)
        algorithm = otd.ConditionalProbability(event)
        output = ot.CompositeRandomVector(function, inputs)
        algorithm.addMeasurement(output, 1.0, ot.Normal(0.0, deviation))
        return algorithm

    first, _ = to_the_end(study, (model, plane))
    result, _ = to_the_end(lambda: study(**change), (model, plane))
    assert "other runs" in str(result) and figures(run(study())) == figures(first)
    if change == {"measured": "x0 - 1"}:
        assert_right(result, Phi(-(3 - 1.6) / 0.2**0.5))


def test_fresh_files_give_a_second_opinion_with_no_seed(tmp_path):
    def points(name):
        ot.RandomGenerator.SetSeed(
            ot.ResourceMap.GetAsUnsignedInteger("RandomGenerator-InitialSeed")
        )
        run(guided(model := queue(tmp_path / name))())
        return np.array(model.getPendingPoints()[1])

    assert not np.array_equal(points("first"), points("second"))


@pytest.mark.parametrize("is_solved", [False, True])
def test_a_lowered_cap_drops_no_round(is_solved, model):
    run(guided(model)())
    solve(model, plane)
    run(guided(model)())
    ids = model.getPendingPoints()[0]
    if not is_solved:
        assert run(guided(model, MaximumCallsNumber=55)()).isWaiting()
        assert model.getPendingPoints()[0] == ids
    solve(model, plane)
    for cap in (55, 10):
        result = run(guided(model, MaximumCallsNumber=cap)())
        assert result.getCallsNumber() == 48 + len(ids) and not model.getPendingPoints()[0]
        assert_right(result, Phi(-3))


@pytest.mark.parametrize("cls", [DS, SDIS])
def test_a_lowered_cap_asks_a_replayed_run_for_no_other_point(cls, model):
    event = threshold_event(model, standard_normal(2), threshold=1.0)
    for _ in range(3):
        solve(model, plane)
        run(cls(event))
    ids, solved = model.getPendingPoints()[0], len(model.getInputSample())
    assert run(cls(event), MaximumCallsNumber=solved // 2).isWaiting()
    assert model.getPendingPoints()[0] == ids
    solve(model, plane)
    result = run(cls(event), MaximumCallsNumber=solved // 2)
    assert result.getCallsNumber() >= solved + len(ids) and not model.getPendingPoints()[0]


def test_the_samples_may_be_asked_for_at_the_last_run(model):
    result, _ = to_the_end(guided(model), (model, plane))
    run(algorithm := guided(model, KeepSample=True)())
    assert len(algorithm.getInputSample()) == result.getCallsNumber()
    assert algorithm.getOutputSample() == model(algorithm.getInputSample())


def test_two_studies_share_one_file(model):
    for _ in range(8):
        results = [run(guided(model, threshold)()) for threshold in (0.0, -1.0)]
        solve(model, plane)
    assert_right(results[0], Phi(-3))
    assert_right(results[1], Phi(-4))
    assert len(model.getInputSample()) < 150


def test_parts_with_two_queues_and_a_python_model_wait_together(tmp_path):
    first, second, counter = (
        queue(tmp_path / "a", outputs=("g", "h")),
        queue(tmp_path / "b"),
        Counter(),
    )
    inputs, swapped = ot.RandomVector(ot.Normal(2)), formula(["x1", "x0"])
    functions = [
        *map(ot.ComposedFunction(first, swapped).getMarginal, (0, 1)),
        second,
        counted_function(lambda x: 3 + x[:, 0], 2, counter),
    ]
    parts = [
        ot.ThresholdEvent(ot.CompositeRandomVector(f, inputs), ot.Less(), 0) for f in functions
    ]
    assert "96 points" in str(run(Guided(ot.UnionEvent(parts)))) and not counter.calls
    both = first, lambda x: np.column_stack([3 - x[:, 0], 3 + x[:, 0]])
    result, rounds = to_the_end(lambda: Guided(ot.UnionEvent(parts)), both, (second, plane))
    assert_right(result, 1 - (1 - 2 * Phi(-3)) ** 2)
    assert sum(rounds) == 2 * result.getCallsNumber() <= 2 * counter.calls


def test_a_design_and_a_fragility_curve(path):
    model = queue(path, 4)
    output = of_formula(ot.ParametricFunction(model, [0, 1], [2.0, 2.0]))
    solver = model, lambda x: x[:, 0] * x[:, 1] - (x[:, 2] + x[:, 3]) / 2**0.5
    assert "waiting" in str(run(PRODUCT.algorithm(output=output)))
    assert_optimal(PRODUCT, to_the_end(lambda: PRODUCT.algorithm(output=output), solver)[0])
    output = of_formula(ot.ParametricFunction(model, [0, 1], [2.0, 1.0]))
    assert "waiting" in str(run(PLANE.algorithm(output=output)))
    assert_follows(to_the_end(lambda: PLANE.algorithm(output=output), solver)[0], PLANE)


@pytest.mark.slow
def test_it_never_hands_over_unasked(model):
    solver = model, lambda x: np.sign(2.0 - x[:, 0])
    result, _ = to_the_end(guided(model), solver)
    assert result.getStatus() == "not handed over" and "DIS would take" in str(result)
    result, _ = to_the_end(guided(model, HandOver=True), solver, most=400)
    assert not result.isGuided()
    assert_right(result, Phi(-2))


@pytest.mark.parametrize("policy", ["error", "failed"])
def test_a_lost_job_is_neither_safe_nor_failed(policy, model):
    study = guided(ot.ComposedFunction(formula("2 * x0", 1), model), NaNPolicy=policy)
    for _ in range(8):
        result = run(study())
        model.giveUpPoints(model.getPendingPoints()[0][3:4])
        solve(model, plane)
    assert_right(result, Phi(-3))
    assert result.getNaNCallsNumber() >= 2 and "missing at random" in str(result)


def test_the_nan_policy_applies_and_may_be_chosen_late(model):
    solver = model, lambda x: np.where(plane(x) < -1, np.nan, plane(x))
    with pytest.raises(ValueError, match="setNaNPolicy"):
        to_the_end(guided(model), solver)
    assert_right(to_the_end(guided(model, NaNPolicy="failed"), solver)[0], Phi(-3))
    safe, _ = to_the_end(guided(model, NaNPolicy="safe", MaximumCallsNumber=150), solver)
    assert safe.getCallsNumber() and not safe.isWaiting()


def test_a_withdrawn_result_leaves_no_trace(model):
    run(guided(model)())
    solve(model, plane)
    run(guided(model)())
    ids, points = model.getPendingPoints()
    model.addResults(ids[:1], [-7.0])
    run(guided(model)())
    model.withdrawResults(ids[:1])
    # Nothing had used it.
    assert run(guided(model)()).isWaiting() and model.getPendingPoints()[0] == ids
    model.addResults(ids, -plane(np.array(points)))
    run(guided(model)())
    model.withdrawResults(ids)
    solve(model, plane)
    result, _ = to_the_end(guided(model), (model, plane))
    assert_right(result, Phi(-3))
    assert result.getVerificationsNumber() == 1 and "points of other runs" in str(result)


def test_last_bits_do_not_make_another_point(model):
    def study(factor):
        return guided(ot.ComposedFunction(model, formula([f"x0 * {factor!r}", "x1"])))

    factors = (1 + 1e-12 * day for day in range(20))
    result, rounds = to_the_end(lambda: study(next(factors))(), (model, plane))
    assert result.getCallsNumber() == sum(rounds) and "other runs" not in str(result)


def test_outside_a_run_only_solved_points_have_a_value(model):
    with pytest.raises((LookupError, RuntimeError), match="no result"):
        model([[0.1, 0.2]])
    assert not model.getPendingPoints()[0]
    run(guided(model)())
    points = solve(model, plane)
    assert np.array(model(points))[:, 0].tolist() == plane(points).tolist()
    assert pickle.loads(pickle.dumps(model)).getInputSample() == model.getInputSample()


def test_a_stored_state_holds_only_plain_data():
    state = unsealed(sealed({"a": (np.arange(3), np.float64(2.0)), "b": [None, "text"]}))
    assert state["a"][0].tolist() == [0, 1, 2] and state["a"][1] == 2.0 and state["b"][1] == "text"
    with pytest.raises(ValueError, match="no plain data"):
        unsealed(sealed({"a": Path("any")}))


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_sample_goes_on(version, path):
    shutil.copy(DATA / f"queue_format_{version}.sqlite", path)
    problem = PROBLEMS["oscillator"]
    model = queue(path, problem.dimension)
    ids = model.getPendingPoints()[0]
    assert ids[0].startswith("p00052_") and len(model.getInputSample()) == 51
    assert f"{len(ids)} points of round 2" in str(run(morning(path, "oscillator")))
    result, rounds = to_the_end(lambda: morning(path, "oscillator"), (model, problem.margin))
    assert_right(result, problem.probability)
    assert result.getCallsNumber() == 51 + sum(rounds)


@pytest.mark.slow
def test_results_with_five_digits(tmp_path):
    problem, results = PROBLEMS["oscillator"], []
    for path in (tmp_path / str(at) for at in range(5)):
        solver = queue(path, problem.dimension), problem.margin, 5
        results.append(to_the_end(lambda path=path: morning(path, "oscillator"), solver)[0])
    assert_agree(results, problem.probability)
    assert np.mean([result.getCallsNumber() for result in results]) < 220


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["event", "curve"])
def test_new_processes_with_other_kernels_by_turns(kind, path):
    problem, calls = PROBLEMS["oscillator"], 0
    model = queue(path, problem.dimension)
    for day in range(15):
        command = [sys.executable, "-m", "tests.wrappers.mornings", path, "oscillator", kind]
        environment = os.environ | ({"OPENBLAS_CORETYPE": "Nehalem"} if day % 2 else {})
        done = subprocess.run(command, env=environment, capture_output=True, check=True)
        is_waiting, counted = json.loads(done.stdout)
        assert counted == calls
        calls += len(solve(model, problem.margin))
        if not is_waiting:
            break
    assert not is_waiting and len(np.unique(np.array(model.getInputSample()), axis=0)) == calls


def test_bad_arguments(path):
    for inputs, outputs, message in [
        ("ab", ["g"], "sequence of strings"),
        (["a"], [], "output names"),
        (["a", "a"], ["g"], "differ"),
        (["a"], ["ID"], "none may be"),
        (["a\nb"], ["g"], "one line"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            otd.QueuedFunction(inputs, outputs, path, "label")
    assert not path.exists()
    otd.QueuedFunction(ot.Description(["a", "b"]), ["g"], path, "label")
    for inputs, label, message in [("ba", "label", "in that order"), ("ab", "other", "labelled")]:
        with pytest.raises(ValueError, match=message):
            otd.QueuedFunction(list(inputs), ["g"], path, label)
    with pytest.raises(ValueError, match="not a journal"):
        otd.JournaledFunction(formula("x0"), path, "label")
