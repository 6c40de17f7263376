"""What a run of DIS does next."""

from enum import Enum, auto

from otdirectional._core.geometry.unseen_regions import Coverage
from otdirectional._core.protocols import Model
from otdirectional._core.weights import effective_size

from .common import missing_points, plain_cost, was_misled
from .fallback import can_fall_back, fallback_calls, has_enough_passes
from .sampling import FIRST_RAYS, LEAST_RAYS
from .state import Estimator, Settings, State

# A run that finds no failure, or none in a known region, gives up after this many rays.
_MOST_FRUITLESS_RAYS = 2000
# A guess is poor if a smaller share of its rays count in effect.
_POOR_SHARE = 0.06
# The density has had this many rays to learn from before its cost is held against it.
_RAYS_TO_JUDGE = 1500
# The density is given up if the rest of the run would cost this many times the fallback.
_TOO_SLOW = 1.5


class Step(Enum):
    DRAW = auto()
    EXPLORE = auto()
    FALL_BACK = auto()
    ADD_PASS = auto()
    SAMPLE_PLAINLY = auto()
    ADD_POINTS = auto()
    STOP = auto()


def next_step(model: Model, settings: Settings, state: State) -> Step:
    """Choose the next step, which is plain sampling if that is the cheaper way to finish."""
    if state.estimate.draws >= settings.most_rays:
        return Step.STOP
    if state.fallback and state.is_plain:
        if was_misled(state, state.fallback):
            return Step.EXPLORE
        return Step.ADD_POINTS if missing_points(settings, state, state.fallback) else Step.STOP
    step = _directional_step(model, settings, state)
    is_dearer = _calls_left(settings, state, step) > plain_cost(settings, state.least_probability)
    return Step.SAMPLE_PLAINLY if is_dearer else step


def _calls_left(settings: Settings, state: State, step: Step) -> float:
    estimate = state.estimate
    if step is Step.FALL_BACK:
        return fallback_calls(Estimator.SUBSET, state.distance, settings.aim)
    if step is not Step.DRAW or not (settings.goal and estimate.probability):
        return 0.0
    rays = max(estimate.draws * settings.aim.shortfall(estimate), LEAST_RAYS) - estimate.draws
    return (state.cost or 0.0) * rays


def _directional_step(model: Model, settings: Settings, state: State) -> Step:
    """A doubt on the density is met by exploring again, and if it remains, by falling back."""
    known, estimate = state.exploration, state.estimate
    if state.fallback:
        return Step.STOP if has_enough_passes(settings, state, state.fallback) else Step.ADD_PASS
    if _guess_is_poor(state):
        return Step.EXPLORE
    finished = has_enough_rays(settings, state)
    disagreement = known.disagreement(estimate) if finished else 0
    doubted = not known.is_covered or known.coverage is Coverage.UNCLEAR or disagreement
    if doubted and not state.extra_passes and known.coverage is not Coverage.TOO_MANY:
        return Step.EXPLORE
    failed = not known.is_covered or disagreement > 0 or _is_too_slow(settings, state)
    if failed and can_fall_back(model, state):
        return Step.FALL_BACK
    return Step.STOP if finished else Step.DRAW


def has_enough_rays(settings: Settings, state: State) -> bool:
    estimate = state.estimate
    if estimate.probability == 0 or state.misses_a_region:
        return estimate.draws >= _MOST_FRUITLESS_RAYS
    return estimate.draws >= LEAST_RAYS and settings.aim.met(estimate)


def _guess_is_poor(state: State) -> bool:
    if state.exploration.estimates or state.extra_passes or state.batch is None:
        return False
    values = state.batch.values
    return len(values) >= FIRST_RAYS and effective_size(values) < _POOR_SHARE * len(values)


def _is_too_slow(settings: Settings, state: State) -> bool:
    estimate = state.estimate
    if estimate.draws < _RAYS_TO_JUDGE or not (settings.goal and estimate.probability):
        return False
    calls_left = (state.cost or 0) * estimate.draws * (settings.aim.shortfall(estimate) - 1)
    return calls_left > _TOO_SLOW * fallback_calls(Estimator.SUBSET, state.distance, settings.aim)
