"""What the next round is for, and how large it is: whichever is foreseen to be cheapest."""

from dataclasses import dataclass, replace

import numpy as np

from otdirectional._core.estimates.estimate import FEW_RAYS, Goal
from otdirectional._core.estimates.plain import plain_calls
from otdirectional._core.protocols import TINY
from otdirectional._core.verify.tally import Tally

from .checks import needed_checks, predicted_checks
from .gradients import LEAST_ADJOINTS, TRIALS
from .pool import POOL_SIZE
from .state import Forecast, State, Task
from .table import LARGEST_TRAINING_SET, Purpose

# With fewer checks, as with fewer rays, their variance cannot be trusted.
LEAST_CHECKS = int(FEW_RAYS)
# A round of fewer points is not worth the wait. The first has as many more than there are inputs.
LEAST_ROUND = 12
# The search, the learning and the checks each have this share of a budget that is too small.
_BUDGET_SHARE = 1 / 3
# A round has this many more checks than foreseen, which is cheaper than another round.
_SPARE = 1.05
# A learning round has at most this share of the points so far, since it learns nothing from itself.
_GROWTH = 0.35
# The checks that a surrogate's errors cost usually fall as this power of its points.
_USUAL_RATE = 3.0
# Learning may take this many points beyond the search before its own pace is believed.
PATIENCE = 300
# A tighter target than this is met by checks alone, since learning has its limits.
_TIGHTEST_PLAN = 0.02


@dataclass(frozen=True)
class Budget:
    """The calls that are left. Time may be too short for any but a ``last_round``.

    Fits take time too, so a method that takes over may afford more: the calls ``with_no_fits``.
    """

    calls: float
    last_round: bool = False
    with_no_fits: float = 0.0

    def less(self, calls: int) -> "Budget":
        return replace(self, calls=self.calls - calls)


@dataclass(frozen=True)
class Plan:
    """The learning points of a round, or the most checks that it may make of a ``frozen`` guide."""

    training_size: int = 0
    checks: int = 0
    frozen: Forecast | None = None
    is_top_up: bool = False


def least_budget(task: Task) -> int:
    """Return the fewest calls that give an estimate, with any first gradients and their trials."""
    gradients = (TRIALS + LEAST_ADJOINTS * task.gradient_price) * task.has_adjoint
    return task.guide.least_search(task) + gradients + LEAST_CHECKS


def searches_owed(task: Task, state: State, budget: Budget, spare: float = 0.0) -> int:
    """Return the points that the search may still take: its share of the budget, or ``spare``."""
    made = state.table.count(Purpose.SEARCH)
    affordable = max(_BUDGET_SHARE * (state.table.calls + budget.calls), made + spare)
    least = task.guide.least_search(task, state.needs_all_inputs)
    wanted = wanted_search(task, state) + 1
    return int(min(wanted, max(affordable, least))) - made


def wanted_search(task: Task, state: State) -> int:
    """Return the user's size of search, unless the guide or the levels need more."""
    levels = len(task.scenarios.of_each_level)
    return max(task.search_size, levels, task.guide.wanted_search(task, state))


def next_plan(task: Task, state: State, forecast: Forecast, budget: Budget) -> Plan:
    """Learn, add checks to the frozen surrogate, or freeze the newest one."""
    verification, room = state.verification, min(budget.calls, task.most_checks - state.checks)
    fresh = max(predicted_checks(task, forecast.prediction), LEAST_CHECKS)
    reserve = min(max(_BUDGET_SHARE * (state.table.calls + budget.calls), LEAST_CHECKS), fresh)
    training_size = int(min(wanted_training_size(task, state, forecast), budget.calls - reserve))
    training_size = 0 if budget.last_round or 2 * training_size < LEAST_ROUND else training_size
    if verification is not None and not verification.is_discredited:
        missing = missing_checks(task, verification.tally)
        if missing <= 0 or room < 1:
            return Plan()
        anew = cost_of_learning(task, state, forecast) if training_size else fresh
        if not _pays_to_start_anew(task, state, forecast, verification.tally, anew, room):
            if task.goal and not budget.last_round:
                made = verification.tally.checks
                missing = min(missing, max(task.guide.most_growth * made, fresh - made))
            size = round_size(max(missing, LEAST_ROUND / 2), room)
            return Plan(0, size, task.guide.for_more_checks(verification.frozen, forecast), True)
    if training_size and room > 0:
        return Plan(training_size)
    if room < (LEAST_CHECKS if verification else 1):
        return Plan()
    return Plan(0, round_size(np.inf, room), forecast)


def round_size(wanted: float, room: float) -> int:
    """Return the size of a round of checks. It never has more than a small pool has points."""
    return int(min(np.ceil(_SPARE * wanted), room, POOL_SIZE))


def missing_checks(task: Task, tally: Tally) -> float:
    if not task.goal:
        return np.inf
    found = np.maximum(tally.probabilities, TINY)
    wanted = needed_checks(task, found, tally.one_check, tally.floors)
    return max(wanted, LEAST_CHECKS) - tally.checks


def excess_checks(task: Task, forecast: Forecast) -> float:
    """Return the checks that the predictor needs beyond those that a perfect one would."""
    goal, prediction = task.planned_goal, forecast.prediction
    task = replace(task, goal=Goal(max(goal.variation, _TIGHTEST_PLAN), goal.deviation))
    excess = predicted_checks(task, prediction) - predicted_checks(
        task, prediction, is_perfect=True
    )
    return np.inf if np.isnan(excess) else excess


def cost_of_learning(task: Task, state: State, forecast: Forecast) -> float:
    """Return the calls to the end, if learning keeps its recent pace for as long as it pays."""
    if not task.guide.improves_with_calls:
        return predicted_checks(task, forecast.prediction)
    size = state.fits[-1].size
    rate = _rate(state)
    best = size * (rate * excess_checks(task, forecast) / size) ** (1 / (rate + 1))
    best = float(np.clip(best, size, max(task.dimension + LARGEST_TRAINING_SET, size)))
    return float(best - size + predicted_checks(task, forecast.prediction) * (size / best) ** rate)


def calls_beyond_search(state: State) -> int:
    return state.table.calls - state.table.count(Purpose.SEARCH) - state.table.count(Purpose.SLOPE)


def has_outspent_plain_sampling(task: Task, state: State, forecast: Forecast) -> bool:
    """Return whether failure is so common that checks alone will do, however poor the guide."""
    return calls_beyond_search(state) > plain_calls(task.rarest(forecast), task.planned_goal)


def wanted_training_size(task: Task, state: State, forecast: Forecast) -> float:
    """Return the points of the next round of learning: none once one saves less than a check."""
    if not task.guide.improves_with_calls:
        return 0
    size = state.fits[-1].size
    excess = excess_checks(task, forecast)
    if _rate(state) * excess < size or size >= task.dimension + LARGEST_TRAINING_SET:
        return 0
    if has_outspent_plain_sampling(task, state, forecast):
        return 0
    patience = PATIENCE - calls_beyond_search(state)
    most = min(_GROWTH * size, patience if patience > 0 else np.inf)
    return float(max(min(excess / (_USUAL_RATE + 1), most), LEAST_ROUND))


def _rate(state: State) -> float:
    """Return the power of the training size by which the excess checks have lately fallen."""
    sizes, excesses = np.transpose([(fit.size, fit.excess) for fit in state.fits])
    if sizes[-1] - sizes[0] < PATIENCE / 2:
        return _USUAL_RATE
    recent = sizes >= min(sizes[-1] / 2, sizes[-3:][0])
    logs = np.log(np.clip(excesses[recent], 1.0, 1e12))
    sizes = np.log(sizes[recent]) - np.log(sizes[recent]).mean()
    return float(np.clip(-(sizes @ logs) / (sizes @ sizes + TINY), 1.0, 2 * _USUAL_RATE))


def _pays_to_start_anew(
    task: Task, state: State, forecast: Forecast, tally: Tally, cost: float, room: float
) -> bool:
    """Return whether a new start at this ``cost`` beats adding checks to the ``tally``."""
    # Each fresh start that has failed makes the next one less likely to succeed.
    lost = state.checks - tally.checks
    # A pool adds as much to the variance of either.
    tally = replace(tally, pool_squares=0 * tally.pool_squares)
    missing = missing_checks(task, tally)
    if task.goal and cost + lost < missing and cost <= room:
        return True
    if missing <= room or room - lost < LEAST_CHECKS:
        return False
    kept = tally.variances_at(tally.checks + room)
    return bool(forecast.prediction.variances(room - lost)[-1] < kept[-1])
