"""How far a frozen surrogate may be off at each value of a parameter, by the paid calls near it.

Checks verify a band's mean alone. A step or a peak inside the band shows in the margins' errors.
"""

from dataclasses import dataclass

import numpy as np

from otdirectional._core.engine.state import State, Task
from otdirectional._core.engine.table import Purpose
from otdirectional._core.protocols import Array
from otdirectional._core.surrogates.predictor import Predictor

# So many calls on either side of a value speak for it.
_NEIGHBOURS = 3
# Errors within this multiple of the curve's median one are scatter, which the checks have measured.
_SCATTER = 5.0
# A call says nothing of the limit state if its margin is this many times its error and a usual one.
_FAR = 10.0
# Neighbours share an error if its mean is so many standard errors, as scatter's is once in 100.
_SHARED = 4.0


@dataclass(frozen=True)
class LocalErrors:
    """Calls near the limit state, in the order of their last coordinate, which is the parameter."""

    predictor: Predictor
    points: Array
    margins: Array
    errors: Array

    @classmethod
    def of(cls, task: Task, state: State, predictor: Predictor) -> "LocalErrors":
        """A row that the surrogate was fitted to is predicted by the others."""
        table, left_out = state.table, predictor.left_out_errors()
        margins, predicted = task.logic(table.parts), predictor.parts(table.points)
        predicted[np.flatnonzero(table.in_training_set)[: len(left_out)]] += left_out
        is_near = np.isin(table.purposes, [Purpose.LEARN, Purpose.CHECK]) & np.isfinite(margins)
        rows = np.flatnonzero(is_near)[table.points[is_near, -1].argsort()]
        errors = margins[rows] - task.logic(predicted[rows])
        sizes = np.abs(margins[rows])
        counts = sizes <= _FAR * np.maximum(np.abs(errors), np.median(sizes) if len(rows) else 0.0)
        return cls(predictor, table.points[rows[counts]], margins[rows[counts]], errors[counts])

    def at(self, place: float) -> float:
        """A standard deviation of the margin, which is zero where the errors are only scatter.

        Where they are large, the true margin may be as at any neighbour, as it is beside a step.
        """
        at = int(np.searchsorted(self.points[:, -1], place))
        rows = slice(max(at - _NEIGHBOURS, 0), at + _NEIGHBOURS)
        sizes = np.abs(self.errors)
        if not len(sizes) or np.mean(sizes[rows]) <= _SCATTER * np.median(sizes):
            return _shared_error(self.errors[rows])
        here = self.predictor.at(np.array([place])).parts(self.points[rows, :-1])
        gaps = np.abs(self.margins[rows] - self.predictor.logic(here))
        return float(np.sqrt(np.mean(gaps**2)))


def _shared_error(errors: Array) -> float:
    """A smooth surrogate ripples far from a step, and the ripples cancel in a band's mean."""
    if len(errors) < _NEIGHBOURS:
        return 0.0
    mean, deviation = abs(float(errors.mean())), errors.std(ddof=1) / np.sqrt(len(errors))
    return mean if mean > _SHARED * deviation else 0.0
