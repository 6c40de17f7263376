"""Weighted failing rays: the one output of every method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.protocols import Array


@dataclass(frozen=True)
class Rays:
    """Failing stretches of rays, one per row, with the probability that each stands for.

    ``directions`` and ``offsets`` have shape (rows, dimension), ``members`` (rows, members), and
    the other arrays (rows,).

    A stretch whose two ends are equal is a single failing point. Rays start at the origin and
    span the whole space, unless ``offsets`` and a smaller ``radial_dimension`` say otherwise.

    Rows of different ``clusters`` are independent. ``members`` has the share of each stretch on
    which each member of the event fails. Either is None where it is not known.
    """

    directions: Array
    lower: Array
    upper: Array
    share: Array
    radial_dimension: int
    offsets: Array | None = None
    clusters: Array | None = None
    members: Array | None = None

    @classmethod
    def empty(cls, dimension: int) -> "Rays":
        return cls(np.empty((0, dimension)), np.empty(0), np.empty(0), np.empty(0), dimension)

    @classmethod
    def from_points(cls, points: Array, probability: float) -> "Rays":
        radii = np.linalg.norm(points, axis=1)
        share = np.full(len(points), probability / len(points))
        return cls(points / radii[:, None], radii, radii, share, points.shape[1])

    @classmethod
    def join(cls, parts: Sequence["Rays"]) -> "Rays":
        parts = [part for part in parts if len(part)] or parts[:1]
        offsets = [part.offsets for part in parts if part.offsets is not None]
        clusters = [part.clusters for part in parts if part.clusters is not None]
        members = [part.members for part in parts if part.members is not None]
        return cls(
            np.concatenate([part.directions for part in parts]),
            np.concatenate([part.lower for part in parts]),
            np.concatenate([part.upper for part in parts]),
            np.concatenate([part.share for part in parts]),
            parts[0].radial_dimension,
            np.concatenate(offsets) if offsets else None,
            joined_clusters(clusters) if len(clusters) == len(parts) else None,
            np.vstack(members) if len(members) == len(parts) else None,
        )

    def __len__(self) -> int:
        return len(self.share)

    def scaled(self, factor: float | Array) -> "Rays":
        return replace(self, share=self.share * factor)

    def points(self, rows: Array, radii: Array) -> Array:
        """Points at the given radii on the given rows."""
        points = self.directions[rows] * radii[:, None]
        return points if self.offsets is None else points + self.offsets[rows]

    def boundary_points(self) -> Array:
        """Where each stretch meets the limit state: its inner end, unless that is the origin."""
        outer = np.where(np.isfinite(self.upper), self.upper, 1.0)
        return self.points(np.arange(len(self)), np.where(self.lower > 0, self.lower, outer))

    def quantile_points(self, rows: Array, level: float) -> Array:
        """Points at one quantile of the radial law on each given stretch."""
        law = RadialLaw(self.radial_dimension)
        levels = np.full(len(rows), level)
        return self.points(rows, law.quantile(levels, self.lower[rows], self.upper[rows]))

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Draw from the standard Gaussian law given failure."""
        rows = rng.choice(len(self), size, p=self.share / self.share.sum())
        law = RadialLaw(self.radial_dimension)
        return self.points(rows, law.sample(self.lower[rows], self.upper[rows], rng))


def joined_clusters(clusters: Sequence[Array]) -> Array:
    """Concatenate the cluster ids of independent sets, shifted so that no two sets share one."""
    starts = np.cumsum([0] + [labels.max(initial=-1) + 1 for labels in clusters[:-1]])
    return np.concatenate([labels + start for labels, start in zip(clusters, starts, strict=True)])
