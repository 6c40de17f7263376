"""Ctrl-C in a terminal, workers that crash, and clusters that grow."""

import functools
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import openturns as ot
import pytest

import otdirectional as otd
from otdirectional._model.calls.running import Watch
from otdirectional._wrappers import batch
from otdirectional._wrappers.timeouts import CallTimedOut, Timed
from otdirectional._wrappers.workers import Workers
from tests.studies import Guided, run
from tests.wrappers.expensive import PATIENCE, event_of, margin, python, wait_until

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


def forks(count):
    return ProcessPoolExecutor(count, multiprocessing.get_context("fork"))


STUDY = """
import concurrent.futures as futures, os, signal, subprocess, sys
import openturns as ot, otdirectional as otd

signal.signal(signal.SIGINT, signal.default_int_handler)
directory, kind, penalty = sys.argv[1:]
os.chdir(directory)

def model(x):
    solver = f"touch started-{x[0]:g}; while [ {x[0]:g} != 0 -a ! -e go ]; do sleep 0.05; done"
    status = os.system(solver) if kind == "serial" else subprocess.call(solver, shell=True)
    return [float(penalty) if status else 1.0]

pool = futures.ProcessPoolExecutor if kind == "processes" else futures.ThreadPoolExecutor
with pool(4) as executor:
    inner = otd.ParallelFunction(1, 1, model, executor)
    function = otd.JournaledFunction(
        ot.PythonFunction(1, 1, model) if kind == "serial" else inner, "journal", "solver"
    )
    function([0.0])
    try:
        function([[1.0], [2.0]])
    except BaseException:
        open("go", "w").close()
    executor.submit(abs, 1).result()
print(*function.getOutputSample().asPoint())
"""


@posix
@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "penalty", "stored"),
    [("threads", "nan", 1), ("threads", "-1e9", 1), ("serial", "nan", 1), ("processes", "nan", 3)],
)
def test_ctrl_c_in_a_terminal_stores_nothing_doubtful(tmp_path, kind, penalty, stored):
    command = [sys.executable, "-c", STUDY, str(tmp_path), kind, penalty]
    options = {"cwd": Path(__file__).parents[2], "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, start_new_session=True, **options) as script:
        try:
            solvers = 2 if kind == "serial" else 3
            wait_until(lambda: len(list(tmp_path.glob("started-*"))) == solvers)
            os.killpg(script.pid, signal.SIGINT)
            said = script.communicate(timeout=PATIENCE)[0]
        finally:
            (tmp_path / "go").touch()
    assert (script.returncode, said.splitlines()[0].split()) == (0, ["1.0"] * stored)


WAITING_STUDY = """
import concurrent.futures as futures, os, signal, subprocess, sys, time
import openturns as ot, otdirectional as otd

signal.signal(signal.SIGINT, signal.default_int_handler)
os.chdir(sys.argv[1])
calls = []

def model(x):
    calls.append(x)
    if len(calls) == 5:
        time.sleep(0.3)
        open("waiting", "w").close()
        time.sleep(2) if sys.argv[2] != "solver" else subprocess.run(["sleep", "60"])
    return [3 - x[0]]

function = ot.PythonFunction(2, 1, model)
if sys.argv[2] == "adjoint":
    calls = [None] * 4
    function = ot.PythonFunction(2, 1, lambda x: [3 - x[0]], gradient=lambda x: [model(x), [0]])
if sys.argv[2] == "journal":
    function = otd.JournaledFunction(function, "journal", "model")
if sys.argv[2] == "thread":
    function = otd.ParallelFunction(2, 1, function, futures.ThreadPoolExecutor(1))
if sys.argv[2] == "outer":
    function = ot.ComposedFunction(function, ot.SymbolicFunction(["a", "b"], ["a", "b"]))
output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(2)))
event = ot.UnionEvent([ot.ThresholdEvent(output, ot.Less(), limit) for limit in (0.0, -1.0)])
algorithm = otd.GuidedDirectionalSampling(event)
algorithm.setUseGradient(sys.argv[2] == "adjoint")
try:
    algorithm.run()
except KeyboardInterrupt:
    print(algorithm.getResult().getStatus())
"""


@posix
@pytest.mark.parametrize(
    "kind",
    [
        "sleep",
        *(
            pytest.param(k, marks=pytest.mark.slow)
            for k in ("solver", "journal", "thread", "outer", "adjoint")
        ),
    ],
)
def test_ctrl_c_while_a_python_function_waits(tmp_path, kind):
    command = [sys.executable, "-c", WAITING_STUDY, str(tmp_path), kind]
    options = {"cwd": Path(__file__).parents[2], "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, start_new_session=True, **options) as script:
        wait_until((tmp_path / "waiting").exists)
        time.sleep(0.1)
        os.killpg(script.pid, signal.SIGINT)
        said = script.communicate(timeout=PATIENCE)[0]
    assert (script.returncode, said.splitlines()[-1]) == (0, "interrupted")


LATER_POOL = """
import concurrent.futures as futures, multiprocessing, signal
import otdirectional as otd

context = multiprocessing.get_context("forkserver")
with futures.ProcessPoolExecutor(1, context) as pool:
    otd.ParallelFunction(1, 1, sum, pool)([1.0])
with futures.ProcessPoolExecutor(1, context) as pool:
    print(pool.submit(signal.pthread_sigmask, signal.SIG_BLOCK, []).result())
"""


@posix
@pytest.mark.slow
def test_a_later_pool_of_a_fork_server_heeds_ctrl_c():
    assert python("-c", LATER_POOL).stdout == "set()\n"


def dies(directory, times, x):
    """At the point 2, so many times."""
    deaths = len(list(directory.glob("death-*")))
    if x[0] == 2 and deaths < times:
        (directory / f"death-{deaths}").touch()
        os._exit(1)
    return x


POINTS = [[float(x)] for x in range(6)]


@posix
@pytest.mark.parametrize(("deaths", "retries"), [(1, 0), (3, 2)])
def test_a_function_that_makes_the_pool_survives_a_crash(tmp_path, deaths, retries):
    model = functools.partial(dies, tmp_path, deaths)
    function = otd.ParallelFunction(1, 1, model, lambda: forks(2), retries=retries)
    assert np.array_equal(function(POINTS), POINTS)


@posix
def test_the_point_that_kills_its_worker_is_named(tmp_path):
    function = otd.ParallelFunction(1, 1, functools.partial(dies, tmp_path, 99), lambda: forks(3))
    with pytest.raises(RuntimeError, match="worker died") as caught:
        function(POINTS)
    assert ot.__version__ < "1.28" or "[2.0]" in caught.value.__notes__[0]
    assert len(list(tmp_path.glob("death-*"))) <= 3


def dies_once(directory, x):
    if x[0] > 3 and not (directory / "died").exists():
        (directory / "died").touch()
        os._exit(1)
    return margin(x)


@posix
def test_a_run_goes_on_with_a_new_pool(tmp_path):
    with forks(2) as broken, forks(2) as new:
        function = otd.ParallelFunction(2, 1, functools.partial(dies_once, tmp_path), broken)
        algorithm = Guided(event_of(function))
        with pytest.raises((BrokenExecutor, RuntimeError), match=r"setExecutor.*running: \[\["):
            algorithm.run()
        function.setExecutor(new)
        assert run(algorithm).isReliable()


class Unpicklable(Exception):
    def __init__(self, mesh, step):
        super().__init__(f"{mesh} diverged at step {step}")

    def __reduce__(self):  # Python's default, which importing Dask would otherwise mend.
        return type(self), self.args


def diverges(x):
    if x[0]:
        raise Unpicklable("hull", 7)
    return x


@posix
@pytest.mark.parametrize("imported", ["otdirectional", "distributed"])
def test_an_exception_that_cannot_be_unpickled_breaks_no_pool(imported):
    """Once Dask is imported, an exception is pickled with the chain of its causes."""
    pytest.importorskip(imported)
    with forks(1) as executor:
        function = otd.ParallelFunction(1, 1, diverges, executor)
        with pytest.raises(RuntimeError, match="hull diverged at step 7"):
            function([[1.0]])
        assert function([0.0])[0] == 0


def swallows_the_alarm(x):
    try:
        time.sleep(PATIENCE)
    except BaseException as error:
        raise RuntimeError("as OpenTURNS 1.25 does") from error


@posix
@pytest.mark.parametrize(
    "model", [swallows_the_alarm, ot.PythonFunction(1, 1, lambda x: [time.sleep(PATIENCE)])]
)
def test_a_timeout_inside_another_function_is_a_timeout(model):
    with forks(1) as executor, pytest.raises(CallTimedOut):
        executor.submit(Timed(model, 0.1), [0.0]).result()


def logs_and_sleeps(directory, seconds, x):
    (directory / f"{x[0]}, {x[-1]}").touch()
    time.sleep(seconds)
    return [3 - x[0]]


async def takes_a_licence(dask_worker):
    await dask_worker.set_resources(licence=1)


@pytest.mark.slow
@pytest.mark.parametrize("restriction", ["workers", "resources"])
def test_dask_holds_the_whole_batch_and_starts_none_after_a_stop(client, tmp_path, restriction):
    first = next(iter(client.nthreads()))
    client.run(takes_a_licence, workers=[first])
    value = {"workers": [first], "resources": {"licence": 1}}[restriction]
    model = functools.partial(logs_and_sleeps, tmp_path, 1.0)
    function = otd.ParallelFunction(2, 1, model, client.get_executor(**{restriction: value}))
    waiting = []

    def should_stop():
        if any(tmp_path.iterdir()) and time.monotonic() > start + 0.5:
            waiting.append(sum(map(len, client.processing().values())))
        return bool(waiting)

    start = time.monotonic()
    result = run(Guided(event_of(function)), StopCallback=should_stop)
    started = len(list(tmp_path.iterdir()))
    assert (result.getStatus(), waiting[0] > 4) == ("stopped", True)
    assert client.submit(abs, -1, workers=[first]).result() == 1
    assert result.getCallsNumber() == started == len(list(tmp_path.iterdir())) < 4


def kills_its_worker_once(directory, x):
    if not (mark := directory / f"{x[0]}").exists():
        mark.touch()
        time.sleep(0.3)
        os._exit(1)
    return x


@pytest.mark.slow
def test_a_call_that_waits_for_a_new_worker_does_not_time_out(client, tmp_path, monkeypatch):
    """A new worker takes longer than twice this timeout to start, and to import the model."""
    monkeypatch.setattr(batch, "_GRACE_SECONDS", 0.0)
    client.run(holds_the_interpreter, [0.0])
    model = functools.partial(kills_its_worker_once, tmp_path)
    function = otd.ParallelFunction(1, 1, model, client, timeout=0.6)
    assert np.array_equal(function(POINTS[:2]), POINTS[:2])
    client.wait_for_workers(2, timeout=PATIENCE)


def test_a_point_that_dask_gives_up_is_a_dead_worker(client):
    killed, call = pytest.importorskip("distributed").KilledWorker, Future()
    call.set_exception(killed("task", SimpleNamespace(address="a worker"), 3))
    task = batch.Task(sum, 1, None, 0)
    calls = batch.Batch(task, Workers(client), np.zeros((1, 1)), None, Watch())
    assert isinstance(calls._error_of(call, 0), batch.WorkerDied)


def holds_the_interpreter(x):
    return [float(sum(range(int(x[0]))))]


@pytest.mark.slow
def test_a_dask_call_that_never_yields_is_given_up(client, monkeypatch):
    monkeypatch.setattr(batch, "_GRACE_SECONDS", 0.0)
    client.run(holds_the_interpreter, [0.0])
    function = otd.ParallelFunction(1, 1, holds_the_interpreter, client, timeout=0.1)
    with pytest.raises((TimeoutError, RuntimeError), match="timeout of"):
        function([[1.5e8]])
    client.run(abs, 1)
