"""Groups failing rays into regions."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from otdirectional._core.estimates.estimate import reliability_index
from otdirectional._core.laws.directions import unit
from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.laws.von_mises import Mixture
from otdirectional._core.protocols import FEW_INPUTS, Array
from otdirectional._core.surrogates.covariance import distances
from otdirectional._core.tracing.rays import Rays
from otdirectional._core.weights import effective_size, resample

from .density_fit import TrainingRays, fit_to_few, thinned
from .tangent_planes import REACH

# Two components this many standard deviations apart have a clear gap between them.
_GAP = 3.5
# A uniform component is given this concentration, so that its width is finite.
_SMALLEST_CONCENTRATION = 1e-9
# A region with less of the probability is a stray ray or two, and is counted with a neighbour.
_SMALLEST_SHARE = 0.002
# A root is only so accurate: go this far into the stretch to be sure of a point that fails.
_INSIDE = 0.03
# Among few inputs, rays less than 40 degrees apart are neighbours.
_NEIGHBOURS = 0.77
# Where rays are dense, a chain links only the nearest, so as not to hop over a valley.
_MOST_LINKS = 20
# The search for modes takes memory in the square of its points.
_MOST_POINTS = 1500
# A chain may pass through points whose squared radius is larger by this: e times less likely.
_SHALLOW_VALLEY = 2


@dataclass(frozen=True)
class Region:
    """A failure region, to which the rays marked in ``holds`` (rays,) belong.

    ``member`` is set if the region is that of one member of the event.
    """

    share: float
    nearest_point: Array
    holds: Array
    member: int | None = None


def label_components(mixture: Mixture) -> Array:
    """The region of each component."""
    kappa = np.maximum(mixture.concentrations, _SMALLEST_CONCENTRATION)
    half = (mixture.means.shape[1] - 1) / 2
    cosines = kappa / (half + np.sqrt(half**2 + kappa**2))
    centres = mixture.means * cosines[:, None]
    deviations = np.sqrt(cosines / kappa)
    touching = distances(centres, centres) < _GAP * np.minimum.outer(deviations, deviations)
    return connected_components(touching, directed=False)[1]


def first_failing_points(directions: Array, lower: Array, upper: Array) -> Array:
    """The point of each stretch that is nearest to the origin, which is the most likely one."""
    radii = RadialLaw(1).quantile(np.full(len(lower), _INSIDE), lower, upper)
    return directions * np.where(lower > 0, radii, 0.0)[:, None]


def find_regions(rays: Rays, mixture: Mixture, design_points: Array) -> list[Region]:
    """Regions by decreasing share. ``design_points`` fail too, but carry no share."""
    points = np.vstack(
        [first_failing_points(rays.directions, rays.lower, rays.upper), design_points]
    )
    radii = np.linalg.norm(points, axis=1)
    directions = np.vstack([rays.directions, unit(design_points)])
    if directions.shape[1] <= FEW_INPUTS:
        # The rays outline the limit state, and show regions too small for a component of their own.
        modes = _modes(directions, radii)
        labels = np.arange(len(modes))
        affinity = directions @ directions[modes].T / np.maximum(radii[modes], 1.0)
    else:
        labels = label_components(mixture)
        affinity = mixture.log_joint(directions)
    for _ in range(2):
        region = labels[affinity.argmax(axis=1)]
        shares = np.bincount(region[: len(rays)], rays.share, labels.max() + 1) / rays.share.sum()
        # The second round hands the rays of negligible regions to their neighbours.
        affinity[:, shares[labels] < min(_SMALLEST_SHARE, shares.max())] = -np.inf
    return [
        Region(
            float(shares[label]),
            points[np.where(region == label, radii, np.inf).argmin()],
            region[: len(rays)] == label,
        )
        for label in np.argsort(-shares)
        if shares[label] > 0
    ]


def regions_of(rays: Rays, rng: np.random.Generator) -> list[Region]:
    """Find regions for a method that has no density, by fitting one along the rays' main axes."""
    rows = resample(rays.share, _MOST_POINTS, rng)
    # Rays of one family lie close together, and would pass for a region of their own.
    shares = rays.share if rays.clusters is None else np.bincount(rays.clusters, rays.share)
    effective = min(effective_size(shares), _MOST_POINTS)
    distinct, copies = np.unique(rows, return_counts=True)
    points = rays.quantile_points(distinct, 0.5)
    points *= np.sqrt(copies / len(rows))[:, None]
    # So few standard Gaussian points show this spread by chance (Marchenko and Pastur).
    noise = 1 + np.sqrt(points.shape[1] / effective)
    basis = _main_axes(points, noise)
    kept, weights = thinned(np.full(len(rows), 1 / len(rows) * effective), rng)
    training = TrainingRays(rays.directions[rows[kept]], weights, kept)
    mixture = fit_to_few(training, basis, reliability_index(float(rays.share.sum())), rng)
    return find_regions(rays, mixture, np.empty((0, points.shape[1])))


def _main_axes(points: Array, least: float) -> Array:
    """Return the first right singular vector, and all whose singular value is above ``least``.

    ``points`` has the shape (rows, inputs), and the result (axes, inputs).
    """
    if len(points) >= points.shape[1]:
        _, spreads, axes = np.linalg.svd(points, full_matrices=False)
        return np.asarray(axes[: max(np.count_nonzero(spreads > least), 1)])
    # Among many inputs, the points' products with one another give the few axes far sooner.
    squares, vectors = np.linalg.eigh(points @ points.T)
    count = max(np.count_nonzero(squares > least**2), 1)
    return unit(vectors.T[::-1][:count] @ points)


def _modes(directions: Array, radii: Array) -> Array:
    """Rows from which no chain of neighbours, about as likely, leads to a likelier point."""
    rows = np.argsort(radii, kind="stable")[:: 1 + len(radii) // _MOST_POINTS]
    radii = radii[rows]
    cosines = directions[rows] @ directions[rows].T
    near = cosines > _NEIGHBOURS
    linked = near & (cosines >= np.sort(cosines, axis=1)[:, -min(_MOST_LINKS, len(rows)), None])
    modes = [0]
    for row in np.flatnonzero(~np.tril(near, -1).any(axis=1))[1:]:
        # Where rays are sparse, a point behind a mode's tangent plane still belongs to it.
        if (radii[row] * cosines[row, modes] >= REACH * radii[modes]).any() or not radii[row]:
            continue
        likely = np.count_nonzero(radii**2 <= radii[row] ** 2 + _SHALLOW_VALLEY)
        island = connected_components(linked[:likely, :likely], directed=False)[1]
        if island[row] not in island[:row]:
            modes.append(row)
    return rows[modes]
