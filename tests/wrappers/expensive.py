"""Models and studies shared by the tests of ParallelFunction and JournaledFunction.

Run with ``python -m``, it is the script that those tests kill and start again.
"""

import os
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import openturns as ot

import otdirectional as otd
from tests.studies import CLASSES

PATIENCE = 60  # Seconds before a wait is called a hang.


def margin(x):
    return [2.0 - x[0] - 0.5 * x[1] + 0.1 * x[0] * x[1]]


def event_of(function):
    output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(2)))
    return ot.ThresholdEvent(output, ot.Less(), 0.0)


def monte_carlo(event):
    algorithm = ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment())
    algorithm.setBlockSize(30)
    algorithm.setMaximumOuterSampling(3)
    algorithm.setMaximumCoefficientOfVariation(0.0)
    return algorithm


def subset_sampling(event):
    algorithm = ot.SubsetSampling(event)
    algorithm.setBlockSize(20)
    algorithm.setMaximumOuterSampling(2)
    return algorithm


def form(event):
    solver = ot.AbdoRackwitz()
    if ot.__version__.startswith("1.25"):
        return ot.FORM(solver, event, [0.0, 0.0])
    solver.setStartingPoint([0.0, 0.0])
    return ot.FORM(solver, event)


def directional(cls):
    def build(event):
        algorithm = cls(event)
        algorithm.setMaximumOuterSampling(10)
        return algorithm

    build.__name__ = cls.__name__
    return build


# Each takes an event and returns an algorithm that is ready to run.
ALGORITHMS = [monte_carlo, subset_sampling, form, *map(directional, CLASSES.values())]


def estimate(function, build=monte_carlo):
    ot.RandomGenerator.SetSeed(3)
    algorithm = build(event_of(function))
    algorithm.run()
    result = algorithm.getResult()
    if build is form:
        return result.getEventProbability(), result.getHasoferReliabilityIndex()
    return result.getProbabilityEstimate(), result.getVarianceEstimate()


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("The condition never came true")
        time.sleep(0.005)


def stored(path):
    with closing(sqlite3.connect(path, timeout=PATIENCE)) as connection:
        return connection.execute("SELECT count(*) FROM evaluation").fetchone()[0]


def python(*arguments):
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
        timeout=2 * PATIENCE,
    )


def main(directory, kind, signal_name, fatal_call):
    """Run a study that logs its finished calls, and signals itself in the middle of one."""
    journal = Path(directory, "journal.sqlite")
    calls = iter(range(1, 10_000))
    lock = threading.Lock()
    interrupted = threading.Event()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # Ignored in background jobs.

    def model(x):
        with lock:
            call = next(calls)
            if call == int(fatal_call):
                wait_until(lambda: stored(journal) == call - 1)
                os.kill(os.getpid(), getattr(signal, signal_name))
                interrupted.wait(PATIENCE)
            with Path(directory, "calls.log").open("a") as log:
                print(list(x), file=log)
        return margin(x)

    with ThreadPoolExecutor(3) as executor:
        if kind == "parallel":
            function = otd.ParallelFunction(2, 1, model, executor)
        else:
            function = ot.PythonFunction(2, 1, model)
        journaled = otd.JournaledFunction(function, journal, "margin")
        try:
            print(estimate(journaled))
        finally:
            interrupted.set()


if __name__ == "__main__":
    main(*sys.argv[1:])
