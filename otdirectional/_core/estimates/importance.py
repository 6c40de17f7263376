"""The estimate and variance of directional importance sampling (Bjerager, 1988).

For directions drawn from any density h that is nowhere zero, relative to the uniform law,

    P = E_h[m(A) / h(A)].

Each batch draws fresh directions from a density fixed by the past, and is given its weight before
it is drawn. So each is unbiased given the past, and the variance is that of ``independent_rays``.
"""

import numpy as np

from otdirectional._core.laws.von_mises import Mixture
from otdirectional._core.protocols import Array

from .batches import Batch
from .estimate import Estimate
from .independent_rays import weighted_mean

# Weights stay above e to this power, since the tracer takes their logarithm.
_LOG_SMALLEST_WEIGHT = -600.0
# The density improves over about this many rays.
_LEARNING_RAYS = 100
# After this many rays the density is no longer refitted.
LAST_REFIT = 5000


def importance_weights(density: Mixture, directions: Array) -> Array:
    """1 / h at directions that were drawn from ``density``."""
    return np.exp(np.maximum(-density.log_ratio(directions), _LOG_SMALLEST_WEIGHT))


def batch_weight(earlier_rays: int) -> float:
    """Later densities are better, so their rays count more (Owen and Zhou, 2019)."""
    return float(np.sqrt(1 + min(earlier_rays, LAST_REFIT) / _LEARNING_RAYS))


def importance_mean(batch: Batch, batch_weights: Array) -> Estimate:
    """The mean of the values m / h, given the weight of each one's batch."""
    return weighted_mean(batch, batch_weights / batch_weights.sum())
