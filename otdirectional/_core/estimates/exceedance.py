"""The probability that the margin is at most a level, for many levels at once.

Each level's is the integral of its own indicator, in the sense of ``integrals``.
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from otdirectional._core.protocols import Array

from .integrals import Evidence

# Between levels this close, a straight line of the logarithm is off by far less than the estimate.
LEVELS_PER_DECADE = 32


@dataclass(frozen=True)
class Curve:
    """Estimates from the highest level down, in arrays of shape (levels,).

    ``freedom`` has the degrees of freedom of each variance.
    """

    levels: Array
    probabilities: Array
    variances: Array
    freedom: Array

    @classmethod
    def join(cls, curves: Sequence["Curve"]) -> "Curve":
        tables = [np.empty((4, 0)), *(np.array(astuple(curve)) for curve in curves)]
        return cls(*np.hstack(tables))

    def __len__(self) -> int:
        return len(self.levels)

    def as_far_as(self, holds: Array) -> "Curve":
        """Cut the curve before the first level at which ``holds`` is false."""
        count = np.count_nonzero(np.logical_and.accumulate(holds))
        return Curve(*(column[:count] for column in astuple(self)))

    def jumps(self) -> Array:
        """The levels that the margin takes with some probability."""
        return self.levels[:-1][np.nextafter(self.levels[:-1], -np.inf) == self.levels[1:]]

    def monotone(self) -> Array:
        """The nearest probabilities that never rise, by the relative error of each.

        It is isotonic regression of the logarithms, by its max-min formula.
        """
        weights = 1 / np.maximum(self.variances / self.probabilities**2, 1e-6)
        sums, totals = (
            np.append(0.0, np.cumsum(terms))
            for terms in (weights * np.log(self.probabilities), weights)
        )
        spans = totals[None, 1:] - totals[:-1, None]
        means = (sums[None, 1:] - sums[:-1, None]) / np.where(spans > 0, spans, np.nan)
        highest_later = np.fmax.accumulate(means[:, ::-1], axis=1)[:, ::-1]
        fitted = np.where(spans > 0, highest_later, np.inf).min(axis=0)
        return np.asarray(np.minimum(np.exp(np.minimum.accumulate(fitted)), 1.0))


def probabilities_between(largest: float, smallest: float, per_decade: float) -> Array:
    """Return probabilities that are evenly spaced in logarithm, both ends included."""
    count = int(np.ceil(per_decade * np.log10(largest / smallest)))
    return np.geomspace(largest, smallest, max(count, 1) + 1)


def quantiles(values: Array, weights: Array, probabilities: Array) -> Array:
    """The least of the values up to which the weights add up to each probability."""
    order = np.argsort(values)
    rows = np.searchsorted(np.cumsum(weights[order]), probabilities)
    return np.asarray(values[order[np.minimum(rows, len(order) - 1)]])


def around_atoms(margins: Array) -> Array:
    """Return levels on both sides of each margin that points share, where the curve jumps."""
    values, counts = np.unique(margins, return_counts=True)
    return np.append(values[counts > 1], np.nextafter(values[counts > 1], -np.inf))


def curve_of(evidence: Evidence, margins: Array, levels: Array) -> tuple[Curve, Array]:
    """Return the curve, and the effective number of clusters at each level.

    ``margins``, of shape (points,), are the model's at the evidence's points.
    """
    levels = np.unique(levels[np.isfinite(levels)])
    levels = np.union1d(levels, around_atoms(margins[np.isin(margins, levels)]))[::-1]
    below = (margins[:, None] <= levels).astype(float)
    found = evidence.integrals(below)
    clusters = np.array([evidence.effective_units(column) for column in below.T])
    return Curve(levels, found.values, found.variances, found.freedom), clusters
