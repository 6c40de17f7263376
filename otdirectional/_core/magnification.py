"""The choice of the next magnification, from rays that are already traced.

Each ray carries one or more stretches, whose total mass stands for the paper's radial tail.
"""

import numpy as np
from scipy.optimize import brentq

from .protocols import Array
from .radial import RadialLaw
from .table import Stretches
from .weights import effective_size, normalise


def log_mass_ratio(stretches: Stretches, law: RadialLaw, sigma: float) -> Array:
    """Each stretch's mass at width ``sigma`` over its ray's under ``law``, in logarithms.

    Summed over a ray, this is the weight of the paper's Eqs. 21 and 22.
    """
    return _log_mass(stretches, RadialLaw(law.dimension, sigma)) - _log_ray_mass(stretches, law)


def next_magnification(stretches: Stretches, law: RadialLaw, target: float) -> float:
    """The width towards 1 at which the weights' coefficient of variation is ``target`` (Eq. 31)."""
    log_mass = _log_ray_mass(stretches, law)

    def excess(sigma: float) -> float:
        shares = normalise(_log_mass(stretches, RadialLaw(law.dimension, sigma)) - log_mass)
        weights = np.bincount(stretches.ray, shares)
        return float(np.sqrt(max(len(weights) / effective_size(weights) - 1, 0.0))) - target

    return 1.0 if excess(1.0) <= 0 else float(brentq(excess, 1.0, law.sigma, rtol=1e-3))


def selection_bias(stretches: Stretches, law: RadialLaw, sigma: float) -> float:
    """Relative bias of the mean weight, to first order, when these same rays chose ``sigma``.

    It is the covariance, over rays, between a ray's pull on sigma and the slope of its weight.
    Left in, it adds up to several per cent over the levels.
    """
    if sigma == 1:
        return 0.0
    low, weights, high = (
        np.bincount(stretches.ray, normalise(log_mass_ratio(stretches, law, sigma * nudge)))
        for nudge in (1 - 1e-4, 1.0, 1 + 1e-4)
    )
    size, slopes = len(weights), high - low
    relative, second_moment = size * weights, size * weights @ weights
    influence = relative**2 - second_moment * (2 * relative - 1)
    steepness = 2 * size * float(slopes @ relative)
    return float(np.clip(-(slopes @ influence) / steepness, -0.1, 0.1)) if steepness else 0.0


def _log_ray_mass(stretches: Stretches, law: RadialLaw) -> Array:
    """The mass of the ray of each stretch. Stretches come sorted by ray."""
    firsts = np.flatnonzero(np.diff(stretches.ray, prepend=-1))
    return np.logaddexp.reduceat(_log_mass(stretches, law), firsts)[stretches.ray]


def _log_mass(stretches: Stretches, law: RadialLaw) -> Array:
    # A stretch of no width would have no mass, but the ratio of its densities still exists.
    upper = np.maximum(stretches.upper, stretches.lower * (1 + 1e-9) + 1e-12)
    return law.log_mass(stretches.lower, upper)
