"""The variance of a product of level ratios, with the correlation that resampling creates."""

import numpy as np

from .protocols import Array
from .weights import effective_size


class Genealogy:
    """Sums each level's centred weights by first-level ancestor (Chan and Lai, 2013).

    Families are independent, so the squares of their sums add up to the variance of the
    logarithm of the estimate.
    """

    def __init__(self, families: int, first_variance: float = 0.0) -> None:
        self._sums = np.zeros(families)
        self._first_variance = first_variance
        self._independent = first_variance
        self.survivors = float(families)

    def add(self, ancestors: Array, weights: Array) -> float:
        """Count a level with these normalised weights, and return its own relative variance."""
        families, size = len(self._sums), len(weights)
        centred = weights - 1 / size
        before = np.bincount(ancestors, minlength=families) / size
        # Centring on the level's own mean hides the part of a family that is in that mean.
        hidden = np.sqrt(np.maximum(1 - before, 0.25))
        self._sums += np.bincount(ancestors, centred, families) / hidden
        self.survivors = effective_size(np.bincount(ancestors, weights))
        own = float(centred @ centred)
        self._independent += own
        return own

    @property
    def independent_variance(self) -> float:
        """Relative variance if all samples were independent: the square of the paper's Eq. 32."""
        return self._independent

    @property
    def variance(self) -> float:
        """Relative variance. Correlation can only add to what independent samples would give."""
        return max(self._first_variance + float(self._sums @ self._sums), self._independent)

    @property
    def freedom(self) -> float:
        """Satterthwaite's count, or less if so few families survive that heavy ones may be lost."""
        satterthwaite = 3 * effective_size(self._sums**2) - 2 if self._sums.any() else np.inf
        return max(min(satterthwaite, self.survivors / 3), 2.5)
