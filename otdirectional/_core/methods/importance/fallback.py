"""What DIS does when no density fits: it pools independent passes of a method that needs none.

The choice rests on the exploration and on earlier rays, none of which enters the new estimate.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from otdirectional._core.estimates.estimate import Doubt, Estimate, Goal
from otdirectional._core.estimates.findings import Findings
from otdirectional._core.estimates.sequential import (
    PASSES_FOR_A_SPREAD,
    SDIS_UNIT_CALLS,
    SUBSET_UNIT_CALLS,
    pool,
)
from otdirectional._core.geometry.plane_search import distances_to_failure
from otdirectional._core.geometry.tangent_planes import TangentPlanes
from otdirectional._core.methods.sequential import levels as sdis
from otdirectional._core.methods.sequential.algorithm import sequential_pass, subset_passes
from otdirectional._core.methods.sequential.subset import FOR_PROBABILITY
from otdirectional._core.protocols import BATCH_VALUES, Array, Model
from otdirectional._core.tracing.adaptive_tracer import AdaptiveTracer, ExploringTracer
from otdirectional._core.tracing.context import Context

from .state import Estimator, Fallback, Settings, State

# Costs are compared at this error when none is asked for, and at no looser one.
_USUAL_VARIATION = 0.1
# At that usual error, a pass has this many failing samples.
_PASS_SIZE = 150
# A pass with more samples would overshoot the goal.
_LARGEST_PASS = 1000
# A pass with fewer samples has an error with long tails.
_SMALLEST_PASS = 10
# A pass takes up to this many calls for each of its samples and each decade of the probability.
_CALLS_PER_SAMPLE = 12
# The passes that advance together hold at most this many coordinates.
_HELD_VALUES = 8 * BATCH_VALUES
# The spread of a few passes is often large by chance, so it multiplies them by at most this.
_GROWTH_BY_SPREAD = 1.5
# Subset simulation follows the margin, so it loses a mode whose margin falls late. Modes are
# compared at this share of the way to where they start to fail.
_ON_THE_WAY = 0.7
# A mode lags if it has lowered the margin by less than this share of what the best one has.
_LEAST_LEAD = 0.7
# A normal misses its design point if failure starts this far beyond its plane. Along such normals,
# modes of one kind fall by this share more or less than one another.
_MISSED, _SCATTER = 1.0, 0.1
# Modes with less than this share of the likeliest one's probability may lag.
_MINOR_MODE = 0.05


def fallback_calls(estimator: Estimator, distance: float, goal: Goal) -> float:
    """About what the fallback would cost, for an event with this reliability index."""
    unit = SUBSET_UNIT_CALLS if estimator is Estimator.SUBSET else SDIS_UNIT_CALLS
    return unit * (_decades(distance) / _variation(distance, goal)) ** 2


def can_fall_back(model: Model, state: State) -> bool:
    """Whether the call cap leaves room for enough passes to show their spread."""
    one_pass = _CALLS_PER_SAMPLE * _PASS_SIZE * _decades(state.distance)
    return bool(model.remaining > PASSES_FOR_A_SPREAD * one_pass)


def choose_estimator(model: Model, planes: TangentPlanes) -> Estimator:
    """Choose subset simulation if the margin falls alike towards every mode, else SDIS."""
    if model.origin <= 0:
        # Magnifying leads away from failure there, and narrowing takes many levels.
        return Estimator.SUBSET
    if not 0 < len(planes) < model.remaining / 2 or model.origin == np.inf:
        return Estimator.SDIS
    distances = distances_to_failure(model, planes)
    # A normal that never meets failure comes from a kink in the margin, and shows no mode.
    is_mode = np.isfinite(distances)
    if not is_mode.any():
        return Estimator.SDIS
    rows = np.flatnonzero(is_mode)[_are_major(planes[is_mode])]
    modes = replace(planes, distances=distances)[rows]
    falls = model.origin - model(_ON_THE_WAY * modes.distances[:, None] * modes.normals)
    scatter = _SCATTER * (modes.distances > planes.distances[rows] + _MISSED)
    worst = (falls * (1 + scatter)).min()
    # A mode that proves to be far away draws no chains, however early its margin falls.
    best = (falls * (1 - scatter))[_are_major(modes)].max()
    return Estimator.SUBSET if worst > _LEAST_LEAD * best > 0 else Estimator.SDIS


def begin_fallback(context: Context, settings: Settings, state: State) -> State:
    wanted = _PASS_SIZE * _USUAL_VARIATION / _variation(state.distance, settings.goal)
    in_memory = max(BATCH_VALUES // (2 * context.model.dimension), _PASS_SIZE)
    size = max(min(wanted, _LARGEST_PASS, in_memory, settings.most_rays), _SMALLEST_PASS)
    fallback = Fallback(choose_estimator(context.model, state.exploration.planes), int(size))
    return replace(State.after(state.exploration), fallback=fallback)


def add_passes(context: Context, settings: Settings, state: State, fallback: Fallback) -> State:
    """Add one pass of SDIS, or as many of subset simulation as seem to be missing."""
    if fallback.estimator is Estimator.SUBSET:
        count = _passes_at_once(context.model, settings, state, fallback)
        new = subset_passes(context, fallback.size, count)
        if not new or any(Doubt.SHORT_STEPS in one.doubts for one in new):
            # The margin led nowhere, or into a set too thin for chains. No pass so far is kept.
            fallback = Fallback(Estimator.SDIS, fallback.size)
            return replace(State.after(state.exploration), fallback=fallback)
    else:
        new = [_sdis_pass(context, fallback.size)]
    passes = (*fallback.passes, *(replace(one, findings=Findings()) for one in new))
    return replace(state, estimate=pool(passes), fallback=replace(fallback, passes=passes))


def has_enough_passes(settings: Settings, state: State, fallback: Fallback) -> bool:
    estimate = state.estimate
    return len(fallback.passes) >= PASSES_FOR_A_SPREAD and (
        settings.aim.met(estimate) or not estimate.probability
    )


def _are_major(planes: TangentPlanes) -> Array:
    return planes.shares >= _MINOR_MODE * planes.shares.max()


def _passes_at_once(model: Model, settings: Settings, state: State, fallback: Fallback) -> int:
    """Return the passes that the goal still needs, as far as the limits and the memory allow."""
    estimate = state.estimate
    made = len(fallback.passes)
    wanted: float = PASSES_FOR_A_SPREAD
    if made >= PASSES_FOR_A_SPREAD:
        own_variance = sum(one.variance for one in fallback.passes) / made**2
        by_own = settings.aim.shortfall(replace(estimate, variance=own_variance))
        wanted = made * min(settings.aim.shortfall(estimate), max(by_own, _GROWTH_BY_SPREAD))
    count = min(
        np.ceil(wanted - made),
        np.ceil((settings.most_rays - estimate.draws) / fallback.size),
        model.remaining / (_CALLS_PER_SAMPLE * fallback.size * _decades(state.distance)),
        _HELD_VALUES / (FOR_PROBABILITY.states * fallback.size * model.dimension),
    )
    return max(int(count), 1)


def _sdis_pass(context: Context, size: int) -> Estimate:
    if isinstance(context.tracer, ExploringTracer):
        context = replace(context, tracer=AdaptiveTracer())
    stages = list(sequential_pass(context, sdis.Settings(size)))
    if stages:
        return stages[-1].estimate
    # A pass that finds nothing is an estimate of zero: dropping it would add bias.
    nothing = Estimate.unknown(context.model.dimension)
    return replace(nothing, draws=size, doubts=frozenset({Doubt.STALLED}))


def _decades(distance: float) -> float:
    return max(float(-special.log_ndtr(-distance) / np.log(10)), 1.0)


def _variation(distance: float, goal: Goal) -> float:
    probability = float(special.ndtr(-distance))
    return min(goal.allowed_deviation(probability) / probability or 1.0, _USUAL_VARIATION)
