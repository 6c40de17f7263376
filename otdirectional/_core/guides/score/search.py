"""Looks for failure modes that the cheap model lacks.

At a wide random point, a structure under many loads fails by its known modes, which hide any other.
So these points are wide only where the score allows: they come from a wide Gaussian law, given
that the score is as safe as at a usual point. The real model should be safe at all of them.
"""

import numpy as np

from otdirectional._core.borrowed import borrowed
from otdirectional._core.engine.search import new_search
from otdirectional._core.engine.state import State, Task
from otdirectional._core.engine.table import Purpose, reachable
from otdirectional._core.protocols import Array

# The first points are from this wide to this wide. Among many inputs, about half of them fail.
_FIRST_WIDTHS = 1.0, 2.2
# At this width, a point lies behind a plane with a reliability index of 4 once in five times.
_WIDTH = 4.5
# A chain starts at the safest of so many usual points, and stays as safe as the least safe.
_STARTS = 4
# It makes so many steps, of which about this share is accepted. The first is of this size.
_STEPS, _ACCEPTANCE, _FIRST_STEP = 200, 0.25, 0.1
# After each step, its size changes by about this share.
_ADAPTATION = 0.2
# The cheap model lacks a mode if it calls a failing point safe, and overestimates its margin by so
# many deviations. A time history's errors have tails so heavy that fewer would raise false alarms.
_UNEXPLAINED = 8.0
# It must also call the point safe at this many times its distance from the origin. Otherwise one of
# its own modes is near, where a resonance can make a small error of the model a large one.
_STRETCH = 1.2
# This turns the median of a Gaussian's absolute errors into its standard deviation.
_MEDIAN_TO_DEVIATION = 1.48


def first_search(task: Task, size: int, rng: np.random.Generator) -> Array:
    """Return points from usual to failing, on which the two models are first compared."""
    points = new_search(task, size, rng)
    widths = np.geomspace(*_FIRST_WIDTHS, size)[:, None]
    points[:, : task.inputs] = reachable(widths * rng.standard_normal((size, task.inputs)))
    return points


def screened_search(task: Task, size: int, rng: np.random.Generator) -> Array:
    """Return wide points that the score calls safe, of shape (size, dimension)."""
    points = new_search(task, size, rng)
    if not size:
        return points
    held = points[:, task.inputs :]
    usual = rng.standard_normal((_STARTS, size, task.inputs))
    scores = np.array([borrowed("score")(np.hstack([inputs, held])) for inputs in usual])
    inputs = usual[scores.argmax(axis=0), np.arange(size)]
    steps = np.full((size, 1), _FIRST_STEP)
    for _ in range(_STEPS):
        noise = _WIDTH * rng.standard_normal(inputs.shape)
        tried = reachable(np.sqrt(1 - steps**2) * inputs + steps * noise)
        is_safe = borrowed("score")(np.hstack([tried, held])) >= scores.min(axis=0)
        inputs = np.where(is_safe[:, None], tried, inputs)
        steps = np.minimum(steps * np.exp(_ADAPTATION * (is_safe[:, None] - _ACCEPTANCE)), 1.0)
    return np.hstack([inputs, held])


def unexplained_rows(task: Task, state: State) -> list[int]:
    """Return the rows that fail, where the cheap model is safe and far more wrong than usual.

    Its errors may be larger at wide points than near failure, so the search measures them too.
    """
    forecast = state.forecast
    if forecast is None:
        return []
    table = state.table
    means, deviations = forecast.predictor.decided(table.points, [task.logic])
    margins = task.logic(table.parts)
    level = forecast.levels[-1]
    # Only search points and given ones are judged. Near failure, the checks measure the errors.
    is_judged = np.isin(table.purposes, [Purpose.SEARCH, Purpose.GIVEN]) & (means > level)
    with np.errstate(invalid="ignore"):
        errors = np.abs(margins - means)[is_judged & (margins > level)]
    errors = errors[np.isfinite(errors)]
    spread = _MEDIAN_TO_DEVIATION * np.median(errors) if len(errors) else 0.0
    lowest = means - _UNEXPLAINED * np.maximum(deviations, spread)
    # A row that fails far below its prediction is a surprise, however near the limit that was.
    is_unexplained = is_judged & (margins <= np.minimum(level, lowest))
    rows = np.flatnonzero(is_unexplained)
    stretched = table.points[rows]
    stretched[:, : task.inputs] *= _STRETCH
    is_safe = forecast.predictor.decided(reachable(stretched), [task.logic])[0] > level
    return list(rows[is_safe].tolist())
