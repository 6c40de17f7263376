"""Evaluations that the user already has. They teach the surrogate, and check nothing."""

import numpy as np

from otdirectional._core.protocols import TINY, Array

from .fitting import ALL_TAUGHT
from .state import Task
from .table import Purpose, Table, finite

# This many are evaluated again, to see whether they come from this model.
_REPEATED = 3
# They do not if one is off by this share of the typical margin.
_STALE = 0.01


def most_telling(task: Task, given: Table) -> Table:
    """Those nearest to the limit state come first, and alternate with the widest."""
    given = given[np.flatnonzero(given.points.any(axis=1))]
    if not len(given):
        return given
    margins = task.logic(finite(given.parts))
    nearest = np.argsort(np.abs(margins - task.question.centre(margins)))
    widest = np.argsort(-np.linalg.norm(given.points, axis=1))
    ranked = list(dict.fromkeys(np.column_stack([nearest, widest]).ravel().tolist()))
    return given[np.array(ranked[: task.dimension + ALL_TAUGHT])]


def repeated_points(given: Table) -> Array:
    return given.points[:_REPEATED]


def trusted(given: Table, first_round: Table) -> Table:
    """The given rows that were not repeated; none if the model has changed since."""
    again = first_round.parts[first_round.purposes == Purpose.REPEAT]
    if not len(again):
        return given if len(given) else first_round[:0]
    both = finite(np.vstack([again, given.parts]))
    gaps = np.abs(both[: len(again)] - both[len(again) : 2 * len(again)])
    agree = (gaps <= _STALE * np.median(np.abs(both), axis=0) + TINY).all()
    return given[len(again) if agree else len(given) :]
