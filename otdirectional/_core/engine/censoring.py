"""Margins of which only a bound is known: an output at its cap, or a solver past collapse."""

import numpy as np

from otdirectional._core.protocols import TINY, Array
from otdirectional._core.surrogates.surrogate import Surrogate

from .state import Task
from .table import Table


def censoring(task: Task, whole: Table, some: Table) -> tuple[Array, float]:
    """Which of ``some`` rows are censored, and their bound. None if too few others fit a plane."""
    floor, margins = task.floor(whole), task.logic(whole.parts[whole.in_training_set])
    # Minus infinity says that an event occurs. On a curve it lies beyond every level.
    is_censoring = np.isfinite(floor) or task.question.decades == 1
    is_usable = is_censoring and np.count_nonzero(margins > floor) > task.dimension + 1
    return (task.logic(some.parts) == floor) & is_usable, floor if np.isfinite(floor) else 0.0


def imputed(surrogate: Surrogate, table: Table, rows: Array, bound: float) -> Array:
    """The table's parts, with the surrogate's in these rows.

    Where it is on the wrong side of the bound, the parts that keep it there are mirrored.
    """
    parts = table.parts.copy()
    if rows.any():
        gaps = surrogate.parts(table.points[rows]) - bound
        is_wrong = (gaps >= 0) & (gaps <= surrogate.logic(gaps)[:, None])
        parts[rows] = bound + np.where(is_wrong, -gaps - TINY, gaps)
    return parts
