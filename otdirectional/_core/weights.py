"""Small operations on importance weights."""

import numpy as np

from .protocols import Array


def normalise(log_weights: Array) -> Array:
    """Weights that sum to one, from logarithms of which at least one is finite."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def effective_size(weights: Array) -> float:
    """Kish's number of equal weights that would give the same precision."""
    largest = weights.max(initial=0.0)
    if largest <= 0:
        return 0.0
    scaled = weights / largest
    return float(scaled.sum() ** 2 / (scaled**2).sum())


def resample(weights: Array, size: int, rng: np.random.Generator) -> Array:
    """Indices by systematic resampling: unbiased, and less noisy than independent draws."""
    cumulated = np.cumsum(weights)
    positions = (rng.random() + np.arange(size)) / size * cumulated[-1]
    return np.minimum(np.searchsorted(cumulated, positions, side="right"), len(weights) - 1)
