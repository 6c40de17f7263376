"""Fits a directional mixture to weighted rays, and finds the number of components itself.

Among many inputs, a mean of a few dozen directions is mostly noise. So a mean is believed only
inside the subspace that gradients have shown to matter; outside it, it is shrunk by the share of
its length that unrelated rays agree on (as James and Stein would).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .clustering import seed_clusters
from .protocols import Array
from .von_mises import Mixture, concentration, plane_spread
from .weights import effective_size, resample

_MOST_RAYS = 500
_LARGEST_SHARE = 0.06
_COMPONENTS = (1, 2, 3, 4, 6, 8, 12, 16, 24)
_ITERATIONS = 8
_PRIOR_RAYS = 2.0


@dataclass(frozen=True)
class Evidence:
    """Failing directions whose weights count effective rays. Rays of one family are related."""

    directions: Array
    weights: Array
    families: Array

    @classmethod
    def worth(
        cls, rays: float, directions: Array, shares: Array, families: Array | None = None
    ) -> "Evidence":
        families = np.arange(len(shares)) if families is None else families
        return cls(directions, shares / shares.sum() * rays, families)

    @classmethod
    def join(cls, parts: Sequence["Evidence"]) -> "Evidence":
        """Families of different parts are unrelated."""
        starts = np.cumsum([0, *(part.families.max() + 1 for part in parts)])
        return cls(
            np.vstack([part.directions for part in parts]),
            np.concatenate([part.weights for part in parts]),
            np.concatenate([p.families + start for p, start in zip(parts, starts, strict=False)]),
        )


def fit_mixture(
    evidence: Evidence, basis: Array, distance: float, rng: np.random.Generator
) -> Mixture:
    """The mixture with the best penalised likelihood.

    The rows of ``basis`` are orthonormal. A component with few rays leans towards the spread of
    a plane at ``distance``.
    """
    fitter = _Fitter(_thinned(evidence, rng), basis, distance)
    best, best_score, misses = Mixture.uniform(basis.shape[1]), -np.inf, 0
    for components in _COMPONENTS:
        mixture, score = fitter.fit(components, rng)
        misses = 0 if score > best_score else misses + 1
        if score > best_score:
            best, best_score = mixture, score
        if misses == 2:
            break
    # A region that was given too few rays by luck must get the chance to show its true share.
    weights = 0.85 * best.weights + 0.15 / len(best.weights)
    return Mixture(weights, best.means, best.concentrations)


def _thinned(evidence: Evidence, rng: np.random.Generator) -> Evidence:
    """At most a few hundred rays, none of which is heavy enough to decide the fit alone."""
    weights = evidence.weights
    for _ in range(3):
        weights = np.minimum(weights, _LARGEST_SHARE * weights.sum())
    counts = np.bincount(resample(weights, _MOST_RAYS, rng), minlength=len(weights))
    rows = np.flatnonzero(counts)
    worth = min(effective_size(counts), float(evidence.weights.sum()))
    return Evidence.worth(worth, evidence.directions[rows], counts[rows], evidence.families[rows])


class _Fitter:
    """Expectation-maximisation on one set of rays."""

    def __init__(self, evidence: Evidence, basis: Array, distance: float) -> None:
        self._directions, self._weights = evidence.directions, evidence.weights
        self._basis = basis
        self._dimension = basis.shape[1]
        self._prior_spread = plane_spread(self._dimension, np.array(distance))
        self._inside = self._directions @ basis.T
        self._outside = self._directions - self._inside @ basis
        self._related = (evidence.families[:, None] == evidence.families).astype(float)
        self._related_products = self._outside @ self._outside.T * self._related

    def fit(self, components: int, rng: np.random.Generator) -> tuple[Mixture, float]:
        coordinates = self._inside if len(self._basis) else self._directions
        labels = seed_clusters(coordinates, self._weights, components, rng)
        membership = np.eye(labels.max() + 1)[labels]
        for _ in range(_ITERATIONS if components > 1 else 1):
            mixture, parameters = self._maximise(membership)
            log_joint = mixture.log_joint(self._directions)
            log_ratio = np.logaddexp.reduce(log_joint, axis=1)
            membership = np.exp(log_joint - log_ratio[:, None])
        return mixture, float(self._weights @ log_ratio) - parameters

    def _maximise(self, membership: Array) -> tuple[Mixture, float]:
        """The mixture, and the number of parameters that it has in effect fitted."""
        weights = membership * self._weights[:, None]
        weights = weights[:, weights.sum(axis=0) > 1e-3 * weights.sum()]
        counts = weights.sum(axis=0)
        weights = weights / counts
        means, believed = weights.T @ self._inside @ self._basis, np.zeros(len(counts))
        if len(self._basis) < self._dimension:
            outside = weights.T @ self._outside
            believed = self._agreement(weights, (outside**2).sum(axis=1))
            means = means + believed[:, None] * outside
        lengths = np.linalg.norm(means, axis=1)
        spread = (counts * (1 - lengths**2) + _PRIOR_RAYS * self._prior_spread) / (
            counts + _PRIOR_RAYS
        )
        flat = lengths < 1e-9
        means[flat], lengths[flat], spread[flat] = np.eye(1, self._dimension), 1.0, 1.0
        mixture = Mixture(
            counts / counts.sum(), means / lengths[:, None], concentration(self._dimension, spread)
        )
        free = len(self._basis) + 1 + believed * (self._dimension - len(self._basis))
        return mixture, float(free.sum())

    def _agreement(self, weights: Array, squared_lengths: Array) -> Array:
        """The share of each mean's squared length that comes from pairs of unrelated rays."""
        related = (weights * (self._related_products @ weights)).sum(axis=0)
        unrelated_pairs = 1 - (weights * (self._related @ weights)).sum(axis=0)
        signal = (squared_lengths - related) / np.maximum(unrelated_pairs, 0.2)
        return np.clip(signal / np.maximum(squared_lengths, 1e-300), 0.0, 1.0)
