"""Models that return a whole field."""

import resource
import time

import numpy as np
import openturns as ot

import otdirectional as otd
from tests import fields as cases
from tests import meshes
from tests.problems import Counter, Problem, counted_function
from tests.studies import Guided, covers, run

from .cells import Cell
from .measure import measure
from .methods import METHODS
from .tables import accuracy, rounded

# A run that needs more address space than this fails.
_MEMORY_CAP = 4 << 30


def fields():
    yield Cell({"problem": "web"}, "Guided", (_web,), 30)
    for name in ("slope", "weak element", "that element alone"):
        yield Cell({"problem": name}, "Guided", (_figures, name), 30 if name == "slope" else 10)


def _figures(name, seeds):
    problems = {
        "slope": cases.slope,
        "weak element": lambda: meshes.weak_element(20_000),
        "that element alone": _alone,
    }
    return accuracy(measure(METHODS["Guided"], problems[name](), seeds))


def _alone():
    weak = meshes.weak_element(300)
    probability = weak.probability - meshes.smooth_field(300).probability
    return Problem("alone", lambda u: 1 - weak.margin(u)[:, 100], weak.dimension, probability)


def _web(seeds):
    problem = cases.web()
    rows = []
    for seed in seeds:
        ot.RandomGenerator.SetSeed(seed)
        result = run(Guided(problem.event(Counter())))
        zones = sorted(result.getZoneResults(), key=_place)
        shares = [zone.getShare() for zone in zones]
        is_right = len(zones) == 3 and np.allclose(shares, cases.WEB_ZONE_SHARES, 0, 0.08)
        ratio = result.getProbabilityEstimate() / problem.probability
        rows.append([ratio, covers(result, problem.probability), result.getCallsNumber(), is_right])
    ratios, covered, calls, are_right = np.transpose(rows)
    return {
        "mean": f"{ratios.mean():.3f} ± {ratios.std(ddof=1) / np.sqrt(len(seeds)):.3f}",
        "error": f"{np.sqrt(((ratios - 1) ** 2).mean()):.3f}",
        "coverage": f"{covered.mean():.2f}",
        "calls": rounded(calls.mean()),
        "median calls": rounded(np.median(calls)),
        "most calls": rounded(calls.max()),
        "three right zones": f"{are_right.mean():.2f}",
    }


def _place(zone):
    return cases.WEB_CENTRES[list(zone.getParts()), 0].mean()


def field_sizes():
    for outputs in (500, 5000, 50_000):
        for question in ("probability", "fragility"):
            yield Cell({"outputs": f"{outputs:,}"}, question, (_size, question, outputs), 2)


def _size(question, outputs, seeds):
    """The peak memory is the process's so far, which is why the sizes rise."""
    resource.setrlimit(resource.RLIMIT_AS, (_MEMORY_CAP, resource.getrlimit(resource.RLIMIT_AS)[1]))
    counter = Counter()
    inside = []

    def function_of(response, inputs, size):
        def timed(u):
            begun = time.process_time()
            values = response(u)
            inside.append(time.process_time() - begun)
            return values

        return counted_function(timed, inputs, counter, size)

    start = time.process_time()
    for seed in seeds:
        ot.RandomGenerator.SetSeed(seed)
        if question == "fragility":
            run(otd.FragilityCurve(meshes.loaded_event(outputs, function_of), 0, 1.0, 1.5))
        else:
            problem = meshes.smooth_field(outputs)
            model = function_of(problem.margin, problem.dimension, outputs)
            run(Guided(problem.event_of(model, ot.RandomVector(ot.Normal(problem.dimension)))))
    seconds = (time.process_time() - start - sum(inside)) / len(seeds)
    return {
        f"{question} calls": rounded(counter.calls / len(seeds)),
        f"{question} seconds": f"{seconds:.0f}",
        f"{question} MB": str(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10),
    }


TABLES = fields, field_sizes
