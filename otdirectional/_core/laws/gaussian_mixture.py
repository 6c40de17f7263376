"""A Gaussian mixture fitted by expectation-maximisation, as a proposal for Markov chains."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import logsumexp

from otdirectional._core.protocols import Array

from .clustering import expectation_maximisation

# A proposal need not be a converged fit: the acceptance test corrects it.
_ITERATIONS = 15
# The wide component bounds the density ratio, at the price of this share of the proposals.
_DEFENSIVE_WEIGHT = 0.1
# A cluster whose memberships sum to less than this has no mean, and is dropped.
_EMPTY_CLUSTER = 1e-6


@dataclass(frozen=True)
class GaussianMixture:
    """A mixture of k Gaussians in n dimensions.

    ``weights`` has shape (k,) and ``means`` (k, n). ``factors``, of shape (k, n, n), are the lower
    Cholesky factors of the covariances.
    """

    weights: Array
    means: Array
    factors: Array

    @classmethod
    def fit(cls, points: Array, components: int, rng: np.random.Generator) -> "GaussianMixture":
        """Fit at most ``components`` laws, and add a wide one that bounds the density ratio."""
        dimension = points.shape[1]

        def maximise(membership: Array) -> tuple[GaussianMixture, Array]:
            mixture = cls._maximise(points, membership)
            return mixture, mixture._log_joint(points)

        weights = np.ones(len(points))
        mixture, _ = expectation_maximisation(
            points, weights, components, maximise, _ITERATIONS, rng
        )
        width = max(np.sqrt(np.mean(points**2)), 1.0)
        return cls(
            np.append((1 - _DEFENSIVE_WEIGHT) * mixture.weights, _DEFENSIVE_WEIGHT),
            np.vstack([mixture.means, np.zeros(dimension)]),
            np.concatenate([mixture.factors, width * np.eye(dimension)[None]]),
        )

    @classmethod
    def _maximise(cls, points: Array, membership: Array) -> "GaussianMixture":
        membership = membership[:, membership.sum(axis=0) > _EMPTY_CLUSTER]
        dimension = points.shape[1]
        counts = membership.sum(axis=0)
        means = membership.T @ points / counts[:, None]
        centred = points[None] - means[:, None]
        scatter = (centred * membership.T[:, :, None]).transpose(0, 2, 1) @ centred
        # A few imaginary points of unit spread keep a collapsed cluster from being singular.
        prior = dimension + 2
        covariances = (scatter + prior * np.eye(dimension)) / (counts + prior)[:, None, None]
        return cls(counts / counts.sum(), means, np.linalg.cholesky(covariances))

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        chosen = rng.choice(len(self.weights), size, p=self.weights)
        points = rng.standard_normal((size, self.means.shape[1]))
        for index, factor in enumerate(self.factors):
            points[chosen == index] = points[chosen == index] @ factor.T
        return points + self.means[chosen]

    def log_pdf(self, points: Array) -> Array:
        return logsumexp(self._log_joint(points), axis=1)

    def _log_joint(self, points: Array) -> Array:
        columns = [
            -0.5 * (solve_triangular(factor, (points - mean).T, lower=True) ** 2).sum(axis=0)
            - np.log(np.diag(factor)).sum()
            for mean, factor in zip(self.means, self.factors, strict=True)
        ]
        constant = np.log(self.weights) - points.shape[1] / 2 * np.log(2 * np.pi)
        return np.column_stack(columns) + constant
