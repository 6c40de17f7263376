"""The estimate and variance of directional sampling (Bjerager, 1988).

P = E[m(A)], where m(a) is the mass of the stretches on which the ray a fails. Independent units
give values x_i with that mean, so that for weights w_i that are fixed beforehand and sum to one,

    P ~ sum w_i x_i,    Var ~ n / (n - 1) sum w_i^2 (x_i - P)^2.

Plain directional sampling has w_i = 1 / n. ADS and DIS differ only in their weights.
"""

from dataclasses import replace

import numpy as np

from otdirectional._core.protocols import NEGLIGIBLE_SHARE, Array
from otdirectional._core.weights import effective_size

from .batches import Batch
from .estimate import FEW_RAYS, Doubt, Estimate

# When a few among many failing rays carry the estimate, still heavier ones lie unseen. So this
# share of the failing units must count in effect.
_EFFECTIVE_SHARE = 0.15
# This many effective rays are enough, however many units fail.
_ENOUGH_RAYS = 40.0
# With fewer degrees of freedom, Student's law has no variance.
_LEAST_FREEDOM = 3.0


def weighted_mean(
    batch: Batch, weights: Array | None = None, strata: Array | None = None
) -> Estimate:
    """Apply the module's formula. With ``strata``, units are centred on their stratum's mean."""
    size = len(batch.values)
    weights = np.full(size, 1 / size) if weights is None else weights
    strata = np.zeros(size, dtype=np.intp) if strata is None else strata
    terms = weights * batch.values
    probability = float(terms.sum())
    counts = np.bincount(strata)[strata]
    centred = terms - weights * (np.bincount(strata, terms) / np.bincount(strata, weights))[strata]
    # A unit alone in its stratum has no spread to show, so its whole value stands for it.
    squares = np.where(counts > 1, centred**2 * counts / np.maximum(counts - 1, 1), terms**2)
    systematic = root_variance(batch.root_error, probability)
    return Estimate(
        min(probability, 1.0),
        float(squares.sum()) + systematic,
        replace(batch.rays.scaled(weights[batch.unit]), clusters=batch.unit),
        draws=size,
        freedom=_cautious_freedom(squares) if squares.sum() > systematic else np.inf,
        doubts=_doubts(batch, weights, terms),
    )


def root_variance(root_error: float, probability: float) -> float:
    """Return the variance from the roots' error, which remains even if all rays agree."""
    return (root_error * min(probability, abs(1 - probability))) ** 2


def _cautious_freedom(squares: Array) -> float:
    """A sixth of Satterthwaite's count, since skewed rays hide their largest values."""
    return max(effective_size(squares) / 2, _LEAST_FREEDOM)


def _doubts(batch: Batch, weights: Array, terms: Array) -> frozenset[Doubt]:
    enough = np.clip(_EFFECTIVE_SHARE * np.count_nonzero(terms), FEW_RAYS, _ENOUGH_RAYS)
    doubts = {
        Doubt.FEW_RAYS: effective_size(terms) < enough,
        Doubt.CUT_OFF: weights @ batch.unsearched > NEGLIGIBLE_SHARE * terms.sum(),
        Doubt.UNRESOLVED: batch.unresolved > NEGLIGIBLE_SHARE,
    }
    return frozenset(doubt for doubt, holds in doubts.items() if holds)
