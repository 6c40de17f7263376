"""Planes that touch the failure set, each of which stands for one region.

One plane gives a region's direction among a thousand inputs, and keeps alive a region that
resampling has lost.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from otdirectional._core.laws.von_mises import Mixture
from otdirectional._core.protocols import Array
from otdirectional._core.weights import normalise

# A point this far along a normal, as a share of the plane's distance, belongs to its region.
REACH = 0.8
# An exact plane claims fewer points than a rough one, which leaves its neighbours to be found.
EXACT_REACH = 0.88
# A plane through a point nearer than this would claim half of all directions.
_LEAST_CLAIMED_DISTANCE = 2.0
# A direction with a smaller singular value is the noise between gradients that agree.
_LEAST_STRENGTH = 0.1
# A curved limit state can put a plane at any distance, so this much weight is spread evenly.
_EVEN_WEIGHT = 0.1
# A plane that is not exact is taken to be at most this much nearer than the reliability index.
MOST_NEARER = 0.5
# Such a plane is taken to be at most this much further than the reliability index.
MOST_FURTHER = 1.0


@dataclass(frozen=True)
class TangentPlanes:
    """Unit normals with their distances, and every gradient direction met on the way.

    ``normals`` has shape (planes, inputs), ``gradients`` (rows, inputs), and the others (planes,).

    A plane explains the points that lie beyond its entry of ``reaches``.
    ``exact`` marks a plane whose nearest point was seen to lie on the limit state.
    """

    normals: Array
    distances: Array
    reaches: Array
    exact: Array
    gradients: Array

    @classmethod
    def through(cls, points: Array) -> "TangentPlanes":
        """Planes whose nearest points are given, unchecked."""
        distances = np.linalg.norm(points, axis=1)
        normals = points / distances[:, None]
        reaches = REACH * np.maximum(distances, _LEAST_CLAIMED_DISTANCE)
        return cls(normals, distances, reaches, np.zeros(len(points), dtype=bool), normals)

    @classmethod
    def none(cls, dimension: int) -> "TangentPlanes":
        return cls.through(np.empty((0, dimension)))

    def __len__(self) -> int:
        return len(self.distances)

    def __getitem__(self, rows: Array) -> "TangentPlanes":
        """Some of the planes, with no other gradient than their normals."""
        normals = self.normals[rows]
        return TangentPlanes(
            normals, self.distances[rows], self.reaches[rows], self.exact[rows], normals
        )

    @property
    def mass(self) -> float:
        """The sum of the probabilities beyond the planes."""
        return float(special.ndtr(-self.distances).sum())

    @property
    def shares(self) -> Array:
        """Each plane's share of the probability beyond the planes."""
        return normalise(special.log_ndtr(-self.distances)) if len(self) else self.distances

    def merged(self, other: "TangentPlanes", dropped: int = -1) -> "TangentPlanes":
        kept = np.arange(len(self)) != dropped
        return TangentPlanes(
            np.vstack([self.normals[kept], other.normals]),
            np.append(self.distances[kept], other.distances),
            np.append(self.reaches[kept], other.reaches),
            np.append(self.exact[kept], other.exact),
            np.vstack([self.gradients, other.gradients]),
        )

    def explains(self, points: Array) -> Array:
        return np.asarray((points @ self.normals.T >= self.reaches).any(axis=1))

    def basis(self) -> Array:
        """Orthonormal rows that span the directions known to matter."""
        return self._basis

    @cached_property
    def _basis(self) -> Array:
        if not len(self.gradients):
            return self.gradients
        _, strengths, rows = np.linalg.svd(self.gradients, full_matrices=False)
        return rows[strengths > _LEAST_STRENGTH]

    def mixture(self, distance: float) -> Mixture:
        """One component per plane, for an event whose reliability index is about ``distance``."""
        widths = np.clip(self.distances, distance - MOST_NEARER, distance + MOST_FURTHER)
        widths = np.where(self.exact, self.distances, widths)
        return Mixture.around_planes(self.normals, widths, self.shares + _EVEN_WEIGHT / len(self))
