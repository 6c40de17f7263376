"""Time histories with a cheap model as the guide, beside subset simulation."""

import resource
import time
from dataclasses import replace

import numpy as np
import openturns as ot

from tests import cheap_models as cheap
from tests.histories import OSCILLATORS, PLASTIC
from tests.problems import Counter, Problem
from tests.studies import run

from .cells import Cell
from .measure import measure
from .methods import METHODS
from .tables import accuracy, rounded

_BY_NAME = {one.name: one for one in OSCILLATORS}
# These are from subset simulations on the real model with 20,000 points a level, to 2 %, or for the
# last from 100,000 plain points.
_LONG = replace(PLASTIC.problem(1000), probability=1.307e-3)
_INTENSITIES = np.linspace(1.0, 2.25, 6)
_FRAGILITY = np.array([PLASTIC.reference, 4.67e-3, 4.07e-2, 0.146, 0.311, 0.505])
# The fragility curve is asked for this error.
_CURVE_ERROR = 0.15
# An error of this deviation leaves the plastic oscillator's margin a correlation of 0.9.
_POOR = 0.089


def cheap_models():
    for name in _BY_NAME:
        for outputs in ("one", "all"):
            row = {"problem": name, "outputs": outputs, "cheap model": "other constants"}
            yield Cell(row, "Guided", (_good, name, outputs == "all"), 40)
    row = {"problem": "plastic, 1,000 steps", "outputs": "one", "cheap model": "other constants"}
    yield Cell(row, "Guided", (_long,), 40)
    for kind in ("correlation 0.9", "unrelated"):
        row = {"problem": "plastic", "outputs": "one", "cheap model": kind}
        yield Cell(row, "Guided", (_poor, kind), 10)
    row = {"problem": "plastic, fragility", "outputs": "one", "cheap model": "other constants"}
    yield Cell(row, "Guided", (_fragility,), 40)


def _columns(problem, function, seeds):
    method = cheap.guided_by(function)
    figures = measure(method, problem, seeds)
    own = {"rounds": f"{figures.rounds:.1f}", "cheap calls": rounded(np.mean(method.cheap_calls))}
    return accuracy(figures) | own


def _good(name, all_outputs, seeds):
    one = _BY_NAME[name]
    function = cheap.cheap_function(one, all_outputs=all_outputs)
    return _columns(one.problem(all_outputs=all_outputs), function, seeds)


def _long(seeds):
    return _columns(_LONG, cheap.cheap_function(PLASTIC, 1000), seeds)


def _poor(kind, seeds):
    margins = {
        "correlation 0.9": cheap.blurred(PLASTIC.margin, _POOR),
        "unrelated": lambda u: 3.7 - cheap.error_of(u),
    }
    return _columns(PLASTIC.problem(), cheap.as_function(margins[kind], 200), seeds)


def _fragility(seeds):
    """The figures are those of the worst of six intensities, from 1e-4 to 0.5."""
    models = [
        lambda u, intensity, one=one: one.margin(u * intensity[:, None])
        for one in (PLASTIC, cheap.with_other_constants(PLASTIC))
    ]
    counter = Counter()
    ratios, covered, cheap_calls = [], [], []
    for seed in seeds:
        ot.RandomGenerator.SetSeed(seed)
        algorithm = cheap.fragility(*models, 200, *_INTENSITIES[[0, -1]], counter)
        algorithm.setMaximumCoefficientOfVariation(_CURVE_ERROR)
        result = run(algorithm)
        pairs = list(zip(_INTENSITIES, _FRAGILITY, strict=True))
        ratios.append([result.computeProbability(at) / p for at, p in pairs])
        covered.append([result.computeProbabilityInterval(at).contains([p]) for at, p in pairs])
        cheap_calls.append(result.getCheapCallsNumber())
    ratios = np.array(ratios)
    worst = ratios[:, np.abs(ratios.mean(axis=0) - 1).argmax()]
    return {
        "mean": f"{worst.mean():.3f} ± {worst.std(ddof=1) / np.sqrt(len(seeds)):.3f}",
        "error": f"{np.sqrt(((ratios - 1) ** 2).mean(axis=0)).max():.3f}",
        "coverage": f"{np.mean(covered, axis=0).min():.2f}",
        "calls": rounded(counter.calls / len(seeds)),
        "rounds": f"{len(counter.batches) / len(seeds):.1f}",
        "cheap calls": rounded(np.mean(cheap_calls)),
    }


def cheap_model_overhead():
    for method in ("Guided", "Subset"):
        for inputs in (200, 600, 2000):
            yield Cell({"inputs": str(inputs)}, method, (_overhead, method, inputs), 1)


def _overhead(method, inputs, seeds):
    """Both models are so fast that the run's whole time and memory are its own.

    The peak memory is the process's so far, which is why the sizes rise.
    """
    problem = Problem("peaks", lambda u: 4.9 - np.abs(u[:, :200]).max(axis=1), inputs, 1.9e-4)
    function = cheap.as_function(lambda u: problem.margin(u) + 0.05 * u[:, -1], inputs)
    start = time.process_time()
    measure(cheap.guided_by(function) if method == "Guided" else METHODS[method], problem, [0, 1])
    seconds = (time.process_time() - start) / 2
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
    memory = {"Guided MB": str(peak)} if method == "Guided" else {}
    return {f"{method} seconds": f"{seconds:.1f}"} | memory


TABLES = cheap_models, cheap_model_overhead
