"""What the engine's points say of those at which the model gave no value."""

import numpy as np

from otdirectional._core.estimates.unknown import Bounds, do_gather
from otdirectional._core.protocols import TINY, Array

from .state import Guide, State, Task, Verification
from .table import Purpose, Table

# A point is near failure once its margin has gone this share of the way there.
_NEAR = 0.75


def bounds_of(
    task: Task, state: State, verification: Verification, probability: float
) -> Bounds | None:
    """The checks hardly go where it is clearly safe, so the other points speak for those places."""
    table = state.table[state.table.purposes != Purpose.GIVEN]
    if table.is_known.all():
        return None
    is_safe = _nearness(task, table, verification.guide) < _NEAR
    share = (is_safe & ~table.is_known).sum() / max(is_safe.sum(), 1)
    lower, upper = verification.extremes / verification.tally.checks
    return Bounds.around(probability, float(lower), float(upper), float(share))


def _nearness(task: Task, table: Table, guide: Guide) -> Array:
    """By the surrogate: 0 as safe as the median inputs or safer, and 1 or more in failure."""
    points = np.vstack([np.zeros(task.dimension), table.points])
    gaps = task.logic(guide.surrogate.parts(points)) - guide.levels[-1]
    return np.asarray(1 - gaps[1:] / (abs(gaps[0]) + TINY))


def are_gathered(task: Task, state: State, verification: Verification) -> bool:
    """Whether unanswered points are more common in failure, or near it, than elsewhere."""
    table = state.table[state.table.purposes != Purpose.GIVEN]
    if table.is_known.all():
        return False
    nearness, unknown = _nearness(task, table, verification.guide), ~table.is_known
    designs = [case.is_near(table.points) for case in verification.guide.cases]
    return any(
        do_gather((unknown & there).sum(), there.sum(), unknown.sum(), len(table))
        for there in (nearness >= 1, nearness >= _NEAR, np.abs(nearness - 1) <= 1 - _NEAR, *designs)
    )
