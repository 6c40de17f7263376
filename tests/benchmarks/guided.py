"""The guided method: beside DIS, beside other surrogate and design point methods, and with help."""

import numpy as np
import openturns as ot

from tests.problems import Counter, counted_function
from tests.studies import Guided, run

from . import tables
from .cells import ENGINEERING, HARD, PAPER, find, outside
from .speed import default_footprint, in_new_process
from .tables import Table, percent, rounded

SMOOTH = [
    *("four-branch", "two-regions", "metaball", "cantilever", "oscillator", "truss", "two-dof"),
    *("linear-10", "two-planes-10", "noisy-8", "out-crossing", "linear-100", "diffusion-100"),
    *("history-200", "linear-1000"),
]
_WITH_PEERS = ["four-branch", "oscillator", "truss", "linear-10"]
# The second threshold is where the margin is this share of its value at the mean inputs.
_SECOND_THRESHOLD = 0.08
_TIMED_RUNS = 10


def guided(cells):
    yield _smooth(cells)
    yield _outside(cells)
    yield _with_help(cells)
    yield _peers(cells)


def handover(cells):
    names = [name for name in PAPER + HARD + ENGINEERING if name not in SMOOTH]
    figures = cells(["Guided"], names, _handover_runs) | cells(["DIS"], names, 10)
    table = Table("guided_others")
    for name in names:
        ours = figures["Guided", name]
        table.add(
            {"problem": name}
            | tables.accuracy(ours)
            | {"silent %": percent(ours.silent), "DIS's calls": rounded(figures["DIS", name].calls)}
        )
    yield table


def _handover_runs(name):
    return 10 if name.endswith("-1000") else 40


def _smooth(cells):
    figures = cells(["Guided"], SMOOTH, lambda name: 20 if name.endswith("-1000") else 100)
    table = Table("guided")
    for (_, name), ours in figures.items():
        table.add({"problem": name} | tables.accuracy(ours) | {"rounds": f"{ours.rounds:.1f}"})
    return table


def _outside(cells):
    table = Table("guided_outside")
    for (_, name), ours in cells(["Guided"], list(outside()), 20).items():
        table.add({"problem": name} | tables.accuracy(ours) | {"silent %": percent(ours.silent)})
    return table


def _peers(cells):
    figures = cells(["Guided", "FORM + IS"], _WITH_PEERS, 100)
    figures |= cells(["active learning"], _WITH_PEERS, 5)
    table = Table("guided_peers")
    for name in _WITH_PEERS:
        for method in ("Guided", "active learning", "FORM + IS"):
            one = figures[method, name]
            cost = {"rounds": rounded(one.rounds), "seconds": f"{one.seconds:.2f}"}
            table.add({"problem": name, "method": method} | tables.accuracy(one) | cost)
    return table


def _with_help(cells):
    table = Table("guided_help")
    for name in ("oscillator", "truss"):
        seeds = cells.seeds(20)
        costs = [_costs_with_help(find(name), seed) for seed in seeds]
        for case in costs[0]:
            calls, rounds = np.mean([one[case] for one in costs], axis=0)
            table.add(
                {"problem": name, "case": case, "calls": rounded(calls), "rounds": f"{rounds:.1f}"}
            )
    return table


def _costs_with_help(problem, seed):
    """Calls and rounds, by case."""
    ot.RandomGenerator.SetSeed(seed)
    inputs, costs = ot.RandomVector(problem.distribution), {}
    typical = problem.margin(np.array([inputs.getMean()]))[0]

    def study(case, threshold=0.0, design=None, **settings):
        counter = Counter()
        model = ot.MemoizeFunction(counted_function(problem.margin, problem.dimension, counter))
        output = ot.CompositeRandomVector(model, inputs)
        algorithm = Guided(ot.ThresholdEvent(output, ot.Less(), threshold))
        if design:
            algorithm.setInitialDesign(*design)
        run(algorithm, **settings)
        costs[case] = counter.calls, len(counter.batches)
        return model.getInputHistory(), model.getOutputHistory()

    def cheap(points):
        # Its response is 10 % too large, so that its margin is off in slope and in level.
        return 1.1 * problem.margin(points) - 0.1 * typical

    design = study("default")
    study("64 workers", WorkersNumber=64)
    study("second threshold, fresh", _SECOND_THRESHOLD * typical)
    study("second threshold, from the first run", _SECOND_THRESHOLD * typical, design)
    study("cheap model", CheapModel=counted_function(cheap, problem.dimension, Counter()))
    return costs


def guided_speed(cells):
    table = Table("guided_time")
    for name in ("four-branch", "truss", "two-dof", "linear-100", "diffusion-100", "history-200"):
        row = {"problem": name}
        for method in ("Guided", "DIS"):
            seconds, megabytes = np.transpose(in_new_process(_footprints, method, name))
            row[f"{method}, s"] = f"{seconds.mean():.1f}"
            row[f"{method}, longest"] = f"{seconds.max():.1f}"
            row[f"{method}, MB"] = rounded(megabytes.sum())
        table.add(row)
    yield table


def _footprints(method, name):
    """Each run's seconds, and what it adds to the peak memory of those before it."""
    return [default_footprint(method, name) for _ in range(_TIMED_RUNS)]
