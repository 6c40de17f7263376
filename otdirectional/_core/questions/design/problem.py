"""A design problem, and a random screening for cheaper designs that may be feasible."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from otdirectional._core.logic import Logic
from otdirectional._core.protocols import REACH, TINY, Array
from otdirectional._core.surrogates.predictor import Predictor

# The screening tries the first number of designs for each parameter, and at most the second.
_SCREENED, _MOST_SCREENED = 200, 1000
# Inverse FORM runs at this many designs, and keeps this many worst points for each state.
_SLICES, _WAYS = 3, 4
# Two designs count as the same if they are nearer than this in each coordinate.
_APART = 0.2
# A design may be feasible if it is predicted infeasible by fewer standard deviations than this.
_PLAUSIBLE = 2.0
# A round tries at most this many such designs.
_RIVALS = 8


@dataclass(frozen=True)
class DesignProblem:
    """Minimise ``cost``, with no negative ``inequalities``, and with probabilities in ``targets``.

    Both functions take designs of shape (designs, parameters). Each of the ``logics`` is an event
    with one target. Each parameter has a catalogue of allowed values, which is empty if any will
    do.
    """

    cost: Callable[[Array], Array]
    inequalities: Callable[[Array], Array]
    logics: tuple[Logic, ...]
    targets: Array
    catalogues: tuple[Array, ...]

    @property
    def identity(self) -> list[object]:
        """The logics and some rounded values, which tell one study from another."""
        probes = REACH * np.cos(np.outer([1, 2, 3], 1 + np.arange(len(self.catalogues))))
        numbers = self.cost(probes), self.inequalities(probes), self.targets, *self.catalogues
        return [self.logics, *([f"{x:.5e}" for x in one.ravel()] for one in numbers)]

    def spreads(self) -> tuple[float, Array]:
        """Return the standard deviations of the cost and of each inequality, over all designs."""
        designs = np.random.default_rng(0).uniform(-REACH, REACH, (32, len(self.catalogues)))
        return np.std(self.cost(designs)) + TINY, np.std(self.inequalities(designs), axis=0) + TINY

    def snapped(self, design: Array) -> Array:
        """Return the nearest design whose values are in the catalogues."""
        pairs = zip(self.catalogues, design, strict=True)
        return np.array([one[np.abs(one - x).argmin()] if len(one) else x for one, x in pairs])


def cheaper_designs(problem: DesignProblem, most_cost: float, rng: np.random.Generator) -> Array:
    """Return random designs below this cost that meet the inequalities, the cheapest first."""
    count = len(problem.catalogues)
    designs = rng.uniform(-REACH, REACH, (min(_SCREENED * count, _MOST_SCREENED), count))
    designs = np.array([problem.snapped(design) for design in designs])
    costs = problem.cost(designs)
    rows = np.flatnonzero((costs < most_cost) & (problem.inequalities(designs) >= 0).all(axis=1))
    return np.asarray(designs[rows[costs[rows].argsort()]])


def screened(
    problem: DesignProblem, predictor: Predictor, designs: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return each design's least predicted margin and least score, both of shape (designs,).

    To save time, the minimum is over the inverse FORM points of only a few of the designs.
    """
    margins, scores = np.full((2, len(designs)), np.inf)
    ways = _WAYS * len(predictor.scenarios.listed)
    for design in designs[:: len(designs) // _SLICES + 1]:
        for logic, points in zip(
            problem.logics, _worst(problem, predictor, design, rng), strict=True
        ):
            for point in points[np.unique(points.round(1), axis=0, return_index=True)[1][:ways]]:
                rows = np.hstack([np.tile(point, (len(designs), 1)), designs])
                margins = np.minimum(margins, logic(predictor.parts(rows)))
                scores = np.minimum(scores, replace(predictor, logic=logic).scores(rows))
    return margins, scores


def first_apart(designs: Array, count: int) -> Array:
    """Return the first ``count`` designs that are not close to an earlier one."""
    kept = designs[:0]
    while len(designs) and len(kept) < count:
        kept = np.vstack([kept, designs[0]])
        designs = designs[np.abs(designs - designs[0]).max(axis=1) > _APART]
    return kept


def rivals(
    problem: DesignProblem,
    predictor: Predictor,
    most_cost: float,
    trained: Array,
    followed: int,
    rng: np.random.Generator,
) -> Array:
    """Return the inverse FORM points of cheaper designs that may yet be feasible.

    A design may be feasible if the predictor is unsure of it, or if a call near it was safer than
    its leave-one-out prediction. ``trained`` has the designs of the training rows, of which the
    first ``followed`` have been looked at before. The result has the shape (rivals, dimension).
    """
    designs = cheaper_designs(problem, most_cost, rng)
    margins, scores = screened(problem, predictor, designs, rng)
    rises = -predictor.left_out_errors()[followed:].min(axis=1, initial=0.0)
    gaps = cdist(designs, trained[followed : followed + len(rises)], "chebyshev")
    hopes = (rises * (gaps < _APART)).max(axis=1, initial=0.0)
    is_plausible = margins + _PLAUSIBLE * hopes > 0
    is_plausible |= (scores > -_PLAUSIBLE) & (not followed)
    order = np.argsort(-(margins + _PLAUSIBLE * hopes)[is_plausible])
    found = []
    for design in first_apart(designs[is_plausible][order], _RIVALS):
        worst = _worst(problem, predictor, design, rng)
        own = [
            predictor.at(design, logic).scores(one)
            for logic, one in zip(problem.logics, worst, strict=True)
        ]
        if np.min(own) < _PLAUSIBLE:
            found.append(np.append(np.vstack(worst)[np.argmin(own)], design))
    return np.reshape(found, (-1, predictor.dimension))


def _worst(
    problem: DesignProblem, predictor: Predictor, design: Array, rng: np.random.Generator
) -> list[Array]:
    """Return, for each constraint, the inputs that inverse FORM finds from several starts."""
    pairs = zip(problem.logics, -special.ndtri(problem.targets), strict=True)
    return [predictor.at(design, logic).worst_points(index, rng) for logic, index in pairs]
