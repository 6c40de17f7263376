"""What a design must meet, and a screen of its range for cheaper ones that may do."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from otdirectional._core.logic import Logic
from otdirectional._core.protocols import REACH, TINY, Array
from otdirectional._core.surrogates.predictor import Predictor

# A screen tries so many designs for each parameter, and at most the second number.
_SCREENED, _MOST_SCREENED = 200, 1000
# So many of them show where the inputs are at their worst, each in at most so many ways.
_SLICES, _WAYS = 3, 4
# Designs that are nearer than this in each coordinate say the same.
_APART = 0.2
# A design may be feasible within so many deviations. A round tries at most so many of those.
_PLAUSIBLE, _RIVALS = 2.0, 8


@dataclass(frozen=True)
class DesignProblem:
    """The ``cost`` of rows of designs, and ``inequalities`` of them that must not be negative.

    Each of the ``logics`` has one of the ``targets``. An empty catalogue allows any value.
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
        """Over the range of designs: the cost's standard deviation, and each inequality's."""
        designs = np.random.default_rng(0).uniform(-REACH, REACH, (32, len(self.catalogues)))
        return np.std(self.cost(designs)) + TINY, np.std(self.inequalities(designs), axis=0) + TINY

    def snapped(self, design: Array) -> Array:
        """The nearest one in the catalogues."""
        pairs = zip(self.catalogues, design, strict=True)
        return np.array([one[np.abs(one - x).argmin()] if len(one) else x for one, x in pairs])


def cheaper_designs(problem: DesignProblem, most_cost: float, rng: np.random.Generator) -> Array:
    """Random ones that meet the ordinary constraints, from the cheapest up."""
    count = len(problem.catalogues)
    designs = rng.uniform(-REACH, REACH, (min(_SCREENED * count, _MOST_SCREENED), count))
    designs = np.array([problem.snapped(design) for design in designs])
    costs = problem.cost(designs)
    rows = np.flatnonzero((costs < most_cost) & (problem.inequalities(designs) >= 0).all(axis=1))
    return np.asarray(designs[rows[costs[rows].argsort()]])


def screened(
    problem: DesignProblem, predictor: Predictor, designs: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Each design's least margin, and its least score, at the worst inputs of a few of them."""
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
    """The first rows that are not beside an earlier one, at most ``count`` of them."""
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
    """The worst points of cheaper designs that may yet be feasible.

    One may if the predictor is unsure of it. It also may if a call near it was safer than the
    others explain, which a predictor is apt to take for noise. ``trained`` has the designs of the
    training rows, of which the first ``followed`` have been looked at before.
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
    """For each constraint, the inputs that inverse FORM finds from several starts."""
    pairs = zip(problem.logics, -special.ndtri(problem.targets), strict=True)
    return [predictor.at(design, logic).worst_points(index, rng) for logic, index in pairs]
