"""Directional sampling and ADS beside the built-in classes, with the same number of draws."""

import numpy as np
import openturns as ot

import otdirectional as otd
from tests.studies import formula_event

from . import tables
from .cells import PAPER
from .methods import DRAWS, STRATEGIES
from .tables import Table, rounded


def directional(cells):
    yield _strategies(cells)
    yield _sampling(cells)
    yield _stratification(cells)
    yield _ranking(cells)


def _strategies(cells):
    figures = cells([*STRATEGIES, *(f"ot {name}" for name in STRATEGIES)], ["four-branch"])
    table = Table("strategies")
    for name in STRATEGIES:
        ours, theirs = figures[name, "four-branch"], figures[f"ot {name}", "four-branch"]
        table.add(
            {
                "roots, solver, directions": name,
                "mean": tables.mean(ours),
                "calls": rounded(ours.calls),
                "built-in mean": tables.mean(theirs),
                "built-in calls": rounded(theirs.calls),
            }
        )
    return table


def _sampling(cells):
    figures, table = cells(["DS, 250", "ot DS, 250"], PAPER[:5]), Table("directional")
    for name in PAPER[:5]:
        ours, theirs = figures["DS, 250", name], figures["ot DS, 250", name]
        table.add(
            {
                "problem": name,
                "mean": tables.mean(ours),
                "coverage": tables.coverage(ours),
                "calls": rounded(ours.calls),
                "built-in calls": rounded(theirs.calls),
                "N10": tables.n10(ours),
                "built-in N10": tables.n10(theirs),
            }
        )
    return table


def _stratification(cells):
    figures = cells(["ADS, 250", "DS, 250"], PAPER[:4]) | cells(["ot ADS, 250"], PAPER[:3])
    # It takes seconds to throw there.
    figures |= cells(["ot ADS, 250"], ["linear-10"], 10)
    table = Table("ads")
    for name in PAPER[:4]:
        ours, theirs = figures["ADS, 250", name], figures["ot ADS, 250", name]
        plain = figures["DS, 250", name]
        table.add(
            {
                "problem": name,
                "mean": tables.mean(ours),
                "coverage": tables.coverage(ours),
                "N10": rounded(ours.n10),
                "built-in N10": tables.n10(theirs),
                "our DS's N10": tables.n10(plain),
            }
        )
    return table


def _ranking(cells):
    event, table = formula_event("3 - (x1 - x3 + x4) / sqrt(3)", 6), Table("ranking")
    for name, module in (("ours", otd), ("built-in", ot)):
        runs = range(cells.first_seed, cells.first_seed + cells.scaled(200))
        right = np.mean([_top_three(module, event, seed) == {1, 3, 4} for seed in runs])
        text = tables.percent(right)
        table.add({"ADS": name, "runs that rank the active inputs first, %": text})
    return table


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
