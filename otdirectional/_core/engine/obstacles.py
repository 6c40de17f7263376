"""When no surrogate will do, and what handing the run over to DIS would cost."""

from dataclasses import replace

import numpy as np

from otdirectional._core.estimates.plain import plain_calls
from otdirectional._core.protocols import Array
from otdirectional._core.tracing.complement import NEARLY_CERTAIN

from .cases import UpdatedDensity
from .censoring import censoring
from .fitting import LARGEST_TRAINING_SET
from .gradient_policy import adjoint_rows, difference_rows
from .planning import PATIENCE, Budget, calls_beyond_search, cost_of_learning, missing_checks
from .probes import unexplained_failures
from .state import USUAL_GOAL, Guide, Obstacle, State, Task
from .table import Purpose, finite, without_idle

# A margin with a smaller share of distinct finite values says little more than pass or fail.
_LEAST_DISTINCT = 0.6
# For each input, a probability below this would feel the clip, beyond which no surrogate looks.
_CLIPPED = 1.3e-13
# Earlier fits can be off by many decades, so they are not believed when they say so.
_ROUGH_FITS = 4
# DIS takes about this many calls for each decade of the probability: see the benchmarks.
_CALLS_PER_DECADE = 700
# It adds this many for each input, times minus the log of the share of the search that is safe.
# That grows with the number of modes, for each of which it takes a gradient.
_CALLS_PER_INPUT = 12
# The forecast is good to this factor.
_FORECAST_ERROR = 3.0


def is_flat(task: Task, state: State) -> bool:
    """A flat part that has never changed its sign hides no other."""
    table = state.table[state.table.in_training_set]
    parts = table.parts[~censoring(task, state.table, table)[0]]
    is_idle = [_has_few_values(part) and len(np.unique(part > 0)) < 2 for part in parts.T]
    return _has_few_values(task.logic(without_idle(parts, np.array(is_idle))))


def _has_few_values(margins: Array) -> bool:
    return len(np.unique(margins[np.isfinite(margins)])) < max(_LEAST_DISTINCT * len(margins), 2)


def fit_operations(dimension: int) -> float:
    """About the arithmetic of a run's fits among many inputs, as measured."""
    return 400.0 * dimension**3


def obstacle(task: Task, state: State, guide: Guide) -> Obstacle | None:
    probability = guide.prediction.integrals[-1]
    if state.has_jump:
        return Obstacle.JUMP
    if len(adjoint_rows(task, state, guide)) or len(difference_rows(task, state, guide, np.inf)):
        return None
    is_believed = len(state.fits) > _ROUGH_FITS or state.verification
    if task.question.data and is_believed:
        is_nil = guide.prediction.integrals < _CLIPPED * task.dimension
        if state.verification and state.verifications > 1:
            is_nil |= state.verification.is_empty
        if (
            is_nil.any()
            and isinstance(guide.density, UpdatedDensity)
            and guide.density.is_too_sharp
        ):
            return Obstacle.TOO_SHARP
        if is_nil.any():
            return Obstacle.IMPOSSIBLE if is_nil[0] else Obstacle.TOO_RARE
    if guide.cases:
        # Nothing takes over from these runs, so they end once DIS would have been cheaper.
        is_spent = calls_beyond_search(state) > max(
            hand_over_calls(task, state), PATIENCE * len(guide.cases)
        )
        return Obstacle.SLOW if is_spent or _is_slow(task, state, guide) else None
    if is_believed and probability < _CLIPPED * task.dimension:
        return Obstacle.TOO_RARE
    if len(state.fits) > 1 and probability > NEARLY_CERTAIN:
        return Obstacle.NEARLY_CERTAIN
    return Obstacle.SLOW if _is_slow(task, state, guide) else None


def _is_slow(task: Task, state: State, guide: Guide) -> bool:
    size, excess = state.fits[-1].size, state.fits[-1].excess
    if state.obstacle is Obstacle.SLOW and excess > PATIENCE:
        # The pace of one round is no reason to take the verdict back.
        return True
    is_full = (
        size >= task.dimension + LARGEST_TRAINING_SET
        and 2 * state.table.count(Purpose.LEARN) > size
    )
    if is_full and unexplained_failures(task, state, guide):
        # It has no room left for the modes that it lacks, and would look sure without them.
        return True
    cost, verification = cost_of_learning(task, state, guide), state.verification
    if verification and verification.is_discredited and verification.guide is guide:
        # Checking the same surrogate again until it passes would only select luck.
        return True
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
    """If DIS is beyond the budget, a surrogate that has something to check is the best there is."""
    if state.obstacle in (
        None,
        Obstacle.FLAT,
        Obstacle.TOO_RARE,
        Obstacle.TOO_LARGE,
        Obstacle.IMPOSSIBLE,
        Obstacle.TOO_SHARP,
    ):
        return state.obstacle is not None
    return _FORECAST_ERROR * max(budget.calls, budget.with_no_fits) >= hand_over_calls(task, state)


def hand_over_calls(task: Task, state: State) -> float:
    """A rough forecast of the calls that DIS would take."""
    guide, searched = state.guide, (state.table.purposes == Purpose.SEARCH) & state.table.is_known
    # One fit can be off by decades. With none, any usual probability will do.
    predicted = [fit.probability for fit in state.fits] or [1e-4]
    probability = float(np.clip(np.median(predicted), 1e-15, 0.1))
    margins = task.logic(finite(state.table.parts[searched]))
    level = guide.levels[-1] if guide else task.question.centre(margins) if len(margins) else 0.0
    modes = -np.log((np.count_nonzero(margins > level) + 1) / (len(margins) + 1))
    calls = -np.log10(probability) * (_CALLS_PER_DECADE + _CALLS_PER_INPUT * task.dimension * modes)
    allowed = task.planned_goal.allowed_deviation(probability)
    tightness = (USUAL_GOAL.allowed_deviation(probability) / allowed) ** 2
    # About half of them explore, whatever the goal. A curve takes a run for every two decades.
    calls *= (
        (1 + tightness) / 2 * max(task.question.decades / 2, len(guide.cases) if guide else 1, 1)
    )
    # DIS turns to plain sampling once it has spent half of what that takes.
    return float(min(calls, 1.5 * plain_calls(probability, task.planned_goal)))
