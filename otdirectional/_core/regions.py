"""Groups failing rays into regions."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from .protocols import Array
from .radial import RadialLaw
from .rays import Rays
from .sequential import FEW_INPUTS
from .von_mises import Mixture

# Two components this many standard deviations apart have a clear gap between them.
_GAP = 3.5
_SMALLEST_SHARE = 0.002
# A root is only so accurate: go this far into the stretch to be sure of a point that fails.
_INSIDE = 0.03
# Among few inputs, rays less than 40 degrees apart are neighbours.
_NEIGHBOURS = 0.77
_MOST_LINKS = 20
_MOST_POINTS = 1500


@dataclass(frozen=True)
class Region:
    share: float
    nearest_point: Array


def label_components(mixture: Mixture) -> Array:
    """The region of each component."""
    kappa, half = np.maximum(mixture.concentrations, 1e-9), (mixture.means.shape[1] - 1) / 2
    cosines = kappa / (half + np.sqrt(half**2 + kappa**2))
    centres, deviations = mixture.means * cosines[:, None], np.sqrt(cosines / kappa)
    if half == 0:
        deviations = np.full(len(kappa), 0.1)
    touching = cdist(centres, centres) < _GAP * np.minimum.outer(deviations, deviations)
    return connected_components(touching, directed=False)[1]


def first_failing_points(directions: Array, lower: Array, upper: Array) -> Array:
    """The point of each stretch that is nearest to the origin, which is the most likely one."""
    radii = RadialLaw(1).quantile(np.full(len(lower), _INSIDE), lower, upper)
    return directions * np.where(lower > 0, radii, 0.0)[:, None]


def find_regions(rays: Rays, mixture: Mixture, peaks: Array) -> list[Region]:
    """Regions by decreasing share. ``peaks`` are more failing points, which carry no share."""
    points = np.vstack([first_failing_points(rays.directions, rays.lower, rays.upper), peaks])
    radii = np.linalg.norm(points, axis=1)
    directions = np.vstack([rays.directions, peaks / np.maximum(radii[len(rays) :, None], 1e-300)])
    if directions.shape[1] <= FEW_INPUTS:
        # The rays outline the limit state, and show regions too small for a component of their own.
        modes = _modes(directions, radii)
        labels = np.arange(len(modes))
        affinity = directions @ directions[modes].T / np.maximum(radii[modes], 1.0)
    else:
        labels, affinity = label_components(mixture), mixture.log_joint(directions)
    for _ in range(2):
        region = labels[affinity.argmax(axis=1)]
        shares = np.bincount(region[: len(rays)], rays.share, labels.max() + 1) / rays.share.sum()
        # The second round hands the rays of negligible regions to their neighbours.
        affinity[:, shares[labels] < min(_SMALLEST_SHARE, shares.max())] = -np.inf
    return [
        Region(float(shares[label]), points[np.where(region == label, radii, np.inf).argmin()])
        for label in np.argsort(-shares)
        if shares[label] > 0
    ]


def _modes(directions: Array, radii: Array) -> Array:
    """Rows from which no chain of neighbours, about as likely, leads to a likelier point."""
    rows = np.argsort(radii, kind="stable")[:: 1 + len(radii) // _MOST_POINTS]
    radii, cosines = radii[rows], directions[rows] @ directions[rows].T
    near = cosines > _NEIGHBOURS
    # Where rays are dense, a chain must not hop over those that show a valley.
    linked = near & (cosines >= np.sort(cosines, axis=1)[:, -min(_MOST_LINKS, len(rows)), None])
    modes = [0]
    for row in np.flatnonzero(~np.tril(near, -1).any(axis=1))[1:]:
        # Where rays are sparse, a point behind a mode's tangent plane still belongs to it.
        if (radii[row] * cosines[row, modes] >= 0.8 * radii[modes]).any() or not radii[row]:
            continue
        likely = np.count_nonzero(radii**2 <= radii[row] ** 2 + 2)
        island = connected_components(linked[:likely, :likely], directed=False)[1]
        if island[row] not in island[:row]:
            modes.append(row)
    return rows[modes]
