"""Evaluations that the user already has. They teach the surrogate, and check nothing."""

import numpy as np
from scipy.spatial.distance import cdist

from otdirectional._core.protocols import TINY, Array

from .state import State, Task
from .table import FULL_TRAINING_SET, Purpose, Table, finite

# This many are evaluated again, to see whether they come from this model.
_REPEATED = 3
# They do not if one is off by this share of the typical margin.
_STALE = 0.01
# A point comes back from the physical space nearer than this to where it was.
_SAME_POINT = 1e-3


def most_telling(task: Task, given: Table) -> Table:
    """Those nearest to the limit state come first, and alternate with the widest."""
    given = given[np.flatnonzero(given.points.any(axis=1))]
    if not len(given):
        return given
    margins = task.logic(finite(given.parts))
    nearest = np.argsort(np.abs(margins - task.question.centre(margins)))
    widest = np.argsort(-np.linalg.norm(given.points, axis=1))
    ranked = list(dict.fromkeys(np.column_stack([nearest, widest]).ravel().tolist()))
    return given[np.array(ranked[: task.dimension + FULL_TRAINING_SET])]


def repeated_points(state: State) -> Array:
    """A journal checks its own rows."""
    return state.table.points[: min(len(state.table) - state.recalled, _REPEATED)]


def trusted(state: State, first_round: Table) -> Table:
    """The given rows that the first round does not have; no user's if the model has changed."""
    given, again = state.table, first_round.parts[first_round.purposes == Purpose.REPEAT]
    if not len(given):
        return first_round[:0]
    both = finite(np.vstack([again, given.parts]))
    gaps = np.abs(both[: len(again)] - both[len(again) : 2 * len(again)])
    is_stale = (gaps > _STALE * np.nanmedian(np.abs(both), axis=0) + TINY).any()
    kept = given[len(given) - state.recalled if is_stale else len(again) :]
    return without(kept, first_round.points)


def without(table: Table, points: Array) -> Table:
    return table[cdist(table.points, points).min(axis=1, initial=np.inf) > _SAME_POINT]
