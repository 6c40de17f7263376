"""What a result says of its failure modes, and how long that takes."""

import time

import numpy as np
import openturns as ot

from tests import questions
from tests.problems import Counter, counted_function, threshold_event
from tests.studies import CLASSES, run

from .cells import Cell
from .tables import percent

# By name: the event, a group of inputs, its tail factor from a long simulation, and the tolerance.
_FACTORS = {
    "factor of a two-sided load": (questions.either_way, [2], 0.177, 0.05),
    "factor of a field": (questions.weak_field, range(2, 52), 0.0116, 0.01),
}
_DESIGN_POINTS = [[-0.88, 0.0, 3.225], [0.0, -0.88, 3.225]]


def failure_modes():
    for method in ("Guided", "DIS"):
        row = {"method": method}
        yield Cell(row, method, (_twins, method), 40)
        for name in _FACTORS:
            yield Cell(row, method, (_factor, method, name), 40)
        yield Cell(row, f"{method}, timed", (_seconds, method), 2, is_timed=True)


def _results(method, event, seeds):
    for seed in seeds:
        ot.RandomGenerator.SetSeed(seed)
        yield run(CLASSES[method](event))


def _twins(method, seeds):
    near, covered, truth = [], [], questions.twin_probability()
    for result in _results(method, questions.twin_modes(), seeds):
        parts = result.getPartResults()
        points = np.array([part.getStandardSpaceDesignPoint() for part in parts])
        near.append(np.linalg.norm(points - _DESIGN_POINTS, axis=1).max() < 0.3)
        covered += [part.getProbabilityInterval().contains([truth]) for part in parts]
    return {"design points %": percent(np.mean(near)), "parts' coverage": f"{np.mean(covered):.2f}"}


def _factor(method, name, seeds):
    event, group, truth, tolerance = _FACTORS[name]
    found = [r.getTailImportanceFactors([group])[0] for r in _results(method, event(), seeds)]
    return {f"{name} %": percent(np.mean(np.abs(np.array(found) - truth) < tolerance))}


def _seconds(method, seeds):
    laws = [ot.LogNormal(0.01 * at, 0.1) if at % 2 else ot.Gumbel(0.1, at) for at in range(100)]
    inputs = ot.JointDistribution(laws)
    limit = sum(inputs.getMean()) + 3.5 * np.linalg.norm(inputs.getStandardDeviation())
    model, seconds = counted_function(lambda x: limit - x.sum(axis=1), 100, Counter()), []
    for result in _results(method, threshold_event(model, inputs), seeds):
        start = time.perf_counter()
        result.asDict(), str(result), result.getPartResults()[0].computePartialFactors([0.95] * 100)
        seconds.append(time.perf_counter() - start)
    return {"seconds": f"{np.mean(seconds):.2f}"}


TABLES = (failure_modes,)
