"""Fits a directional mixture to weighted rays, and finds the number of components itself.

Among many inputs, a mean of a few dozen directions is mostly noise. So a mean is believed only
inside the subspace that gradients have shown to matter; outside it, it is shrunk by the share of
its length that unrelated rays agree on (as James and Stein would).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from otdirectional._core.laws.clustering import seed_clusters
from otdirectional._core.laws.von_mises import Mixture, concentration, plane_spread
from otdirectional._core.protocols import TINY, Array
from otdirectional._core.tracing.rays import joined_clusters
from otdirectional._core.weights import effective_size, resample

# The fit takes time in the square of its rays, and more than these no longer improve it.
_MOST_RAYS = 500
# No ray may hold more than this share of the weight.
_LARGEST_SHARE = 0.06
# Capping the weights lowers their total, so it is repeated this many times.
_CAPPING_ROUNDS = 3
# These numbers of components are tried in turn.
_COMPONENTS = (1, 2, 3, 4, 6, 8, 12, 16, 24)
# The search over those numbers ends when this many in a row do no better.
_MOST_MISSES = 2
# A guide need not be a converged fit.
_ITERATIONS = 8
# A plane's spread counts as this many rays, which keeps a small component from collapsing.
_PRIOR_RAYS = 2.0
# This share is spread evenly, so that a region given too few rays by luck can show its true share.
_EVEN_SHARE = 0.15
# A component with less of the weight is empty.
_EMPTY_SHARE = 1e-3
# A component with a shorter mean than this has no direction.
_SHORTEST_MEAN = 1e-9
# With a smaller share of unrelated pairs, scaling up their agreement would only scale up noise.
_FEWEST_UNRELATED = 0.2


@dataclass(frozen=True)
class TrainingRays:
    """Failing ``directions`` (rays, inputs), whose ``weights`` sum to their effective number.

    Rays with the same entry of ``families`` (rays,) are correlated.
    """

    directions: Array
    weights: Array
    families: Array

    @classmethod
    def counting_as(
        cls, rays: float, directions: Array, shares: Array, families: Array | None = None
    ) -> "TrainingRays":
        families = np.arange(len(shares)) if families is None else families
        return cls(directions, shares / shares.sum() * rays, families)

    @classmethod
    def join(cls, parts: Sequence["TrainingRays"]) -> "TrainingRays":
        """Concatenate independent sets of rays, keeping their families apart."""
        return cls(
            np.vstack([part.directions for part in parts]),
            np.concatenate([part.weights for part in parts]),
            joined_clusters([part.families for part in parts]),
        )

    def __getitem__(self, rows: Array) -> "TrainingRays":
        return TrainingRays(self.directions[rows], self.weights[rows], self.families[rows])


def fit_mixture(
    training: TrainingRays, basis: Array, distance: float, rng: np.random.Generator
) -> Mixture:
    """The mixture with the best penalised likelihood.

    The rows of ``basis`` are orthonormal. A component with few rays leans towards the spread of
    a plane at ``distance``.
    """
    rows, weights = thinned(training.weights, rng)
    return fit_to_few(replace(training[rows], weights=weights), basis, distance, rng)


def fit_to_few(
    training: TrainingRays, basis: Array, distance: float, rng: np.random.Generator
) -> Mixture:
    """Do as ``fit_mixture`` does, for rays that have already been ``thinned``."""
    fitter = _Fitter(training, basis, distance)
    best = Mixture.uniform(basis.shape[1])
    best_score = -np.inf
    misses = 0
    for components in _COMPONENTS:
        mixture, score = fitter.fit(components, rng)
        misses = 0 if score > best_score else misses + 1
        if score > best_score:
            best, best_score = mixture, score
        if misses == _MOST_MISSES:
            break
    weights = (1 - _EVEN_SHARE) * best.weights + _EVEN_SHARE / len(best.weights)
    return Mixture(weights, best.means, best.concentrations)


def thinned(weights: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Choose a few hundred rays at most, and return their rows and their new weights.

    None of them is then heavy enough to decide the fit alone.
    """
    capped = weights
    for _ in range(_CAPPING_ROUNDS):
        capped = np.minimum(capped, _LARGEST_SHARE * capped.sum())
    counts = np.bincount(resample(capped, _MOST_RAYS, rng), minlength=len(capped))
    rows = np.flatnonzero(counts)
    rays = min(effective_size(counts), float(weights.sum()))
    return rows, counts[rows] / counts.sum() * rays


class _Fitter:
    """Expectation-maximisation on one set of rays."""

    def __init__(self, training: TrainingRays, basis: Array, distance: float) -> None:
        self._directions, self._weights = training.directions, training.weights
        self._basis = basis
        self._dimension = basis.shape[1]
        self._prior_spread = plane_spread(self._dimension, np.array(distance))
        self._inside = self._directions @ basis.T
        self._outside = self._directions - self._inside @ basis
        self._related = (training.families[:, None] == training.families).astype(float)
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
        weights = weights[:, weights.sum(axis=0) > _EMPTY_SHARE * weights.sum()]
        counts = weights.sum(axis=0)
        weights = weights / counts
        means = weights.T @ self._inside @ self._basis
        believed = np.zeros(len(counts))
        if len(self._basis) < self._dimension:
            outside = weights.T @ self._outside
            believed = self._agreement(weights, (outside**2).sum(axis=1))
            means = means + believed[:, None] * outside
        lengths = np.linalg.norm(means, axis=1)
        spread = (counts * (1 - lengths**2) + _PRIOR_RAYS * self._prior_spread) / (
            counts + _PRIOR_RAYS
        )
        flat = lengths < _SHORTEST_MEAN
        means[flat] = np.eye(1, self._dimension)
        lengths[flat] = 1.0
        spread[flat] = 1.0
        mixture = Mixture(
            counts / counts.sum(), means / lengths[:, None], concentration(self._dimension, spread)
        )
        free = len(self._basis) + 1 + believed * (self._dimension - len(self._basis))
        return mixture, float(free.sum())

    def _agreement(self, weights: Array, squared_lengths: Array) -> Array:
        """The share of each mean's squared length that comes from pairs of unrelated rays."""
        related = (weights * (self._related_products @ weights)).sum(axis=0)
        unrelated_pairs = 1 - (weights * (self._related @ weights)).sum(axis=0)
        signal = (squared_lengths - related) / np.maximum(unrelated_pairs, _FEWEST_UNRELATED)
        return np.clip(signal / np.maximum(squared_lengths, TINY), 0.0, 1.0)
