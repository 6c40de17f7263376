"""One run with 1 worker and with 8, on a model that sleeps half a second."""

import contextlib
import math
import os
import time
from concurrent.futures import ThreadPoolExecutor

import openturns as ot

import otdirectional as otd

from .cells import Cell
from .tables import rounded

DIMENSION, WORKERS = 10, 8


def model(u):
    time.sleep(0.5)
    return [3.5 - sum(u) / math.sqrt(DIMENSION)]


@contextlib.contextmanager
def dask_client(workers):
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@contextlib.contextmanager
def dask_executor(workers):
    with dask_client(workers) as client:
        client.run(model, [0.0] * DIMENSION)  # Start-up is not part of the run.
        yield client.get_executor()


def timed_run(executor):
    """Return the estimate, the calls and the seconds."""
    function = otd.ParallelFunction(DIMENSION, 1, model, executor)
    output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(DIMENSION)))
    ot.RandomGenerator.SetSeed(0)
    algorithm = otd.GuidedDirectionalSampling(ot.ThresholdEvent(output, ot.Less(), 0.0))
    algorithm.setWorkersNumber(WORKERS)
    start = time.perf_counter()
    algorithm.run()
    elapsed = time.perf_counter() - start
    result = algorithm.getResult()
    return result.getProbabilityEstimate(), result.getCallsNumber(), elapsed


def workers():
    for name in _ENGINES:
        yield Cell({"engine": name}, "Guided", (_speed_up, name), 1, is_timed=True)


def _speed_up(name, seeds):
    with _ENGINES[name](1) as executor:
        estimate, calls, alone = timed_run(executor)
    with _ENGINES[name](WORKERS) as executor:
        *outcome, together = timed_run(executor)
    return {
        "calls": rounded(calls),
        "1 worker, s": f"{alone:.1f}",
        "8 workers, s": f"{together:.1f}",
        "speed-up": f"{alone / together:.1f}",
        "same result": "yes" if outcome == [estimate, calls] else "no",
    }


def adaptive_cluster():
    for name in ("ParallelFunction", "client.map"):
        yield Cell({"through": name}, "Dask", (_on_an_adaptive_cluster, name), 1, is_timed=True)


def _on_an_adaptive_cluster(name, seeds):
    def waits(point):
        time.sleep(2)
        return [os.getpid()]

    points = [[float(row)] for row in range(48)]
    with dask_client(0) as client:
        client.cluster.adapt(minimum=0, maximum=4)
        start = time.perf_counter()
        if name == "client.map":
            workers = client.gather(client.map(waits, points))
        else:
            workers = otd.ParallelFunction(1, 1, waits, client)(points)
        seconds = time.perf_counter() - start
    return {"workers": str(len({row[0] for row in workers})), "seconds": f"{seconds:.1f}"}


_ENGINES = {"threads": ThreadPoolExecutor, "Dask": dask_executor}
TABLES = workers, adaptive_cluster
