"""Discrete inputs, beside a loop over the states and subset simulation."""

import time
from itertools import product

import numpy as np
import openturns as ot

from tests import scenarios as cases
from tests.problems import Counter
from tests.studies import covers, run

from .cells import Cell
from .measure import measure
from .methods import METHODS
from .tables import accuracy, n10, rounded

_LOOPED = "accident at 1e-05", "dike", "unrelated states"
_LEVELS = np.linspace(3.0, 10.0, 11)


def scenarios():
    for name in cases.problems():
        row = {"problem": name}
        yield Cell(row, "Guided", (_figures, "Guided", name), 100, _guided_columns)
        yield Cell(row, "Subset", (_figures, "Subset", name), 10, lambda f: {"Subset N10": n10(f)})
        if name in _LOOPED:
            yield Cell(row, "loop", (_loop, name), 5)


def scenario_questions():
    for name, is_fixed in product(_QUESTIONS, (False, True)):
        yield Cell({"question": name}, name, (_question, name, is_fixed), 10 if is_fixed else 100)


def _figures(method, name, seeds):
    return measure(METHODS[method], cases.problems()[name], seeds)


def _guided_columns(figures):
    own = {"rounds": f"{figures.rounds:.1f}", "handed over": f"{figures.handed_over:.2f}"}
    return accuracy(figures) | own | {"seconds": f"{figures.seconds:.1f}"}


def _loop(name, seeds):
    problem, counter, start = cases.problems()[name], Counter(), time.perf_counter()
    for seed in seeds:
        ot.RandomGenerator.SetSeed(seed)
        cases.state_by_state(problem, problem.event(counter))
    seconds = (time.perf_counter() - start) / len(seeds)
    return {"loop calls": rounded(counter.calls / len(seeds)), "loop seconds": f"{seconds:.1f}"}


def _curve(is_fixed, counter):
    case = cases.weak_layer(is_fixed)
    result = run(case.algorithm(counter))
    truths = np.array([case.probability(level) for level in _LEVELS])
    pairs = zip(_LEVELS, truths, strict=True)
    covered = [result.computeProbabilityInterval(level).contains([p]) for level, p in pairs]
    return np.array([result.computeProbability(level) for level in _LEVELS]) / truths, covered


def _design(is_fixed, counter):
    result = run(cases.crowd(is_fixed).algorithm(counter))
    weights = {"weights": (0, 0, 1)} if is_fixed else {}
    truth = cases.crowd_probability(result.getOptimalPoint()[0], **weights)
    checked = result.getConstraintResults()[0]
    return [checked.getProbabilityEstimate() / truth], [covers(checked, truth)]


def _update(is_fixed, counter):
    case = cases.survived_layer(is_fixed)
    result = run(case.algorithm(counter))
    return [result.getProbabilityEstimate() / case.probability], [covers(result, case.probability)]


_QUESTIONS = {"curve": _curve, "design": _design, "update": _update}


def _question(name, is_fixed, seeds):
    """A curve's figures are those of its worst level."""
    counter, rows = Counter(), []
    for seed in seeds:
        ot.RandomGenerator.SetSeed(seed)
        rows.append(_QUESTIONS[name](is_fixed, counter))
    calls = rounded(counter.calls / len(seeds))
    if is_fixed:
        return {"calls with the input fixed": calls}
    ratios, covered = np.array(rows, dtype=float).swapaxes(0, 1)
    worst = ratios[:, np.abs(ratios.mean(axis=0) - 1).argmax()]
    return {
        "mean": f"{worst.mean():.3f} ± {worst.std(ddof=1) / np.sqrt(len(seeds)):.3f}",
        "error": f"{np.sqrt(((ratios - 1) ** 2).mean(axis=0)).max():.3f}",
        "coverage": f"{covered.mean(axis=0).min():.2f}",
        "calls": calls,
    }


TABLES = scenarios, scenario_questions
