"""The unit of the benchmarks: some columns of one row, which can be measured alone."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import openturns as ot

from tests import engineering, histories, problems, surprises

from .measure import measure
from .methods import METHODS
from .outside import outside_problems

PAPER = [problem.name for problem in problems.paper_problems()]
HARD = [problem.name for problem in problems.hard_problems()]
_ENGINEERING = engineering.engineering_problems()
ENGINEERING = [problem.name for problem in _ENGINEERING]
_UNSEEN = [*surprises.pockets(), engineering.corner(), engineering.jump(-0.7, 3.5, 4)]
_OTHERS = [*problems.paper_problems(), *problems.hard_problems(), problems.quadratic(100)]
_HISTORIES = histories.history_problems()
_OWN = {problem.name: problem for problem in _OTHERS + _ENGINEERING + _UNSEEN + _HISTORIES}


@dataclass(frozen=True)
class Cell:
    """``job`` is a function and its arguments, to which the seeds of the ``runs`` are added.

    ``row`` has the columns that name the row, and ``columns`` makes the rest from the job's value.
    """

    row: dict[str, str]
    method: str
    job: tuple
    runs: int
    columns: Callable = dict
    is_timed: bool = False

    def is_named_by(self, words):
        return set(words) <= {self.method, self.method.partition(",")[0], *self.row.values()}


def be_quiet():
    ot.Log.Show(ot.Log.NONE)


@cache
def outside():
    return {problem.name: problem for problem in outside_problems()}


def find(name):
    return _OWN[name] if name in _OWN else outside()[name]


def measured(method, name, columns, runs=None, **row):
    """A method on a problem, both by name. ``columns`` takes its ``Figures``."""
    runs = runs or (40 if name.endswith("-1000") else 200)
    return Cell({"problem": name} | row, method, (_figures, method, name), runs, columns)


def _figures(method, name, seeds):
    return measure(METHODS[method], find(name), seeds)
