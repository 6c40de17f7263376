"""An unbiased mass for rays so broken up that their stretches cannot be taken as known."""

import numpy as np

from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.protocols import Array

from .table import RayTable, Stretches

# A failing grid point is recorded as a stretch of this share of its cell's length, and is weighted
# by the inverse of that share.
_SLIVER = 1e-4


def correct_on_fresh_points(
    table: RayTable,
    claimed: Stretches,
    law: RadialLaw,
    grid: tuple[Array, Array],
    step: Array,
    rng: np.random.Generator,
) -> Stretches:
    """Remove the bias of the ``claimed`` stretches, with points that did not help find them.

    A claimed stretch counts only if one point drawn from its mass fails. The rest of a ray is
    summed over ``grid``, the rays and radii of a fresh shifted grid with each ray's ``step``.
    """
    claimed = claimed[law.mass(claimed.lower, claimed.upper) > 0]
    rays, radii = grid
    outside = ~_inside(claimed, rays, radii)
    rays, radii = rays[outside], radii[outside]
    probes = law.sample(claimed.lower, claimed.upper, rng)
    fails = table.peek(np.append(claimed.ray, rays), np.append(probes, radii)) <= 0
    confirmed, missed = claimed[fails[: len(probes)]], fails[len(probes) :]
    rays, radii = rays[missed], radii[missed]
    found = Stretches(
        np.append(confirmed.ray, rays),
        np.append(confirmed.lower, radii),
        np.append(confirmed.upper, radii + _SLIVER * step[rays]),
        np.append(np.ones(len(confirmed.ray)), np.full(len(rays), 1 / _SLIVER)),
    )
    return found[np.lexsort((found.lower, found.ray))]


def _inside(stretches: Stretches, rays: Array, radii: Array) -> Array:
    """Whether each point lies in a stretch of its ray."""
    if not len(stretches.ray):
        return np.zeros(len(rays), dtype=bool)
    # Complex numbers sort by ray and then by radius.
    row = np.searchsorted(stretches.ray + 1j * stretches.lower, rays + 1j * radii, "right") - 1
    return (row >= 0) & (stretches.ray[row] == rays) & (radii <= stretches.upper[row])
