"""How many directions each stratum gets."""

import numpy as np

from otdirectional._core.protocols import Array
from otdirectional._core.weights import effective_size

# Every stratum keeps this share of its proportional allocation, whatever was learned.
_PROPORTIONAL = 0.2
# Shares are flattened by this power at a time.
_FLATTENING = 0.85
# After this many flattenings the shares are all but even.
_MOST_FLATTENINGS = 20
# Flattening stops once the effective number of rays is this large.
_ENOUGH_RAYS = 8.0
# Rays that agree may do so by chance, so a stratum's variance is at least this share of its square.
_LEAST_VARIANCE = 0.05


def optimal_allocation(quadrants: Array, shares: Array, rays: int, strata: int) -> Array:
    """Neyman's allocation, in proportion to each stratum's standard deviation.

    ``shares`` are those of the failing rays among ``rays`` uniform ones. When one or two of them
    dwarf the rest the deviations are mostly luck, so the shares are flattened first.
    """
    even = np.full(strata, 1 / strata)
    if not shares.any():
        return even
    values = shares / shares.max()
    for _ in range(_MOST_FLATTENINGS):
        if effective_size(values) >= min(_ENOUGH_RAYS, len(values) / 2):
            break
        values = values**_FLATTENING
    mean = np.bincount(quadrants, values, strata) * strata / rays
    square = np.bincount(quadrants, values**2, strata) * strata / rays
    deviation = np.sqrt(np.maximum(square - mean**2, _LEAST_VARIANCE * square))
    return (1 - _PROPORTIONAL) * deviation / deviation.sum() + _PROPORTIONAL * even


def apportion(total: int, weights: Array) -> Array:
    """Whole numbers that sum to ``total``, by largest remainders."""
    if total <= 0:
        return np.zeros(len(weights), dtype=int)
    exact = total * weights / weights.sum()
    counts = np.floor(exact).astype(int)
    counts[np.argsort(counts - exact, kind="stable")[: total - counts.sum()]] += 1
    return counts
