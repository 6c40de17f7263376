"""Leads: planes that touch the failure set, found by finite differences at failing points.

They only guide where directions are drawn. One plane finds a region's direction among a thousand
inputs, and keeps alive a region that resampling has lost.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .protocols import BATCH_VALUES, Array, Model
from .von_mises import Mixture

# Wide enough to step over numerical noise, narrow enough to stay on one face of the limit state.
_STEP = 0.1
_POLISHING_STEPS = 2
_MOST_LEADS = 48
_SAME_DIRECTION = 0.8
# A point this far along a lead, as a share of the lead's distance, belongs to its region.
_REACH = 0.7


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

    def explains(self, points: Array) -> Array:
        return (points @ self.normals.T >= self.reaches).any(axis=1)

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


def follow_leads(model: Model, leads: Leads, points: Array, distance: float, budget: int) -> Leads:
    """Probe the failing ``points`` that no lead explains, in their order, within ``budget`` calls.

    ``distance`` is the event's reliability index as far as it is known, or NaN.
    """
    last_call = model.calls + min(budget, model.remaining / 2)
    untried, fruitless = np.ones(len(points), dtype=bool), 0
    while len(leads) < _MOST_LEADS and fruitless < 2 and model.calls + model.dimension < last_call:
        waiting = np.flatnonzero(untried & ~leads.explains(points))
        if not len(waiting):
            break
        point, untried[waiting[0]] = points[waiting[0]], False
        found = _probe(model, point, distance)
        if found is None:
            fruitless += 1
            continue
        leads = replace(leads, gradients=np.vstack([leads.gradients, found.gradients]))
        cosines = leads.normals @ found.normals[0]
        if cosines.max(initial=-1.0) > _SAME_DIRECTION and not found.exact[0]:
            fruitless += 1
        elif cosines.max(initial=-1.0) > 0.99:
            # The same plane again, which had been taken to be further than it is.
            leads = _merged(leads, found, dropped=int(cosines.argmax()))
            fruitless += 1
        else:
            leads = _merged(leads, found)
    return leads


def _merged(leads: Leads, found: Leads, dropped: int = -1) -> Leads:
    kept = np.arange(len(leads)) != dropped
    return Leads(
        np.vstack([leads.normals[kept], found.normals]),
        np.append(leads.distances[kept], found.distances),
        np.append(leads.reaches[kept], found.reaches),
        np.append(leads.exact[kept], found.exact),
        leads.gradients,
    )


def _probe(model: Model, point: Array, distance: float) -> Leads | None:
    """The tangent plane near a failing point, moved towards its design point if it is curved."""
    # Just inside the safe side, the margin still slopes even if it is flat where it fails.
    plane = _tangent_plane(model, 0.9 * point)
    if plane is None:
        return None
    normal, offset, slope = plane
    gradients = [normal]
    exact = offset > 0 and abs(model(offset * normal[None])[0]) < 0.03 * slope
    for _ in range(0 if exact else _POLISHING_STEPS):
        radius = max(offset if np.isnan(distance) else min(offset, distance + 1), 1.0)
        plane = _tangent_plane(model, normal * (radius if offset > 0 else np.fmax(distance, 1.0)))
        if plane is None:
            break
        gradients.append(plane[0])
        agreement, offset = normal @ plane[0], plane[1]
        # A full step overshoots on a convex failure set, so go half way.
        halfway = normal + plane[0]
        normal = halfway / np.linalg.norm(halfway) if agreement > -0.99 else normal
        if agreement > 0.97:
            break
    length = offset if exact else float(np.fmax(offset, np.fmax(distance - 0.5, 0.5)))
    reach = _REACH * (length if exact else np.fmin(length, distance + 1))
    return Leads(
        normal[None], np.array([length]), np.array([reach]), np.array([exact]), np.array(gradients)
    )


def _tangent_plane(model: Model, centre: Array) -> tuple[Array, float, float] | None:
    """Unit normal towards failure, distance of the zero margin along it, and slope."""
    dimension = len(centre)
    # Stepping towards zero keeps each coordinate inside the range that the model is given.
    steps = np.where(centre > 0, -_STEP, _STEP)
    rows = np.arange(-1, dimension)
    margins = np.concatenate(
        [
            model(centre + (block[:, None] == np.arange(dimension)) * steps)
            for block in np.array_split(rows, 1 + dimension**2 // (2 * BATCH_VALUES))
        ]
    )
    if not np.isfinite(margins).all() or np.abs(margins).max() > 1e150:
        return None
    gradient = (margins[1:] - margins[0]) / steps
    slope = float(np.linalg.norm(gradient))
    if slope == 0:
        return None
    normal = -gradient / slope
    offset = float(normal @ centre + margins[0] / slope)
    # The far face of a thin or bounded set looks back at a safe origin.
    return (-normal, -offset, slope) if offset < 0 < model.origin else (normal, offset, slope)
