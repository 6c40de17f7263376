"""When a guided run stops, and when it hands over to DIS."""

import numpy as np

from otdirectional._core.estimates.corrected import mean_of_rounds
from otdirectional._core.guides.surrogate import Surrogate
from otdirectional._core.logic import Logic
from otdirectional._core.tracing.complement import NEARLY_CERTAIN

from .checking import LEARNING_VARIANCE, unpredicted_failures
from .learning import Pool
from .state import Settings, State

# The variance rests on at least this many checks.
LEAST_CHECKS = 60
# Stopping favours runs whose variance is low by luck; aiming a little higher makes up for it.
_AIM = 0.9
# The error that is assumed when none is asked for.
USUAL_VARIATION = 0.1
# A margin with a smaller share of distinct finite values says little more than pass or fail.
_LEAST_DISTINCT = 0.6
# Below this, failure lies beyond the coordinates that the surrogate is shown.
_SMALLEST_PROBABILITY = 1e-10
# Points beyond one for each input within which the surrogate must begin to count, and the same for
# one whose doubt has fallen by the given factor over the given number of rounds.
_PATIENCE, _LONG_PATIENCE, _PROGRESS, _PROGRESS_ROUNDS = 420, 900, 2.0, 4
# The longer patience is for a surrogate whose doubt is already below this.
_NEARLY_LEARNED = 10.0
# More failing points than this that had to be followed show a margin with a jump.
_MOST_UNPREDICTED = 12


def aimed_variation(settings: Settings, state: State) -> float:
    probability = mean_of_rounds(state.rounds)[0] if state.rounds else 0.0
    if probability <= 0:
        return USUAL_VARIATION
    return min(settings.goal.allowed_deviation(probability) / probability or 1.0, USUAL_VARIATION)


def is_finished(settings: Settings, state: State, surrogate: Surrogate) -> bool:
    if not state.rounds:
        return False
    if state.checks >= settings.most_checks:
        return True
    probability, variance, checks = mean_of_rounds(state.rounds)
    allowed = _AIM * settings.goal.allowed_deviation(probability)
    accurate = probability > 0 and checks >= LEAST_CHECKS and variance <= allowed**2
    return accurate and not len(unpredicted_failures(state, surrogate))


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
    spent = len(state.points) - state.points.shape[1]
    if spent > _LONG_PATIENCE and state.rounds:
        probability, variance, _ = mean_of_rounds(state.rounds)
        return bool(np.sqrt(variance) > USUAL_VARIATION * probability)
    if not state.doubts or max(state.doubts[-2:]) < LEARNING_VARIANCE:
        return False
    recent, earlier = state.doubts[-2:], state.doubts[-2 - _PROGRESS_ROUNDS : -_PROGRESS_ROUNDS]
    improving = _PROGRESS * min(recent) < min(earlier, default=np.inf)
    return spent > (_LONG_PATIENCE if improving and min(recent) < _NEARLY_LEARNED else _PATIENCE)
