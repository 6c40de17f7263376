"""The confidence interval, from an estimate and its variance.

A rare event's errors are multiplicative, so the probability is taken as log-normal, with the
estimate as its median. That is an approximation, whose coverage the benchmarks measure. For a
guided run, the variance has as many degrees of freedom as there are checks.
"""

import numpy as np
from scipy import special

from otdirectional._core.protocols import TINY, Array


def student_widening(freedom: Array | float) -> Array:
    """Return the factor that turns a normal 95 % interval into Student's."""
    return np.asarray(special.stdtrit(np.minimum(freedom, 1e9), 0.975) / special.ndtri(0.975))


def log_width(probability: Array | float, variance: Array | float, freedom: Array | float) -> Array:
    """Return the standard deviation of the logarithm, widened as for Student's 95 % interval."""
    relative_variance = (np.sqrt(variance) / probability) ** 2
    return student_widening(freedom) * np.sqrt(np.log1p(relative_variance))


def bounds(probabilities: Array, variances: Array, freedom: Array, level: float) -> Array:
    """Return the central intervals at this confidence level, of shape (estimates, 2)."""
    widths = np.maximum(log_width(probabilities, variances, freedom), TINY)[:, None]
    scores = special.ndtri([(1 - level) / 2, (1 + level) / 2])
    return np.asarray(np.minimum(probabilities[:, None] * np.exp(widths * scores), 1.0))
