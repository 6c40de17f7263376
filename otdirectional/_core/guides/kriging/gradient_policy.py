"""Decides where a gradient is worth its cost: at points that the surrogate predicts badly."""

import numpy as np

from otdirectional._core.differences import stencil
from otdirectional._core.engine import planning
from otdirectional._core.engine.checks import predicted_checks
from otdirectional._core.engine.forecast import learning_points
from otdirectional._core.engine.gradients import (
    DIFFERENCE_STEP,
    FEW_PARTS,
    LATER_TRIALS,
    LEAST_ADJOINTS,
    NEW,
    trial_points,
)
from otdirectional._core.engine.planning import LEAST_CHECKS, LEAST_ROUND, PATIENCE, Budget
from otdirectional._core.engine.search import new_search
from otdirectional._core.engine.state import Forecast, Request, State, Task
from otdirectional._core.engine.table import Purpose
from otdirectional._core.protocols import FEW_DIRECTIONS, Array

from .fitting import relevant_errors
from .notes import Stage, notes_of, surrogate_of
from .probes import unexplained_failures

# A round takes two adjoints for each new direction of the last round, up to this many.
_MOST_ADJOINTS = 16
# A run takes no more gradients than this: DIS is then the better way.
_MOST_GRADIENTS = 120
# Finite differences of about this many calls go in one round.
_ROUND_OF_DIFFERENCES = 100
# A point is badly predicted if its ``relevant_errors`` entry is above this.
_WRONG = 0.003
# Early forecasts are unreliable, so they justify a finite difference only above this many calls.
_HOPELESS = 20_000
# Later, one is taken if learning without it would cost as much as this many finite differences.
_WORTH = 6
# A finite difference justifies another at once only if this much of its direction was new.
_CLEARLY_NEW = 0.45
# Differences that have not helped after this many calls never will.
_MOST_DIFFERENCE_CALLS = 1200
# This many finite differences are allowed whatever they cost, as two curved modes need.
_LEAST_DIFFERENCES = 4
# A predicted probability below this suggests that the subspace lacks a direction.
_UNLIKELY = 1e-12
# This many distinct tangent planes for each part suggest that there are more.
_SEVERAL_PLANES = 3


def gradient_round(
    task: Task, state: State, forecast: Forecast, budget: Budget, rng: np.random.Generator
) -> Request | None:
    """Return a request for gradients, or for more search to find planes, or None if neither pays.

    Such a round has no checks, since it may change the surrogate entirely.
    """
    calls = budget.calls - min(predicted_checks(task, forecast.prediction), 2 * LEAST_CHECKS)
    if budget.last_round or calls < LEAST_CHECKS:
        return None
    rows = _adjoint_rows(task, state, forecast)[: int(min(calls / 4, len(state.table)))]
    if len(rows):
        points = state.table.points[rows]
        trials = trial_points(points, min(LATER_TRIALS, len(points)), task.inputs, rng)
        left = budget.less(task.gradient_price * len(rows) + len(trials))
        size = min(planning.next_plan(task, state, forecast, left).training_size, LEAST_ROUND)
        batches = {
            Purpose.LEARN: learning_points(state, forecast, size, rng),
            Purpose.SLOPE: trials,
        }
        return Request.of(batches, gradient_points=points)
    if len(rows := _difference_rows(task, state, forecast, budget.calls)):
        around = [
            stencil(point, task.inputs, DIFFERENCE_STEP) for point in state.table.points[rows]
        ]
        return Request.of({Purpose.SLOPE: np.vstack(around)}, bases=rows)
    # More search may show more planes, so it must come before the checks.
    size = int(min(planning.searches_owed(task, state, budget), calls))
    is_useful = surrogate_of(forecast).envelope and size >= LEAST_CHECKS
    return Request.of({Purpose.SEARCH: new_search(task, size, rng)}) if is_useful else None


def wants_gradients(task: Task, state: State, forecast: Forecast) -> bool:
    """Return whether any gradient would be worth its price, whatever the budget."""
    if len(_adjoint_rows(task, state, forecast)):
        return True
    return bool(len(_difference_rows(task, state, forecast, np.inf)))


def _adjoint_rows(task: Task, state: State, forecast: Forecast) -> Array:
    """Return the rows of the table at which the adjoint is wanted."""
    gradients = state.gradients
    if not task.has_adjoint or gradients.is_adjoint_wrong or len(gradients) >= _MOST_GRADIENTS:
        return np.empty(0, dtype=int)
    news = np.count_nonzero(gradients.novelties(task.logic) > NEW) if len(gradients) else 1
    is_poor = state.fits[-1].excess > LEAST_ROUND or surrogate_of(forecast).process.has_outliers
    rows = list(unexplained_failures(task, state, forecast))
    if news and (is_poor or surrogate_of(forecast).envelope or _seems_incomplete(task, forecast)):
        rows += _wrong_rows(task, state, forecast)
    elif _seems_incomplete(task, forecast):
        # The worst of the earlier points showed no new direction, so only later rows are tried.
        rows += [row for row in _wrong_rows(task, state, forecast) if row >= gradients.table_size]
    most = int(np.clip(2 * news, LEAST_ADJOINTS, _MOST_ADJOINTS))
    return _lacking(state, rows, of_adjoint=True)[:most]


def _difference_rows(task: Task, state: State, forecast: Forecast, calls: float) -> Array:
    """Return the rows at which finite differences are worth their cost, within these ``calls``."""
    most = min(max(_ROUND_OF_DIFFERENCES // task.inputs, 1), _MOST_GRADIENTS - len(state.gradients))
    most = int(min(most, (calls - 2 * LEAST_CHECKS) / task.inputs))
    is_common = planning.has_outspent_plain_sampling(task, state, forecast)
    if most < 1 or task.inputs <= FEW_DIRECTIONS or is_common:
        return np.empty(0, dtype=int)
    rows = unfollowed_failures(task, state, forecast) if len(state.gradients.usable) else []
    rows += _wrong_rows(task, state, forecast) if _differences_pay(task, state, forecast) else []
    return _lacking(state, rows, of_adjoint=False)[:most]


def unfollowed_failures(task: Task, state: State, forecast: Forecast) -> list[int]:
    """Return the unexplained failing rows that have no finite difference, and no jump on their ray.

    An adjoint may be blind to their failure mode.
    """
    smooth = {probe.row for probe in notes_of(state).probes if probe.stage is Stage.SLOPE}
    if task.inputs <= FEW_DIRECTIONS or not smooth:
        return []
    rows = [row for row in unexplained_failures(task, state, forecast) if row in smooth]
    return list(_lacking(state, rows, of_adjoint=False))


def _differences_pay(task: Task, state: State, forecast: Forecast) -> bool:
    own = state.gradients.differences
    if len(own) >= max(_MOST_DIFFERENCE_CALLS / task.inputs, _LEAST_DIFFERENCES):
        return False
    if len(own) and _seems_incomplete(task, forecast):
        return True
    surrogate = surrogate_of(forecast)
    if len(own) >= _LEAST_DIFFERENCES and not (surrogate.subspace or surrogate.envelope):
        # The best fit ignores them, so more would only show more directions.
        return False
    if len(own) and own.novelties(task.logic).max(initial=0.0) > _CLEARLY_NEW:
        worth = 2 * task.inputs
    elif planning.calls_beyond_search(state) >= PATIENCE:
        worth = _WORTH * max(task.inputs, PATIENCE)
    elif task.logic.size > FEW_PARTS:
        # The worst of many early predictions is always far off, and parts differ in direction.
        return False
    else:
        worth = _HOPELESS
    return planning.cost_of_learning(task, state, forecast) > worth


def _seems_incomplete(task: Task, forecast: Forecast) -> bool:
    """Return whether directions or planes seem to be missing, which no predicted variance shows."""
    envelope = surrogate_of(forecast).envelope
    has_many = envelope is not None and envelope.count() >= _SEVERAL_PLANES * task.logic.size
    return has_many or task.rarest(forecast) < _UNLIKELY


def _wrong_rows(task: Task, state: State, forecast: Forecast) -> list[int]:
    """Return the badly predicted rows, the worst first, except those on a known tangent plane."""
    table = state.table
    rows = np.flatnonzero(state.table.in_training_set)
    gaps = state.gradients.usable.gaps(task.logic, table[rows])
    errors = relevant_errors(task, surrogate_of(forecast), table, gaps)
    # The origin is often a kink, and a queue may not have a given point.
    is_usable = ((table.purposes != Purpose.GIVEN) & table.points.any(axis=1))[rows]
    order = np.argsort(-errors, kind="stable")
    return list(rows[order[((errors > _WRONG) & is_usable)[order]]].tolist())


def _lacking(state: State, rows: list[int], of_adjoint: bool) -> Array:
    """Return those of the ``rows`` that have finite margins, and no gradient of this kind yet."""
    distinct = np.array(list(dict.fromkeys(rows)), dtype=int)
    known = state.gradients if of_adjoint else state.gradients.differences
    is_finite = np.isfinite(state.table.parts[distinct]).all(axis=1)
    return np.asarray(distinct[~np.isin(distinct, known.rows) & is_finite])
