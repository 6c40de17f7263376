"""Margins of which only a bound is known: an output at its cap, or a solver past collapse."""

import numpy as np

from otdirectional._core.protocols import TINY, Array
from otdirectional._core.surrogates.predictor import Predictor

from .state import Task
from .table import Table


def censoring(task: Task, whole: Table, some: Table) -> tuple[Array, float]:
    """Return which of ``some`` rows of a table are censored, and their bound.

    No row counts as censored while too few others are known to fit a plane.
    """
    censored = task.question.censored_margin(task.margins(whole))
    if censored is None:
        return np.zeros(len(some), dtype=bool), 0.0
    margins = task.logic(whole.parts[whole.in_training_set])
    is_usable = np.count_nonzero(margins > censored) > task.dimension + 1
    bound = censored if np.isfinite(censored) else 0.0
    return (task.logic(some.parts) == censored) & is_usable, bound


def imputed(predictor: Predictor, table: Table, rows: Array, bound: float) -> Array:
    """Return the table's margins, of shape (rows, parts), with the censored ``rows`` predicted.

    A censored margin is known to be below the ``bound``. If it is predicted above, the parts that
    are responsible are reflected about the bound.
    """
    parts = table.parts.copy()
    if rows.any():
        gaps = predictor.parts(table.points[rows]) - bound
        is_wrong = (gaps >= 0) & (gaps <= predictor.logic(gaps)[:, None])
        parts[rows] = bound + np.where(is_wrong, -gaps - TINY, gaps)
    return parts
