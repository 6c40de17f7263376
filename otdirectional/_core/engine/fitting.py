"""Fits the surrogate to the table, and says which rows it needs."""

from dataclasses import replace

import numpy as np

from otdirectional._core.guides.gaussian_process import GaussianProcess, fit_process
from otdirectional._core.guides.surrogate import Surrogate, Trend, deciding_parts
from otdirectional._core.protocols import TINY, Array

from .censoring import censoring, imputed
from .pool import SURE
from .state import State, Task
from .table import Purpose, Table, finite

# A fit takes time in the cube of its points. Beyond this many more than inputs, it gains little.
MOST_TAUGHT = 1000
# Up to this many more, it is shown every point. Then it is shown those that it can learn from.
ALL_TAUGHT = 400
# A cheap model helps if a multiple of it leaves less than this share of each part's spread.
_HELPFUL = 0.15


def fit_surrogate(task: Task, state: State) -> Surrogate:
    """It starts from the last one's kernels, and is as cautious as its last errors ask."""
    table = state.table[state.table.taught]
    is_censored, bound = censoring(task, state.table, table)
    if is_censored.any():
        # The margin is taken to go on as it does elsewhere: a kink or a drop is slow to learn.
        others = _fit(task, state, table[~is_censored])
        table = replace(table, parts=imputed(others, table, is_censored, bound))
    return _fit(task, state, table)


def _fit(task: Task, state: State, table: Table) -> Surrogate:
    last = state.guide.surrogate if state.guide else None
    parts, trend = finite(table.parts), None
    centre = task.question.centre(task.logic(parts))
    centre = float(np.median(state.guide.levels)) if state.guide else centre
    parts = parts - centre
    if state.cheap_run is not None:
        both = finite(np.vstack([table.cheap, state.cheap_run.parts])) - centre
        factors = _trend_factors(parts, both[: len(table)])
        left = parts - factors * both[: len(table)]
        # By the largest gap: one point may be all that shows a mode that the cheap model lacks.
        if (np.ptp(left, axis=0) <= _HELPFUL * np.ptp(parts, axis=0) + TINY).all():
            points = np.vstack([table.points, state.cheap_run.points])
            start = last.trend.process if last and last.trend else None
            trend = Trend(_fitted(task, points, both, both, start), factors)
    start = last.process if last and bool(last.trend) == bool(trend) else None
    process = _fitted(task, table.points, left if trend else parts, parts, start)
    return Surrogate(process, task.logic, trend, max(state.misfit, 1.0), centre, centre)


def rows_to_teach(task: Task, state: State, new: Table) -> Array:
    """Which of the ``new`` rows the next fits are shown."""
    known = int(state.table.taught.sum()) - task.dimension
    is_useful = (known + np.arange(len(new)) < ALL_TAUGHT) | (state.guide is None)
    if state.guide is not None and not is_useful.all():
        surrogate, level = state.guide.surrogate, state.guide.levels[-1]
        predicted, true = task.logic(surrogate.parts(new.points)), task.logic(new.parts)
        is_useful |= (predicted <= level) != (true <= level)
        is_useful |= surrogate.errors(new.points, new.parts) > SURE
        is_useful |= np.isin(new.purposes, [Purpose.LEARN, Purpose.FOLLOW])
    is_useful &= new.is_known
    return np.asarray(is_useful & (known + np.cumsum(is_useful) <= MOST_TAUGHT))


def _fitted(
    task: Task, points: Array, values: Array, parts: Array, start: GaussianProcess | None
) -> GaussianProcess:
    # A curve needs the output over its whole range, where a sum of curves in single inputs is
    # learned far sooner than any other shape.
    is_additive, kernel = (
        task.question.decades + task.question.parameters > 1,
        start.kernel if start else None,
    )
    return fit_process(points, values, deciding_parts(task.logic, parts), kernel, is_additive)


def _trend_factors(parts: Array, cheap: Array) -> Array:
    """The slope of each part against the cheap model's, by least squares."""
    centred = cheap - cheap.mean(axis=0)
    return np.asarray((centred * parts).sum(axis=0) / np.maximum((centred**2).sum(axis=0), TINY))
