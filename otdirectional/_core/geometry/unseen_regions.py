"""Looks for failure that the known planes do not account for, until little can be left.

Magnified points are pulled back from behind every known plane. One that still fails shows another
region, whichever way the margin slopes, and each point tries all the unseen regions at once.
"""

from dataclasses import dataclass, replace
from enum import Enum

import numpy as np
from scipy import special

from otdirectional._core.protocols import BATCH_VALUES, Array, Model
from otdirectional._core.weights import normalise

from .plane_search import Prober, including, probes_at_once
from .tangent_planes import TangentPlanes

# A region this much further than the reliability index holds about 3 % of the probability.
_RELEVANT_DISTANCE = 0.8
# A round's points are so wide that this many are expected in a region at that distance.
_EXPECTED_HITS = 3.5
# The search ends once the regions that it cannot have seen hold this share of the planes' mass.
_UNSEEN_SHARE = 0.01
# A round has this share of the calls spent so far. More points mean a narrower width, at which
# fewer regions turn up that are too far to matter.
_ROUND_SHARE = 0.25
# A round with fewer points is not worth a batch.
_LEAST_POINTS = 40
# A round with more points per input would cost more than the planes that it looks for.
_MOST_POINTS_PER_INPUT = 10
# A round gives way to a new one that would be this many times larger.
_OUTGROWN = 2.0
# Rounds double in size and each leaves a tenth of the unseen regions, so this bound is never met.
_MOST_ROUNDS = 30
# Planes do not describe the set once this many probes add nothing.
_MOST_FRUITLESS = 3
# One more fruitless probe is allowed for every this many planes.
_PLANES_PER_FRUITLESS = 3
# The planes still to be found are counted once a round has this many new ones.
_PLANES_FOR_A_COUNT = 4
# A region is concave if it fails this far short of its plane.
_CONCAVE = 0.2
# Concave regions are compared with the planes that are at most this much nearer.
_ALIKE = 0.5
# A round with this many new planes or fewer is too little to call its regions concave.
_STRAY_PLANES = 2
# A region that proves wider than its plane is pulled back to one of these shares of its distance.
_DEEPER_REACHES = np.array([0.6, 0.4, 0.2, 0.0, -0.3, -0.7, -1.5, -3.0])
# Points are pulled this far past a reach, so that a few pulls leave them behind no plane.
_CLEARANCE = 0.05
# Planes that leave no room would pass a point round for ever.
_MOST_PULLS = 200


class Coverage(Enum):
    """What is known of the regions that have no plane."""

    UNCHECKED = "unchecked"
    COMPLETE = "complete"
    UNCLEAR = "unclear"
    TOO_MANY = "too many"


@dataclass(frozen=True)
class _Round:
    """``size`` points of width ``sigma``, of which ``hits`` failed and some are unexplained yet."""

    size: int
    sigma: float
    hits: int
    unexplained: Array
    new_distances: tuple[float, ...] = ()
    new_concave: int = 0

    @property
    def chances(self) -> Array:
        """The probability that one point falls in each new region."""
        return np.asarray(special.ndtr(-np.array(self.new_distances) / self.sigma))

    @property
    def unseen_mass(self) -> float:
        """Each new region stands for those like it that got no point (Horvitz and Thompson)."""
        expected_hits = np.clip(self.size * self.chances, 1e-6, 100)
        return float((special.ndtr(-np.array(self.new_distances)) / np.expm1(expected_hits)).sum())

    def negligible_mass(self, planes: TangentPlanes) -> float:
        """Return the unseen probability that may be neglected.

        A concave region holds far more than its plane does, so it is compared only with planes at
        about its own distance.
        """
        if 2 * self.new_concave > len(self.new_distances) > _STRAY_PLANES:
            planes = planes[planes.distances > np.median(self.new_distances) - _ALIKE]
        return _UNSEEN_SHARE * planes.mass

    def regions_with(self, chance: float) -> float:
        """How many independent regions give these hits, if a point has this chance to hit each."""
        return float(-np.log1p(-max(self.hits - 0.5, 0) / self.size) / max(chance, 1e-30))

    def regions_left(self, negligible_mass: float) -> float:
        """How many regions like the new ones would give this many hits; 0 if they do not matter."""
        if len(self.new_distances) < _PLANES_FOR_A_COUNT:
            return 0.0
        regions = self.regions_with(float(np.median(self.chances)))
        mass = regions * special.ndtr(-np.median(self.new_distances))
        return float(regions - len(self.new_distances)) if mass > negligible_mass else 0.0


def search_unseen_regions(
    prober: Prober, planes: TangentPlanes, points: int, spent: int, budget: float
) -> tuple[TangentPlanes, Coverage]:
    """Add planes until they account for the failure set, after ``spent`` calls on earlier ones.

    A round has at least ``points`` points. There are too many regions if finding the rest would
    take over ``budget`` calls.
    """
    model = prober.model
    first_call = prober.model.calls
    first_planes = len(planes)
    last_call = first_call + min(2 * budget, model.remaining / 2)
    fruitless = 0

    def round_size() -> int:
        most = min(_MOST_POINTS_PER_INPUT * model.dimension, 2 * BATCH_VALUES // model.dimension)
        return int(
            max(min(_ROUND_SHARE * (spent + model.calls - first_call), most), points, _LEAST_POINTS)
        )

    for _ in range(_MOST_ROUNDS):
        if model.calls + round_size() > last_call:
            break
        now = _draw_round(prober, planes, round_size())
        while len(now.unexplained) and round_size() < _OUTGROWN * now.size:
            count = probes_at_once(model, planes, last_call)
            known = len(planes)
            if not count:
                return planes, Coverage.TOO_MANY
            count = min(count, len(now.unexplained))
            planes, now = _follow_up(prober, planes, now, count)
            fruitless += len(planes) == known
            if fruitless >= _MOST_FRUITLESS + len(planes) / _PLANES_PER_FRUITLESS:
                return planes, Coverage.UNCLEAR
            calls_per_plane = (model.calls - first_call) / max(len(planes) - first_planes, 1)
            if now.regions_left(now.negligible_mass(planes)) * calls_per_plane > budget:
                return planes, Coverage.TOO_MANY
        if not len(now.unexplained) and now.unseen_mass <= now.negligible_mass(planes):
            return planes, Coverage.COMPLETE
    return planes, Coverage.TOO_MANY


def count_unseen_regions(
    prober: Prober, planes: TangentPlanes, distances: Array, points: int
) -> tuple[float, Array]:
    """Count, by one round of ``points`` points, the regions like the known ones that have no plane.

    Some known ones start at these ``distances``, of shape (regions,). The count comes with each
    one's share of the points that fail in them, by which the near ones stand for the unseen ones.
    """
    now = _draw_round(prober, planes, points)
    shares = normalise(special.log_ndtr(-distances / now.sigma))
    return now.regions_with(float(special.ndtr(-shares @ distances / now.sigma))), shares


def pulled_back(points: Array, planes: TangentPlanes) -> Array:
    """Each point moved along the normals of the planes that explain it, until none does."""
    points = points.copy()
    cosines = planes.normals @ planes.normals.T
    excess = points @ planes.normals.T - planes.reaches
    rows = np.arange(len(points))
    for _ in range(_MOST_PULLS):
        behind = (excess >= 0).any(axis=1)
        rows, excess = rows[behind], excess[behind]
        if not len(rows):
            break
        worst = excess.argmax(axis=1)
        pull = excess.max(axis=1, keepdims=True) + _CLEARANCE
        points[rows] -= pull * planes.normals[worst]
        excess -= pull * cosines[worst]
    return points


def _draw_round(prober: Prober, planes: TangentPlanes, size: int) -> _Round:
    model = prober.model
    sigma = max((prober.distance + _RELEVANT_DISTANCE) / -special.ndtri(_EXPECTED_HITS / size), 1.0)
    points = pulled_back(sigma * prober.rng.standard_normal((size, model.dimension)), planes)
    failing = points[model(points) <= 0]
    return _Round(size, sigma, len(failing), failing)


def _follow_up(
    prober: Prober, planes: TangentPlanes, now: _Round, count: int
) -> tuple[TangentPlanes, _Round]:
    """Probe the first ``count`` unexplained points, and see which the new planes leave."""
    model = prober.model
    points = now.unexplained
    new = TangentPlanes.none(prober.model.dimension)
    known = len(planes)
    kept = np.ones(len(points), dtype=bool)
    for row, found in enumerate(prober.planes_at(prober.roots_towards(points[:count]))):
        if found is None:
            kept[row] = False
            continue
        before = len(planes)
        planes = including(planes, found)
        if len(planes) > before:
            new = new.merged(found)
        elif len(planes) == known:
            nearest = int((planes.normals @ found.normals[0]).argmax())
            planes = _reaching(model, planes, nearest, points[row])
            kept[row] = False
    points = points[kept]
    moved = planes.explains(points)
    fails = np.ones(len(points), dtype=bool)
    points[moved] = pulled_back(points[moved], planes)
    fails[moved] = model(points[moved]) <= 0
    # A probed point that no plane moved would only give the same plane again.
    fails[: np.count_nonzero(kept[:count])] &= moved[: np.count_nonzero(kept[:count])]
    return planes, replace(
        now,
        unexplained=points[fails],
        new_distances=(*now.new_distances, *new.distances),
        new_concave=now.new_concave + _count_concave(prober, new),
    )


def _count_concave(prober: Prober, planes: TangentPlanes) -> int:
    """Count the planes whose region fails short of the plane, at a random point to the side."""
    points = prober.rng.standard_normal(planes.normals.shape)
    shortfall = planes.distances - _CONCAVE - (points * planes.normals).sum(axis=1)
    return int(np.count_nonzero(prober.model(points + shortfall[:, None] * planes.normals) <= 0))


def _reaching(model: Model, planes: TangentPlanes, index: int, point: Array) -> TangentPlanes:
    """Widen a plane's region to a level below that at which a point of it becomes safe."""
    normal = planes.normals[index]
    levels = _DEEPER_REACHES * planes.distances[index]
    levels = levels[levels < min(planes.reaches[index], normal @ point)]
    safe = np.flatnonzero(model(point + np.outer(levels - normal @ point, normal)) > 0)
    if not len(safe):
        return planes
    reaches = planes.reaches.copy()
    reaches[index] = levels[min(safe[0] + 1, len(levels) - 1)]
    return replace(planes, reaches=reaches)
