"""Wall time and memory. Runs are made one at a time, each peer's in turn with ours."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import openturns as ot

import otdirectional as otd
from tests.problems import FOUR_BRANCH, linear
from tests.studies import formula_event, run

from .cells import PAPER, find
from .methods import METHODS, fixed_draws
from .tables import Table, rounded

_FOUR_BRANCH_FORMULA = (
    "2 + min(3 + 0.1 * (x0 - x1)^2 - abs(x0 + x1) / sqrt(2), 6 / sqrt(2) - abs(x0 - x1))"
)


def speed(cells):
    yield _sequential_time(cells)
    yield _directional_time(cells)
    yield _memory()
    yield _scaling()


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


def _sequential_time(cells):
    table, methods = Table("time_sdis"), [METHODS["SDIS"], METHODS["Subset"]]
    for name in PAPER:
        runs = cells.scaled(5 if name.endswith("-1000") else 50)
        table.add({"problem": name} | _times(*_mean_seconds(methods, find(name).event(), runs)))
    return table


def _directional_time(cells):
    methods = [
        lambda event, cls=cls: fixed_draws(
            cls, event, ot.SafeAndSlow(), ot.RandomDirection(2), draws=10_000
        )
        for cls in (otd.DirectionalSampling, ot.DirectionalSampling)
    ]
    table = Table("time_directional")
    for name, event in (
        ("SymbolicFunction", formula_event(_FOUR_BRANCH_FORMULA)),
        ("vectorised PythonFunction", FOUR_BRANCH.event()),
    ):
        table.add({"model": name} | _times(*_mean_seconds(methods, event, cells.scaled(5))))
    return table


def _peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _footprint(method, event):
    """Calls, seconds, and the megabytes added to a process that has done its imports."""
    before, start = _peak_megabytes(), time.perf_counter()
    result = method(event)
    return result, time.perf_counter() - start, _peak_megabytes() - before


def default_footprint(method, name):
    return _footprint(METHODS[method], find(name).event())[1:]


def _target_footprint(target):
    result, seconds, megabytes = _footprint(
        lambda event: run(
            otd.DirectionalImportanceSampling(event), MaximumCoefficientOfVariation=target
        ),
        linear(10).event(),
    )
    return result.getCallsNumber(), seconds, megabytes


def in_new_process(function, *arguments):
    # A process started by exec inherits its parent's peak; one forked from a lean server does not.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(function, *arguments).result()


def _memory():
    table = Table("memory")
    for name in PAPER[-2:]:
        row = {"problem": name}
        for method in ("SDIS", "DIS", "Subset"):
            megabytes = in_new_process(default_footprint, method, name)[1]
            row[f"{method}, MB"] = rounded(megabytes)
        table.add(row)
    return table


def _scaling():
    table = Table("scaling")
    for target in (0.1, 0.03, 0.01, 0.003):
        calls, seconds, megabytes = in_new_process(_target_footprint, target)
        table.add(
            {
                "target": str(target),
                "calls": rounded(calls),
                "ms": rounded(1000 * seconds),
                "MB": rounded(megabytes),
            }
        )
    return table
