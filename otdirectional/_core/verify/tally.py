"""The estimate: the pool's integral of the prediction, plus the checks' mean correction."""

from collections.abc import Callable
from dataclasses import astuple, dataclass

import numpy as np

from otdirectional._core.protocols import NEGLIGIBLE_SHARE, Array

from .prediction import Prediction
from .variance import cautious_squares, sum_of_squares, terms_of_ratio, variance_of_estimate


@dataclass(frozen=True)
class Reported:
    """The figures that a result may give, of shape (events,), and whether it must warn of them."""

    probabilities: Array
    variances: Array
    must_warn: bool


@dataclass(frozen=True)
class Tally:
    """Sums over the checks of one frozen prediction, so that batches simply add up.

    Each array has the shape (events,). Each batch has its own pool, and enters every sum in
    proportion to its number of checks.

    Attributes
    ----------
    integrals
        The sum, over the checks, of their pool's integral of the prediction.
    corrections
        The sum of the checks' corrections.
    squares, predicted_squares
        The checks' number times their variance, as measured and as predicted.
    pool_squares
        The variance of ``integrals``.
    floor_sums
        The sum, over the checks, of their pool's floor term.
    """

    checks: int
    integrals: Array
    corrections: Array
    squares: Array
    predicted_squares: Array
    pool_squares: Array
    floor_sums: Array

    @classmethod
    def of(
        cls, prediction: Prediction, pool_size: int, weights: Array, outcomes: Array, chances: Array
    ) -> "Tally":
        """Sum one batch, whose checks come in the order of their strata.

        Parameters
        ----------
        weights
            The checks' Horvitz-Thompson weights, of shape (checks,).
        outcomes, chances
            The model's I and the predicted c at the checks, of shape (events, checks).
        """
        checks = len(weights)
        corrections = weights * (outcomes - chances)
        return cls(
            checks=checks,
            integrals=checks * prediction.integrals,
            corrections=corrections.sum(axis=1),
            squares=sum_of_squares(corrections),
            predicted_squares=checks * prediction.check_variances,
            pool_squares=checks**2 * prediction.pool_variances / pool_size,
            floor_sums=checks * prediction.floors,
        )

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def predicted(self) -> Array:
        """The pools' estimate of E[c]."""
        return np.asarray(self.integrals / self.checks)

    @property
    def probabilities(self) -> Array:
        """The unbiased estimates. They can be negative, if the prediction is very poor."""
        return np.asarray((self.integrals + self.corrections) / self.checks)

    @property
    def is_refuted(self) -> Array:
        """For each event, whether the checks have taken away all that was predicted."""
        return np.asarray(self.probabilities <= 0)

    def reported(self, scales: Callable[[Array], Array]) -> Reported:
        """Apply the one rule for a sum that is zero or less, which is no probability.

        The prediction is then only known to be too high. It stands in for the estimate, with an
        error as large as itself, and the result warns unless it is negligible. ``scales`` gives
        the probabilities that matter: the estimates themselves or, if larger, a design's limits.
        """
        stand_ins = np.where(self.is_refuted, self.predicted, 0.0)
        return Reported(
            probabilities=np.where(self.is_refuted, self.predicted, self.probabilities),
            variances=self.variances + stand_ins**2,
            must_warn=bool((stand_ins > NEGLIGIBLE_SHARE * scales(self.predicted)).any()),
        )

    @property
    def one_check(self) -> Array:
        """N times the sum of the scatter's and the pool's terms of the variance."""
        return np.asarray((self._scatter_squares + self.pool_squares) / self.checks)

    @property
    def floors(self) -> Array:
        """N^2 times the floor's term of the variance."""
        return self.floor_sums / self.checks

    @property
    def variances(self) -> Array:
        return self.variances_at(self.checks)

    def variances_at(self, checks: float) -> Array:
        """Return the variances that so many checks like these would give."""
        return variance_of_estimate(self.one_check, self.floors, checks)

    @property
    def variance_terms(self) -> Array:
        """The scatter, the floor and the pool's term, of shape (3, events)."""
        return np.array([self._scatter_squares, self.floors, self.pool_squares]) / self.checks**2

    @property
    def relative_terms_of_ratio(self) -> Array:
        """The three terms of the squared coefficient of variation of P[1] / P[0]."""
        scatters, floors, pools = self.variance_terms
        scatter, floor = terms_of_ratio(self.probabilities, scatters, floors)
        pool = terms_of_ratio(self.probabilities, pools, floors)[0]
        return np.concatenate([scatter, floor, pool])

    @property
    def _scatter_squares(self) -> Array:
        return cautious_squares(self.squares, self.predicted_squares, self.checks)
