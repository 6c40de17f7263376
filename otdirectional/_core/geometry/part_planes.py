"""The planes of an event of several parts, all from one finite difference.

Each part is replaced by a half space. A *cut set* is a set of parts that together make the event,
and its design point is the nearest point that lies in all their half spaces.
"""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy import optimize

from otdirectional._core.laws.directions import unit
from otdirectional._core.logic import Logic
from otdirectional._core.protocols import TINY, Array, Model
from otdirectional._core.tracing.solvers import Tolerances, brent
from otdirectional._core.tracing.table import Brackets

from .linearisation import part_gradients
from .plane_search import EXACT_DISTANCE
from .tangent_planes import EXACT_REACH, TangentPlanes

# No part's root is looked for further than this: there is no probability beyond.
_FURTHEST = 12.0
# These tolerances come near enough to a part's root for its plane to pass as exact.
_ROOT_TOLERANCES = Tolerances(EXACT_DISTANCE / 3, 0.0, 0.0, 15)
# An intersection of unions has a product of cut sets, of which the likeliest this many are kept.
_MOST_CUT_SETS = 2000
# A cut set whose squared distance is larger by this is a million times less likely than the best.
_IRRELEVANT = 28.0
# Design points with a larger cosine are one.
_SAME_DIRECTION = 0.9999

CutSet = frozenset[int]


def planes_of_parts(model: Model) -> TangentPlanes:
    """A plane through the design point of each cut set that matters."""
    none = TangentPlanes.none(model.dimension)
    if model.remaining < 2 * model.dimension + 20 * model.logic.size or model.origin <= 0:
        return none
    gradients = part_gradients(model)
    slopes = np.linalg.norm(gradients, axis=1)
    normals = -unit(gradients)
    offsets = _offsets(model, normals, slopes)
    cut_sets = _cut_sets(model.logic, np.maximum(offsets, 0.0) ** 2)
    points = [_design_point(normals, offsets, list(cut_set)) for cut_set in cut_sets]
    found = np.reshape([point for point in points if point is not None], (-1, model.dimension))
    squares = (found**2).sum(axis=1)
    relevant = squares < min(squares.min(initial=np.inf) + _IRRELEVANT, 4 * _FURTHEST**2)
    planes = TangentPlanes.through(found[relevant & (squares > 0)])
    distinct = ~np.tril(planes.normals @ planes.normals.T > _SAME_DIRECTION, -1).any(axis=1)
    nearest = (planes.normals * planes.distances[:, None])[distinct]
    if not 0 < len(nearest) < model.remaining / 4:
        return none
    planes = TangentPlanes.through(nearest)
    exact = _on_the_limit_state(model, nearest, slopes, offsets)
    reaches = np.where(exact, EXACT_REACH * planes.distances, planes.reaches)
    return replace(planes, exact=exact, reaches=reaches)


def _offsets(model: Model, normals: Array, slopes: Array) -> Array:
    """Where each part starts to fail along its normal. Infinite if it keeps the origin's state."""
    starts = model.origin_parts
    signs = np.where(starts > 0, 1.0, -1.0)
    offsets = signs * np.inf

    def along(parts: Array, radii: Array) -> Array:
        points = (signs[parts] * radii)[:, None] * normals[parts]
        return model.parts(points)[np.arange(len(parts)), parts]

    parts = np.flatnonzero(slopes > 0)
    radii = np.minimum(np.abs(starts[parts]), _FURTHEST * slopes[parts]) / slopes[parts]
    margins = along(parts, radii)
    straight = np.abs(margins) < _ROOT_TOLERANCES.absolute * slopes[parts]
    offsets[parts[straight]] = (signs[parts] * radii)[straight]
    parts, radii, margins = parts[~straight], radii[~straight], margins[~straight]
    short = ((margins > 0) == (starts[parts] > 0)) & (radii < _FURTHEST)
    radii[short] = _FURTHEST
    margins[short] = along(parts[short], radii[short])
    crossed = (margins > 0) != (starts[parts] > 0)
    parts, radii, margins = parts[crossed], radii[crossed], margins[crossed]
    brackets = Brackets(parts, np.zeros(len(parts)), radii, starts[parts], margins)
    offsets[parts] = signs[parts] * brent(along, brackets, _ROOT_TOLERANCES)[0]
    return np.asarray(offsets)


def _cut_sets(logic: Logic, squares: Array) -> list[CutSet]:
    """List the cut sets, likeliest first if parts at these squared distances are independent."""

    def likeliest(cut_sets: list[CutSet], count: int) -> list[CutSet]:
        scores = {cut_set: squares[list(cut_set)].sum() for cut_set in cut_sets}
        return sorted((c for c in scores if scores[c] < np.inf), key=scores.__getitem__)[:count]

    members = [_cut_sets(gate, squares) for gate in logic.gates]
    if logic.is_union:
        alone = [frozenset([column]) for column in logic.columns]
        return likeliest(alone + [c for member in members for c in member], _MOST_CUT_SETS)
    cut_sets = likeliest([frozenset(logic.columns)], 1)
    for member in members:
        pairs = product(cut_sets[: 1 + 10 * _MOST_CUT_SETS // max(len(member), 1)], member)
        cut_sets = likeliest([first | second for first, second in pairs], _MOST_CUT_SETS)
    return cut_sets


def _design_point(normals: Array, offsets: Array, parts: list[int]) -> Array | None:
    """Lawson and Hanson's least-distance programme. None if the half spaces do not meet."""
    parts = [part for part in parts if np.isfinite(offsets[part])]
    if not parts:
        return None
    matrix = np.vstack([normals[parts].T, offsets[parts]])
    target = np.eye(1, len(matrix), len(matrix) - 1)[0]
    try:
        residual = matrix @ optimize.nnls(matrix, target)[0] - target
    except RuntimeError:
        return None
    return None if residual[-1] > -1e-9 else np.asarray(-residual[:-1] / residual[-1])


def _on_the_limit_state(model: Model, points: Array, slopes: Array, offsets: Array) -> Array:
    """Whether the event's margin at each point, as a distance, is about zero."""
    # The chord from the origin to a part's root gives a better slope there than the origin's
    # gradient.
    with np.errstate(all="ignore"):
        chords = np.nan_to_num(model.origin_parts / offsets, nan=0.0, posinf=0.0, neginf=0.0)
        distances = model.parts(points) / np.maximum(np.where(chords > 0, chords, slopes), TINY)
    return np.asarray(np.abs(model.logic(distances)) < EXACT_DISTANCE)
