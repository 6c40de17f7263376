"""The integral of any function h over the failure set, at no model call.

Weighted failing points give Q = E[h I] ~ P m, where m is their weighted mean of h. With V the
method's own variance of P, s_j the weight of an independent cluster of points, and e_j its sum of w
(h - m),

    Var(Q) ~ m^2 V + sum e_j^2 + 2 m sum e_j s_j.

So the error rests on the clusters that were paid for, however many free points each one has.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.protocols import BATCH_VALUES, TINY, Array
from otdirectional._core.tracing.rays import Rays, joined_clusters
from otdirectional._core.weights import effective_size, resample

# A stretch gets up to this many points, so that the error comes from the directions alone.
_MOST_RADII = 16
# It gets fewer if the points' table of failing members would hold more values than this.
_MOST_MEMBER_VALUES = 16 * BATCH_VALUES
# Stretches that together hold less of the probability than this are left out.
_NEGLIGIBLE = 1e-9
# Centring hides part of a heavy cluster's error. At least this share is taken to remain.
_LEAST_VISIBLE_SHARE = 0.1
# The variance's terms are estimated apart. Their negative correlation is capped here, since a
# stronger one would leave only their errors.
_MOST_CANCELLED = 0.8
# With fewer degrees of freedom, Student's law has no variance.
_LEAST_FREEDOM = 2.5


@dataclass(frozen=True)
class WeightedPoints:
    """Standard ``points`` (rows, dimension) whose ``weights`` (rows,) sum to the probability.

    Points of different ``clusters`` (rows,) are independent. A negative weight corrects a
    prediction. ``members`` (rows, members) says which members of the event fail at each point.
    """

    points: Array
    weights: Array
    clusters: Array
    members: Array | None = None

    @classmethod
    def on(cls, rays: Rays, rng: np.random.Generator) -> "WeightedPoints":
        """Cut each stretch into slices of equal mass, and draw one point in each."""
        rows = np.flatnonzero(rays.share > _NEGLIGIBLE * rays.share.mean())
        room = BATCH_VALUES // (len(rows) * rays.directions.shape[1])
        if rays.members is not None:
            room = min(room, _MOST_MEMBER_VALUES // rays.members.size)
        count = int(np.clip(room, 1, _MOST_RADII)) if (rays.upper > rays.lower).any() else 1
        levels = (np.arange(count) + rng.uniform(TINY, 1.0, (len(rows), count))).ravel() / count
        rows = rows.repeat(count)
        radii = RadialLaw(rays.radial_dimension).quantile(
            levels, rays.lower[rows], rays.upper[rows]
        )
        members = None if rays.members is None else rays.members[rows]
        return cls(
            rays.points(rows, radii), rays.share[rows] / count, _clusters(rays)[rows], members
        )

    @classmethod
    def one_per_stretch(cls, rays: Rays) -> "WeightedPoints":
        """Put a point at each stretch's root mean square radius, which keeps second moments."""
        law = RadialLaw(rays.radial_dimension)
        levels = (np.arange(8) + 0.5) / 8
        radii = [law.quantile(np.full(len(rays), at), rays.lower, rays.upper) for at in levels]
        points = rays.points(np.arange(len(rays)), np.sqrt(np.mean(np.square(radii), axis=0)))
        return cls(points, rays.share, _clusters(rays), rays.members)

    @classmethod
    def sliced(
        cls, rays: Rays, count: int, tails: Array, rng: np.random.Generator
    ) -> "WeightedPoints":
        """Draw few points, for use where each costs a call, on ``count`` resampled stretches.

        A stretch gets one point between every two ``tails``, which are shares of its mass counted
        from its far end.
        """
        if not (rays.upper > rays.lower).any():
            return cls.on(rays, rng)
        masses = -np.diff(tails)
        rows = resample(rays.share, count, rng).repeat(len(tails) - 1)
        levels = 1 - (tails[1:] + masses * rng.uniform(_NEGLIGIBLE, 1.0, (count, len(masses))))
        law = RadialLaw(rays.radial_dimension)
        radii = law.quantile(levels.ravel(), rays.lower[rows], rays.upper[rows])
        weights = np.tile(masses, count) * rays.share.sum() / count
        return cls(rays.points(rows, radii), weights, np.asarray(rays.clusters)[rows])

    @classmethod
    def join(cls, sets: Sequence["WeightedPoints"]) -> "WeightedPoints":
        members = [one.members for one in sets if one.members is not None]
        return cls(
            np.vstack([one.points for one in sets]),
            np.concatenate([one.weights for one in sets]),
            joined_clusters([one.clusters for one in sets]),
            np.vstack(members) if members else None,
        )

    def scaled(self, factor: float | Array) -> "WeightedPoints":
        return replace(self, weights=self.weights * factor)


def _clusters(rays: Rays) -> Array:
    if rays.clusters is not None:
        return rays.clusters
    return np.unique(rays.directions, axis=0, return_inverse=True)[1].ravel()


@dataclass(frozen=True)
class Integrals:
    """Arrays of shape (functions,). ``freedom`` has each variance's degrees of freedom."""

    values: Array
    variances: Array
    freedom: Array


@dataclass(frozen=True)
class Evidence:
    """Weighted points, and the estimate of the probability that came with them.

    ``predicted`` points come from a surrogate, whose error in any part of the failure set is judged
    by its checks. Pickles of format 1 lack true clusters: each direction then counts as one, and
    ``variance`` says how much their dependence adds.
    """

    sample: WeightedPoints
    probability: float
    variance: float
    freedom: float
    predicted: bool = False
    has_true_clusters: bool = True

    def integrals(self, values: Array) -> Integrals:
        """``values`` has a row for each point and a column for each function."""
        sums = self._by_cluster @ values
        relative = self.variance / self.probability**2
        shares = self._shares[:, None]
        mean = sums.sum(axis=0)
        errors = (sums - shares * mean) / np.sqrt(np.maximum(1 - shares, _LEAST_VISIBLE_SHARE))
        if not self.has_true_clusters:
            errors *= np.sqrt(max(relative / (self._shares @ self._shares), 1.0))
        own = (errors**2).sum(axis=0)
        common = relative * mean**2
        largest = np.sqrt(relative * own)
        cross = mean * np.clip(self._shares @ errors, -largest, largest)
        total = own + common + 2 * np.maximum(cross, -_MOST_CANCELLED * np.abs(mean) * largest)
        if self.predicted:
            weights = np.maximum(self.sample.weights, 0.0)
            total += relative * (weights @ (values - mean) ** 2) / weights.sum()
        # Satterthwaite's rule, over the two terms that are estimated apart.
        clusters = max(effective_size(np.abs(self._shares)) - 1, _LEAST_FREEDOM)
        share = own / np.maximum(own + common, TINY)
        freedom = 1 / np.maximum(share**2 / clusters + (1 - share) ** 2 / self.freedom, TINY)
        return Integrals(
            self.probability * mean,
            self.probability**2 * np.maximum(total, 0.0),
            np.minimum(freedom, max(clusters, self.freedom)),
        )

    def effective_units(self, factors: Array) -> float:
        """Count the clusters, or checks, that matter once weights are times ``factors``."""
        clusters = effective_size(np.abs(self._by_cluster @ factors))
        if not self.predicted:
            return clusters
        weights = np.maximum(self.sample.weights, 0.0)
        evenness = (weights @ factors) ** 2 / max(weights.sum() * (weights @ factors**2), TINY)
        return min(clusters, float(self.freedom * evenness))

    @cached_property
    def _by_cluster(self) -> Any:
        """Sums values over each cluster's points, with weights that add up to one."""
        weights = self.sample.weights
        clusters = np.unique(self.sample.clusters, return_inverse=True)[1]
        return sparse.csr_array((weights / weights.sum(), (clusters, np.arange(len(clusters)))))

    @cached_property
    def _shares(self) -> Array:
        return np.asarray(self._by_cluster.sum(axis=1))
