"""The exceedance curve. Its checks give an estimate at any level, and not only at the frozen ones.

A straight line between levels is a guess, which fails at an atom, a gap or a kink of the margin's
law. So each stretch is cut in three for as long as the estimates there leave the line.
"""

import operator
from dataclasses import astuple, dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from otdirectional._core.engine.checks import tally_at
from otdirectional._core.engine.guidance import doubts_of
from otdirectional._core.engine.pool import Pool
from otdirectional._core.engine.question import Question
from otdirectional._core.engine.state import State, Task, Verification
from otdirectional._core.engine.unanswered import bounds_of
from otdirectional._core.estimates.estimate import Estimate
from otdirectional._core.estimates.exceedance import (
    Curve,
    around_atoms,
    probabilities_between,
    quantiles,
)
from otdirectional._core.methods.curve.settings import LARGEST, as_estimate, end_for, reaches
from otdirectional._core.protocols import Array
from otdirectional._core.verify.tally import Tally

# A curve that a predictor learns is smooth, and a few levels describe it.
_LEVELS_PER_DECADE = 6
# Its first predictor is centred at this quantile of the search's margins.
_FIRST_CENTRE = 0.2
# No level lies beyond this many of the pool's points, or nothing could be fitted to it.
_LEAST_POINTS = 20
# An estimate leaves the line if it is off by this share of its standard deviation.
_OFF_THE_LINE = 0.5
# That places the edge of a gap to a few thousandths of its width.
_MOST_CUTS = 5


@dataclass(frozen=True)
class EveryLevel(Question):
    """The probability of every level of the margin, from its median to the ``smallest``."""

    smallest: float

    can_hand_over = True
    keeps_pools = True
    spans_a_range = True
    needs_free_predictor = False

    @property
    def identity(self) -> tuple[str, dict[str, Any]]:
        return "EveryLevel", {"smallest": self.smallest}

    @property
    def decades(self) -> int:
        return len(probabilities_between(LARGEST, end_for(self.smallest), 1))

    @property
    def usual_cost(self) -> float:
        return max(self.decades / 2, 1.0)

    @property
    def depth(self) -> tuple[float, float]:
        return -np.inf, end_for(self.smallest) / 2

    def levels(self, task: Task, state: State, pool: Pool, is_coarse: bool = False) -> Array:
        per_decade = 1 if is_coarse else _LEVELS_PER_DECADE
        wanted = probabilities_between(LARGEST, end_for(self.smallest), per_decade)
        found = quantiles(pool.means, pool.weights / len(pool), wanted)
        means = np.sort(pool.means)
        rows = np.clip(np.searchsorted(means, found), _LEAST_POINTS, len(means) - 2)
        # A level lies between two points: on one, a processor's last bit would say if it fails.
        between = (means[rows] + means[rows + 1]) / 2
        levels = pool.predictor.margins_of(between[:, None])
        return np.unique(levels.clip(floor_of(task.margins(state.table))))[::-1]

    def centre(self, margins: Array) -> float:
        return float(np.quantile(margins, _FIRST_CENTRE))

    def censored_margin(self, margins: Array) -> float | None:
        """On a curve, minus infinity is a value like another, which lies beyond every level."""
        floor = floor_of(margins)
        return floor if np.isfinite(floor) else None

    def bands(self, values: Array, probabilities: Array) -> Array:
        """The goal holds for each decade: at one level, a single check can double the variance."""
        asked = values[: max(np.count_nonzero(probabilities >= self.smallest), 1)]
        decades = np.array_split(asked, 1 + len(asked) // (_LEVELS_PER_DECADE + 1))
        return np.array([decade.mean() for decade in decades])

    def falls_short(self, task: Task, state: State, verification: Verification) -> bool:
        """A curve falls short if it ends before both the smallest probability and any floor."""
        is_at_the_floor = verification.frozen.levels[-1] == floor_of(task.margins(state.table))
        return not (is_at_the_floor or reaches(self.smallest, verification.tally.probabilities))

    def estimate(self, task: Task, state: State, verification: Verification) -> Estimate:
        """Return the curve, down to the first level whose prediction the checks refute.

        A curve needs no stand-in for such a level: it ends there, and warns if that is too soon.
        """
        curve = _curve(verification.frozen.levels, verification.tally)
        curve = curve.as_far_as(~verification.tally.is_refuted)
        if len(curve) > 1:
            curve = _refined(curve, verification, around_atoms(task.logic(state.table.parts)))
        doubts = doubts_of(task, state, verification)
        estimate = as_estimate(self.smallest, curve, task.random_inputs, doubts, state.checks)
        bounds = bounds_of(task, state, verification, estimate.probability)
        return replace(estimate, findings=estimate.findings.adding(bounds, verification.audit()))


def floor_of(margins: Array) -> float:
    """Return the least margin if several points share it, as at a cap, and else minus infinity."""
    least = margins.min(initial=np.inf)
    return float(least) if np.count_nonzero(margins == least) > 1 else -np.inf


def _refined(curve: Curve, verification: Verification, atoms: Array) -> Curve:
    inside = atoms[(curve.levels[-1] < atoms) & (atoms < curve.levels[0])]
    curve = _merged(curve, _estimated(verification, inside))
    ends = np.column_stack([curve.levels[1:], curve.levels[:-1]])
    for _ in range(_MOST_CUTS):
        cuts = np.linspace(ends[:, 0], ends[:, 1], 4, axis=1)
        cuts = cuts[(np.diff(cuts) > 0).all(axis=1)]
        new = _estimated(verification, cuts[:, 1:3].ravel())
        line = np.exp(np.interp(new.levels, curve.levels[::-1], np.log(curve.probabilities[::-1])))
        is_off = np.abs(new.probabilities - line) > _OFF_THE_LINE * np.sqrt(new.variances)
        cuts = cuts[is_off.reshape(-1, 2).any(axis=1)]
        curve = _merged(curve, new)
        ends = np.column_stack([cuts[:, :-1].ravel(), cuts[:, 1:].ravel()])
    return curve


def _estimated(verification: Verification, levels: Array) -> Curve:
    """As many levels at a time as the pools were sized for."""
    size, curves = len(verification.frozen.levels), []
    for start in range(0, len(levels), size):
        some = levels[start : start + size]
        tallies = (tally_at(checks, some) for checks in verification.batches)
        curves.append(_curve(some, reduce(operator.add, tallies)))
    return Curve.join(curves)


def _curve(levels: Array, tally: Tally) -> Curve:
    freedom = np.full(len(levels), float(tally.checks))
    return Curve(levels, np.minimum(tally.probabilities, 1.0), tally.variances, freedom)


def _merged(curve: Curve, new: Curve) -> Curve:
    both = np.array(astuple(Curve.join([curve, new])))
    both = both[:, both[1] > 0]
    return Curve(*both[:, np.unique(-both[0], return_index=True)[1]])
