"""The choice of the next magnification, from rays that are already traced."""

import numpy as np
from scipy.optimize import brentq

from otdirectional._core.estimates.level_weights import log_ray_mass, log_stretch_mass
from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.tracing.table import Stretches
from otdirectional._core.weights import effective_size, normalise

# Any width gives a valid level, so this one need not be exact.
_SIGMA_TOLERANCE = 1e-3


def next_magnification(stretches: Stretches, law: RadialLaw, target: float) -> float:
    """The width towards 1 at which the weights' coefficient of variation is ``target`` (Eq. 31)."""
    log_mass = log_ray_mass(stretches, law)

    def excess(sigma: float) -> float:
        shares = normalise(log_stretch_mass(stretches, RadialLaw(law.dimension, sigma)) - log_mass)
        weights = np.bincount(stretches.ray, shares)
        return float(np.sqrt(max(len(weights) / effective_size(weights) - 1, 0.0))) - target

    return 1.0 if excess(1.0) <= 0 else float(brentq(excess, 1.0, law.sigma, rtol=_SIGMA_TOLERANCE))
