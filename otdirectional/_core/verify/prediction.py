"""What a pool says before any check is made."""

from dataclasses import dataclass

import numpy as np

from otdirectional._core.protocols import TINY, Array

from .selection import horvitz_thompson_weights
from .variance import floor_term, variance_of_estimate

# The points of a Markov chain share the prediction's error. On rough models, that has made the
# variance of I around c from 3 to 7 times that of independent points.
_ALIKE_POINTS = 5.0


@dataclass(frozen=True)
class Prediction:
    """The pool's part of the estimate, and the variance that it predicts for the checks.

    A check's *correction* is its Horvitz-Thompson weight times (I - c). Each array has the shape
    (events,).

    Attributes
    ----------
    integrals
        The pool's estimate of E[c].
    pool_variances
        The variance of one pool point's term in that estimate.
    check_variances
        The mean square that is predicted for one check's correction.
    typical_corrections
        The mean Horvitz-Thompson weight over the predicted failure set. It bounds the size of the
        correction at a point that was predicted to fail and proves safe.
    """

    integrals: Array
    pool_variances: Array
    check_variances: Array
    typical_corrections: Array

    @classmethod
    def of(
        cls,
        pool_weights: Array,
        chances: Array,
        inflated_chances: Array,
        selection: Array,
        weight_noises: Array | float = 0.0,
    ) -> "Prediction":
        """Sum over the pool.

        Parameters
        ----------
        pool_weights, selection
            Each point's importance weight and selection probability, of shape (pool,).
        chances
            The prediction c, of shape (events, pool).
        inflated_chances
            The chances of failure with the surrogate's deviations inflated, of the same shape.
            They serve only to predict the variance.
        weight_noises
            Given data, a weight holds a predicted likelihood, and I is multiplied by the true one
            over that. This is the variance of that ratio, whose mean is 1, of shape (pool,).
        """
        terms = chances * pool_weights
        integrals = terms.mean(axis=1)
        check_weights = horvitz_thompson_weights(pool_weights, selection)
        # The mean of (I - c)^2 is the variance of I plus the square of its mean's gap to c.
        squared_errors = inflated_chances * (1 + weight_noises - inflated_chances)
        squared_errors = squared_errors + (inflated_chances - chances) ** 2
        return cls(
            integrals=integrals,
            pool_variances=terms.var(axis=1),
            check_variances=(squared_errors * pool_weights * check_weights).mean(axis=1),
            typical_corrections=(terms * check_weights).mean(axis=1) / np.maximum(integrals, TINY),
        )

    @property
    def floors(self) -> Array:
        """N^2 times the floor's term of the variance."""
        return floor_term(self.typical_corrections)

    def variances(self, checks: float) -> Array:
        """Return the variances that are predicted for so many checks, without the pool's term."""
        return variance_of_estimate(self.check_variances, self.floors, checks)


def grouped_variances(pool_weights: Array, chances: Array, groups: Array, is_own: Array) -> Array:
    """Return the ``pool_variances`` of a pool that is made of independent and alike ``groups``.

    They come from the scatter of the groups' sums. To that is added the variance of I around c,
    several times over. ``chances`` and ``is_own``,
    which says whether a point counts for an event, have the shape (events, pool).
    """
    terms = chances * pool_weights
    sums = [np.bincount(groups[own], row[own]) for row, own in zip(terms, is_own, strict=True)]
    scatters = np.array([len(one) * one.var(ddof=1) for one in sums]) / len(groups)
    return np.asarray(
        scatters + _ALIKE_POINTS * (terms * (1 - chances) * pool_weights).mean(axis=1)
    )
