"""How much each standard input's second moment exceeds 1, given failure.

Beyond a plane with unit normal a, that excess is proportional to a_i^2. Taken as it is, it is
noisy: with n points, 50 idle inputs add up to 10 / sqrt(n) either way. So it is split in two. What
each region's mean explains, as if the region were a half-space, is known far better. The rest
counts only where it stands out from its own noise, or the input is known to matter.
"""

from collections.abc import Sequence

import numpy as np

from otdirectional._core.protocols import TINY, Array

from .integrals import WeightedPoints

# The excess that the means do not explain counts if it is this many standard errors. Among 100 idle
# inputs, one does so by chance in one run in 20.
_CLEAR = 3.5
# An input with this share of what the means explain is not idle, so all its excess counts.
_MAJOR = 0.02


def tail_factors(
    cloud: WeightedPoints,
    regions: Sequence[Array],
    slopes: Array | None,
    groups: Sequence[Sequence[int]] | None = None,
    known: dict[int, float] | None = None,
) -> Array:
    """Return each input's share of the excess, or each group's.

    Each of the ``regions`` is a mask of shape (points,). The margin's unit ``slopes``, of shape
    (points, inputs), give better normals to the half-spaces if they are known. Some inputs' excess
    may be ``known``, by their index.
    """
    weights = cloud.weights / cloud.weights.sum()
    squares = cloud.points**2
    planar = np.sum(
        [_planar(cloud.points[r], weights[r], cloud.clusters[r]) for r in regions], axis=0
    )
    planar = planar if slopes is None else planar.sum() * (weights @ slopes**2)
    rest = weights @ squares - 1 - planar
    noise = _cluster_sums(cloud.clusters, weights[:, None] * (squares - weights @ squares))
    # A few clusters can agree by luck, so the variance is at least that of a Gaussian's square.
    least = 2 * (np.bincount(cloud.clusters, weights) ** 2).sum()
    counts = rest**2 > _CLEAR**2 * np.maximum((noise**2).sum(axis=0), least)
    is_clear = counts.copy()
    counts |= np.abs(planar) > _MAJOR * np.abs(planar).sum()
    for group in [*(groups or []), range(len(rest))]:
        faint = [index for index in group if not counts[index]]
        variance = max((noise[:, faint].sum(axis=1) ** 2).sum(), least * len(faint))
        counts[faint] = rest[faint].sum() ** 2 > _CLEAR**2 * variance
    excess = planar + counts * rest
    # An input that failure holds near its median matters too.
    excess = np.where(is_clear, np.abs(excess), excess * np.sign(excess.sum()))
    excess[list(known or {})] = list((known or {}).values())
    if groups is None:
        return np.asarray(excess.clip(0) / (excess.clip(0).sum() + TINY))
    sums = np.array([excess[list(group)].sum() for group in groups])
    return np.asarray(np.clip(sums / (excess.sum() + TINY), 0.0, 1.0))


def _planar(points: Array, weights: Array, clusters: Array) -> Array:
    """Return the excess of each input that a region's mean explains, of shape (inputs,)."""
    share = weights.sum()
    weights = weights / (share + TINY)
    mean = weights @ points
    noise = (_cluster_sums(clusters, weights[:, None] * (points - mean)) ** 2).sum(axis=0)
    # Centring hides part of a heavy cluster's noise, which this restores.
    noise /= max(1 - (np.bincount(clusters, weights) ** 2).sum(), 0.1)
    length = mean @ mean + TINY
    along = weights @ (points @ mean) ** 2 / length - 1
    return np.asarray(share * np.clip(along / length, -1.0, 1.0) * (mean**2 - noise))


def _cluster_sums(clusters: Array, terms: Array) -> Array:
    order = np.argsort(clusters, kind="stable")
    return np.add.reduceat(terms[order], np.flatnonzero(np.diff(clusters[order], prepend=-1)))
