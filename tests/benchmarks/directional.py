"""Directional sampling and ADS beside the built-in classes, with the same number of draws."""

import numpy as np
import openturns as ot

import otdirectional as otd
from tests.studies import formula_event, run

from . import tables
from .cells import PAPER, Cell, find, measured
from .methods import DRAWS
from .tables import rounded


def _accuracy(figures):
    return {"mean": tables.mean(figures), "coverage": tables.coverage(figures)}


def _cost(prefix):
    return lambda f: {f"{prefix}calls": rounded(f.calls), f"{prefix}N10": tables.n10(f)}


def directional():
    for name in PAPER[:5]:
        yield measured("DS, 250", name, lambda figures: _accuracy(figures) | _cost("")(figures))
        yield measured("ot DS, 250", name, _cost("built-in "))


def ads():
    for name in PAPER[:4]:
        yield measured("ADS, 250", name, lambda f: _accuracy(f) | {"N10": rounded(f.n10)})
        # The built-in takes seconds to throw on linear-10.
        runs = 10 if name == "linear-10" else 200
        yield measured("ot ADS, 250", name, lambda f: {"built-in N10": tables.n10(f)}, runs)
        yield measured("DS, 250", name, lambda f: {"our DS's N10": tables.n10(f)})


def ranking():
    for name in ("ours", "built-in"):
        yield Cell({"ADS": name}, "ADS", (_ranking, name), 200)


def _ranking(name, seeds):
    event, module = formula_event("3 - (x1 - x3 + x4) / sqrt(3)", 6), otd if name == "ours" else ot
    right = np.mean([_top_three(module, event, seed) == {1, 3, 4} for seed in seeds])
    return {"runs that rank the active inputs first, %": tables.percent(right)}


def _top_three(module, event, seed):
    ot.RandomGenerator.SetSeed(seed)
    algorithm = module.AdaptiveDirectionalStratification(event)
    algorithm.setMaximumOuterSampling(DRAWS)
    algorithm.setMaximumCoefficientOfVariation(0.0)
    algorithm.setPartialStratification(True)
    try:
        algorithm.run()
    except (RuntimeError, TypeError):
        return set()
    return set(np.argsort(algorithm.getTStatistic())[-3:].tolist())


_STATISTICS = {
    "three of six inputs": ("3 - (x1 - x3 + x4) / sqrt(3)", 6),
    "unequal inputs": ("3 - 0.9 * x0 - 0.4 * x1 - 0.1 * x2", 4),
    "three of twelve inputs": ("3 - (x1 - x3 + x4) / sqrt(3)", 12),
}


def t_statistic():
    for name in ("cantilever", *_STATISTICS):
        yield Cell({"problem": name}, "ADS", (_t_statistic, name), 200)


def _t_statistic(name, seeds):
    """The last input of each formula plays no part."""
    event, figures = (
        formula_event(*_STATISTICS[name]) if name in _STATISTICS else find(name).event(),
        [],
    )
    for seed in seeds:
        ot.RandomGenerator.SetSeed(seed)
        result = run(otd.AdaptiveDirectionalStratification(event))
        errors = result.getTStatisticStandardDeviation(), result.getTStatisticNoiseLevel()
        figures.append([result.getTStatistic(), *errors])
    statistics, deviations, noises = np.transpose(figures, (1, 0, 2))
    ratios = np.sqrt((deviations**2).mean(axis=0)) / statistics.std(axis=0, ddof=1)
    alarms = tables.percent(np.mean(statistics[:, -1] > noises[:, -1]))
    return {
        "stated / true deviation": f"{ratios.min():.2f} to {ratios.max():.2f}",
        "an idle input above its noise level, %": alarms if name in _STATISTICS else "",
    }


TABLES = directional, ads, ranking, t_statistic
