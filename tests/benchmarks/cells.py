"""Measures (method, problem) pairs by name, once each, on all the cores."""

import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import openturns as ot

from tests import engineering, problems

from .measure import measure
from .methods import METHODS
from .outside import outside_problems

PAPER = [problem.name for problem in problems.paper_problems()]
HARD = [problem.name for problem in problems.hard_problems()]
_ENGINEERING = engineering.engineering_problems()
ENGINEERING = [problem.name for problem in _ENGINEERING]
_OWN = {p.name: p for p in problems.paper_problems() + problems.hard_problems() + _ENGINEERING}
ROTATED = ", rotated"


@cache
def outside():
    return {problem.name: problem for problem in outside_problems()}


def find(name):
    if name.endswith(ROTATED):
        return find(name.removesuffix(ROTATED)).rotated()
    return _OWN[name] if name in _OWN else outside()[name]


def paper_runs(name):
    return 40 if name.endswith("-1000") else 200


def _be_quiet():
    ot.Log.Show(ot.Log.NONE)


def _measure(method, problem, runs, first_seed):
    _be_quiet()
    # These two can go on for ever. A probability of 1e-19 needs some 20 levels of 1,000 points.
    most_calls = 30_000 if method in ("NAIS", "cross-entropy") else math.inf
    return measure(METHODS[method], find(problem), runs, first_seed, most_calls)


class Cells:
    """``share`` scales the number of runs, for a quick look."""

    def __init__(self, jobs, share=1.0, first_seed=0):
        self._jobs, self._share, self.first_seed = jobs, share, first_seed
        self._known = {}

    def scaled(self, runs):
        return max(round(self._share * runs), 2)

    def seeds(self, runs):
        return range(self.first_seed, self.first_seed + self.scaled(runs))

    def map(self, function, cases):
        """The function's value for each tuple of arguments."""
        context, quiet = multiprocessing.get_context("spawn"), _be_quiet
        with ProcessPoolExecutor(self._jobs, context, quiet) as pool:
            return list(pool.map(function, *zip(*cases, strict=True)))

    def __call__(self, methods, names, runs=paper_runs):
        """Figures by (method, problem). ``runs`` is a number, or a function of the problem."""
        keys = [
            (method, name, self.scaled(runs(name) if callable(runs) else runs))
            for name in names
            for method in methods
        ]
        # The pool ends here, so that nothing else runs while a later table is timed.
        with ProcessPoolExecutor(self._jobs, multiprocessing.get_context("spawn")) as pool:
            futures = {
                key: pool.submit(_measure, *key, self.first_seed)
                for key in keys
                if key not in self._known
            }
            self._known.update({key: future.result() for key, future in futures.items()})
        return {key[:2]: self._known[key] for key in keys}
