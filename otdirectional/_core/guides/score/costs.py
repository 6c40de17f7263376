"""What a run that a score guides is foreseen to cost, and how large its pools should be."""

import numpy as np

from otdirectional._core.engine import obstacles
from otdirectional._core.engine.checks import predicted_checks
from otdirectional._core.engine.planning import PATIENCE
from otdirectional._core.engine.state import USUAL_GOAL, Forecast, State, Task
from otdirectional._core.proposals.cases import CaseDensity
from otdirectional._core.proposals.proposal import Proposal
from otdirectional._core.proposals.subsets import THINNING, Subsets
from otdirectional._core.protocols import TINY

# A simulation of L levels takes about this many calls times L squared for a relative error of 1.
_UNIT_CALLS = 32.0
# Before any calibration, a run expects this probability, with so many levels.
_USUAL_PROBABILITY, _USUAL_LEVELS = 1e-4, 5
# It also expects this relative variance of one check.
_USUAL_VARIANCE = 0.5
# The pool has at least this share of the variance, however cheap its points are.
LEAST_POOL_SHARE = 0.4
# A forecast of the checks is rough, and a pool that is too small wastes them. So a pool takes at
# least so many cheap calls for each check, as long as they cost less than this share of the check.
_CALLS_PER_CHECK, _SMALL_COST = 600, 0.1
# Each level of a forecast's pool has so many rows. The checks' pools have at most so many,
# times the root of the number of cases.
FORECAST_ROWS, _MOST_ROWS = 400, 40_000
# A Gaussian process takes about so many calls more than there are inputs, on a smooth model.
SMOOTH_CALLS = 70
# On any other it also buys about so many gradients, each at a call for every input.
_ROUGH_GRADIENTS = 10


def usual_costs(task: Task, state: State) -> tuple[float, float]:
    """Return the ``costs`` that a run expects before any calibration."""
    checks = _USUAL_VARIANCE / _variation(task, _USUAL_PROBABILITY) ** 2 * task.question.usual_cost
    return costs(task, state, checks, _USUAL_LEVELS)


def costs(task: Task, state: State, checks: float, levels: int) -> tuple[float, float]:
    """Return the whole cost in real calls, and the cheap calls, for a run of so many checks.

    A dearer cheap model gets a larger share of the variance, which more checks make up for.
    """
    price = state.cheap_cost or 0.0
    cases = max(len(state.forecast.cases), 1) if state.forecast else task.question.usual_cost
    alone = _UNIT_CALLS * (levels / _variation(task, _rarest(task, state))) ** 2 * cases
    checks *= 1 - LEAST_POOL_SHARE
    share = max(1 / (1 + np.sqrt(checks / (price * alone + TINY))), LEAST_POOL_SHARE)
    forecasts = 2 * THINNING * FORECAST_ROWS * levels * cases
    cost = checks / (1 - share + TINY) + price * (alone / share + forecasts)
    return float(cost), float(alone / share)


def most_cost(task: Task, state: State, is_last: bool, smoothness: float) -> float:
    """Return the cost above which the run had better go another way."""
    if is_last:
        # A Gaussian process has failed by now, so the model is likely to be rough.
        return obstacles.rough_hand_over_calls(task, state, _rarest(task, state))
    rough_calls = 2 * PATIENCE + _ROUGH_GRADIENTS * task.dimension
    calls = smoothness * (task.dimension + SMOOTH_CALLS) + (1 - smoothness) * rough_calls
    return calls * task.question.usual_cost * _tightness(task)


def pool_rows(task: Task, state: State, frozen: Forecast, checks: float) -> int:
    """Return the rows of the pool for a batch of so many checks."""
    needed = predicted_checks(task, frozen.prediction)
    levels, cases = levels_of(frozen.proposal), max(len(frozen.cases), 1)
    thinning = np.mean([one.thinning for one in _simulations(frozen.proposal)])
    whole = costs(task, state, needed, levels)[1] / thinning
    most = _MOST_ROWS * np.sqrt(cases)
    its_share = min(whole, most * _tightness(task)) * checks / needed
    least = checks * min(_CALLS_PER_CHECK, _SMALL_COST / (state.cheap_cost or TINY)) / thinning
    rows = min(max(its_share, least), whole, most)
    return int(max(rows, FORECAST_ROWS * levels * cases))


def _rarest(task: Task, state: State) -> float:
    return task.rarest(state.forecast) if state.forecast else _USUAL_PROBABILITY


def _simulations(proposal: Proposal) -> list[Subsets]:
    own = proposal.densities if isinstance(proposal, CaseDensity) else (proposal,)
    return [one for one in own if isinstance(one, Subsets)]


def levels_of(proposal: Proposal) -> int:
    """Return the levels of its simulations in all strata, as a root mean square over any cases."""
    return int(np.ceil(np.sqrt(np.mean([one.least_rows**2 for one in _simulations(proposal)]))))


def _variation(task: Task, probability: float) -> float:
    """Return the relative error that is allowed for this probability."""
    probability = max(probability, 1e-20)
    return min(task.planned_goal.allowed_deviation(probability) / probability, 1.0)


def _tightness(task: Task) -> float:
    """Return how many times the usual effort the goal asks for, which is at least 1."""
    return max((USUAL_GOAL.variation / _variation(task, _USUAL_PROBABILITY)) ** 2, 1.0)
