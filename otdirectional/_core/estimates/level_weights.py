"""The weights that carry rays from one magnification to another (Cheng and co-authors, 2023).

Each ray carries one or more stretches, whose total mass stands for the paper's radial tail.
"""

import numpy as np

from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.protocols import Array
from otdirectional._core.tracing.table import Stretches
from otdirectional._core.weights import normalise

# The finite difference in sigma has this relative step.
_NUDGE = 1e-4
# A larger correction is beyond what a first-order formula can vouch for.
_LARGEST_BIAS = 0.1
# A stretch is given at least this relative width, so that a difference of tails keeps some digits.
_LEAST_RELATIVE_WIDTH = 1e-9
# Near the origin a relative width vanishes, so this absolute width is added.
_LEAST_WIDTH = 1e-12


def log_mass_ratio(stretches: Stretches, law: RadialLaw, sigma: float) -> Array:
    """Each stretch's mass at width ``sigma`` over its ray's under ``law``, in logarithms.

    Summed over a ray, this is the weight of the paper's Eqs. 21 and 22.
    """
    return log_stretch_mass(stretches, RadialLaw(law.dimension, sigma)) - log_ray_mass(
        stretches, law
    )


def selection_bias(stretches: Stretches, law: RadialLaw, sigma: float) -> float:
    """Relative bias of the mean weight, to first order, when these same rays chose ``sigma``.

    It is the covariance, over rays, between a ray's pull on sigma and the slope of its weight.
    Left in, it adds up to several per cent over the levels.
    """
    if sigma == 1:
        return 0.0
    low, weights, high = (
        np.bincount(stretches.ray, normalise(log_mass_ratio(stretches, law, sigma * nudge)))
        for nudge in (1 - _NUDGE, 1.0, 1 + _NUDGE)
    )
    size = len(weights)
    slopes = high - low
    relative = size * weights
    second_moment = size * weights @ weights
    influence = relative**2 - second_moment * (2 * relative - 1)
    steepness = 2 * size * float(slopes @ relative)
    bias = -(slopes @ influence) / steepness if steepness else 0.0
    return float(np.clip(bias, -_LARGEST_BIAS, _LARGEST_BIAS))


def log_ray_mass(stretches: Stretches, law: RadialLaw) -> Array:
    """The mass of the ray of each stretch. Stretches come sorted by ray."""
    firsts = np.flatnonzero(np.diff(stretches.ray, prepend=-1))
    return np.logaddexp.reduceat(log_stretch_mass(stretches, law), firsts)[stretches.ray]


def log_stretch_mass(stretches: Stretches, law: RadialLaw) -> Array:
    # A stretch of no width would have no mass, but the ratio of its densities still exists.
    upper = np.maximum(
        stretches.upper, stretches.lower * (1 + _LEAST_RELATIVE_WIDTH) + _LEAST_WIDTH
    )
    return law.log_mass(stretches.lower, upper)
