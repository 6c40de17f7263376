"""Wall time and memory. Runs are made one at a time, each peer's in turn with ours."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import openturns as ot

import otdirectional as otd
from tests.problems import FOUR_BRANCH
from tests.studies import formula_event

from .cells import PAPER, Cell, be_quiet, find
from .methods import METHODS, fixed_draws
from .tables import rounded

_FOUR_BRANCH_FORMULA = (
    "2 + min(3 + 0.1 * (x0 - x1)^2 - abs(x0 + x1) / sqrt(2), 6 / sqrt(2) - abs(x0 - x1))"
)


def _mean_seconds(methods, event, runs):
    seconds = np.zeros((runs, len(methods)))
    for seed, column in np.ndindex(seconds.shape):
        ot.RandomGenerator.SetSeed(seed)
        start = time.perf_counter()
        methods[column](event)
        seconds[seed, column] = time.perf_counter() - start
    return seconds.mean(axis=0)


def _times(ours, theirs):
    return {
        "ours, ms": rounded(1000 * ours),
        "built-in, ms": rounded(1000 * theirs),
        "ratio": f"{ours / theirs:.2f}",
    }


def time_sdis():
    for name in PAPER:
        runs = 5 if name.endswith("-1000") else 50
        yield Cell({"problem": name}, "SDIS", (_sequential_time, name), runs, is_timed=True)


def _sequential_time(name, seeds):
    methods = [METHODS["SDIS"], METHODS["Subset"]]
    return _times(*_mean_seconds(methods, find(name).event(), len(seeds)))


def time_directional():
    for name in ("SymbolicFunction", "vectorised PythonFunction"):
        yield Cell({"model": name}, "DS", (_directional_time, name), 5, is_timed=True)


def _directional_time(name, seeds):
    methods = [
        lambda event, cls=cls: fixed_draws(
            cls, event, ot.SafeAndSlow(), ot.RandomDirection(2), draws=10_000
        )
        for cls in (otd.DirectionalSampling, ot.DirectionalSampling)
    ]
    event = formula_event(_FOUR_BRANCH_FORMULA) if "Symbolic" in name else FOUR_BRANCH.event()
    return _times(*_mean_seconds(methods, event, len(seeds)))


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def default_footprint(method, name, seed):
    """Seconds, and the megabytes added to a process that has done its imports."""
    be_quiet()
    ot.RandomGenerator.SetSeed(seed)
    event, before, start = find(name).event(), peak_megabytes(), time.perf_counter()
    METHODS[method](event)
    return time.perf_counter() - start, peak_megabytes() - before


def in_new_process(function, *arguments):
    # A process started by exec inherits its parent's peak; one forked from a lean server does not.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(function, *arguments).result()


def memory():
    for name in PAPER[-2:]:
        for method in ("SDIS", "DIS", "Subset"):
            yield Cell({"problem": name}, method, (_memory, method, name), 1)


def _memory(method, name, seeds):
    return {f"{method}, MB": rounded(in_new_process(default_footprint, method, name, seeds[0])[1])}


TABLES = time_sdis, time_directional, memory
