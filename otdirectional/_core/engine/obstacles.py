"""When no guide will do, and what handing the run over to DIS would cost."""

from dataclasses import replace

import numpy as np

from otdirectional._core.estimates.plain import plain_calls
from otdirectional._core.estimates.sequential import SUBSET_UNIT_CALLS
from otdirectional._core.geometry.plane_search import GRADIENTS_PER_ROUGH_REGION
from otdirectional._core.protocols import Array
from otdirectional._core.tracing.complement import NEARLY_CERTAIN

from .censoring import censoring
from .planning import PATIENCE, Budget, calls_beyond_search, cost_of_learning, missing_checks
from .state import USUAL_GOAL, Forecast, Obstacle, State, Task
from .table import Purpose, Table, finite, without_idle

# A margin with a smaller share of distinct finite values says little more than pass or fail.
_LEAST_DISTINCT = 0.6
# For each input, a probability below this would feel the clip, beyond which no predictor looks.
_CLIPPED = 1.3e-13
# So many first fits can be off by many decades.
_ROUGH_FITS = 4
# DIS takes about this many calls for each decade of the probability: see the benchmarks.
_CALLS_PER_DECADE = 700
# It adds this many for each input, times minus the log of the share of the search that is safe.
# That grows with the number of modes, for each of which it takes a gradient.
_CALLS_PER_INPUT = 12
# The calls of DIS are foreseen for a probability within these.
_FORESEEN = 1e-15, 0.1
# The forecast of DIS's calls is good to this factor.
_FORECAST_ERROR = 3.0
# A predictor that meets one of these obstacles still has something to check.
_WORTH_CHECKING = Obstacle.JUMP, Obstacle.SLOW, Obstacle.NEARLY_CERTAIN, Obstacle.UNRECORDED


def is_flat(task: Task, state: State) -> bool:
    """Return whether the margin takes too few values to learn from.

    A flat part that has never changed its sign is left out, since it would hide the others.
    """
    table = state.table[state.table.in_training_set]
    table = table[~censoring(task, state.table, table)[0]]
    if task.scenarios.are_all_there_is:
        return False
    parts = table.parts[~_are_in_constant_states(task, table)]
    is_idle = [_has_few_values(part) and len(np.unique(part > 0)) < 2 for part in parts.T]
    return _has_few_values(task.logic(without_idle(parts, np.array(is_idle))))


def _are_in_constant_states(task: Task, table: Table) -> Array:
    """Return the rows of the states that have one margin, as a state with no load may."""
    is_constant = np.zeros(len(table), dtype=bool)
    if task.scenarios:
        states = np.unique(task.scenarios.levels_at(table.points), axis=0, return_inverse=True)[1]
        margins = task.logic(table.parts)
        for rows in np.equal.outer(np.unique(states), states.ravel()):
            is_constant[rows] = rows.sum() > 1 and (margins[rows] == margins[rows][0]).all()
    return is_constant


def _has_few_values(margins: Array) -> bool:
    return len(np.unique(margins[np.isfinite(margins)])) < max(_LEAST_DISTINCT * len(margins), 2)


def are_nil(task: Task, state: State, forecast: Forecast) -> Array:
    """Return, for each level, whether a fit that can be believed puts it beyond the clip."""
    is_believed = len(state.fits) > _ROUGH_FITS or state.verification is not None
    return np.asarray(is_believed & (forecast.prediction.integrals < _CLIPPED * task.dimension))


def out_of_range(task: Task, state: State, forecast: Forecast) -> Obstacle | None:
    """Return an obstacle if the last level is too rare, or too common, for a predictor."""
    if are_nil(task, state, forecast)[-1]:
        return Obstacle.TOO_RARE
    is_certain = len(state.fits) > 1 and forecast.prediction.integrals[-1] > NEARLY_CERTAIN
    return Obstacle.NEARLY_CERTAIN if is_certain else None


def has_outspent_dis(task: Task, state: State, forecast: Forecast) -> bool:
    """Return whether DIS would have been cheaper, which ends a run that cannot hand over."""
    most = max(hand_over_calls(task, state), PATIENCE * len(forecast.cases))
    return calls_beyond_search(state) > most


def is_slow(task: Task, state: State, forecast: Forecast) -> bool:
    """Return whether learning and checking look dearer than a hand-over."""
    if state.obstacle is Obstacle.SLOW and state.fits[-1].excess > PATIENCE:
        # The pace of one round is no reason to take the verdict back.
        return True
    verification = state.verification
    if verification and verification.is_discredited and verification.frozen is forecast:
        # Checking the same predictor again until it passes would only select luck.
        return True
    cost = cost_of_learning(task, state, forecast)
    if len(state.fits) > 1 and state.fits[-2].excess <= PATIENCE:
        # A fit can be far worse than the one before it by chance, and the next as good again.
        cost = min(cost, PATIENCE)
    if verification is not None and not verification.is_discredited:
        planned = replace(task, goal=task.planned_goal)
        cost = min(cost, missing_checks(planned, verification.tally)) - verification.tally.checks
    # Learning has been foreseen wrongly before, so the calls that it has taken count against it.
    is_dearer = cost + calls_beyond_search(state) > hand_over_calls(task, state)
    return is_dearer and calls_beyond_search(state) >= PATIENCE


def gives_up(task: Task, state: State, budget: Budget) -> bool:
    """If DIS is beyond the budget, a predictor that has something to check is the best there is."""
    if state.obstacle not in _WORTH_CHECKING:
        return state.obstacle is not None
    return _FORECAST_ERROR * max(budget.calls, budget.with_no_fits) >= hand_over_calls(task, state)


def hand_over_calls(task: Task, state: State) -> float:
    """Return a rough forecast of the calls that DIS would take."""
    forecast, table = state.forecast, state.table
    probability = likely_probability(state)
    margins = task.logic(finite(table.parts[(table.purposes == Purpose.SEARCH) & table.is_known]))
    if forecast:
        level = forecast.levels[-1]
    else:
        level = task.question.centre(margins) if len(margins) else 0.0
    modes = -np.log((np.count_nonzero(margins > level) + 1) / (len(margins) + 1))
    calls = -np.log10(probability) * (_CALLS_PER_DECADE + _CALLS_PER_INPUT * task.dimension * modes)
    allowed = task.planned_goal.allowed_deviation(probability)
    tightness = (USUAL_GOAL.allowed_deviation(probability) / allowed) ** 2
    # About half of them explore, whatever the goal.
    calls *= (1 + tightness) / 2 * _runs_of_dis(task, state)
    # DIS turns to plain sampling once it has spent half of what that takes.
    return float(min(calls, 1.5 * plain_calls(probability, task.planned_goal)))


def rough_hand_over_calls(task: Task, state: State, probability: float) -> float:
    """Return the calls of DIS if each input has a rough region of its own, as a time step has.

    DIS then finds them all, or turns to subset simulation if that is cheaper.
    """
    probability, goal = float(np.clip(probability, *_FORESEEN)), task.planned_goal
    variation = goal.allowed_deviation(probability) / probability
    by_subsets = SUBSET_UNIT_CALLS * (np.log10(probability) / variation) ** 2
    by_regions = GRADIENTS_PER_ROUGH_REGION * task.inputs**2
    calls = min(by_subsets, by_regions) * _runs_of_dis(task, state)
    return max(float(min(calls, plain_calls(probability, goal))), hand_over_calls(task, state))


def likely_probability(state: State) -> float:
    """Return the fits' median, since one can be off by decades. With none, a usual one will do."""
    predicted = [fit.probability for fit in state.fits] or [1e-4]
    return float(np.clip(np.median(predicted), *_FORESEEN))


def _runs_of_dis(task: Task, state: State) -> float:
    """Return how many runs the question takes: one for each case, or for every two decades."""
    return max(task.question.decades / 2, len(state.forecast.cases) if state.forecast else 1, 1)
