"""Finite differences of a law in one of its parameters, and the check that they tell the truth.

The *score* is d log f / d theta. Its integral over a set is the derivative of the set's
probability, unless the parameter moves an edge at which the density jumps.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import openturns as ot
from scipy import special

from otdirectional._core.protocols import USUAL_CLIP, Array
from otdirectional._model.laws.inputs import InputSpace
from otdirectional._model.laws.maps.base import noting_failure
from otdirectional._model.openturns.samples import as_sample, log_density

MOVES_AN_EDGE = "it moves an edge of the support, which points inside the support cannot feel"
CANNOT_VARY = "OpenTURNS cannot vary it by a small step"
_NO_DENSITY = "OpenTURNS has no density for a law that is partly discrete"

# A step changes the log density by about this: far above rounding, and far below curvature.
_CHANGE = 1e-4
# This many trials find a suitable step from any scale.
_MOST_TRIALS = 6
# The check compares the score's integral with the CDF's derivative between these normal scores.
_EDGES = np.array([-6.5, *range(-5, 6), 6.5])
# The integral over each slice uses this many points.
_NODES = 24
# The integral and the derivative may differ by this share.
_TOLERANCE = 0.12
# The nodes within this many deviations choose the step.
_BODY = 2.0


class NoScore(Exception):
    """A parameter has no score. The only argument is the reason."""


def normal_scores(law: ot.Distribution, values: Array) -> Array:
    """Return the normal scores of one input's values, each from the tail that keeps digits."""
    below, above = _tails(law, values)
    scores = np.where(below < above, special.ndtri(below), -special.ndtri(above))
    return np.clip(scores, -40.0, 40.0)


@dataclass(frozen=True)
class Nudged:
    """A law with one parameter ``step`` lower, and ``step`` higher."""

    lower: ot.Distribution
    higher: ot.Distribution
    step: float

    @classmethod
    def of(cls, law: ot.Distribution, index: int, body: Array) -> "Nudged":
        """Vary a parameter by a step that suits the density at the ``body`` points."""
        step = _CHANGE * (abs(law.getParameter()[index]) or float(np.ptp(body)) or 1.0)
        reason = CANNOT_VARY
        idle = None
        for _ in range(_MOST_TRIALS):
            lower, higher = _moved(law, index, -step), _moved(law, index, step)
            if lower is None or higher is None:
                step *= np.sqrt(_CHANGE)
                continue
            nudged = cls(lower, higher, step)
            change = step * float(np.abs(nudged.slope(log_density, body)).mean())
            if not np.isfinite(change):
                reason = MOVES_AN_EDGE
                step = step * np.sqrt(_CHANGE)
            elif _CHANGE / 10 < change < 10 * _CHANGE:
                return nudged
            elif reason == CANNOT_VARY:
                idle = nudged if change < _CHANGE else idle
                step *= _CHANGE / max(change, _CHANGE**2)
        if idle is None or reason != CANNOT_VARY:
            raise NoScore(reason)
        return idle

    def slope(self, quantity: Callable[[ot.Distribution, Array], Array], values: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return (quantity(self.higher, values) - quantity(self.lower, values)) / (2 * self.step)


def checked_nudges(marginal: ot.Distribution) -> list[Nudged | NoScore]:
    """Vary each parameter of a law of one input, or say why it has no score."""
    count = len(marginal.getParameter())
    if not (marginal.isContinuous() or marginal.isDiscrete()):
        return [NoScore(_NO_DENSITY)] * count
    widths = np.diff(_EDGES)[:, None] / _NODES
    scores = _EDGES[:-1, None] + widths * (np.arange(_NODES) + 0.5)
    masses = special.ndtr(widths / 2 - np.abs(scores)) - special.ndtr(-widths / 2 - np.abs(scores))
    values = InputSpace(marginal).to_physical(np.append(scores, _EDGES[1:-1])[:, None])[:, 0]
    nodes, edges = values[: scores.size], values[scores.size :]
    body = nodes[np.abs(scores).ravel() < _BODY]
    if marginal.isDiscrete():
        # A step that suits the common levels can double a rare one's probability.
        ends = InputSpace(marginal).to_physical(np.array([[-USUAL_CLIP], [USUAL_CLIP]]))
        body = np.union1d(nodes, ends)

    def checked(index: int) -> Nudged | NoScore:
        try:
            nudged = Nudged.of(marginal, index, body)
        except NoScore as refusal:
            return refusal
        slopes = nudged.slope(log_density, nodes).reshape(scores.shape)
        if marginal.isDiscrete():
            return nudged if np.isfinite(slopes).all() else NoScore(MOVES_AN_EDGE)
        terms = masses * np.where(np.isfinite(slopes), slopes, 0.0)
        below, above = nudged.slope(_tails, edges)
        truth = np.diff(np.where(_EDGES[1:-1] < 0, below, -above), prepend=0.0, append=0.0)
        allowed = _TOLERANCE * (
            np.abs(terms).sum(axis=1) + np.abs(terms).sum() * masses.sum(axis=1)
        )
        agrees = (np.abs(terms.sum(axis=1) - truth) <= allowed).all()
        return nudged if agrees else NoScore(MOVES_AN_EDGE)

    return [checked(index) for index in range(count)]


def _tails(law: ot.Distribution, values: Array) -> Array:
    sample = as_sample(values)
    return np.array([law.computeCDF(sample), law.computeComplementaryCDF(sample)])[:, :, 0]


def _moved(law: ot.Distribution, index: int, step: float) -> ot.Distribution | None:
    """Return the law with one parameter moved by ``step``.

    Returns None if the law refuses the value, rounds it, or changes other parameters with it.
    """
    wanted = np.array(law.getParameter())
    moved = ot.Distribution(law)
    wanted[index] += step
    with noting_failure():
        moved.setParameter(wanted)
        gaps = np.abs(np.array(moved.getParameter()) - wanted)
        if (
            gaps[index] < abs(step) / 100
            and (np.delete(gaps - 1e-9 * np.abs(wanted), index) <= 0).all()
        ):
            return moved
    return None
