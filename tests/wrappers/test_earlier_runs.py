"""A guided run on a journal that holds the rows of other runs."""

import errno
import sqlite3
from contextlib import closing

import numpy as np
import openturns as ot
import pytest

import otdirectional as otd
from tests.problems import OSCILLATOR, Counter, counted_function, threshold_event
from tests.studies import DIS, Guided, assert_agree, figures, run


@pytest.fixture
def study(tmp_path):
    """Runs a script anew. Returns its result, and the calls that it paid for."""

    def study(seed, cls=Guided, factor=1.0, outside=lambda f: f, design=False, **settings):
        counter = Counter()
        model = counted_function(lambda x: factor * OSCILLATOR.margin(x), 6, counter)
        function = otd.JournaledFunction(model, tmp_path / "journal", "oscillator")
        algorithm = cls(threshold_event(outside(function), OSCILLATOR.distribution))
        if design:
            algorithm.setInitialDesign(function.getInputSample(), function.getOutputSample())
        ot.RandomGenerator.SetSeed(seed)
        return run(algorithm, **settings), counter.calls

    return study


@pytest.mark.parametrize(("other_seed", "workers"), [(0, 2), (1, 8)])
def test_other_settings_learn_from_it_and_replay_in_their_turn(study, seed, other_seed, workers):
    first, fresh = study(seed, WorkersNumber=8)
    second, paid = study(seed + other_seed, WorkersNumber=workers)
    assert_agree([first, second], OSCILLATOR.probability)
    assert paid <= 0.6 * fresh
    assert ("other runs" in str(first), "other runs" in str(second)) == (False, True)
    for result, settings in ((second, (other_seed, workers)), (first, (0, 8))):
        again, paid = study(seed + settings[0], WorkersNumber=settings[1])
        assert (figures(again), paid) == (figures(result), 1)


def test_the_first_run_is_that_with_no_journal(study, seed):
    journaled = figures(study(seed)[0])
    ot.RandomGenerator.SetSeed(seed)
    assert journaled == figures(run(Guided(OSCILLATOR.event())))


@pytest.mark.parametrize(
    "outside",
    [
        lambda f: ot.ComposedFunction(ot.SymbolicFunction("y", "2 * y"), f),
        lambda f: ot.MemoizeFunction(f),
    ],
)
def test_rows_of_another_method_serve_through_an_outer_function(study, seed, outside):
    study(seed, DIS)
    result, paid = study(seed, outside=outside)
    assert ("other runs" in str(result), paid < 110) == (True, True)
    assert result.getProbabilityEstimate() == pytest.approx(OSCILLATOR.probability, rel=0.4)


@pytest.mark.parametrize("is_inside", [False, True])
def test_only_rows_of_the_same_parameter_serve(tmp_path, is_inside):
    def result(threshold):
        function = ot.SymbolicFunction(["t", "a", "b"], ["t - a - b"])
        function = ot.ParametricFunction(function, [0], [threshold]) if is_inside else function
        function = otd.JournaledFunction(function, tmp_path / "journal", "sum")
        function = function if is_inside else ot.ParametricFunction(function, [0], [threshold])
        return str(run(Guided(threshold_event(function, ot.Normal(2)))))

    assert ["other runs" in result(t) for t in (4.0, 5.0, 4.0)] == [False, False, True]


@pytest.mark.parametrize("design", [False, True])
def test_a_model_that_has_changed_under_its_label_is_refused(study, seed, design):
    study(seed)
    with pytest.raises(ValueError, match="no longer gives"):
        study(seed + (not design), factor=1.5, design=design)


def test_stored_nan_can_be_tried_again(tmp_path):
    answers = [[2.0], [np.nan], [1.0]]
    model = ot.PythonFunction(1, 1, lambda x: answers.pop())
    function = otd.JournaledFunction(model, tmp_path / "journal", "flaky")
    function([[0.0], [1.0]])
    assert (function.removeNaN(), function.removeNaN()) == (1, 0)
    assert list(function([[0.0], [1.0]]).asPoint()) == [1, 2]


def test_a_damaged_record_of_runs_is_refused(study, seed, tmp_path):
    study(seed)
    with closing(sqlite3.connect(tmp_path / "journal", isolation_level=None)) as file:
        file.execute("UPDATE run SET last_row = 'many'")
    with pytest.raises(ValueError, match="damaged"):
        study(seed)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_with_no_locks_is_named_at_once(tmp_path, monkeypatch, code):
    def no_locks(*arguments):
        raise OSError(code, "no locks here")

    model, path = ot.SymbolicFunction("x", "x"), tmp_path / "journal #1?"
    function = otd.JournaledFunction(model, path, "x")
    monkeypatch.setattr(pytest.importorskip("fcntl"), "lockf", no_locks)
    with pytest.raises(OSError, match="locking=False"):
        otd.JournaledFunction(model, path, "x")
    with closing(sqlite3.connect(path, isolation_level=None)) as other:
        # To SQLite, a file system that refuses every lock looks like this.
        other.execute("BEGIN EXCLUSIVE")
        with pytest.raises((OSError, RuntimeError), match="no working locks"):
            function([[1.0]])
        assert otd.JournaledFunction(model, path, "x", locking=False)([1.0])[0] == 1
