"""Finds the cheapest design at which a surrogate meets the target probabilities.

A probability is at most its target where that quantile of the margin is positive: the performance
measure of Tu, Choi and Park (1999). Unlike the probability, it has a slope at every design. It is
taken on the same weighted points at each, which makes it smooth enough for SciPy's SLSQP.

A design has the shape (parameters,), and each parameter is scaled to run from -REACH to REACH.
"""

import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from otdirectional._core.logic import Logic
from otdirectional._core.proposals.proposal import Proposal
from otdirectional._core.proposals.state_density import around
from otdirectional._core.protocols import REACH, TINY, USUAL_CLIP, Array
from otdirectional._core.surrogates.predictor import Predictor

from .problem import DesignProblem, cheaper_designs, first_apart, screened

# A rough quantile takes the first number of points. The second gives its probability to about 2 %.
_ROUGH = 600
_FINE = 8000
# A first search, a later one, and one that finds nothing feasible have these numbers of starts.
_FIRST_STARTS = 4
_LATER_STARTS = 2
_MOST_STARTS = 10
# A quantile is averaged over these multiples of its probability, which smooths its kinks.
_WINDOW = np.geomspace(0.8, 1.25, 7)
# This finite-difference step is long enough to pass over the quantile's kinks.
_STEP = 0.004
# A constraint may be missed by this many standard deviations of an input, or so much of its range.
_SLACK = 0.003
# Above this violation, the violation is minimised first: SLSQP is slow where nothing is feasible.
_NEARLY_FEASIBLE = 0.2
# A search that ends this far from its start begins again there: a kink can throw SLSQP off.
_FAR = 0.5
_RESTARTS = 3
# If SLSQP ends worse than it began, it begins again within this distance.
_LEAP = 0.25
# This many of the cheaper designs that pass the screening are further starts.
_SCREENED_STARTS = 3
# SLSQP is stopped after this many steps within this distance, as it only stumbles over kinks.
_IDLE_STEPS = 2
_IDLE = _STEP / 10
# The branch and bound over catalogues visits about this many nodes at most.
_MOST_NODES = 60


class Slacks:
    """The slack of each probability constraint, as a function of designs ``near`` a given one.

    A call returns the shape (constraints,), in about standard deviations, and positive where met.
    """

    def __init__(
        self,
        predictor: Predictor,
        logics: tuple[Logic, ...],
        targets: Array,
        near: Array,
        size: int,
        rng: np.random.Generator,
    ) -> None:
        self._predictor = predictor
        self._constraints = []
        for logic, target in zip(logics, targets, strict=True):
            sliced = predictor.at(near, logic)
            worst = sliced.worst_points(-special.ndtri(target), rng)
            shares = np.full(len(worst), 1 / len(worst))
            density = around(sliced.scenarios, worst, shares)
            points, weights, margins = _sample(sliced, density, 2 * _ROUGH, rng)
            is_tail = margins <= _quantile(margins, weights, 2 * target)
            fitted = density.fitted(points, weights * is_tail + TINY, sliced.basis, rng)
            density = fitted.including(worst, shares, 0.5)
            points, weights, margins = _sample(sliced, density, size, rng)
            level, wider = (_quantile(margins, weights, p) for p in (target, min(3 * target, 0.8)))
            # A tripled probability is about a third of a standard deviation.
            self._constraints.append((logic, target, points, weights, 3 * (wider - level) + TINY))

    def __call__(self, design: Array) -> Array:
        sliced = self._predictor.at(design)
        return np.array(
            [
                np.arcsinh(_quantile(logic(sliced.means(points)), weights, target) / scale)
                for logic, target, points, weights, scale in self._constraints
            ]
        )


def _sample(
    sliced: Predictor, density: Proposal, size: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Return an importance sample's points, weights over its size, and predicted margins."""
    points, weights = density.sample(size, rng)
    points = np.clip(points, -USUAL_CLIP, USUAL_CLIP)
    return points, weights / size, sliced.logic(sliced.means(points))


def best_design(
    problem: DesignProblem,
    predictor: Predictor,
    share: float,
    last: Array | None,
    rng: np.random.Generator,
) -> tuple[Array, bool]:
    """Return the cheapest design for this ``share`` of the targets, and whether it is feasible.

    If no design is feasible, it returns the one with the least violation.
    """
    count = len(problem.catalogues)
    targets = share * problem.targets
    whole = np.tile([-REACH, REACH], (count, 1))
    starts = [*([] if last is None else [last]), *rng.uniform(-REACH, REACH, (_MOST_STARTS, count))]

    def solver_near(design: Array, size: int) -> _Solver:
        return _Solver(problem, Slacks(predictor, problem.logics, targets, design, size, rng))

    def solved_from(design: Array, violation_to_beat: float = np.inf) -> _Solution:
        # The importance sample suits only designs near the start, so a long move is solved again.
        for _ in range(_RESTARTS):
            solution = solver_near(design, _ROUGH).solve(design, whole)
            moved = np.abs(solution.design - design).max()
            design = solution.design
            if moved < _FAR or solution.violation >= violation_to_beat:
                break
        return solution

    least = _FIRST_STARTS if last is None else _LATER_STARTS
    best = min(map(solved_from, starts[:least]), key=_rank)
    for design in starts[least:]:
        best = min(best, solved_from(design, best.violation), key=_rank) if best.violation else best
    most_cost = np.inf if best.violation else problem.cost(best.design[None])[0]
    cheaper = cheaper_designs(problem, most_cost, rng)
    passes = screened(problem, predictor, cheaper, rng)[0] > 0
    passed = first_apart(cheaper[passes], _SCREENED_STARTS)
    violation, _, design = min([best, *map(solved_from, passed)], key=_rank)
    solver = solver_near(design, _FINE if violation < _NEARLY_FEASIBLE else _ROUGH)
    violation, _, design = _in_catalogues(problem, solver, design, whole)
    return design, not violation


class _Solution(NamedTuple):
    """A ``design``, its scaled ``cost``, and its ``violation``, which is 0 if it is feasible."""

    violation: float
    cost: float
    design: Array


def _rank(solution: _Solution) -> tuple[float, float]:
    return solution.violation, solution.cost


class _Settled(Exception):
    """Ends SLSQP, whose callback has no other way before SciPy 1.16."""


class _Solver:
    """Minimises the cost under the probability constraints and the ordinary ones."""

    def __init__(self, problem: DesignProblem, slacks: Slacks) -> None:
        self._problem = problem
        self._slacks = slacks
        self._cost_scale, self._scales = problem.spreads()
        self._at = lru_cache(maxsize=64)(self._evaluated)

    def solve(self, start: Array, box: Array) -> _Solution:
        """Return the best solution found in the ``box``, of shape (parameters, 2).

        It is never worse than the start, although SLSQP can leap to a worse feasible region.
        """
        first = self._solution(np.clip(start, box[:, 0], box[:, 1]))
        if (box[:, 0] == box[:, 1]).all():
            return first
        best = self._improved(first, box)
        if _rank(best) <= _rank(first):
            return best
        near = np.clip(first.design[:, None] + [-_LEAP, _LEAP], box[:, :1], box[:, 1:])
        return min(first, self._improved(first, near), key=_rank)

    def _improved(self, best: _Solution, box: Array) -> _Solution:
        start = best.design
        if best.violation < _NEARLY_FEASIBLE:
            best = self._solution(self._minimised(self._cost, self._constraints, start, box))
            if not best.violation:
                return best
        # The violation is minimised as an extra variable, which relaxes only the probabilities.
        count = len(self._problem.targets)
        soft = np.arange(count + len(self._scales)) < count
        nearest = self._minimised(
            lambda both: both[-1],
            lambda both: self._constraints(both[:-1]) + soft * both[-1],
            np.append(best.design, best.violation),
            np.vstack([box, [0.0, 1e3]]),
        )[:-1]
        best = min(best, self._solution(nearest), key=_rank)
        if best.violation >= _NEARLY_FEASIBLE:
            return best
        again = self._minimised(self._cost, self._constraints, nearest, box)
        return min(best, self._solution(again), key=_rank)

    def _solution(self, design: Array) -> _Solution:
        slacks = self._constraints(design)
        count = len(self._problem.targets)
        # No probability makes up for a broken ordinary constraint.
        worst = max(
            -slacks[:count].min(), -1e3 * slacks[count:].min(initial=0.0) - 1e3 * _SLACK / 10
        )
        return _Solution(float(worst) * (worst > _SLACK), self._cost(design), design)

    def _cost(self, design: Array) -> float:
        return float(self._problem.cost(design[None])[0] / self._cost_scale)

    def _constraints(self, design: Array) -> Array:
        return self._at(tuple(design))

    def _evaluated(self, key: tuple[float, ...]) -> Array:
        design = np.array(key)
        return np.append(
            self._slacks(design), self._problem.inequalities(design[None]) / self._scales
        )

    @staticmethod
    def _minimised(
        cost: Callable[[Array], float], slacks: Callable[[Array], Array], start: Array, box: Array
    ) -> Array:
        options = {"eps": _STEP, "ftol": 1e-4, "maxiter": 25}
        constraints = {"type": "ineq", "fun": slacks}
        path = [start]

        def follow(point: Array) -> None:
            path.append(point.copy())
            if len(path) > _IDLE_STEPS and np.ptp(path[-_IDLE_STEPS - 1 :], axis=0).max() < _IDLE:
                raise _Settled

        for _ in range(_RESTARTS):
            try:
                with warnings.catch_warnings():
                    # Older SciPy oversteps a bound by a rounding error, mends it, and says so.
                    warnings.filterwarnings("ignore", "Values in x were outside bounds")
                    end = optimize.minimize(
                        cost,
                        start,
                        method="SLSQP",
                        bounds=box,
                        constraints=constraints,
                        options=options,
                        callback=follow,
                    ).x
            except _Settled:
                end = path[-1]
            before = start
            start = np.clip(np.where(np.isfinite(end), end, start), *box.T)
            if np.abs(start - before).max() < _FAR:
                break
        return start


def _in_catalogues(
    problem: DesignProblem, solver: _Solver, start: Array, whole: Array
) -> _Solution:
    """Return the best design whose values are in the catalogues, by branch and bound.

    It goes depth first, and tries the larger value first. Without catalogues it has one node.
    """
    boxes = [(whole, start)]
    best = None
    for node in range(_MOST_NODES + len(whole) + 1):
        if not boxes or (best and node >= _MOST_NODES):
            break
        box, start = boxes.pop()
        solution = solver.solve(start, box)
        if best and _rank(solution) >= _rank(best):
            continue
        design = solution.design.copy()
        gaps = [
            np.abs(one - x).min() if len(one) else 0.0
            for one, x in zip(problem.catalogues, design, strict=True)
        ]
        at = int(np.argmax(gaps))
        if gaps[at] < 1e-9:
            best = solution
            continue
        values = problem.catalogues[at]
        for side, allowed in (
            (1, values[values < design[at]][-1:]),
            (0, values[values > design[at]][:1]),
        ):
            if len(allowed) and box[at, 0] <= allowed[0] <= box[at, 1]:
                narrower = box.copy()
                narrower[at, side] = allowed[0]
                boxes.append((narrower, design))
    return best or solver._solution(problem.snapped(start))


def _quantile(margins: Array, weights: Array, probability: float) -> float:
    """Return the weighted quantile of the margins, smoothed over nearby probabilities."""
    order = np.argsort(margins)
    below = np.cumsum(weights[order]) - weights[order] / 2
    return float(np.interp(probability * _WINDOW, below, margins[order]).mean())
