"""Looks for near failure regions that magnified sampling overlooks because they are small.

The margins of the safe points, which sampling throws away, slope towards such regions.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from otdirectional._core.estimates.estimate import Doubt, Estimate, reliability_index
from otdirectional._core.laws.directions import unit
from otdirectional._core.protocols import Array, Model

from .linearisation import finite_difference_planes

# Hasofer-Lind steps converge in a few or not at all.
_ITERATIONS = 5
# The steps end once none of them moves this far.
_CONVERGED = 0.1
# Among this many safe points, some lie away from every known region.
_KEPT_POINTS = 40
# The descent must stay a small share of a run's calls.
_MOST_STARTS = 4
# One step of all the starts takes about this many calls at most, so many inputs mean few starts.
_CALLS_PER_STEP = 40
# Starts with a larger cosine than this would lead to the same region.
_SAME_DIRECTION = 0.85
# A descent ends on the limit state, so failure is looked for at these multiples of its end.
_TRIAL_DEPTHS = np.array([1.01, 1.06, 1.2])
# Along its design point, a region's roots begin at this share of its radius.
_ROOTS_FROM = 0.7
# A region's roots end this far beyond its design point.
_ROOTS_BEYOND = 1.2
# A root's squared distance from the design point's ray is within this many standard deviations of
# the mean of a chi-square.
_ROOTS_ACROSS = 2
# This is added to a margin's relative fall, which is a divisor.
_LEAST_FALL = 1e-12
# With more inputs than this, checking a finished estimate would be a real share of its calls.
_MOST_INPUTS_CHECKED = 100


def most_promising(points: Array, margins: Array, origin: float) -> tuple[Array, Array]:
    """The safe points whose margins, extrapolated from the origin, reach zero soonest."""
    falling = np.flatnonzero((margins > 0) & (margins < origin) & np.isfinite(origin))
    roots = np.linalg.norm(points[falling], axis=1) / (1 - margins[falling] / origin + _LEAST_FALL)
    best = falling[np.argsort(roots)[:_KEPT_POINTS]]
    return points[best], margins[best]


def checked_for_overlooked(model: Model, estimate: Estimate, promising: Array) -> Estimate:
    """Add a doubt to the estimate if a descent finds failure nearer than it accounts for."""
    if model.dimension > _MOST_INPUTS_CHECKED or not estimate.probability:
        return estimate
    distance = reliability_index(estimate.probability)
    missed = overlooked_points(model, promising, estimate.rays.boundary_points(), distance)
    return replace(
        estimate, doubts=estimate.doubts | {Doubt.OVERLOOKED} if len(missed) else estimate.doubts
    )


def checked_at_the_end(model: Model, estimates: Iterator[Estimate]) -> Iterator[Estimate]:
    """Yield the estimates, and the last one again after a descent from the origin."""
    estimate = Estimate.unknown(model.dimension)
    for estimate in estimates:
        yield estimate
    if estimate.probability and Doubt.FEW_RAYS not in estimate.doubts:
        yield checked_for_overlooked(model, estimate, np.empty((0, model.dimension)))


def overlooked_points(model: Model, promising: Array, roots: Array, distance: float) -> Array:
    """Failing points within ``distance`` of the origin that have none of ``roots`` around them.

    These are Hasofer-Lind steps, from the origin and a few promising points, in lock step.
    """
    dimension = model.dimension
    centres = _starts(promising, roots, min(_CALLS_PER_STEP // dimension, _MOST_STARTS))
    if model.origin <= 0 or model.remaining < 2 * _ITERATIONS * centres.size:
        return centres[:0]
    for _ in range(_ITERATIONS):
        planes = finite_difference_planes(model, centres)
        pairs = [(p.offset * p.normal, c) for p, c in zip(planes, centres, strict=True) if p]
        pairs = [(new, old) for new, old in pairs if is_overlooked(new, roots, distance)]
        centres = np.array([new for new, _ in pairs]).reshape(-1, dimension)
        if all(np.linalg.norm(new - old) < _CONVERGED for new, old in pairs):
            break
    trials = (centres[:, None] * _TRIAL_DEPTHS[:, None]).reshape(-1, dimension)
    found: list[Array] = []
    for point in trials[model(trials) <= 0]:
        if is_overlooked(point, np.vstack([roots, *found]), distance):
            found.append(point)
    return np.array(found).reshape(-1, dimension)


def _starts(promising: Array, roots: Array, count: int) -> Array:
    """The origin, then promising points in directions away from each other and from the roots."""
    directions = unit(promising)
    nearness = (directions @ unit(roots).T).max(axis=1, initial=-1.0)
    starts = [np.zeros(roots.shape[1])]
    for _ in range(count - 1):
        apart = np.flatnonzero(nearness < _SAME_DIRECTION)
        if not len(apart):
            break
        starts.append(promising[apart[0]])
        nearness = np.maximum(nearness, directions @ directions[apart[0]])
    return np.array(starts)


def is_overlooked(point: Array, roots: Array, distance: float) -> bool:
    """Whether a point is near enough to matter, and no root is where its region would put one."""
    radius = float(np.linalg.norm(point))
    dimension = len(point)
    if not 0 < radius < distance:
        return False
    along = roots @ point / radius
    across = (roots**2).sum(axis=1) - along**2
    around = (along > _ROOTS_FROM * radius) & (along < radius + _ROOTS_BEYOND)
    return not (around & (across < dimension + _ROOTS_ACROSS * np.sqrt(2 * dimension))).any()
