"""Workers that hang, fail or die, limits that fall inside a batch, and a journal in trouble."""

import copy
import functools
import multiprocessing
import os
import signal
import sqlite3
import threading
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import openturns as ot
import pytest

import otdirectional as otd
from otdirectional._run import monitor
from otdirectional._wrappers import batch, journal_file
from tests.studies import DS, formula, run
from tests.wrappers.expensive import PATIENCE, event_of, margin, python, stored, wait_until

# Before 1.28, OpenTURNS makes a RuntimeError of any exception.
timed_out = functools.partial(pytest.raises, (TimeoutError, RuntimeError), match="timeout of")


@pytest.fixture
def release():
    """Ends the calls that hang."""
    event = threading.Event()
    yield event
    event.set()


def processes(count):
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"))


@pytest.mark.parametrize("kind", ["parallel", "journal", "both"])
def test_no_call_starts_after_the_time_limit(cls, kind, tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(monitor, "time", SimpleNamespace(perf_counter=lambda: float(len(calls))))

    def model(x):
        calls.append(x)
        return margin(x)

    with ThreadPoolExecutor(1) as executor:
        function = otd.ParallelFunction(2, 1, model, executor)
        if kind != "parallel":
            inner = function if kind == "both" else ot.PythonFunction(2, 1, model)
            function = otd.JournaledFunction(inner, tmp_path / "journal", "margin")
        result = run(cls(event_of(function)), MaximumTimeDuration=4.5)
    assert (result.getStatus(), result.getCallsNumber(), len(calls)) == ("time limit", 5, 5)
    assert kind == "parallel" or stored(tmp_path / "journal") == 5


def test_a_call_that_hangs_is_an_error(threads, release):
    # A sample, here and below, because OpenTURNS 1.25 drops the message of a single point's error.
    with timed_out():
        otd.ParallelFunction(1, 1, lambda x: release.wait(PATIENCE), threads, timeout=0.05)([[0.0]])


@pytest.mark.parametrize("is_nested", [False, True])
@pytest.mark.filterwarnings("ignore:The ParallelFunction is inside")
def test_a_call_that_hangs_is_counted_by_the_nan_policy_and_not_journaled(
    threads, release, tmp_path, is_nested
):
    hung = []

    def model(x):
        if x[0] > 2 and len(hung) < 4:
            hung.append(x)
            release.wait(PATIENCE)
        return margin(x)

    parallel = otd.ParallelFunction(2, 1, model, threads, timeout=1.0)
    inner = ot.ComposedFunction(parallel, formula(["x0", "x1"])) if is_nested else parallel
    function = otd.JournaledFunction(inner, tmp_path / "journal", "margin", vectorized=True)
    result = run(DS(event_of(function)), NaNPolicy="failed", MaximumOuterSampling=10)
    assert result.getNaNCallsNumber() >= len(hung) >= 4
    assert np.isfinite(function.getOutputSample()).all()


def test_retries(threads, release):
    tries = Counter()

    def flaky(x):
        tries[x[0]] += 1
        if tries[x[0]] == 1 and x[0]:
            release.wait(PATIENCE)
        if tries[x[0]] <= x[0]:
            raise OSError("licence")
        return x

    function = otd.ParallelFunction(1, 1, flaky, threads, timeout=1.0, retries=2)
    assert list(function([[0.0], [1.0], [2.0]]).asPoint()) == [0, 1, 2]
    with pytest.raises((OSError, RuntimeError), match="licence"):
        copy.copy(function)([[3.0]])
    assert tries == {0: 1, 1: 2, 2: 3, 3: 3}


@pytest.mark.parametrize("retries", [0, 1])
def test_a_point_that_gave_no_number_is_asked_for_again(threads, retries):
    answers = [[2.0], None]
    function = otd.ParallelFunction(1, 1, lambda x: answers.pop(), threads, retries=retries)
    if not retries:
        with pytest.raises((TypeError, RuntimeError), match="returned None"):
            function([[0.0]])
    assert function([0.0])[0] == 2


def test_trying_the_failed_point_alone_loses_no_other():
    tries, broken = Counter(), {2.0}

    def model(x):
        tries[x[0]] += 1
        if x[0] in broken:
            raise OSError("mesh")
        return x

    with ThreadPoolExecutor(1) as executor:
        function = otd.ParallelFunction(1, 1, model, executor)
        for points in ([[0.0], [1.0], [2.0]], [[2.0]]):
            with pytest.raises((OSError, RuntimeError), match="mesh"):
                function(points)
        broken.clear()
        assert list(function([[0.0], [1.0], [2.0]]).asPoint()) == [0, 1, 2]
    assert tries == {0: 1, 1: 1, 2: 3}


@pytest.mark.parametrize(
    "settings", [{"timeout": 0}, {"timeout": "1"}, {"retries": -1}, {"retries": 0.5}]
)
def test_wrong_limits(threads, settings):
    with pytest.raises((TypeError, ValueError), match=next(iter(settings))):
        otd.ParallelFunction(2, 1, margin, threads, **settings)


def sleeps(x):
    time.sleep(x[0])
    return x


def cannot_be_interrupted(x):
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM])
    return sleeps(x)


@pytest.mark.slow
def test_a_process_is_free_again_after_a_timeout():
    with processes(1) as executor:
        function = otd.ParallelFunction(1, 1, sleeps, executor, timeout=0.5)
        with timed_out():
            function([[3600.0]])
        assert function([0.0])[0] == 0


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "pthread_sigmask"), reason="It blocks a signal")
def test_a_process_that_cannot_be_interrupted_is_given_up(monkeypatch):
    monkeypatch.setattr(batch, "_GRACE_SECONDS", 0.0)
    with processes(1) as executor:
        executor.submit(sleeps, [0.0]).result()
        function = otd.ParallelFunction(1, 1, cannot_be_interrupted, executor, 0.1, retries=1)
        with pytest.raises(RuntimeError, match="Every worker is stuck"):
            function([[3.0]])


def logs_then(directory, action, x):
    (directory / str(x[0])).touch()
    if x[0] == 0:
        wait_until((directory / "1.0").exists)
        if action == "interrupt":
            os.kill(os.getppid(), signal.SIGINT)
        else:
            raise ArithmeticError("no mesh")
    wait_until((directory / "go").exists)
    if action == "die":
        os._exit(1)
    return x


POOL = """
import functools, pathlib, signal, sys
import otdirectional as otd
from tests.wrappers.test_cluster import logs_then, processes
signal.signal(signal.SIGINT, signal.default_int_handler)
directory = pathlib.Path(sys.argv[1])
with processes(2) as executor:
    model = functools.partial(logs_then, directory, sys.argv[2])
    try:
        otd.ParallelFunction(1, 1, model, executor)([[float(x)] for x in range(50)])
    except BaseException:
        (directory / "go").touch()
"""


@pytest.mark.slow
@pytest.mark.parametrize("action", ["interrupt", "die"])
def test_a_process_pool_starts_no_queued_call_and_exits(tmp_path, action):
    process = python("-c", POOL, tmp_path, action)
    assert process.returncode == 0, process.stderr
    assert "InvalidStateError" not in process.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["0.0", "1.0", "go"]


def fails_once_while_another_runs(directory, x):
    if x[0] == 0 and not (directory / "failed").exists():
        wait_until((directory / "started").exists)
        (directory / "failed").touch()
        raise ArithmeticError("no mesh")
    if x[0] == 1:
        (directory / "started").touch(exist_ok=False)
        wait_until((directory / "failed").exists)
        time.sleep(0.5)
    return x


@pytest.mark.slow
def test_dask_keeps_the_other_values_and_replays_no_error(client, tmp_path):
    model = functools.partial(fails_once_while_another_runs, tmp_path)
    parallel = otd.ParallelFunction(1, 1, model, client.get_executor())
    function = otd.JournaledFunction(parallel, tmp_path / "journal", "solver", recheck=False)
    with pytest.raises((ArithmeticError, RuntimeError), match="no mesh"):
        function([[0.0], [1.0]])
    assert list(function.getInputSample().asPoint()) == [1]
    assert list(function([[0.0], [1.0]]).asPoint()) == [0, 1]


@pytest.mark.slow
def test_a_timeout_frees_a_dask_worker(client):
    function = otd.ParallelFunction(1, 1, sleeps, client, timeout=0.5)
    with timed_out():
        function([[30.0], [30.0]])
    assert function([0.0])[0] == 0


def test_a_readers_lock_is_waited_out(tmp_path, monkeypatch):
    monkeypatch.setattr(journal_file, "_BUSY_SECONDS", 0.01)
    path = tmp_path / "journal"
    function = otd.JournaledFunction(formula("x0"), path, "x0")
    with closing(sqlite3.connect(path, isolation_level=None, check_same_thread=False)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM model").fetchall()
        timer = threading.Timer(0.3, reader.rollback)
        timer.start()
        assert function([1.0, 2.0])[0] == 1
        timer.join()
    assert stored(path) == 1


def test_a_lock_does_not_outlast_a_stop(tmp_path, monkeypatch):
    monkeypatch.setattr(journal_file, "_BUSY_SECONDS", 0.01)
    path = tmp_path / "journal"

    def model(x):
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM model").fetchall()
        return margin(x)

    with ThreadPoolExecutor(1) as executor:
        function = otd.JournaledFunction(otd.ParallelFunction(2, 1, model, executor), path, "m")
        reader = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
        timer = threading.Timer(PATIENCE, reader.rollback)
        timer.start()
        result = run(DS(event_of(function)), StopCallback=lambda: reader.in_transaction)
        assert (result.getStatus(), reader.in_transaction) == ("stopped", True)
        timer.cancel()
        reader.close()
        assert function([0.0, 0.0])[0] == margin([0.0, 0.0])[0]
    assert stored(path) == 1


@pytest.mark.parametrize("is_parallel", [False, True])
def test_a_full_disk_starts_no_call_and_loses_no_value(tmp_path, monkeypatch, is_parallel):
    connect, calls, points = sqlite3.connect, [], [[float(x), 0.0] for x in range(300)]

    def connect_to_a_full_disk(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.execute("PRAGMA max_page_count = 1")  # It cannot go below the present size.
        return connection

    def model(x):
        calls.append(x[0])
        return margin(x)

    with ThreadPoolExecutor(1) as executor:
        inner = (
            otd.ParallelFunction(2, 1, model, executor)
            if is_parallel
            else ot.PythonFunction(2, 1, model)
        )
        function = otd.JournaledFunction(inner, tmp_path / "journal", "margin", recheck=False)
        with monkeypatch.context() as patch:
            patch.setattr(sqlite3, "connect", connect_to_a_full_disk)
            for _ in range(2):
                with pytest.raises((OSError, RuntimeError), match=r"full.*kept in memory"):
                    function(points)
                assert len(calls) == stored(tmp_path / "journal") + 1
        function(points)
    assert calls == list(range(300))
    assert stored(tmp_path / "journal") == 300


@pytest.mark.parametrize("clone", [lambda same: same, copy.deepcopy])
def test_a_journal_gives_what_its_file_holds(tmp_path, clone):
    model = ot.SymbolicFunction(["load", "span"], ["load + span", "1"])
    reader = clone(otd.JournaledFunction(model, tmp_path / "journal", "sum"))
    assert (len(reader.getInputSample()), reader.getOutputSample().getDimension()) == (0, 2)
    otd.JournaledFunction(model, tmp_path / "journal", "sum")([[5, 1], [2, 1], [5, 1]])
    assert np.array(reader.getInputSample()).tolist() == [[5, 1], [2, 1]]
    assert np.array(reader.getOutputSample()).tolist() == [[6, 1], [3, 1]]
    assert list(reader.getInputSample().getDescription()) == ["load", "span"]
