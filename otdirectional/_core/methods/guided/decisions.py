"""When a guided run stops, and when it hands over to DIS."""

from dataclasses import replace

import numpy as np

from otdirectional._core.estimates.corrected import Round, mean_of_rounds
from otdirectional._core.guides.surrogate import Surrogate
from otdirectional._core.logic import Logic
from otdirectional._core.tracing.complement import NEARLY_CERTAIN

from .checking import (
    LEARNING_VARIANCE,
    SMALLEST_ROUND,
    chances_of_a_check,
    doubt_of,
    unpredicted_failures,
)
from .learning import Pool
from .state import Settings, State

# The variance rests on at least this many checks.
LEAST_CHECKS = 60
# A round has this fraction of the earlier checks, up to what the largest pool can serve.
_PAST_PER_CHECK, _LARGEST_ROUND = 5, 2000
# Stopping favours runs whose variance is low by luck; aiming a little higher makes up for it.
_AIM = 0.9
# The error that is assumed when none is asked for.
USUAL_VARIATION = 0.1
# A margin with a smaller share of distinct finite values says little more than pass or fail.
_LEAST_DISTINCT = 0.6
# Below this, failure lies beyond the coordinates that the surrogate is shown.
_SMALLEST_PROBABILITY = 1e-10
# Checks within which the surrogate must begin to count, and the same for one whose doubt has fallen
# by the given factor over the given number of rounds.
_PATIENCE, _LONG_PATIENCE, _PROGRESS, _PROGRESS_ROUNDS = 300, 680, 2.0, 4
# The longer patience is for a surrogate whose doubt is already below this.
_NEARLY_LEARNED = 10.0
# More failing points than this that had to be followed show a margin with a jump.
_MOST_UNPREDICTED = 12
# A surrogate has found a new region if it predicts this many deviations more than the estimate.
_OUTDATED = 4.0
# A later surrogate's doubt can be this many times an earlier one's, plus this much, by chance.
_DOUBT_FACTOR, _DOUBT_ALLOWANCE = 6.0, 0.3


def checks_wanted(settings: Settings, state: State) -> int:
    """Small rounds while the surrogate learns, and large ones towards a tight target."""
    wanted = state.checks / _PAST_PER_CHECK
    probability, variance, _ = mean_of_rounds(state.rounds)
    if np.sqrt(variance) < USUAL_VARIATION * probability:
        allowed = max(_AIM * settings.goal.allowed_deviation(probability), np.sqrt(variance / 4))
        wanted = max(wanted, state.checks * (variance / allowed**2 - 1) / 3)
    return int(np.clip(wanted, SMALLEST_ROUND, _LARGEST_ROUND))


def is_outdated(state: State, pool: Pool) -> bool:
    """Rounds from before a region was found could hardly see it, and claim too small a variance."""
    probability, variance, _ = mean_of_rounds(state.rounds)
    return bool(state.followed and pool.probability > probability + _OUTDATED * np.sqrt(variance))


def was_too_sure(one: Round, doubt: float) -> bool:
    """If a surrogate that knows more has far more ``doubt``, the round's weight was unearned.

    It hardly checked where it was wrong, so only a large round would have measured its variance.
    """
    allowed = _DOUBT_FACTOR * one.foreseen + _DOUBT_ALLOWANCE
    return one.checks < LEAST_CHECKS and allowed < doubt < np.inf


def without_outdated_rounds(state: State, pool: Pool) -> State:
    if is_outdated(state, pool):
        return replace(state, rounds=())
    doubt = doubt_of(pool, chances_of_a_check(pool))
    return replace(state, rounds=tuple(one for one in state.rounds if not was_too_sure(one, doubt)))


def is_accurate(settings: Settings, state: State) -> bool:
    probability, variance, checks = mean_of_rounds(state.rounds)
    allowed = _AIM * settings.goal.allowed_deviation(probability)
    return probability > 0 and checks >= LEAST_CHECKS and variance <= allowed**2


def is_finished(settings: Settings, state: State, surrogate: Surrogate) -> bool:
    if state.checks >= settings.most_checks:
        return bool(state.rounds)
    return is_accurate(settings, state) and not len(unpredicted_failures(state, surrogate))


def cannot_learn(state: State, logic: Logic) -> bool:
    margins = logic(state.parts)
    return len(np.unique(margins[np.isfinite(margins)])) < _LEAST_DISTINCT * len(margins)


def is_not_learning(state: State, surrogate: Surrogate, pool: Pool) -> bool:
    if len(state.doubts) > 1 and not _SMALLEST_PROBABILITY < pool.probability < NEARLY_CERTAIN:
        return True
    unpredicted = unpredicted_failures(state, surrogate)
    lasting = len(unpredicted) and set(unpredicted) <= set(state.followed)
    if len(state.followed) > _MOST_UNPREDICTED or (
        lasting and len(state.doubts) > _PROGRESS_ROUNDS
    ):
        return True
    if state.checks > _LONG_PATIENCE:
        probability, variance, _ = mean_of_rounds(state.rounds)
        return bool(np.sqrt(variance) >= USUAL_VARIATION * probability)
    if not state.doubts or max(state.doubts[-2:]) < LEARNING_VARIANCE:
        return False
    recent, earlier = state.doubts[-2:], state.doubts[-2 - _PROGRESS_ROUNDS : -_PROGRESS_ROUNDS]
    improving = _PROGRESS * min(recent) < min(earlier, default=np.inf)
    return state.checks > (
        _LONG_PATIENCE if improving and min(recent) < _NEARLY_LEARNED else _PATIENCE
    )
