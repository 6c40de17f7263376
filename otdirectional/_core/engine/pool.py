"""Weighted points on which the surrogate is integrated, at no model call."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from otdirectional._core.guides.point_density import PointDensity
from otdirectional._core.guides.surrogate import Surrogate, deciding_parts
from otdirectional._core.protocols import Array

from .table import reachable

# This many points give an integral, or a density that suits it, to a few per cent.
POOL_SIZE = 2000
# A surrogate is sure of a prediction to this many deviations.
SURE = 3.0


@dataclass(frozen=True)
class Pool:
    """Independent points, their importance weights, and the prediction of the part that decides."""

    surrogate: Surrogate
    points: Array
    weights: Array
    means: Array
    deviations: Array

    @classmethod
    def drawn(
        cls, surrogate: Surrogate, density: PointDensity, size: int, rng: np.random.Generator
    ) -> "Pool":
        points, weights = density.sample(size, rng)
        return cls.at(surrogate, reachable(points), weights)

    @classmethod
    def at(cls, surrogate: Surrogate, points: Array, weights: Array) -> "Pool":
        surrogate = replace(surrogate, level=surrogate.centre)
        means, deviations = surrogate.predict(points)
        deciding = np.arange(len(points)), deciding_parts(surrogate.logic, means / deviations)
        return cls(
            surrogate, points, weights, means[deciding], surrogate.caution * deviations[deciding]
        )

    def __len__(self) -> int:
        return len(self.points)

    def scores(self, levels: Array) -> Array:
        """For each level and point, by how many deviations the margin is predicted above it."""
        shifts = [replace(self.surrogate, level=level).shift[:1] for level in levels]
        return np.asarray((self.means - np.array(shifts)) / self.deviations)

    def predictions(self, scores: Array) -> Array:
        """The chances of failure that the checks correct. Caution would only blur them."""
        return chances_of_failure(self.surrogate.caution * scores)


def chances_of_failure(scores: Array) -> Array:
    """Gaussian tails count only up to ``SURE``: over all the space, they outweigh a rare event."""
    chances, is_unsure = (scores < 0).astype(float), np.abs(scores) < SURE
    chances[is_unsure] = special.ndtr(-scores[is_unsure])
    return chances


def chances_of_error(scores: Array) -> Array:
    """That a point lies on the other side of the level than predicted."""
    return chances_of_failure(np.abs(scores))
