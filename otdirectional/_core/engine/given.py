"""Evaluations that the user already has. They train the surrogate, and never serve as checks."""

import numpy as np
from scipy.spatial.distance import cdist

from otdirectional._core.protocols import TINY, Array

from .state import State, Task
from .table import FULL_TRAINING_SET, Purpose, Table, finite

# This many given points are evaluated again, to see whether they come from this model.
_REPEATED = 3
# The given values are stale if a repeated one is off by this share of the typical margin.
_STALE = 0.01
# Two points are the same within this distance, which allows for a round trip to physical space.
_SAME_POINT = 1e-3


def most_telling(task: Task, given: Table) -> Table:
    """Return as many given rows as a fit can use, the most informative first.

    Those nearest to the limit state alternate with those farthest from the origin.
    """
    given = given[np.flatnonzero(given.points.any(axis=1))]
    if not len(given):
        return given
    margins = task.logic(finite(given.parts))
    nearest = np.argsort(np.abs(margins - task.question.centre(margins)))
    widest = np.argsort(-np.linalg.norm(given.points, axis=1))
    ranked = list(dict.fromkeys(np.column_stack([nearest, widest]).ravel().tolist()))
    return given[np.array(ranked[: task.dimension + FULL_TRAINING_SET])]


def repeated_points(state: State) -> Array:
    """Return the given points to evaluate again. Rows recalled from a journal need no repeat."""
    return state.table.points[: min(len(state.table) - state.recalled, _REPEATED)]


def trusted(state: State, first_round: Table) -> Table:
    """Return the given rows that the first round has not evaluated again.

    If the repeated values show that the model has changed, only a journal's rows are kept.
    """
    given = state.table
    again = first_round.parts[first_round.purposes == Purpose.REPEAT]
    if not len(given):
        return first_round[:0]
    both = finite(np.vstack([again, given.parts]))
    gaps = np.abs(both[: len(again)] - both[len(again) : 2 * len(again)])
    is_stale = (gaps > _STALE * np.nanmedian(np.abs(both), axis=0) + TINY).any()
    kept = given[len(given) - state.recalled if is_stale else len(again) :]
    return without(kept, first_round.points)


def without(table: Table, points: Array) -> Table:
    """Return the rows of the table that coincide with none of these points."""
    return table[cdist(table.points, points).min(axis=1, initial=np.inf) > _SAME_POINT]
