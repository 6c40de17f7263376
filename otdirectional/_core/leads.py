"""Leads: planes that touch the failure set, found by finite differences at failing points.

They only guide where directions are drawn. One plane finds a region's direction among a thousand
inputs, and keeps alive a region that resampling has lost.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .planes import CLOUD_POINTS_PER_INPUT, separating_plane, tangent_planes
from .protocols import Array, Model
from .von_mises import Mixture

_POLISHING_STEPS = 2
_MOST_LEADS = 48
_SAME_DIRECTION = 0.88
# A point this far along a lead, as a share of the lead's distance, belongs to its region.
_REACH = 0.8
_EXACT_REACH = 0.88


@dataclass(frozen=True)
class Leads:
    """Unit normals with their distances, and every gradient direction met on the way.

    ``exact`` marks a plane whose nearest point was seen to lie on the limit state.
    """

    normals: Array
    distances: Array
    reaches: Array
    exact: Array
    gradients: Array

    @classmethod
    def through(cls, points: Array) -> "Leads":
        """Leads whose nearest points are given, unchecked."""
        distances = np.linalg.norm(points, axis=1)
        normals = points / distances[:, None]
        reaches = _REACH * np.maximum(distances, 2.0)
        return cls(normals, distances, reaches, np.zeros(len(points), dtype=bool), normals)

    @classmethod
    def none(cls, dimension: int) -> "Leads":
        return cls.through(np.empty((0, dimension)))

    def __len__(self) -> int:
        return len(self.distances)

    def merged(self, other: "Leads", dropped: int = -1) -> "Leads":
        kept = np.arange(len(self)) != dropped
        return Leads(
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
        if not len(self.gradients):
            return self.gradients
        _, strengths, rows = np.linalg.svd(self.gradients, full_matrices=False)
        return rows[strengths > 0.1]

    def mixture(self, distance: float) -> Mixture:
        """One component per lead, for an event whose reliability index is about ``distance``.

        A curved limit state can put a plane at any distance, so no lead is written off.
        """
        nearness = np.exp(
            special.log_ndtr(-self.distances) - special.log_ndtr(-self.distances.min())
        )
        widths = np.clip(self.distances, distance - 0.5, distance + 1)
        return Mixture.around_planes(self.normals, widths, np.maximum(nearness, 0.05))


def follow_leads(
    model: Model,
    leads: Leads,
    roots: Array,
    distance: float,
    budget: int,
    rng: np.random.Generator,
) -> Leads:
    """Probe the ``roots`` that no lead explains, in their order, with about ``budget`` calls.

    ``distance`` is the event's reliability index as far as it is known, or NaN.
    """
    last_call = model.calls + min(budget, model.remaining / 2)
    untried, fruitless = np.ones(len(roots), dtype=bool), 0
    while len(leads) < _MOST_LEADS and fruitless < 2 and model.calls + model.dimension < last_call:
        waiting = np.flatnonzero(untried & ~leads.explains(roots))
        if not len(waiting):
            break
        root, untried[waiting[0]] = roots[waiting[0]], False
        found = _probe(model, root, distance) or _probe_flat(model, root, distance, rng)
        if found is None:
            fruitless += 1
            continue
        cosines = leads.normals @ found.normals[0]
        if cosines.max(initial=-1.0) <= (0.99 if found.exact[0] else _SAME_DIRECTION):
            leads, fruitless = leads.merged(found), 0
            continue
        fruitless += 1
        if found.exact[0]:
            # The same plane again, which had been taken to be further than it is.
            leads = leads.merged(found, dropped=int(cosines.argmax()))
        else:
            leads = replace(leads, gradients=np.vstack([leads.gradients, found.gradients]))
    return leads


def _probe(model: Model, root: Array, distance: float) -> Leads | None:
    """The tangent plane near a root, moved towards the design point if the margin is curved."""
    # On the safe side, the margin of a series system may be that of another, flatter mode. So
    # that side serves only where failure is flat or thin.
    inner, outer = model(np.outer([1.05, 1.1], root))
    [plane] = tangent_planes(model, (1.05 if -np.inf < outer < inner < 0 else 0.9) * root[None])
    if plane is None:
        return None
    normal, offset, gradients = plane.normal, plane.offset, [plane.normal]
    if offset > 0 and abs(model(offset * normal[None])[0]) < 0.03 * plane.slope:
        return _lead(normal, offset, _EXACT_REACH * offset, True, gradients)
    for _ in range(_POLISHING_STEPS):
        radius = np.fmax(np.fmin(offset, distance + 1) if offset > 0 else distance, 1.0)
        [plane] = tangent_planes(model, radius * normal[None])
        if plane is None:
            # The first slope was then a step of a staircase, caught by chance.
            return None
        gradients.append(plane.normal)
        agreement, offset = normal @ plane.normal, plane.offset
        if agreement > -0.99:
            # A full step overshoots on a convex failure set, so go half way.
            normal = (normal + plane.normal) / np.linalg.norm(normal + plane.normal)
        if agreement > 0.97:
            break
    return _rough_lead(normal, offset, distance, gradients)


def _probe_flat(
    model: Model, root: Array, distance: float, rng: np.random.Generator
) -> Leads | None:
    if model.remaining < 2 * CLOUD_POINTS_PER_INPUT * model.dimension:
        return None
    plane = separating_plane(model, root, rng)
    if plane is None:
        return None
    # The error of the normal, times the root's many other coordinates, spoils the offset.
    offset = plane.offset if np.isnan(distance) else distance
    return _rough_lead(plane.normal, offset, distance, [plane.normal], _REACH / 2)


def _rough_lead(
    normal: Array, offset: float, distance: float, gradients: list[Array], reach: float = _REACH
) -> Leads:
    length = float(np.fmax(offset, np.fmax(distance - 0.5, 0.5)))
    return _lead(normal, length, reach * np.fmin(length, distance + 1), False, gradients)


def _lead(normal: Array, length: float, reach: float, exact: bool, gradients: list[Array]) -> Leads:
    return Leads(
        normal[None], np.array([length]), np.array([reach]), np.array([exact]), np.array(gradients)
    )
