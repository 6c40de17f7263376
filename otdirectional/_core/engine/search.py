"""The search: space-filling points that look for unknown failure regions, and what it may miss.

It mixes wide Gaussian points with *corner points*, which are far from zero in every coordinate.
"""

import numpy as np
from scipy import special

from otdirectional._core.clock import ask_for_time
from otdirectional._core.laws.directions import unit
from otdirectional._core.laws.scenarios import Scenarios
from otdirectional._core.protocols import BATCH_VALUES, REACH, Array

from .state import Task
from .table import reachable

# The default search has this many points: fewer miss corners too often.
DEFAULT_SEARCH = 47
# Gaussian points have standard deviations from one that suits small regions to one for half-spaces.
_WIDTHS = 1.5, 4.0
# A corner point's coordinates are Gaussians times the second number, pushed out by the first.
_CORNER_SIZES = 1.3, 3.0
# Each point is the one of this many candidates whose direction is least crowded.
_CANDIDATES = 20
# This many random half-spaces give a detection probability to about 0.01.
_NORMALS = 4000
# The search is topped up until a region of a tenth of the estimate is met with this chance.
_DETECTION = 0.98
# A top-up adds at most the first number of points in one state, and the second in all.
_TOP_UP = 12
MOST_TOP_UP = 72
# By default, a region matters if it has this share of the estimate.
RELEVANT_SHARE = 0.1


def new_search(task: Task, size: int, rng: np.random.Generator) -> Array:
    """Return search points, of shape (size, dimension), with any designs on a Latin hypercube."""
    inputs = search_points(size, task.inputs, rng)
    steps = np.linspace(-REACH, REACH, size)
    designs = [rng.permutation(steps) for _ in range(task.question.parameters)]
    return np.column_stack([inputs, task.scenarios.searched(size, rng), *designs])


def search_points(size: int, dimension: int, rng: np.random.Generator) -> Array:
    """Return corner points and Gaussian points by turns, in well-spread directions."""
    points, directions = np.empty((size, dimension)), np.empty((size, dimension))
    widths = rng.permutation(np.linspace(*_WIDTHS, size))
    for row in range(size):
        ask_for_time()
        normal = rng.standard_normal((_CANDIDATES, dimension))
        candidates = reachable(widths[row] * normal) if row % 2 else _corner_points(normal)
        unit_vectors = unit(candidates if row % 2 else np.sign(candidates))
        # Opposite points are welcome: a half-space that misses one tends to hold the other.
        recent = directions[row % 2 : row : 2][-DEFAULT_SEARCH - dimension :]
        crowding = ((1 + unit_vectors @ recent.T) ** 6).sum(axis=1)
        best = crowding.argmin()
        points[row] = candidates[best]
        directions[row] = unit_vectors[best]
    return points


def top_up_states(
    scenarios: Scenarios,
    points: Array,
    levels: Array,
    probability: float,
    most: int,
    rng: np.random.Generator,
) -> Array:
    """Return up to ``most`` more points, with their states' codes, to find regions this probable.

    Such a region may lie in a single state, so each listed state that can hold it is searched
    alone. The ``points`` so far, of shape (rows, inputs), are in the states of these ``levels``.
    """
    weights = scenarios.weights(scenarios.listed)
    order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights > probability)]
    found = [np.empty((0, points.shape[1] + scenarios.columns))]
    for rank, at in enumerate(order[:most]):
        own = points[(levels == scenarios.listed[at]).all(axis=1)]
        left = most - sum(map(len, found))
        # Each state leaves the later ones half of an equal share.
        allowed = min(
            left - (min(len(order), most) - rank - 1) * max(most // len(order) // 2, 1), _TOP_UP
        )
        more = top_up(own, probability / weights[at], max(allowed, 0), rng)
        found.append(np.hstack([more, scenarios.codes(scenarios.listed[[at] * len(more)])]))
    return np.vstack(found)


def top_up(points: Array, probability: float, most: int, rng: np.random.Generator) -> Array:
    """Return up to ``most`` points in the half-spaces of this probability that ``points`` miss."""
    dimension = points.shape[1]
    distance = -special.ndtri(probability)
    candidates = _corner_points(rng.standard_normal((_CANDIDATES * most, dimension)))
    both, normals = _in_their_span(np.vstack([points, candidates]), rng)
    points, own = np.split(both, [len(points)])
    missed = normals[~_meets(points, normals, distance)]
    meets = own @ missed.T > distance
    chosen = list[int]()
    for _ in range(most):
        if meets.shape[1] <= (1 - _DETECTION) * _NORMALS or not meets.any():
            break
        chosen.append(int(meets.sum(axis=1).argmax()))
        meets = meets[:, ~meets[chosen[-1]]]
    return candidates[chosen]


def detection_probability(points: Array, probability: float) -> float:
    """Return the chance that a random half-space of this probability holds one of the points."""
    # A fixed seed makes the answer repeatable, and leaves the user's random numbers alone.
    points, normals = _in_their_span(points, np.random.default_rng(0))
    return float(_meets(points, normals, -special.ndtri(probability)).mean())


def _in_their_span(points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the points and random unit normals, projected on the span of the points."""
    size, dimension = points.shape
    if not 0 < size < dimension:
        return points, unit(rng.standard_normal((_NORMALS, dimension)))
    normals = rng.standard_normal((_NORMALS, size))
    lengths = np.sqrt((normals**2).sum(axis=1) + rng.chisquare(dimension - size, _NORMALS))
    return np.transpose(np.linalg.qr(points.T, mode="r")), normals / lengths[:, None]


def _meets(points: Array, normals: Array, distance: float) -> Array:
    """Return whether each normal's half-space, at this distance, holds one of the points."""
    meets = np.zeros(len(normals), dtype=bool)
    size = BATCH_VALUES // len(normals)
    points = points[np.linalg.norm(points, axis=1) >= distance]
    for start in range(0, len(points), size):
        ask_for_time()
        meets[~meets] = (normals[~meets] @ points[start : start + size].T >= distance).any(axis=1)
    return meets


def _corner_points(normal: Array) -> Array:
    least, spread = _CORNER_SIZES
    return reachable(least * np.sign(normal) + spread * normal)
