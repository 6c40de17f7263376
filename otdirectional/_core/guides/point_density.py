"""A density of points that suits a surrogate's failure set."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from otdirectional._core.laws.clustering import seed_clusters
from otdirectional._core.protocols import TINY, Array
from otdirectional._core.weights import resample

from .surrogate import Surrogate

# The share of a density's points that are magnified ones, which bounds the weights.
_WIDE_SHARE = 0.25
# Their width up to this many inputs. Among more it shrinks, or their weights would be of no use.
_WIDE_SIGMA, _MOST_INPUTS_WIDE = 3.0, 12
# Components, the points that place them, and the share of the weight that is spread evenly.
_COMPONENTS, _FITTED_POINTS, _ITERATIONS, _EVEN_SHARE = 12, 1000, 4, 0.3


@dataclass(frozen=True)
class PointDensity:
    """Standard Gaussians moved to ``centres``, and a magnified one."""

    centres: Array
    shares: Array

    @classmethod
    def fitted(
        cls, points: Array, masses: Array, surrogate: Surrogate, rng: np.random.Generator
    ) -> "PointDensity":
        points = points[resample(masses, _FITTED_POINTS, rng)]
        basis = surrogate.basis(points[::4])
        inside = points @ basis.T
        labels = seed_clusters(inside, np.ones(len(inside)), _COMPONENTS, rng)
        membership = np.eye(labels.max() + 1)[labels] + TINY
        for _ in range(_ITERATIONS):
            centres = membership.T @ inside / membership.sum(axis=0)[:, None]
            membership = special.softmax(-cdist(inside, centres, "sqeuclidean") / 2, axis=1) + TINY
        shares = (1 - _EVEN_SHARE) * membership.mean(axis=0) + _EVEN_SHARE / len(centres)
        return cls(centres @ basis, shares / shares.sum())

    @classmethod
    def from_stored(cls, data: dict[str, Any]) -> "PointDensity":
        return cls(data["centres"], data["shares"])

    def stored(self) -> dict[str, Any]:
        return {"centres": self.centres, "shares": self.shares}

    def including(self, centres: Array, shares: Array, share: float) -> "PointDensity":
        if not len(centres):
            return self
        shares = np.append((1 - share) * self.shares, share * shares / shares.sum())
        return PointDensity(np.vstack([self.centres, centres]), shares)

    def sample(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Independent points, and the standard Gaussian density over this one at each."""
        dimension = self.centres.shape[1]
        sigma = _WIDE_SIGMA if dimension <= _MOST_INPUTS_WIDE else 1 + 8 / dimension**0.75
        points, wide = rng.standard_normal((size, dimension)), rng.random(size) < _WIDE_SHARE
        points[wide] *= sigma
        chosen = rng.choice(len(self.shares), np.count_nonzero(~wide), p=self.shares)
        points[~wide] += self.centres[chosen]
        log_moved = points @ self.centres.T - (self.centres**2).sum(axis=1) / 2
        log_moved += np.log((1 - _WIDE_SHARE) * np.maximum(self.shares, TINY))
        log_wide = (points**2).sum(axis=1) / 2 * (1 - sigma**-2) - dimension * np.log(sigma)
        terms = np.column_stack([log_moved, log_wide + np.log(_WIDE_SHARE)])
        return points, np.exp(-special.logsumexp(terms, axis=1))
