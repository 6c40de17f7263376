"""Finds a tangent plane for each region, by finite differences at failing points."""

from dataclasses import replace

import numpy as np

from otdirectional._core.protocols import Array, Model

from .linearisation import CLOUD_POINTS_PER_INPUT, Plane, finite_difference_planes, separating_plane
from .tangent_planes import MOST_FURTHER, MOST_NEARER, REACH, TangentPlanes

# Each plane costs a finite difference, and a component in every later density.
_MOST_PLANES = 48
# The search ends after this many probes in a row that add nothing.
_MOST_FRUITLESS = 2
# Normals with a larger cosine are one plane's. Exact planes can be told apart more finely.
_SAME_DIRECTION, _SAME_EXACT_DIRECTION = 0.88, 0.99
# An exact plane claims fewer points than a rough one, which leaves its neighbours to be found.
_EXACT_REACH = 0.88
# Slopes are taken at these multiples of a root: just inside failure, or else just outside.
_INSIDE, _DEEPER, _OUTSIDE = 1.05, 1.1, 0.9
# A plane is exact if the limit state passes within this distance of its nearest point.
_EXACT_DISTANCE = 0.03
# On a curved margin, steps towards the design point, until two normals have this cosine.
_POLISHING_STEPS, _SETTLED = 2, 0.97
# Normals this opposed have no mean direction.
_OPPOSED = -0.99
# A rough plane is polished no nearer than the first, and placed no nearer than the second.
_NEAREST_POLISHING, _NEAREST_PLANE = 1.0, 0.5


def find_planes(
    model: Model,
    planes: TangentPlanes,
    roots: Array,
    distance: float,
    budget: int,
    rng: np.random.Generator,
) -> TangentPlanes:
    """Probe the ``roots`` that no plane explains, in their order, with about ``budget`` calls.

    ``distance`` is the event's reliability index as far as it is known, or NaN.
    """
    last_call = model.calls + min(budget, model.remaining / 2) - model.dimension
    untried, fruitless = np.ones(len(roots), dtype=bool), 0
    while len(planes) < _MOST_PLANES and fruitless < _MOST_FRUITLESS and model.calls < last_call:
        waiting = np.flatnonzero(untried & ~planes.explains(roots))
        if not len(waiting):
            break
        root, untried[waiting[0]] = roots[waiting[0]], False
        found = _probe(model, root, distance) or _probe_flat(model, root, distance, rng)
        known = len(planes)
        planes = planes if found is None else _including(planes, found)
        fruitless = 0 if len(planes) > known else fruitless + 1
    return planes


def _including(planes: TangentPlanes, found: TangentPlanes) -> TangentPlanes:
    """Add one plane, unless it is already there."""
    cosines, exact = planes.normals @ found.normals[0], found.exact[0]
    if cosines.max(initial=-1.0) <= (_SAME_EXACT_DIRECTION if exact else _SAME_DIRECTION):
        return planes.merged(found)
    if exact:
        # The same plane again, which had been taken to be further than it is.
        return planes.merged(found, dropped=int(cosines.argmax()))
    return replace(planes, gradients=np.vstack([planes.gradients, found.gradients]))


def _probe(model: Model, root: Array, distance: float) -> TangentPlanes | None:
    """The tangent plane near a root, moved towards the design point if the margin is curved."""
    # On the safe side, the margin of a series system may be that of another, flatter mode. So
    # that side serves only where failure is flat or thin.
    inside, deeper = model(np.outer([_INSIDE, _DEEPER], root))
    side = _INSIDE if -np.inf < deeper < inside < 0 else _OUTSIDE
    [plane] = finite_difference_planes(model, side * root[None])
    if plane is None:
        return None
    normal, offset = plane.normal, plane.offset
    if offset > 0 and abs(model(offset * normal[None])[0]) < _EXACT_DISTANCE * plane.slope:
        return _one_plane(normal, offset, _EXACT_REACH * offset, True, [normal])
    return _polished(model, plane, distance)


def _polished(model: Model, first: Plane, distance: float) -> TangentPlanes | None:
    normal, offset, gradients = first.normal, first.offset, [first.normal]
    for _ in range(_POLISHING_STEPS):
        radius = np.fmin(offset, distance + MOST_FURTHER) if offset > 0 else distance
        centre = np.fmax(radius, _NEAREST_POLISHING) * normal
        [plane] = finite_difference_planes(model, centre[None])
        if plane is None:
            # The first slope was then a step of a staircase, caught by chance.
            return None
        gradients.append(plane.normal)
        agreement, offset = normal @ plane.normal, plane.offset
        if agreement > _OPPOSED:
            # A full step overshoots on a convex failure set, so go half way.
            normal = (normal + plane.normal) / np.linalg.norm(normal + plane.normal)
        if agreement > _SETTLED:
            break
    return _rough_plane(normal, offset, distance, gradients, REACH)


def _probe_flat(
    model: Model, root: Array, distance: float, rng: np.random.Generator
) -> TangentPlanes | None:
    """For a margin with no slope. Its normal is rough, so its region is taken twice as wide."""
    if model.remaining < 2 * CLOUD_POINTS_PER_INPUT * model.dimension:
        return None
    plane = separating_plane(model, root, rng)
    if plane is None:
        return None
    # The error of the normal, times the root's many other coordinates, spoils the offset.
    offset = plane.offset if np.isnan(distance) else distance
    return _rough_plane(plane.normal, offset, distance, [plane.normal], REACH / 2)


def _rough_plane(
    normal: Array, offset: float, distance: float, gradients: list[Array], reach: float
) -> TangentPlanes:
    length = float(np.fmax(offset, np.fmax(distance - MOST_NEARER, _NEAREST_PLANE)))
    reach *= np.fmin(length, distance + MOST_FURTHER)
    return _one_plane(normal, length, reach, False, gradients)


def _one_plane(
    normal: Array, length: float, reach: float, exact: bool, gradients: list[Array]
) -> TangentPlanes:
    return TangentPlanes(
        normal[None], np.array([length]), np.array([reach]), np.array([exact]), np.array(gradients)
    )
