"""The variance of a product of level ratios, with the correlation that resampling creates."""

from dataclasses import dataclass, replace

import numpy as np

from otdirectional._core.protocols import Array
from otdirectional._core.weights import effective_size

# A family that is most of its level hides more than can be restored, so the correction stops here.
_LEAST_VISIBLE_SHARE = 0.25
# Heavy families may have been lost, so each degree of freedom takes this many survivors.
_SURVIVORS_PER_FREEDOM = 4.5
# Below this, Student's interval grows without bound.
_LEAST_FREEDOM = 2.5


@dataclass(frozen=True)
class Genealogy:
    """Sums each level's centred weights by first-level ancestor (Chan and Lai, 2013).

    Families are independent, so the squares of their sums add up to the variance of the
    logarithm of the estimate. All variances are relative. ``independent_variance`` takes all
    samples as independent, as the paper's Eq. 32 does, and ``level_variance`` is its last term.
    """

    sums: Array
    first_variance: float
    independent_variance: float
    level_variance: float
    survivors: float

    @classmethod
    def of(cls, families: int, first_variance: float = 0.0) -> "Genealogy":
        return cls(np.zeros(families), first_variance, first_variance, first_variance, families)

    def with_level(self, ancestors: Array, weights: Array) -> "Genealogy":
        """Count one more level, whose samples have these ancestors and normalised weights."""
        families = len(self.sums)
        size = len(weights)
        centred = weights - 1 / size
        before = np.bincount(ancestors, minlength=families) / size
        # Centring on the level's own mean hides the part of a family that is in that mean.
        visible = np.sqrt(np.maximum(1 - before, _LEAST_VISIBLE_SHARE))
        own = float(centred @ centred)
        return replace(
            self,
            sums=self.sums + np.bincount(ancestors, centred, families) / visible,
            independent_variance=self.independent_variance + own,
            level_variance=own,
            survivors=effective_size(np.bincount(ancestors, weights)),
        )

    @property
    def variance(self) -> float:
        """The relative variance, which is at least that of independent samples."""
        return max(self.first_variance + float(self.sums @ self.sums), self.independent_variance)

    @property
    def freedom(self) -> float:
        """Satterthwaite's count, or less if few families survive."""
        satterthwaite = 3 * effective_size(self.sums**2) - 2 if self.sums.any() else np.inf
        return max(min(satterthwaite, self.survivors / _SURVIVORS_PER_FREEDOM), _LEAST_FREEDOM)
