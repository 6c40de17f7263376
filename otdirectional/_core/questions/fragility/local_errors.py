"""The error of a frozen surrogate at each value of a parameter, judged by the calls near it.

Checks verify only the mean over a band of values. A step or a peak inside a band shows in the
errors of the predicted margins.
"""

from dataclasses import dataclass

import numpy as np

from otdirectional._core.engine.state import State, Task
from otdirectional._core.engine.table import Purpose
from otdirectional._core.protocols import Array
from otdirectional._core.surrogates.predictor import Predictor

# The error at a value is judged by this many calls on either side of it.
_NEIGHBOURS = 3
# Errors within this multiple of the median error are scatter, which the checks have measured.
_SCATTER = 5.0
# A call is ignored if its margin is over this many times both its error and the median margin.
_FAR = 10.0
# Neighbours share a bias if their mean error is this many standard errors: a 1 % test.
_SHARED = 4.0


@dataclass(frozen=True)
class LocalErrors:
    """The calls near the limit state, sorted by their last coordinate, which is the parameter.

    ``points`` has the shape (calls, dimension). The true ``margins`` and the predictor's ``errors``
    have the shape (calls,).
    """

    predictor: Predictor
    points: Array
    margins: Array
    errors: Array

    @classmethod
    def of(cls, task: Task, state: State, predictor: Predictor) -> "LocalErrors":
        """Collect the errors of a run, using leave-one-out errors for its training rows."""
        table = state.table
        left_out = predictor.left_out_errors()
        margins = task.logic(table.parts)
        predicted = predictor.parts(table.points)
        predicted[np.flatnonzero(table.in_training_set)[: len(left_out)]] += left_out
        is_near = np.isin(table.purposes, [Purpose.LEARN, Purpose.CHECK]) & np.isfinite(margins)
        rows = np.flatnonzero(is_near)[table.points[is_near, -1].argsort()]
        errors = margins[rows] - task.logic(predicted[rows])
        sizes = np.abs(margins[rows])
        counts = sizes <= _FAR * np.maximum(np.abs(errors), np.median(sizes) if len(rows) else 0.0)
        return cls(predictor, table.points[rows[counts]], margins[rows[counts]], errors[counts])

    def at(self, place: float) -> float:
        """Return a standard deviation of the margin at this value, or zero for mere scatter.

        Where errors are large, as beside a step, the true margin may be that of any neighbouring
        call.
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
    """Return the size of the errors' mean if it is significant, or else zero.

    A smooth surrogate oscillates even far from a step, and a band's mean hides that bias.
    """
    if len(errors) < _NEIGHBOURS:
        return 0.0
    mean = abs(float(errors.mean()))
    deviation = errors.std(ddof=1) / np.sqrt(len(errors))
    return mean if mean > _SHARED * deviation else 0.0
