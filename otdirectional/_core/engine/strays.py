"""Follows failing points that lie in no direction in which the surrogate has probability.

Among many inputs every point of the search is far out, and a surrogate can fit a whole mode as a
trend in the radius. The mean of such points is much nearer, and still fails if they share a mode.
"""

import numpy as np

from otdirectional._core.guides.point_density import PointDensity
from otdirectional._core.protocols import FEW_DIRECTIONS, Array

from .cases import CaseDensity
from .errands import Errand
from .planning import lessons_wanted
from .state import Guide, State, Task
from .table import Purpose

# A point is not in the direction of a region if it has gone less than this share of the way.
_ASTRAY = 0.5


class Strays(Errand):
    """Their means, and the row of the first. A mean that fails is an unexplained failure."""


def new_strays(task: Task, state: State, guide: Guide) -> list[Strays]:
    """Once in a run, when the surrogate has been learned."""
    is_done = any(isinstance(one, Strays) for one in state.leads)
    if is_done or task.inputs <= FEW_DIRECTIONS or lessons_wanted(task, state, guide):
        return []
    rows = _stray_rows(task, state, guide)
    if len(rows) < 2:
        return []
    points = state.table.points[rows]
    # Modes on opposite sides would cancel in the mean of all.
    sides = np.linalg.svd(points, full_matrices=False)[0][:, 0] > 0
    groups = [group for group in (points, points[sides], points[~sides]) if len(group) > 1]
    means = np.unique([group.mean(axis=0) for group in groups], axis=0)
    is_safe = task.logic(guide.surrogate.parts(means)) > guide.levels[-1]
    return [Strays(int(rows[0]), means[is_safe])]


def _stray_rows(task: Task, state: State, guide: Guide) -> Array:
    table, density = state.table, guide.density
    densities = density.densities if isinstance(density, CaseDensity) else (density,)
    centres = [one.centres for one in densities if isinstance(one, PointDensity)]
    is_stray = (table.purposes == Purpose.SEARCH) & (task.logic(table.parts) <= guide.levels[-1])
    for own in centres:
        along = guide.surrogate.to_inner(table.points)[:, : own.shape[1]] @ own.T
        is_stray &= (along < _ASTRAY * (own**2).sum(axis=1)).all(axis=1)
    return np.flatnonzero(is_stray & bool(centres))
