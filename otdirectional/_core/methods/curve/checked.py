"""The engine's curve: its checks give an estimate at any level, and not only at the guide's.

A straight line between levels is a guess, which fails at an atom, a gap or a kink of the margin's
law. So each stretch is cut in three for as long as the estimates there leave the line.
"""

import operator
from dataclasses import astuple, replace
from functools import reduce

import numpy as np

from otdirectional._core.engine.checks import tally_at
from otdirectional._core.engine.guidance import doubts_of
from otdirectional._core.engine.state import State, Task, Verification
from otdirectional._core.engine.unanswered import bounds_of
from otdirectional._core.estimates.estimate import Estimate
from otdirectional._core.estimates.exceedance import Curve, around_atoms
from otdirectional._core.protocols import Array
from otdirectional._core.verify.tally import Tally

from .settings import Settings, as_estimate

# An estimate leaves the line if it is off by this share of its standard deviation.
_OFF_THE_LINE = 0.5
# That places the edge of a gap to a few thousandths of its width.
_MOST_CUTS = 5


def checked_curve(
    settings: Settings, task: Task, state: State, verification: Verification
) -> Estimate:
    """Down to the first of the guide's levels whose prediction the checks refute.

    A curve needs no stand-in for such a level: it ends there, and warns if that is too soon.
    """
    curve = _curve(verification.guide.levels, verification.tally)
    curve = curve.as_far_as(~verification.tally.is_refuted)
    if len(curve) > 1:
        curve = _refined(curve, verification, around_atoms(task.logic(state.table.parts)))
    doubts = doubts_of(task, state, verification)
    estimate = as_estimate(settings, curve, task.dimension, doubts, state.checks)
    bounds = bounds_of(task, state, verification, estimate.probability)
    return replace(estimate, findings=estimate.findings.adding(bounds))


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
    size, curves = len(verification.guide.levels), []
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
