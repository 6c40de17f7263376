"""Finds a tangent plane for each region, by finite differences at failing points."""

from dataclasses import dataclass, replace

import numpy as np

from otdirectional._core.protocols import Array, Model
from otdirectional._core.tracing.solvers import Tolerances, brent
from otdirectional._core.tracing.table import RayTable

from .linearisation import CLOUD_POINTS_PER_INPUT, Plane, finite_difference_planes, separating_plane
from .tangent_planes import EXACT_REACH, MOST_FURTHER, MOST_NEARER, REACH, TangentPlanes

# The search ends after this many probes in a row that add nothing.
_MOST_FRUITLESS = 2
# Probes go together, one for this many known planes: few batches, and few that meet in one region.
_PLANES_PER_PROBE = 4
# Two normals with a larger cosine than this belong to one plane.
_SAME_DIRECTION = 0.88
# Exact planes can be told apart more finely.
_SAME_EXACT_DIRECTION = 0.99
# Slopes are taken at this multiple of a root, just inside failure.
_INSIDE = 1.05
# A point at this multiple of a root shows whether the margin slopes inside failure.
_DEEPER = 1.1
# If the margin is flat inside failure, slopes are taken at this multiple of the root.
_OUTSIDE = 0.9
# A root short of this share of a plane's distance belongs to another mode than that plane.
_ON_THE_PLANE = 0.75
# A plane is exact if the limit state passes within this distance of its nearest point.
EXACT_DISTANCE = 0.03
# On a curved margin, a plane takes up to this many steps towards the design point. Each costs a
# gradient.
_POLISHING_STEPS = 2
# A region whose plane is not exact costs about this many gradients in all: three for its plane, and
# the rest for the search that finds it and for the rays that a rough density needs.
GRADIENTS_PER_ROUGH_REGION = 12
# The polishing steps end once two successive normals have this cosine.
_SETTLED = 0.97
# Normals this opposed have no mean direction.
_OPPOSED = -0.99
# A rough plane is polished no nearer to the origin than this.
_NEAREST_POLISHING = 1.0
# A plane that is not exact is placed no nearer to the origin than this.
_NEAREST_PLANE = 0.5
# A probe needs its root to 2 % only.
_ROOT_TOLERANCES = Tolerances(0.0, 0.02, 0.0, 10)
# A plane with no slope is looked for along its normal, up to this far beyond the index.
_FLAT_SEARCH = 2.5
# Failure is looked for along the normal of a rough plane, at these distances beyond the plane.
_BEYOND = np.array([0.0, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 4.5, 6.0])


@dataclass(frozen=True)
class Prober:
    """Finds tangent planes by calling the model.

    ``distance`` is the event's reliability index, or NaN. ``noise`` is how far the model's noise
    moves the limit state.
    """

    model: Model
    distance: float
    noise: float
    rng: np.random.Generator

    def planes_at(self, roots: Array) -> list[TangentPlanes | None]:
        """The tangent plane near each root, moved to its design point if the margin is curved."""
        # On the safe side, the margin of a series system may be that of another, flatter mode. So
        # that side serves only where failure is flat or thin.
        margins = self.model(np.vstack([_INSIDE * roots, _DEEPER * roots]))
        inside, deeper = np.split(margins, 2)
        sloping = (-np.inf < deeper) & (deeper < inside) & (inside < 0)
        centres = np.where(sloping, _INSIDE, _OUTSIDE)[:, None] * roots
        # From a failing origin, rays leave failure at their roots, so the near side fails.
        failing = sloping | (self.model.origin <= 0)
        planes = {
            row: plane
            for row, plane in enumerate(finite_difference_planes(self.model, centres, self.noise))
            if plane and (failing[row] or plane.normal @ roots[row] > _ON_THE_PLANE * plane.offset)
        }
        exact = self._exact(planes)
        found = exact | self._polished({row: planes[row] for row in planes if row not in exact})
        return [found.get(row) or self._without_slope(root) for row, root in enumerate(roots)]

    def roots_towards(self, failing: Array) -> Array:
        """A point of the limit state between the origin and each failing point."""
        if self.model.origin <= 0:
            return failing
        radii = np.linalg.norm(failing, axis=1)
        table = RayTable(self.model, failing / radii[:, None])
        table.record_starts()
        table.record(np.arange(table.size), radii, np.full(table.size, -self.model.origin))
        return table.directions * brent(table.peek, table.brackets(), _ROOT_TOLERANCES)[0][:, None]

    def _exact(self, planes: dict[int, Plane]) -> dict[int, TangentPlanes]:
        ahead = {row: plane for row, plane in planes.items() if plane.offset > 0}
        nearest = np.reshape([p.offset * p.normal for p in ahead.values()], (-1, self._dimension))
        return {
            row: _one_plane(p.normal, p.offset, EXACT_REACH * p.offset, True, [p.normal])
            for (row, p), margin in zip(ahead.items(), self.model(nearest), strict=True)
            if abs(margin) < EXACT_DISTANCE * p.slope and not self.noise > EXACT_DISTANCE
        }

    def _polished(self, first: dict[int, Plane]) -> dict[int, TangentPlanes]:
        planes = dict(first)
        unsettled = list(first)
        gradients = {row: [plane.normal] for row, plane in first.items()}
        for _ in range(_POLISHING_STEPS):
            centres = [self._polishing_radius(planes[r]) * planes[r].normal for r in unsettled]
            found = finite_difference_planes(
                self.model, np.reshape(centres, (-1, self._dimension)), self.noise
            )
            rows = unsettled
            unsettled = []
            for row, plane in zip(rows, found, strict=True):
                normal = planes.pop(row).normal
                if plane is None:
                    # The first slope was then a step of a staircase, caught by chance.
                    continue
                gradients[row].append(plane.normal)
                agreement = normal @ plane.normal
                if agreement > _OPPOSED:
                    # A full step overshoots on a convex failure set, so go half way.
                    normal = (normal + plane.normal) / np.linalg.norm(normal + plane.normal)
                planes[row] = replace(plane, normal=normal)
                unsettled += [row] if agreement <= _SETTLED else []
        return {row: self._rough(plane, gradients[row], REACH) for row, plane in planes.items()}

    def _polishing_radius(self, plane: Plane) -> float:
        furthest = np.fmin(plane.offset, self.distance + MOST_FURTHER)
        return float(np.fmax(furthest if plane.offset > 0 else self.distance, _NEAREST_POLISHING))

    def _without_slope(self, root: Array) -> TangentPlanes | None:
        """Fit a plane to signs alone. Its normal is rough, so its region is twice as wide."""
        if self.model.remaining < 4 * CLOUD_POINTS_PER_INPUT * self._dimension:
            return None
        plane = separating_plane(self.model, root, self.rng)
        if plane is None:
            return None
        # The error of the normal, times the root's many other coordinates, spoils the offset.
        offset = plane.offset if np.isnan(self.distance) else self.distance
        beyond = (offset + _FLAT_SEARCH) * plane.normal[None]
        if self.model(beyond)[0] <= 0 < self.model.origin:
            # A cloud around this root is clear of other modes, which the first may have straddled.
            [nearer] = self.roots_towards(beyond)
            plane = separating_plane(self.model, nearer, self.rng, plane.normal) or plane
            offset = float(plane.normal @ nearer)
        return self._rough(replace(plane, offset=offset), [plane.normal], REACH / 2)

    def _rough(self, plane: Plane, gradients: list[Array], reach: float) -> TangentPlanes:
        length = float(np.fmax(plane.offset, np.fmax(self.distance - MOST_NEARER, _NEAREST_PLANE)))
        reach *= np.fmin(length, self.distance + MOST_FURTHER)
        return _one_plane(plane.normal, length, reach, False, gradients)

    @property
    def _dimension(self) -> int:
        return self.model.dimension


def find_planes(prober: Prober, planes: TangentPlanes, roots: Array, budget: int) -> TangentPlanes:
    """Probe the ``roots`` that no plane explains, in their order, with about ``budget`` calls."""
    model = prober.model
    last_call = model.calls + min(budget, model.remaining / 2)
    untried = np.ones(len(roots), dtype=bool)
    fruitless = 0
    while fruitless < _MOST_FRUITLESS:
        size = probes_at_once(model, planes, last_call)
        waiting = np.flatnonzero(untried & ~planes.explains(roots))[:size]
        if not len(waiting):
            break
        untried[waiting] = False
        known = len(planes)
        for found in filter(None, prober.planes_at(roots[waiting])):
            planes = including(planes, found)
        fruitless = 0 if len(planes) > known else fruitless + len(waiting)
    return planes


def distances_to_failure(model: Model, planes: TangentPlanes) -> Array:
    """Return how far from a safe origin failure starts along each normal, with shape (planes,).

    On a rough margin, that can be far beyond the plane. A plane keeps its own distance if it is
    exact or if its nearest point fails. The distance is infinite if no failure is found.
    """
    distances = planes.distances.copy()
    rough = np.flatnonzero(~planes.exact)
    if not 0 < len(rough) * len(_BEYOND) < model.remaining / 2:
        return distances
    radii = distances[rough, None] + _BEYOND
    points = radii[:, :, None] * planes.normals[rough, None]
    margins = model(points.reshape(-1, model.dimension)).reshape(radii.shape)
    for plane, along, margin in zip(rough, radii, margins, strict=True):
        if margin.min() > 0:
            distances[plane] = np.inf
        elif first_failing := int(np.argmax(margin <= 0)):
            bracket = [first_failing, first_failing - 1]
            ends = margin[bracket]
            is_finite = np.isfinite(ends).all()
            root = np.interp(0.0, ends, along[bracket]) if is_finite else along[bracket].mean()
            distances[plane] = root
    return distances


def probes_at_once(model: Model, planes: TangentPlanes, last_call: float) -> int:
    """Return how many probes to make together, or zero if none fits before ``last_call``."""
    affordable = (last_call - model.calls) // (model.dimension + 1)
    return int(np.clip(affordable, 0, max(len(planes) // _PLANES_PER_PROBE, 1)))


def including(planes: TangentPlanes, found: TangentPlanes) -> TangentPlanes:
    """Add one plane, unless it is already there."""
    cosines = planes.normals @ found.normals[0]
    exact = found.exact[0]
    if cosines.max(initial=-1.0) <= (_SAME_EXACT_DIRECTION if exact else _SAME_DIRECTION):
        return planes.merged(found)
    if exact:
        # This is a known plane, which had been taken to be further than it is.
        return planes.merged(found, dropped=int(cosines.argmax()))
    return replace(planes, gradients=np.vstack([planes.gradients, found.gradients]))


def _one_plane(
    normal: Array, length: float, reach: float, exact: bool, gradients: list[Array]
) -> TangentPlanes:
    return TangentPlanes(
        normal[None], np.array([length]), np.array([reach]), np.array([exact]), np.array(gradients)
    )
