"""Splits regions that touch: by the part that fails, and by the side of a two-sided load."""

import numpy as np

from otdirectional._core.estimates.integrals import WeightedPoints
from otdirectional._core.laws.directions import unit
from otdirectional._core.protocols import TINY, Array
from otdirectional._core.tracing.rays import Rays
from otdirectional._core.weights import effective_size

from .regions import Region, first_failing_points

# A piece with less than this share of its part is a few stray rays.
_SLIVER = 0.05
# A one-sided region has a variance of at most 1 in every direction. A two-sided one has more than
# this along some direction.
_WIDE = 1.5
# A two-sided region has a kurtosis below this, where a Gaussian's is 3.
_FLAT = 2.45
# The points within this of a cut lie between the sides.
_BETWEEN = 0.35
# A region is halved at most this many times, since nobody reads more than sixteen pieces.
_MOST_SPLITS = 4


def split_regions(rays: Rays, regions: list[Region], peaks: Array) -> list[Region]:
    """Split the regions, and sort them by decreasing share.

    ``peaks`` (rows, inputs) are more failing points. Each goes to the piece whose mean points at
    it.
    """
    cloud = WeightedPoints.one_per_stretch(rays)
    pieces = list[tuple[Array, int | None]]()
    labels = None if rays.members is None else _part_labels(cloud, rays.members)
    for member in [None] if labels is None else np.unique(labels).tolist():
        own = [one.holds & (labels == member if labels is not None else True) for one in regions]
        for holds in own if labels is None else _without_slivers(own, rays.share):
            pieces += [(side, member) for side in _sides(cloud, holds, _MOST_SPLITS)]
    if len(pieces) == len(regions) and labels is None:
        return regions
    means = np.array([rays.share[holds] @ cloud.points[holds] for holds, _ in pieces])
    owners = (peaks @ unit(means).T).argmax(axis=1)
    firsts = first_failing_points(rays.directions, rays.lower, rays.upper)
    found = []
    for at, (holds, member) in enumerate(pieces):
        points = np.vstack([firsts[holds], peaks[owners == at]])
        nearest = points[np.linalg.norm(points, axis=1).argmin()]
        found.append(Region(rays.share[holds].sum() / rays.share.sum(), nearest, holds, member))
    return sorted((one for one in found if one.share > 0), key=lambda one: -one.share)


def _part_labels(cloud: WeightedPoints, members: Array) -> Array:
    """Choose a failing member for each point, preferring those with the most probability."""
    fails = members >= members.max(axis=1, keepdims=True) / 2
    masses = cloud.weights @ fails
    modes = []
    is_left = np.ones(len(fails), dtype=bool)
    for member in np.argsort(-masses, kind="stable"):
        if not is_left.any():
            break
        if (is_left & fails[:, member]).any():
            modes.append(member)
            is_left &= ~fails[:, member]
    means = (cloud.weights * fails[:, modes].T) @ cloud.points
    nearness = np.where(fails[:, modes], cloud.points @ unit(means).T, -np.inf)
    return np.asarray(np.array(modes)[nearness.argmax(axis=1)])


def _without_slivers(pieces: list[Array], shares: Array) -> list[Array]:
    pieces = sorted(pieces, key=lambda holds: -shares[holds].sum())
    masses = np.array([shares[holds].sum() for holds in pieces])
    count = max(int((masses > _SLIVER * masses.sum()).sum()), 1)
    return [np.any([pieces[0], *pieces[count:]], axis=0), *pieces[1:count]]


def _sides(cloud: WeightedPoints, holds: Array, splits: int) -> list[Array]:
    """Split the points in ``holds`` where they have two sides, and return a mask for each piece.

    The cut is tried along the input with the most variance, and then along the main axis.
    """
    weights = cloud.weights[holds] / (cloud.weights[holds].sum() + TINY)
    centred = cloud.points[holds] - weights @ cloud.points[holds]
    if not splits or len(weights) < 2:
        return [holds]
    along = widest = centred[:, (weights @ centred**2).argmax()]
    for _ in range(8):  # Power iterations, from that input.
        direction = (weights * widest) @ centred
        widest = centred @ direction / (np.linalg.norm(direction) + TINY)
    clusters = max(effective_size(np.bincount(cloud.clusters[holds], weights)), 1.0)
    # By chance, so few points are this wide along an input, or in some direction.
    chances = 1 + 3 * np.sqrt(2 / clusters), (1 + np.sqrt(centred.shape[1] / clusters)) ** 2
    for values, chance in zip((along, widest), chances, strict=True):
        is_wide = weights @ values**2 > max(_WIDE, chance)
        cut = _cut(values, weights) if is_wide else None
        if cut is not None and not _is_ring(cloud.points[holds], np.abs(values - cut) < _BETWEEN):
            upper = holds.copy()
            upper[holds] = values > cut
            return [*_sides(cloud, upper, splits - 1), *_sides(cloud, holds & ~upper, splits - 1)]
    return [holds]


def _is_ring(points: Array, is_between: Array) -> bool:
    """Say whether the points surround the origin, as near between the two sides as on them."""
    squares = (points**2).sum(axis=1)
    nearest = squares.min(where=is_between, initial=np.inf)
    is_round = 4 * (points.mean(axis=0) ** 2).sum() < squares.mean()
    return bool(is_round and nearest < np.median(squares))


def _cut(values: Array, weights: Array) -> float | None:
    """Return the cut between two humps of centred values, or None if their kurtosis shows one.

    No valley is required between the humps, since a surrogate tends to fill it.
    """
    cut = 0.0
    for _ in range(8):
        centres = [
            np.average(values[s], weights=weights[s] + TINY) for s in (values <= cut, values > cut)
        ]
        cut = float(np.mean(centres))
    # The two sides are weighted alike, since a small one would make the tails look heavy.
    even = weights / np.where(values > cut, weights @ (values > cut), weights @ (values <= cut)) / 2
    kurtosis = even @ (values - cut) ** 4 / (even @ (values - cut) ** 2) ** 2
    return cut if kurtosis < _FLAT else None
