"""Time one run with 1 worker and with 8, on a model that sleeps 20 ms.

Run it with ``python -m tests.benchmarks.workers``.
"""

import contextlib
import importlib.util
import math
import time
from concurrent.futures import ThreadPoolExecutor

import openturns as ot

import otdirectional as otd

DIMENSION = 10


def model(u):
    time.sleep(0.02)
    return [3.5 - sum(u) / math.sqrt(DIMENSION)]


@contextlib.contextmanager
def dask_executor(workers):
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
        client.run(model, [0.0] * DIMENSION)  # Start-up is not part of the run.
        yield client.get_executor()


def timed_run(executor):
    """Return the estimate, the calls and the seconds."""
    function = otd.ParallelFunction(DIMENSION, 1, model, executor)
    output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(DIMENSION)))
    ot.RandomGenerator.SetSeed(0)
    algorithm = otd.DirectionalImportanceSampling(ot.ThresholdEvent(output, ot.Less(), 0.0))
    start = time.perf_counter()
    algorithm.run()
    seconds = time.perf_counter() - start
    result = algorithm.getResult()
    return result.getProbabilityEstimate(), result.getCallsNumber(), seconds


def main():
    engines = {"threads": ThreadPoolExecutor}
    if importlib.util.find_spec("distributed"):
        engines["Dask"] = dask_executor
    else:
        print("Dask is not installed: threads only.")

    print("engine   calls  1 worker  8 workers  ratio   estimate  identical")
    for name, start_workers in engines.items():
        with start_workers(1) as executor:
            estimate, calls, alone = timed_run(executor)
        with start_workers(8) as executor:
            *outcome, together = timed_run(executor)
        print(
            f"{name:7} {calls:6d} {alone:7.2f} s {together:8.2f} s {alone / together:6.2f} "
            f"{estimate:10.3e}  {outcome == [estimate, calls]}",
            flush=True,
        )


if __name__ == "__main__":
    main()
