"""Optimal designs and fragility curves, beside loops of FORM and of guided runs."""

import time
from functools import cache

import numpy as np
import openturns as ot
from scipy import optimize, special

import otdirectional as otd
from tests.designs import CURVES, DESIGNS
from tests.problems import Counter
from tests.studies import covers, run

from .cells import Cell
from .tables import rounded

_RUNS, _LOOP_RUNS = 50, 2
# A loop's optimiser stops after this many designs, or at this share of the range.
_MOST_DESIGNS, _SMALLEST_STEP = 60, 0.003


def designs():
    for name in DESIGNS:
        for method in ("DesignOptimization", "FORM loop", "guided loop"):
            runs = _LOOP_RUNS if method.endswith("loop") else _RUNS
            yield Cell({"problem": name, "method": method}, method, (_design, name, method), runs)


def fragility():
    for name in CURVES:
        for method in ("FragilityCurve", "FORM loop", "guided loop"):
            runs = _LOOP_RUNS if method.endswith("loop") else _RUNS
            yield Cell({"problem": name, "method": method}, method, (_curve, name, method), runs)


def _form(event):
    """From just beside the mean, where a symmetric margin has a slope."""
    law, solver = event.getAntecedent().getDistribution(), ot.AbdoRackwitz()
    solver.setStartingPoint(law.getMean() + 0.1 * law.getStandardDeviation())
    solver.setCheckStatus(False)
    try:
        algorithm = ot.FORM(solver, event)
        algorithm.run()
    except (RuntimeError, TypeError):
        return np.nan
    return algorithm.getResult().getEventProbability()


def _guided(event):
    """With the same seed every time, for an optimiser's sake, and no costly hand-over."""
    state = ot.RandomGenerator.GetState()
    result = run(otd.GuidedDirectionalSampling(event), HandOver=False)
    ot.RandomGenerator.SetState(state)
    return result.getProbabilityEstimate()


_ONE_PROBABILITY = {"FORM loop": _form, "guided loop": _guided}


def _probability(method, output, parameter):
    """Of each output, by a run of its own."""
    function = ot.Function(output.getFunction())
    function.setParameter(parameter)
    events = [
        ot.ThresholdEvent(ot.CompositeRandomVector(one, output.getAntecedent()), ot.Less(), 0.0)
        for one in map(function.getMarginal, range(output.getDimension()))
    ]
    return np.array([_ONE_PROBABILITY[method](event) for event in events])


def _looped_design(case, method, counter):
    output, lower, upper = case.output(counter), np.array(case.lower), np.array(case.upper)
    cost, ordinary = case.of_designs(case.cost), case.of_designs(case.inequality or "1")

    def design(shares):
        return lower + np.clip(shares, 0, 1) * (upper - lower)

    @cache
    def slacks(*shares):
        found = np.nan_to_num(_probability(method, output, design(shares)), nan=0.5)
        indices = -special.ndtri(np.clip(found, 1e-12, 1 - 1e-3))
        return np.append(indices + special.ndtri(case.target), ordinary(design(shares)))

    found = optimize.minimize(
        lambda shares: cost(design(shares))[0] / case.optimum,
        np.full(len(lower), 0.5),
        method="COBYLA",
        bounds=[(0, 1)] * len(lower),
        constraints={"type": "ineq", "fun": lambda shares: slacks(*shares)},
        options={"rhobeg": 0.1, "tol": _SMALLEST_STEP, "maxiter": _MOST_DESIGNS},
    )
    return design(found.x)


def _measured(action, seeds):
    """What each run returns, and the columns of their cost."""
    found, costs = [], []
    for seed in seeds:
        ot.RandomGenerator.SetSeed(seed)
        counter, start = Counter(), time.perf_counter()
        found.append(action(counter))
        costs.append((counter.calls, len(counter.batches), time.perf_counter() - start))
    calls, rounds, seconds = np.mean(costs, axis=0)
    return found, {"calls": rounded(calls), "rounds": f"{rounds:,.1f}", "seconds": f"{seconds:.1f}"}


def _design(name, method, seeds):
    case, covered = DESIGNS[name], ""
    if method in _ONE_PROBABILITY:
        points, columns = _measured(lambda counter: _looped_design(case, method, counter), seeds)
    else:
        results, columns = _measured(lambda counter: run(case.algorithm(counter)), seeds)
        points = [np.array(result.getOptimalPoint()) for result in results]
    truths = np.array([case.true_probabilities(point) for point in points])
    if method not in _ONE_PROBABILITY:
        pairs = zip(
            [one for r in results for one in r.getConstraintResults()], truths.ravel(), strict=True
        )
        covered = f"{np.mean([covers(*pair) for pair in pairs if pair[1] > case.target / 100]):.2f}"
    worst, costs = truths.max(axis=1) / case.target, case.of_designs(case.cost)(np.array(points))
    return columns | {
        "cost / least": f"{np.mean(costs) / case.optimum:.4f}",
        "true / limit": f"{worst.mean():.2f}",
        "over 1.15 %": f"{100 * np.mean(worst > 1.15):.0f}",
        "coverage": covered,
    }


def _curve(name, method, seeds):
    case = CURVES[name]
    values, (hazard, total) = np.linspace(case.low, case.high, 11), case.hazard()
    truths = np.array([case.probability(value) for value in values])

    def looped(counter):
        return [_probability(method, case.output(counter), [value])[0] for value in values]

    if method in _ONE_PROBABILITY:
        found, columns = _measured(looped, seeds)
        return columns | {"largest error": _largest_error(np.nan_to_num(found), truths)}
    results, columns = _measured(lambda counter: run(case.algorithm(counter)), seeds)
    found = [[result.computeProbability(value) for value in values] for result in results]
    covered = [
        [r.computeProbabilityInterval(x).contains([p]) for x, p in zip(values, truths, strict=True)]
        for r in results
    ]
    totals = [result.computeTotalProbability(hazard) for result in results]
    return columns | {
        "largest error": _largest_error(found, truths),
        "least coverage": f"{np.mean(covered, axis=0).min():.2f}",
        "total: error": _largest_error([[one.getProbabilityEstimate()] for one in totals], total),
        "total: coverage": f"{np.mean([covers(one, total) for one in totals]):.2f}",
    }


def _largest_error(found, truths):
    return f"{np.sqrt(np.mean((np.divide(found, truths) - 1) ** 2, axis=0)).max():.3f}"


TABLES = designs, fragility
