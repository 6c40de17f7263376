import copy
import functools
import multiprocessing
import os
import pickle
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import openturns as ot
import pytest

import otdirectional as otd
from tests.wrappers.expensive import ALGORITHMS, PATIENCE, estimate, event_of, margin, python

SERIAL = ot.PythonFunction(2, 1, margin)


def in_a_worker(x):
    return [float(threading.current_thread() is not threading.main_thread())]


@pytest.mark.parametrize("build", ALGORITHMS)
def test_same_answer_with_any_number_of_workers(build):
    expected = estimate(SERIAL, build)
    assert expected[0] > 0
    for workers in (1, 2, 8):
        with ThreadPoolExecutor(workers) as executor:
            assert estimate(otd.ParallelFunction(2, 1, margin, executor), build) == expected


def test_points_run_together_and_keep_their_order(threads):
    finished = [threading.Event() for _ in range(4)]
    finished[3].set()

    def last_first(x):
        assert finished[int(x[0]) + 1].wait(PATIENCE)
        finished[int(x[0])].set()
        return [x[0], -x[0]]

    function = otd.ParallelFunction(np.int64(1), 2, last_first, threads)
    assert isinstance(function, ot.Function)
    assert function([[0.0], [1.0], [2.0]]) == ot.Sample([[0, 0], [1, -1], [2, -2]])
    assert function.getEvaluationCallsNumber() == 3


@pytest.mark.parametrize("output", [2, 2.0, (2.0,), np.float32(2), np.array([2]), ot.Point([2])])
def test_usual_forms_of_output(threads, output):
    assert otd.ParallelFunction(1, 1, lambda x: output, threads)([0.0]) == ot.Point([2.0])


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ([1.0, 2.0], r"2 value\(s\) at the point \[7.0\], but outputDimension is 1"),
        (None, "returned None"),
        ("1.0", "returned '1.0'"),
        ([[1.0]], "flat sequence"),
        ([1.0, [2.0]], "flat sequence"),
        ([1j], "flat sequence"),
    ],
)
def test_wrong_output(threads, output, message):
    with pytest.raises((TypeError, ValueError, RuntimeError), match=message):
        otd.ParallelFunction(1, 1, lambda x: output, threads)([[7.0]])


@pytest.mark.parametrize(
    ("position", "value", "error", "message"),
    [
        (0, 0, ValueError, "inputDimension must be at least 1"),
        (1, 1.5, TypeError, "outputDimension must be an integer"),
        (2, "x + y", TypeError, "model must be callable"),
        (3, 8, TypeError, "executor must be a concurrent.futures.Executor"),
        (3, list, TypeError, "a function that makes one"),
    ],
)
def test_wrong_argument(threads, position, value, error, message):
    arguments = [2, 1, margin, threads]
    arguments[position] = value
    with pytest.raises(error, match=message):
        otd.ParallelFunction(*arguments)


class StuckExecutor(Executor):
    """Starts nothing, and hands its fifth future to `act`."""

    def __init__(self, act):
        self.futures = []
        self.act = act

    def submit(self, fn, /, *args):
        self.futures.append(Future())
        if len(self.futures) == 5:
            self.act(self.futures[-1])
        return self.futures[-1]


def test_exception_reaches_the_caller_and_cancels_the_rest():
    executor = StuckExecutor(lambda future: future.set_exception(ArithmeticError("no mesh")))
    with pytest.raises((ArithmeticError, RuntimeError), match="no mesh"):
        otd.ParallelFunction(2, 1, margin, executor)(ot.Sample(5, 2))
    assert [future.cancelled() for future in executor.futures] == [True] * 4 + [False]


def test_executor_that_cancels_does_not_hang_the_caller():
    with pytest.raises(RuntimeError, match="executor cancelled a point"):
        otd.ParallelFunction(2, 1, margin, StuckExecutor(Future.cancel))(ot.Sample(5, 2))


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))]
)
def test_copies_keep_the_workers(threads, clone):
    function = otd.ParallelFunction(2, 1, in_a_worker, threads)
    function.setInputDescription(["load", "span"])
    twin = clone(function)
    assert isinstance(twin, otd.ParallelFunction)
    assert list(twin.getInputDescription()) == ["load", "span"]
    assert twin([0.0, 0.0])[0] == 1.0
    assert clone(event_of(function)).getFunction()([0.0, 0.0])[0] == 1.0


@pytest.mark.slow
def test_result_reopens_in_another_process(threads, tmp_path):
    event = event_of(otd.ParallelFunction(2, 1, lambda x: [x[0] - x[1]], threads))
    path = tmp_path / "result.pickle"
    path.write_bytes(pickle.dumps(ot.ProbabilitySimulationResult(event, 0.25, 0.01, 10, 1)))
    script = (
        "import pickle, sys; result = pickle.load(open(sys.argv[1], 'rb'));"
        "print(result.getProbabilityEstimate(), result.getEvent().getFunction()([5, 2]),"
        "'dask' in sys.modules)"
    )
    run = python("-c", script, path)
    assert run.stdout.split() == ["0.25", "[3]", "False"], run.stderr
    assert "without its executor" in run.stderr


@pytest.mark.slow
def test_processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        assert estimate(otd.ParallelFunction(2, 1, margin, executor)) == estimate(SERIAL)


def dies_once(marker, x):
    if x[0] > 1.0:
        try:
            marker.touch(exist_ok=False)
        except FileExistsError:
            return margin(x)
        os._exit(1)
    return margin(x)


def diverges(x):
    raise ArithmeticError("no mesh")


@pytest.mark.slow
def test_dask_client_with_a_journal(client, tmp_path):
    parallel = otd.ParallelFunction(2, 1, margin, client)
    function = otd.JournaledFunction(parallel, tmp_path / "journal", "margin")
    assert estimate(function) == estimate(function) == estimate(SERIAL)
    assert parallel.getEvaluationCallsNumber() == 90


@pytest.mark.slow
def test_dask_exception(client):
    with pytest.raises((ArithmeticError, RuntimeError), match="no mesh"):
        otd.ParallelFunction(2, 1, diverges, client.get_executor())([[0.0, 0.0]])


@pytest.mark.slow
def test_dask_worker_lost_in_mid_run(client, tmp_path):
    model = functools.partial(dies_once, tmp_path / "died")
    assert estimate(otd.ParallelFunction(2, 1, model, client.get_executor())) == estimate(SERIAL)
    assert (tmp_path / "died").exists()
