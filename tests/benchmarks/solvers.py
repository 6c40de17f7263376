"""The guided method on solvers that give no value, and on a journal of another run."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import openturns as ot

import otdirectional as otd
from tests.engineering import crashes, plate
from tests.problems import OSCILLATOR, Counter, counted_function, threshold_event
from tests.studies import Guided, run

from . import tables
from .cells import Cell
from .measure import measure

# By name, the problem and the margin at which its solver diverges.
_PROBLEMS = {"plate": (plate(), -10.0), "oscillator": (OSCILLATOR, -0.05)}
_CASES = "nowhere", "past collapse", "at every failing point", "scattered"


def guided_no_value():
    for name in _PROBLEMS:
        for case in _CASES:
            row = {"problem": name, "no value": case}
            yield Cell(row, "Guided", (_with_no_value, name, case), 50, tables.accuracy)
        yield Cell(row | {"no value": _CASES[0]}, "Guided", (_second_run, name), 10)


def _with_no_value(name, case, seeds):
    problem, collapse = _PROBLEMS[name]

    def margin(x):
        values = problem.margin(x)
        places = False, values < collapse, values <= 0, crashes(x, 0.02)
        return np.where(places[_CASES.index(case)], np.nan, values)

    policy = "unknown" if case == "scattered" else "failed"
    broken = replace(problem, margin=margin)
    return measure(lambda event: run(Guided(event), NaNPolicy=policy), broken, seeds)


def _second_run(name, seeds):
    problem, paid = _PROBLEMS[name][0], []
    for seed in seeds:
        ot.RandomGenerator.SetSeed(seed)
        with tempfile.TemporaryDirectory() as folder:
            for counter in (Counter(), Counter()):
                model = counted_function(problem.margin, problem.dimension, counter)
                function = otd.JournaledFunction(model, Path(folder, "journal"), name)
                run(Guided(threshold_event(function, problem.distribution)))
        paid.append(counter.calls)
    return {"second run": tables.rounded(np.mean(paid))}


TABLES = (guided_no_value,)
