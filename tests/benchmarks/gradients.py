"""Many inputs, with an adjoint and with none."""

import time
from dataclasses import replace
from functools import partial

import numpy as np
import openturns as ot

from tests import problems
from tests.problems import Counter

from . import tables
from .cells import Cell, be_quiet, find
from .measure import measure
from .methods import METHODS
from .speed import in_new_process, peak_megabytes
from .tables import rounded

MANY = [
    *("linear-1000", "two-planes-100", "two-planes-1000", "curved-planes-100", "quadratic-100"),
    *("diffusion-100", "ring-5-50", "series-20"),
]
_WITH_ADJOINT = partial(METHODS["Guided"], UseGradient=True)


def many_inputs():
    for name in MANY:
        yield Cell({"problem": name, "adjoint": "yes"}, "adjoint", (_figures, name, True), 40)
        # With no adjoint, a run in 1,000 inputs takes a minute or so.
        runs = 3 if name.endswith("-1000") else 40
        yield Cell({"problem": name, "adjoint": "no"}, "Guided", (_figures, name, False), runs)


def _figures(name, has_adjoint, seeds):
    def of(problem, some):
        if has_adjoint:
            return measure(_WITH_ADJOINT, problem.with_adjoint(), some)
        return measure(METHODS["Guided"], problem, some)

    figures, rotated = of(find(name), seeds), of(find(name).rotated(), seeds[: len(seeds) // 5 + 1])
    own = {"gradients": f"{figures.gradients:.1f}", "rounds": f"{figures.rounds:.1f}"}
    return tables.accuracy(figures) | own | {"calls, rotated": rounded(rotated.calls)}


def adjoint_time():
    for size, method in (1000, "Guided"), (1000, "FORM + IS"), (10_000, "Guided"):
        row = {"inputs": f"{size:,}", "method": method}
        yield Cell(row, method, (_footprint, method, size), 2, is_timed=True)


def _footprint(method, size, seeds):
    runs = [in_new_process(_one_run, method, size, seed) for seed in seeds]
    calls, gradients, seconds, megabytes = np.mean(runs, axis=0)
    counts = {"calls": rounded(calls), "gradients": rounded(gradients)}
    return counts | {"seconds": f"{seconds:.1f}", "MB": rounded(megabytes)}


def _one_run(method, size, seed):
    be_quiet()
    ot.RandomGenerator.SetSeed(seed)
    problem, counter = problems.linear(size), Counter()
    event = replace(problem, gradient=lambda x: 0 * x - size**-0.5).event(counter)
    before, start = peak_megabytes(), time.perf_counter()
    (_WITH_ADJOINT if method == "Guided" else METHODS[method])(event)
    return counter.calls, counter.gradients, time.perf_counter() - start, peak_megabytes() - before


TABLES = many_inputs, adjoint_time
