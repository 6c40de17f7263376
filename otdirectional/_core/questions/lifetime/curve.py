"""The curve and the hazard at every instant, from the checks at a few horizons.

As for a fragility curve, the frozen surrogate gives the shape. The checks give an unbiased estimate
at each horizon, and so a factor on the surrogate's, which is interpolated with its error.
"""

from dataclasses import dataclass

import numpy as np

from otdirectional._core.protocols import TINY, Array

# A hazard is smoothed over more and more instants, until the pools give it to this relative error.
_SMOOTH_ENOUGH = 0.06
# It reaches at most this share of the instants to each side, in so many steps.
_WIDEST, _WIDTHS = 0.15, 12
# A wider window must agree with the last to so many standard deviations.
_AGREEMENT = 3.0
# The grid's error falls by a factor within these when its step is halved: for rough and smooth
# paths.
_RATES = np.sqrt(2.0), 4.0


@dataclass(frozen=True)
class Lifetime:
    """The answer. Its first four arrays have the shape (instants,).

    Attributes
    ----------
    probabilities, variations, hazards, hazard_variations
        The curve and the hazard, each with its coefficient of variation.
    first_instant
        The first instant that the structure is not known to have survived.
    grid_error
        The share by which the probability would be higher in continuous time, or NaN.
    design_point, design_instant, factors
        The likeliest failing standard point, its instant, and the inputs' importance factors.
    """

    probabilities: Array
    variations: Array
    hazards: Array
    hazard_variations: Array
    first_instant: int
    freedom: float
    grid_error: float
    design_point: Array
    design_instant: int
    factors: Array


def smoothed(masses: Array, variances: Array) -> tuple[Array, Array]:
    """Return first-failure masses by local lines, with their variances.

    A window grows until the mass is sharp enough, or disagrees with the last (Lepski's rule).
    The first is left as it is, since it holds all the lives that fail from the start.
    """
    found, noises = masses.copy(), variances.copy()
    widths = np.unique(np.geomspace(1, max(_WIDEST * len(masses), 1), _WIDTHS).astype(int))
    for at in range(1, len(masses)):
        size = 1
        for width in widths:
            if noises[at] < (_SMOOTH_ENOUGH * found[at]) ** 2:
                break
            rows = np.arange(max(at - width, 1), min(at + width + 1, len(masses)))
            gaps = rows - rows.mean()
            kernel = 1 / len(rows) + (at - rows.mean()) * gaps / (gaps @ gaps + TINY)
            mass = max(kernel @ masses[rows], 0.0)
            noise = kernel**2 @ variances[rows]
            if (mass - found[at]) ** 2 > _AGREEMENT**2 * max(noises[at], noise * len(rows) / size):
                break
            found[at], noises[at] = mass, noise
            size = len(rows)
    return found, noises


def grid_error(on_coarser_grids: Array) -> float:
    """Extrapolate, as Richardson would, from the probabilities on grids of 1, 2 and 4 steps."""
    last, earlier = -np.diff(on_coarser_grids)
    rate = np.clip(earlier / (last + TINY), *_RATES)
    return float(max(last, 0.0) / (rate - 1) / (on_coarser_grids[0] + TINY))
