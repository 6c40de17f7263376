"""What the points at which the model gave no value imply for a guided estimate."""

from dataclasses import replace

import numpy as np

from otdirectional._core.estimates.unknown import Bounds, do_gather
from otdirectional._core.protocols import TINY, Array

from .crashes import regions_of
from .state import Forecast, State, Task, Verification
from .table import Purpose, Table

# A point is near failure if its margin has fallen this share of the way from the origin's to zero.
_NEAR = 0.75


def bounds_of(
    task: Task, state: State, verification: Verification, probability: float
) -> Bounds | None:
    """Return bounds on the probability that allow for crashes, or None if there was no crash.

    Checks seldom fall where the event is clearly safe, so all the run's points there give the crash
    rate.
    """
    table = _unsteered_rows(state)
    regions = regions_of(state)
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
    """Return the rows that crashed at clearly safe points, which the checks seldom sample."""
    table = state.table
    rows = np.flatnonzero(~table.is_known & (table.purposes != Purpose.LEAD))
    return (
        np.asarray(rows[are_clearly_safe(task, table.points[rows], forecast)])
        if len(rows)
        else rows
    )


def are_clearly_safe(task: Task, points: Array, forecast: Forecast) -> Array:
    return np.asarray(_nearness(task, points, forecast) < _NEAR)


def _unsteered_rows(state: State) -> Table:
    """Return the run's own rows, without those that a lead asked for, which crash more often."""
    return state.table[~np.isin(state.table.purposes, [Purpose.GIVEN, Purpose.LEAD])]


def _nearness(task: Task, points: Array, forecast: Forecast) -> Array:
    """Return each point's predicted nearness to failure: 0 at the origin, 1 on the limit state."""
    points = np.vstack([np.zeros(task.dimension), points])
    gaps = task.logic(forecast.predictor.parts(points)) - forecast.levels[-1]
    return np.asarray(1 - gaps[1:] / (abs(gaps[0]) + TINY))


def are_gathered(task: Task, state: State, verification: Verification) -> bool:
    """Return whether crashes fill a region that matters, or are most common near failure."""
    if any(region.matters for region in regions_of(state)):
        return True
    table = _unsteered_rows(state)
    if table.is_known.all():
        return False
    nearness = _nearness(task, table.points, verification.frozen)
    unknown = ~table.is_known
    designs = [case.is_near(table.points) for case in verification.frozen.cases]
    return any(
        do_gather((unknown & there).sum(), there.sum(), unknown.sum(), len(table))
        for there in (nearness >= 1, nearness >= _NEAR, np.abs(nearness - 1) <= 1 - _NEAR, *designs)
    )
