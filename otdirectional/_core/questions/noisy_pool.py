"""What the pools of the questions that take data have in common."""

from dataclasses import dataclass, replace

import numpy as np

from otdirectional._core.engine.pool import Pool
from otdirectional._core.protocols import Array
from otdirectional._core.verify.prediction import Prediction


@dataclass(frozen=True, kw_only=True)
class NoisyPool(Pool):
    """A pool in which the factor of the likelihood that depends on the model is predicted.

    ``log_guesses`` is that factor's logarithm, and ``noises`` the relative variance of the true one
    around it, both of shape (pool,).
    """

    log_guesses: Array
    noises: Array

    def chances_of_error(self, scores: Array) -> Array:
        """Add the chance of a wrong likelihood, at the points predicted to be in the event."""
        of_likelihood = (scores < 0) * self.noises / (2 + 2 * self.noises)
        return np.maximum(super().chances_of_error(scores), of_likelihood)

    def prediction(self, chances: Array, inflated_chances: Array, selection: Array) -> Prediction:
        found = Prediction.of(self.weights, chances, inflated_chances, selection, self.noises)
        is_checked = self.are_checked(len(chances))
        return replace(
            found,
            check_variances=is_checked * found.check_variances,
            typical_corrections=is_checked * found.typical_corrections,
        )
