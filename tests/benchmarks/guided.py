"""The guided method: its cost, its budgets, its search, its hand-overs, its peers and its help."""

import subprocess
import sys
from functools import partial

import numpy as np
import openturns as ot
from threadpoolctl import threadpool_limits

from tests import engineering
from tests.problems import Counter, counted_function
from tests.studies import Guided, run

from . import tables
from .cells import ENGINEERING, HARD, PAPER, Cell, find, measured, outside
from .gradients import MANY
from .measure import measure
from .speed import default_footprint, in_new_process
from .tables import percent, rounded

SMOOTH = [
    *("four-branch", "two-regions", "metaball", "cantilever", "oscillator", "truss", "two-dof"),
    *("linear-10", "two-planes-10", "noisy-8", "out-crossing", "uneven-3", "diffusion-40"),
    *("linear-100", "jump-4"),
]
_CAPPED = ["linear-10", "metaball", "cantilever", "two-regions", "oscillator", "four-branch"]
# The second threshold is where the margin is this share of its value at the mean inputs.
_SECOND_THRESHOLD = 0.08
_HELP = "default", "64 workers", "cheap model", "second threshold", "second threshold, with design"


def _costs(figures):
    return tables.accuracy(figures) | {"rounds": f"{figures.rounds:.1f}"}


def _handed_over(figures):
    return {"handed over %": percent(figures.handed_over)}


def guided():
    def columns(figures):
        own = {"detection": f"{figures.detection:.2f}", "frozen": f"{figures.verifications:.2f}"}
        return _costs(figures) | own | _handed_over(figures)

    for name in SMOOTH:
        yield measured("Guided", name, columns, 100)


def guided_budget():
    for name in _CAPPED:
        for cap in (100, 60):

            def columns(figures, cap=cap):
                own = {"error": figures.error, "coverage": figures.coverage}
                own["detection"] = figures.detection
                return {f"{cap}: {key}": f"{value:.2f}" for key, value in own.items()}

            yield measured(f"Guided, {cap} calls", name, columns, 100)


def guided_search():
    def columns(figures):
        return {"missed in silence %": percent(figures.missed), "calls": rounded(figures.calls)}

    for name in ("pocket", "corner"):
        yield measured("Guided", name, columns, 40, settings="default")
        yield measured("Guided, search of 1,000", name, columns, 20, settings="search of 1,000")
    for name in ("curved pocket", "wavy pocket", "lognormal pocket"):
        yield measured("Guided", name, columns, 40, settings="default")
    row = {"problem": "far cliff", "settings": "cheap model with no cliff"}
    yield Cell(row, "Guided", (_cliff_with_a_cheap_model,), 100, columns)


def _cliff_with_a_cheap_model(seeds):
    """The runs stop where they would hand over: by then they have met the cliff."""
    problem, normal = engineering.cliff(20, 5.2), engineering.rotation(20)[0]
    cheap = counted_function(lambda u: 5.2 - u @ normal, 20, Counter())
    return measure(
        lambda event: run(Guided(event), CheapModel=cheap, HandOver=False), problem, seeds
    )


def guided_others():
    def columns(figures):
        forecast = "" if np.isnan(figures.forecast) else f"{figures.forecast:.1f}"
        own = {"silent %": percent(figures.silent), "forecast / true": forecast}
        return tables.accuracy(figures) | _handed_over(figures) | own

    for name in PAPER + HARD + ENGINEERING:
        if name not in [*SMOOTH, *MANY]:
            yield measured("Guided", name, columns, 20)
            yield measured("DIS", name, lambda dis: {"DIS's calls": rounded(dis.calls)}, 10)


def guided_outside():
    for name in outside():
        yield measured("Guided", name, _with_misses, 20)


def _with_misses(figures):
    return tables.accuracy(figures) | {"silent %": percent(figures.silent)}


def guided_peers():
    def columns(figures):
        return _costs(figures) | {"seconds": f"{figures.seconds:.2f}"}

    for name in ("four-branch", "oscillator", "truss", "linear-10"):
        for method, runs in (("active learning", 5), ("FORM + IS", 100)):
            yield measured(method, name, columns, runs, peer=method)


def guided_help():
    for name in ("oscillator", "truss"):
        for case in _HELP:
            yield Cell({"problem": name, "case": case}, "Guided", (_with_help, name, case), 20)


def _with_help(name, case, seeds):
    calls, rounds = np.mean([_cost_with_help(find(name), case, seed) for seed in seeds], axis=0)
    return {"calls": rounded(calls), "rounds": f"{rounds:.1f}"}


def _cost_with_help(problem, case, seed):
    ot.RandomGenerator.SetSeed(seed)
    inputs, counter = ot.RandomVector(problem.distribution), Counter()
    typical = problem.margin(np.array([inputs.getMean()]))[0]
    model = counted_function(problem.margin, problem.dimension, counter)
    threshold = _SECOND_THRESHOLD * typical if "second" in case else 0.0
    algorithm = Guided(
        ot.ThresholdEvent(ot.CompositeRandomVector(model, inputs), ot.Less(), threshold)
    )
    if "design" in case:
        first = Guided(problem.event())
        run(first, KeepSample=True)
        algorithm.setInitialDesign(first.getInputSample(), first.getOutputSample())
    if "cheap" in case:
        # Its response is 10 % too large, so that its margin is off in slope and in level.
        cheap = partial(counted_function, lambda x: 1.1 * problem.margin(x) - 0.1 * typical)
        algorithm.setCheapModel(cheap(problem.dimension, Counter()))
    run(algorithm, WorkersNumber=64 if "workers" in case else 1)
    return counter.calls, len(counter.batches)


def guided_time():
    for name in ("four-branch", "truss", "two-dof", "linear-100", "diffusion-100", "history-200"):
        for method in ("Guided", "DIS"):
            yield Cell({"problem": name}, method, (_time, method, name), 5, is_timed=True)


def guided_threads():
    for name in ("two-planes-10", "two-dof"):
        yield Cell({"problem": name}, "Guided", (_beside_a_solver, name), 5, is_timed=True)


def _beside_a_solver(name, seeds):
    solver = subprocess.Popen([sys.executable, "-c", "while True: pass"])
    try:
        times = [[_seconds(name, seed, limit) for limit in (None, 1)] for seed in [0, *seeds]]
    finally:
        solver.kill()
        solver.wait()
    # The first run also loads modules.
    default, single = np.mean(times[1:], axis=0)
    return {"default, s": f"{default:.2f}", "one thread, s": f"{single:.2f}"}


def _seconds(name, seed, threads):
    with threadpool_limits(threads):
        return default_footprint("Guided", name, seed)[0]


def _time(method, name, seeds):
    seconds, megabytes = np.transpose(in_new_process(_footprints, method, name, seeds))
    return {f"{method}, s": f"{seconds.mean():.1f}", f"{method}, MB": rounded(megabytes.sum())}


def _footprints(method, name, seeds):
    """Each run's seconds, and what it adds to the peak memory of those before it."""
    return [default_footprint(method, name, seed) for seed in seeds]


TABLES = (
    *(guided, guided_budget, guided_search, guided_help, guided_others),
    *(guided_outside, guided_peers, guided_time, guided_threads),
)
