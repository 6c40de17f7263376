"""What DIS does when no density fits: it pools independent passes of a method that needs none.

The choice rests on the exploration and on earlier rays, none of which enters the new estimate.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from otdirectional._core.estimates.estimate import Doubt, Estimate, Goal
from otdirectional._core.estimates.findings import Findings
from otdirectional._core.estimates.sequential import PASSES_FOR_A_SPREAD, pool
from otdirectional._core.geometry.tangent_planes import TangentPlanes
from otdirectional._core.methods.sequential import levels as sdis
from otdirectional._core.methods.sequential.algorithm import sequential_pass, subset_pass
from otdirectional._core.protocols import BATCH_VALUES, Model
from otdirectional._core.tracing.adaptive_tracer import AdaptiveTracer, ExploringTracer
from otdirectional._core.tracing.context import Context

from .state import Estimator, Fallback, Settings, State

# These are the measured calls for a relative error of 1, per squared decade of the probability.
_UNIT_CALLS = {Estimator.SUBSET: 42.0, Estimator.SDIS: 200.0}
# Costs are compared at this error when none is asked for, and at no looser one.
_USUAL_VARIATION = 0.1
# At that usual error, a pass has this many failing samples.
_PASS_SIZE = 150
# A pass with more samples would overshoot the goal.
_LARGEST_PASS = 1000
# A pass with fewer samples has an error with long tails.
_SMALLEST_PASS = 10
# A pass takes about this many calls for each of its samples and each decade of the probability.
_CALLS_PER_SAMPLE = 12
# Subset simulation follows the margin, so it loses a mode whose margin falls late. Modes are
# compared at this share of the way to their design points.
_ON_THE_WAY = 0.7
# A mode lags if it has lowered the margin by less than this share of what the best one has.
_LEAST_LEAD = 0.7
# Modes with less than this share of the likeliest one's probability may lag.
_MINOR_MODE = 0.05


def fallback_calls(estimator: Estimator, distance: float, goal: Goal) -> float:
    """About what the fallback would cost, for an event with this reliability index."""
    return _UNIT_CALLS[estimator] * (_decades(distance) / _variation(distance, goal)) ** 2


def can_fall_back(model: Model, state: State) -> bool:
    """Whether the call cap leaves room for enough passes to show their spread."""
    one_pass = _CALLS_PER_SAMPLE * _PASS_SIZE * _decades(state.distance)
    return bool(model.remaining > PASSES_FOR_A_SPREAD * one_pass)


def choose_estimator(model: Model, planes: TangentPlanes) -> Estimator:
    """Choose subset simulation if the margin falls alike towards every mode, else SDIS."""
    if model.origin <= 0:
        # Magnifying leads away from failure there, and narrowing takes many levels.
        return Estimator.SUBSET
    major = planes.shares >= _MINOR_MODE * planes.shares.max(initial=0.0)
    if not 0 < major.sum() < model.remaining or model.origin == np.inf:
        return Estimator.SDIS
    falls = model.origin - model((_ON_THE_WAY * planes.distances[:, None] * planes.normals)[major])
    return Estimator.SUBSET if falls.min() > _LEAST_LEAD * falls.max() > 0 else Estimator.SDIS


def begin_fallback(context: Context, settings: Settings, state: State) -> State:
    wanted = _PASS_SIZE * _USUAL_VARIATION / _variation(state.distance, settings.goal)
    in_memory = max(BATCH_VALUES // (2 * context.model.dimension), _PASS_SIZE)
    size = max(min(wanted, _LARGEST_PASS, in_memory, settings.most_rays), _SMALLEST_PASS)
    fallback = Fallback(choose_estimator(context.model, state.exploration.planes), int(size))
    return replace(State.after(state.exploration), fallback=fallback)


def add_pass(context: Context, state: State, fallback: Fallback) -> State:
    one = _one_pass(context, fallback)
    is_thin = one is not None and Doubt.SHORT_STEPS in one.doubts
    if (one is None or is_thin) and fallback.estimator is Estimator.SUBSET:
        # The margin led nowhere, or into a set too thin for chains. No pass so far is kept.
        fallback = Fallback(Estimator.SDIS, fallback.size)
        return replace(State.after(state.exploration), fallback=fallback)
    # A pass that finds nothing is an estimate of zero: dropping it would add bias.
    nothing = Estimate.unknown(context.model.dimension)
    one = one or replace(nothing, draws=fallback.size, doubts=frozenset({Doubt.STALLED}))
    passes = (*fallback.passes, replace(one, findings=Findings()))
    return replace(state, estimate=pool(passes), fallback=replace(fallback, passes=passes))


def has_enough_passes(settings: Settings, state: State, fallback: Fallback) -> bool:
    estimate = state.estimate
    return len(fallback.passes) >= PASSES_FOR_A_SPREAD and (
        settings.aim.met(estimate) or not estimate.probability
    )


def _one_pass(context: Context, fallback: Fallback) -> Estimate | None:
    if fallback.estimator is Estimator.SUBSET:
        return subset_pass(context, fallback.size)
    if isinstance(context.tracer, ExploringTracer):
        context = replace(context, tracer=AdaptiveTracer())
    stages = list(sequential_pass(context, sdis.Settings(fallback.size)))
    return stages[-1].estimate if stages else None


def _decades(distance: float) -> float:
    return max(float(-special.log_ndtr(-distance) / np.log(10)), 1.0)


def _variation(distance: float, goal: Goal) -> float:
    probability = float(special.ndtr(-distance))
    return min(goal.allowed_deviation(probability) / probability or 1.0, _USUAL_VARIATION)
