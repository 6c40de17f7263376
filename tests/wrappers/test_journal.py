import copy
import os
import pickle
import shutil
import signal
import sqlite3
import struct
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import openturns as ot
import pytest

import otdirectional as otd
from tests.wrappers.expensive import (
    ALGORITHMS,
    PATIENCE,
    estimate,
    event_of,
    margin,
    python,
    stored,
    wait_until,
)

SAMPLE = Path(__file__).parents[1] / "data" / "journal_format_1.sqlite"
POINTS = [[float(row), 1.0] for row in range(5)]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "journal.sqlite"


def plain():
    return ot.PythonFunction(2, 1, margin)


def unpaid(inputs=2, outputs=1):
    def model(x):
        raise AssertionError(f"paid again for {x}")

    return ot.PythonFunction(inputs, outputs, model)


def sql(path, statement):
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        return connection.execute(statement).fetchall()


@pytest.mark.parametrize("build", ALGORITHMS)
def test_second_run_is_identical_and_free(path, build):
    expected = estimate(plain(), build)
    with ThreadPoolExecutor(3) as executor:
        parallel = otd.ParallelFunction(2, 1, margin, executor)
        assert estimate(otd.JournaledFunction(parallel, path, "m"), build) == expected
    assert stored(path) == parallel.getEvaluationCallsNumber()
    for recheck in (True, False):
        function = otd.JournaledFunction(model := plain(), path, "m", recheck=recheck)
        assert estimate(function, build) == expected
        assert model.getEvaluationCallsNumber() == recheck


@pytest.mark.parametrize("build", ALGORITHMS)
def test_a_changed_model_is_not_replayed(path, build):
    estimate(otd.JournaledFunction(plain(), path, "m"), build)
    changed = ot.PythonFunction(2, 1, lambda x: [margin(x)[0] + 0.5])
    # Before 1.27, OpenTURNS drops the message of an error at a single point, as FORM asks for.
    with pytest.raises((ValueError, RuntimeError), match=r"no longer gives|_exec did not return"):
        estimate(otd.JournaledFunction(changed, path, "m"), build)


@pytest.mark.parametrize("kind", ["points", "batches", "parallel"])
def test_no_value_of_a_changed_model_is_stored(path, kind, threads):
    def model(x):
        if x[0] == POINTS[1][0] and kind == "parallel":
            # The stored point finishes last.
            wait_until(lambda: len(finished) == 3)
        finished.append(x)
        return [margin(x)[0] + 0.5]

    otd.JournaledFunction(plain(), path, "m")(POINTS[:2])
    finished = []
    inner = otd.ParallelFunction(2, 1, model, threads)
    inner = inner if kind == "parallel" else ot.PythonFunction(2, 1, model)
    function = otd.JournaledFunction(inner, path, "m", vectorized=kind != "points")
    with pytest.raises((ValueError, RuntimeError), match="no longer gives"):
        function(POINTS)
    assert stored(path) == 2


@pytest.mark.parametrize("outcome", [None, np.nan])
def test_a_recheck_that_fails_loses_no_value_and_confirms_none(path, outcome, threads):
    def model(x):
        if x[0] != POINTS[1][0]:
            return [margin(x)[0] + 0.5]
        wait_until(lambda: stored(path) == len(POINTS))
        return [outcome]

    otd.JournaledFunction(plain(), path, "m")(POINTS[:2])
    with pytest.raises((TypeError, ValueError, RuntimeError), match=r"None|has no value"):
        otd.JournaledFunction(otd.ParallelFunction(2, 1, model, threads), path, "m")(POINTS)
    changed = ot.PythonFunction(2, 1, lambda x: [margin(x)[0] + 0.5])
    with pytest.raises((ValueError, RuntimeError), match="no longer gives"):
        otd.JournaledFunction(changed, path, "m")(POINTS)
    assert stored(path) == len(POINTS)


def test_keys_and_values_are_bit_exact(path):
    odd_nan = struct.unpack("<d", struct.pack("<Q", 0x7FF8_0000_0000_0123))[0]
    points = np.array([0.0, -0.0, 1.0, 1 + 2**-52, 5e-324, np.inf, -np.inf, np.nan, odd_nan])
    for model in (ot.PythonFunction(1, 1, lambda x: [x[0]]), unpaid(1)):
        values = otd.JournaledFunction(model, path, "identity")(points[:, np.newaxis])
        assert np.array(values).tobytes() == points.tobytes()
    assert stored(path) == len(points)


def test_duplicates_are_paid_once(path):
    model = plain()
    points = POINTS + POINTS[::-1]
    assert otd.JournaledFunction(model, path, "m")(points) == plain()(points)
    assert model.getEvaluationCallsNumber() == len(POINTS)


def fails_at_three(x):
    if x[0] == 3.0:
        raise ArithmeticError("no mesh")
    return margin(x)


class PointByPoint(ot.OpenTURNSPythonFunction):
    def _exec(self, x):
        return fails_at_three(x)


@pytest.mark.parametrize(
    "model",
    [
        ot.PythonFunction(2, 1, fails_at_three),
        ot.Function(PointByPoint(2, 1)),
        ot.ParametricFunction(ot.PythonFunction(3, 1, fails_at_three), [2], [0.0]),
    ],
    ids=["callable", "subclass", "parametric"],
)
def test_point_by_point_model_keeps_what_finished_before_an_error(path, model):
    with pytest.raises((ArithmeticError, RuntimeError), match="no mesh"):
        otd.JournaledFunction(model, path, "m")(POINTS)
    again = unpaid()
    if model.getParameterDimension():
        again = ot.ParametricFunction(unpaid(3), [2], model.getParameter())
    assert otd.JournaledFunction(again, path, "m")(POINTS[:3]) == plain()(POINTS[:3])


SIZES = []


def vectorised(sample):
    SIZES.append(len(sample))
    return [margin(x) for x in sample]


class Vectorised(ot.OpenTURNSPythonFunction):
    def _exec_sample(self, sample):
        return vectorised(sample)


@pytest.mark.parametrize(
    ("model", "option", "sizes"),
    [
        (ot.PythonFunction(2, 1, func_sample=vectorised), None, [2, 3]),
        (ot.Function(Vectorised(2, 1)), None, [2, 3]),
        (ot.PythonFunction(2, 1, func_sample=vectorised), False, [1] * 5),
    ],
    ids=["callable", "subclass", "overridden"],
)
def test_vectorised_model_gets_all_its_new_points_at_once(path, model, option, sizes):
    SIZES.clear()
    function = otd.JournaledFunction(model, path, "m", vectorized=option)
    function(POINTS[:2])
    assert function(POINTS) == plain()(POINTS)
    assert sizes == SIZES


def test_a_model_that_cannot_be_pickled(path):
    licences = (number for number in range(5))  # Generators cannot be pickled.
    model = ot.PythonFunction(2, 1, lambda x: [next(licences)])
    function = otd.JournaledFunction(model, path, "m")
    assert list(function(POINTS).asPoint()) == [0, 1, 2, 3, 4]


def test_warns_about_a_parallel_function_out_of_reach(path):
    with ThreadPoolExecutor(1) as executor:
        inner = ot.ParametricFunction(otd.ParallelFunction(3, 1, margin, executor), [0], [0.0])
        with pytest.warns(UserWarning, match="only when a whole batch"):
            otd.JournaledFunction(inner, path, "m")


def test_parallel_points_are_kept_before_and_after_an_error(path):
    raised = threading.Event()

    def model(x):
        if x[0] == 3.0:
            wait_until(lambda: stored(path) == 3)
        if x[0] == 0.0:
            raised.wait(PATIENCE)
        return fails_at_three(x)

    with ThreadPoolExecutor(3) as executor:
        # As `event.getFunction()` would return it.
        parallel = ot.Function(otd.ParallelFunction(2, 1, model, executor))
        with pytest.raises((ArithmeticError, RuntimeError), match="no mesh"):
            otd.JournaledFunction(parallel, path, "m")(POINTS)
        assert stored(path) == 3
        raised.set()
    finished = POINTS[:3] + POINTS[4:]
    assert otd.JournaledFunction(unpaid(), path, "m")(finished) == plain()(finished)


@posix
@pytest.mark.slow
@pytest.mark.parametrize("kind", ["parallel", "serial"])
@pytest.mark.parametrize("name", ["SIGKILL", "SIGINT"])
def test_script_stopped_in_mid_batch_and_started_again(tmp_path, kind, name):
    log = tmp_path / "calls.log"
    first = python("-m", "tests.wrappers.expensive", tmp_path, kind, name, 40)
    if name == "SIGKILL":
        assert first.returncode == -signal.SIGKILL, first.stderr
    else:
        # A plain function is interrupted inside OpenTURNS, which has its own word for it.
        word = "KeyboardInterrupt" if kind == "parallel" else "Interrupt"
        assert word in first.stderr
    # The batch ends at call 60; calls that were running on Ctrl-C still finish.
    assert 39 <= len(log.read_text().splitlines()) <= 42

    second = python("-m", "tests.wrappers.expensive", tmp_path, kind, name, 0)
    assert second.stdout.strip() == str(estimate(plain())), second.stderr
    calls = log.read_text().splitlines()
    assert len(calls) - 1 == len(set(calls)) == 90


@posix
@pytest.mark.slow
def test_kill_during_a_write_loses_nothing_older(path):
    otd.JournaledFunction(plain(), path, "m")(POINTS)
    script = (
        "import os, sqlite3, sys; db = sqlite3.connect(sys.argv[1]);"
        "db.execute('PRAGMA cache_size = 1');"
        "db.execute('INSERT INTO evaluation VALUES (zeroblob(200000), 0, 0)');"
        "os.kill(os.getpid(), 9)"
    )
    python("-c", script, path)
    assert Path(f"{path}-journal").exists()
    assert otd.JournaledFunction(unpaid(), path, "m")(POINTS) == plain()(POINTS)


def flip_a_stored_bit(path):
    content = bytearray(path.read_bytes())
    content[content.index(struct.pack("<d", *margin(POINTS[3])))] ^= 1
    path.write_bytes(content)


def make_foreign(path):
    path.unlink()
    sql(path, "PRAGMA journal_mode = WAL")
    sql(path, "CREATE TABLE parts (name TEXT)")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: sql(path, "UPDATE model SET label = 'old'"), "labelled 'old', not 'm'"),
        (lambda path: sql(path, "UPDATE model SET input_dimension = 3"), r"\(3, 1\).*\(2, 1\)"),
        (lambda path: sql(path, "UPDATE model SET output_dimension = 2"), r"\(2, 2\).*\(2, 1\)"),
        (lambda path: sql(path, "PRAGMA user_version = 3"), "format 3.*Upgrade"),
        (lambda path: sql(path, "DROP TABLE evaluation"), "damaged"),
        (lambda path: sql(path, "DELETE FROM model"), "damaged"),
        (lambda path: os.truncate(path, 5000), "damaged"),
        (lambda path: os.truncate(path, path.stat().st_size - 10), "damaged"),
        (lambda path: path.write_text("x;y\n1;2\n"), "not a journal"),
        (flip_a_stored_bit, "checksum"),
        (make_foreign, "SQLite database, but not a journal"),
    ],
)
def test_wrong_file_is_refused_and_left_as_it_was(path, spoil, message):
    otd.JournaledFunction(plain(), path, "m")(POINTS)
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        otd.JournaledFunction(unpaid(), path, "m")
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("label", ["007", "1e3", "l'âme'); DROP TABLE model; --"])
def test_label_stays_text(path, label):
    path.touch()  # An empty file is a new journal.
    otd.JournaledFunction(plain(), str(path), label)
    assert sql(path, "SELECT label, typeof(label) FROM model") == [(label, "text")]


def test_wrong_arguments_create_no_file(path):
    for arguments, error, message in [
        ((margin, path, "m"), TypeError, "ot.PythonFunction"),
        ((plain(), None, "m"), TypeError, "path must be"),
        ((plain(), path, 7), TypeError, "label must be a string"),
        ((plain(), path, " "), ValueError, "empty"),
        ((plain(), path.parent, "m"), IsADirectoryError, "is a directory"),
        ((plain(), path / "deeper", "m"), FileNotFoundError, "does not exist"),
    ]:
        with pytest.raises(error, match=message):
            otd.JournaledFunction(*arguments)
    assert not path.exists()


def test_read_only_journal_replays_but_pays_for_nothing(path, monkeypatch):
    otd.JournaledFunction(plain(), path, "m")(POINTS[0])
    path.chmod(0o444)
    if os.access(path, os.W_OK):  # The superuser can write to any file.
        monkeypatch.setattr(os, "access", lambda *arguments: False)
    function = otd.JournaledFunction(unpaid(), path, "m")
    assert function(POINTS[0]) == plain()(POINTS[0])
    with pytest.raises((PermissionError, RuntimeError), match="read-only"):
        function(POINTS)


def test_stored_format_1(path):
    shutil.copyfile(SAMPLE, path)
    function = otd.JournaledFunction(unpaid(2, 2), path, "sum and ratio")
    values = function([[1.0, 4.0], [-3.0, 0.0], [0.0, 0.0]])
    np.testing.assert_array_equal(values, [[5.0, 0.25], [-3.0, -np.inf], [0.0, np.nan]])


def test_descriptions_and_derivatives_are_kept(path):
    symbolic = ot.SymbolicFunction(["load", "span"], ["load * span^3"])
    symbolic.setOutputDescription(["sag"])
    function = otd.JournaledFunction(symbolic, path, "m")
    assert list(function.getDescription()) == ["load", "span", "sag"]
    assert function.gradient([1.0, 2.0]) == ot.Matrix([[8.0], [12.0]])
    assert stored(path) == 0

    coarse = ot.PythonFunction(2, 1, lambda x: [x[0] * x[1] ** 3])
    coarse.setGradient(ot.NonCenteredFiniteDifferenceGradient([1.0, 1.0], coarse.getEvaluation()))
    assert otd.JournaledFunction(coarse, path, "m").gradient([1.0, 2.0])[1, 0] == 19.0
    assert stored(path) == 3


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))]
)
def test_copies_share_the_file(path, clone, monkeypatch):
    monkeypatch.chdir(path.parent)
    with ThreadPoolExecutor(2) as executor:
        function = otd.JournaledFunction(
            otd.ParallelFunction(2, 1, margin, executor), path.name, "m"
        )
        monkeypatch.chdir(path.parent.parent)
        assert clone(function)(POINTS[:2]) == plain()(POINTS[:2])
        assert clone(event_of(function)).getFunction()(POINTS) == plain()(POINTS)
    assert stored(path) == len(POINTS)


def test_result_reopens_without_its_journal(path):
    event = event_of(otd.JournaledFunction(plain(), path, "m"))
    saved = pickle.dumps(ot.ProbabilitySimulationResult(event, 0.25, 0.01, 10, 1))
    path.unlink()
    assert pickle.loads(saved).getProbabilityEstimate() == 0.25
    assert not path.exists()
