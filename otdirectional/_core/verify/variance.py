"""The variance of an estimate from N checks, which has three terms.

The checks' *scatter* and the *pool*'s own error fall as 1 / N, since each batch of checks has a
fresh pool. The pool's term is that of the prediction c, which stands in for the unknown I there.
The *floor* falls as 1 / N^2. It keeps the interval honest when all the checks agree with the
prediction, so that their scatter is zero. Arrays have the shape (events,) unless stated.
"""

import numpy as np

from otdirectional._core.protocols import TINY, Array

# If a share f of all possible checks would disagree, N checks all agree with a chance below
# exp(-f N). That is over 5 % for any f below 3 / N, and a 95 % interval reaches 1.96 deviations.
_RULE_OF_THREE = 3 / 1.96
# The predicted scatter counts as much as that which so many checks would measure.
PRIOR_CHECKS = 60


def sum_of_squares(corrections: Array) -> Array:
    """Return the checks' number times their variance, from corrections of shape (events, checks).

    The checks come in the order of their strata. With one in each stratum, the variance is
    estimated from the gaps between neighbours, which errs on the high side. The first and the last
    have one neighbour, so each is also compared with zero, and every stratum counts twice.
    """
    gaps = np.diff(corrections)
    ends = corrections[:, [0, -1]]
    return np.asarray(((gaps**2).sum(axis=1) + (ends**2).sum(axis=1)) / 2)


def cautious_squares(measured: Array, predicted: Array, checks: int) -> Array:
    """Return the measured sum of squares, raised towards the predicted one if that is larger.

    A few checks can agree by luck, so the prediction weighs more while they are few.
    """
    trust = checks / (checks + PRIOR_CHECKS)
    return np.maximum(measured, trust * measured + (1 - trust) * predicted)


def floor_term(typical_corrections: Array) -> Array:
    """Return the floor times N^2: three corrections of the typical size fit in the interval."""
    return (_RULE_OF_THREE * typical_corrections) ** 2


def variance_of_estimate(one_check: Array, floors: Array, checks: float) -> Array:
    """Return the whole variance. ``one_check`` has the scatter and any pool's term, for N = 1."""
    return np.asarray((one_check + floors / checks) / checks)


def checks_needed(one_check: Array, floors: Array) -> Array:
    """Return the N at which the variance is 1. Both terms are in units of the allowed variance."""
    return np.asarray(one_check / 2 + np.hypot(one_check / 2, np.sqrt(floors)))


def terms_of_ratio(integrals: Array, one_check: Array, floors: Array) -> tuple[Array, Array]:
    """Return the two terms for a ratio of two integrals, relative to it, each of shape (1,).

    No point counts for both integrals, so their relative variances add. Their floors do not: checks
    that all agree leave room for three in all that would not, rather than three for each integral.
    """
    squares = integrals**2 + TINY
    return (one_check / squares).sum(keepdims=True), (floors / squares).max(keepdims=True)
