"""Follows failing points that lie in no direction in which the surrogate has probability.

The search's points are far out, and a surrogate can fit them as a region too far away to matter.
So the model is called towards each such region, at the distance at which it would. Among many
inputs, a mode can pass for a trend in the radius. The mean of its points is nearer, and fails too.
"""

from dataclasses import replace

import numpy as np

from otdirectional._core.estimates.estimate import reliability_index
from otdirectional._core.laws.directions import unit
from otdirectional._core.protocols import FEW_DIRECTIONS, Array

from .planning import wanted_training_size
from .search import RELEVANT_SHARE
from .state import Forecast, Lead, State, Task
from .table import Purpose, reachable

# A point is not in the direction of a region if it has gone less than this share of the way.
_ASTRAY = 0.5
# So many far regions are tried. Two are one if their design points' cosine is above this.
_MOST_REGIONS, _SAME_REGION = 3, 0.9


class Strays(Lead):
    """Points towards regions that the predictor takes for too far away. One that fails is news."""


def new_strays(
    task: Task, state: State, forecast: Forecast, rng: np.random.Generator
) -> list[Lead]:
    """Return the lead of the stray failures, once in a run, when the learning has ended."""
    if state.has_lead(Strays) or wanted_training_size(task, state, forecast):
        return []
    points = np.vstack(
        [_means(task, state, forecast), _towards_far_regions(task, state, forecast, rng)]
    )
    if not len(points):
        return []
    is_safe = task.logic(forecast.predictor.parts(points)) > forecast.levels[-1]
    return [Strays(len(state.table) - 1, points[is_safe])]


def _towards_far_regions(
    task: Task, state: State, forecast: Forecast, rng: np.random.Generator
) -> Array:
    table, own = state.table, replace(forecast.predictor.reduced, level=forecast.levels[-1])
    is_failing = (table.purposes == Purpose.SEARCH) & (task.logic(table.parts) <= own.level)
    if forecast.cases or task.scenarios or not (own.is_free and is_failing.any()):
        return table.points[:0]
    roots = own.roots(forecast.predictor.to_reduced(table.points[is_failing]))
    points = own.design_points(own.design_points(roots))
    radii, reach = (
        np.linalg.norm(points, axis=1),
        reliability_index(RELEVANT_SHARE * task.rarest(forecast)),
    )
    directions, far = unit(points[radii.argsort()]), []
    for at, direction in enumerate(directions):
        is_new = (directions[:at] @ direction < _SAME_REGION).all()
        far += [reach * direction] if is_new and np.sort(radii)[at] > reach else []
    if not far:
        return table.points[:0]
    return reachable(forecast.predictor.from_reduced(np.array(far[:_MOST_REGIONS]), rng))


def _means(task: Task, state: State, forecast: Forecast) -> Array:
    points = state.table.points[_stray_rows(task, state, forecast)]
    if task.inputs <= FEW_DIRECTIONS or len(points) < 2:
        return points[:0]
    # Modes on opposite sides would cancel in the mean of all.
    sides = np.linalg.svd(points, full_matrices=False)[0][:, 0] > 0
    groups = [group for group in (points, points[sides], points[~sides]) if len(group) > 1]
    return np.unique([group.mean(axis=0) for group in groups], axis=0)


def _stray_rows(task: Task, state: State, forecast: Forecast) -> Array:
    table, humps = state.table, forecast.proposal.humps
    is_stray = (table.purposes == Purpose.SEARCH) & (task.logic(table.parts) <= forecast.levels[-1])
    along = forecast.predictor.to_reduced(table.points)[:, : humps.shape[1]] @ humps.T
    is_stray &= (along < _ASTRAY * (humps**2).sum(axis=1)).all(axis=1)
    return np.flatnonzero(is_stray & bool(len(humps)))
