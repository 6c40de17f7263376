"""What the engine's points say of those at which the model gave no value."""

from dataclasses import replace

import numpy as np

from otdirectional._core.estimates.unknown import Bounds, do_gather
from otdirectional._core.protocols import TINY, Array

from .crashes import regions_of
from .state import Forecast, State, Task, Verification
from .table import Purpose, Table

# A point is near failure once its margin has gone this share of the way there.
_NEAR = 0.75


def bounds_of(
    task: Task, state: State, verification: Verification, probability: float
) -> Bounds | None:
    """The checks hardly go where it is clearly safe, so the other points speak for those places."""
    table, regions = _unled(state), regions_of(state)
    if table.is_known.all():
        return None
    is_safe = are_clearly_safe(task, table.points, verification.frozen)
    for region in regions:
        is_safe &= ~region.holds(table.points)
    share = (is_safe & ~table.is_known).sum() / max(is_safe.sum(), 1)
    lower, upper = verification.extremes / verification.tally.checks
    bounds = Bounds.around(probability, float(lower), float(upper), float(share))
    return replace(bounds, upper=min(bounds.upper + sum(one.probability for one in regions), 1.0))


def crashes_at_safe_points(task: Task, state: State, forecast: Forecast) -> Array:
    """Rows with no value where checks hardly go. The checks speak for those near failure."""
    table = state.table
    rows = np.flatnonzero(~table.is_known & (table.purposes != Purpose.LEAD))
    return (
        np.asarray(rows[are_clearly_safe(task, table.points[rows], forecast)])
        if len(rows)
        else rows
    )


def are_clearly_safe(task: Task, points: Array, forecast: Forecast) -> Array:
    return np.asarray(_nearness(task, points, forecast) < _NEAR)


def _unled(state: State) -> Table:
    """The run's own rows, but for those that a lead sent where crashes were likely."""
    return state.table[~np.isin(state.table.purposes, [Purpose.GIVEN, Purpose.LEAD])]


def _nearness(task: Task, points: Array, forecast: Forecast) -> Array:
    """By the surrogate: 0 as safe as the median inputs or safer, and 1 or more in failure."""
    points = np.vstack([np.zeros(task.dimension), points])
    gaps = task.logic(forecast.predictor.parts(points)) - forecast.levels[-1]
    return np.asarray(1 - gaps[1:] / (abs(gaps[0]) + TINY))


def are_gathered(task: Task, state: State, verification: Verification) -> bool:
    """Whether unanswered points fill a region that matters, or are most common near failure."""
    if any(region.matters for region in regions_of(state)):
        return True
    table = _unled(state)
    if table.is_known.all():
        return False
    nearness, unknown = _nearness(task, table.points, verification.frozen), ~table.is_known
    designs = [case.is_near(table.points) for case in verification.frozen.cases]
    return any(
        do_gather((unknown & there).sum(), there.sum(), unknown.sum(), len(table))
        for there in (nearness >= 1, nearness >= _NEAR, np.abs(nearness - 1) <= 1 - _NEAR, *designs)
    )
