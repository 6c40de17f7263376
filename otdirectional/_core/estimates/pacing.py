"""How many rays to trace next, and when an estimate from independent rays may stop."""

import numpy as np

from otdirectional._core.protocols import BATCH_VALUES, Model
from otdirectional._core.tracing.tracer import Tracer

from .estimate import Estimate, Goal

# This many units give a first idea of the probability, on which the tracer's range depends.
_FIRST_UNITS = 32
# Fewer units do not show their own variance.
_LEAST_UNITS = 64
# A few dozen rays that agree prove little: a rare direction may still carry most of the mass.
_LEAST_AGREEING_UNITS = 256
# Units agree when their relative spread is below this.
_AGREEMENT = 0.05
# Once this many rays have all missed, the inputs' range is widened to look for a deep tail.
_MISSES = 128
# With no goal there is nothing to overshoot, so batches grow this fast.
_GROWTH = 4
# A batch aims at this share of what the goal seems to need, so that it is overshot by little.
_AIMED_SHARE = 0.8
# A smaller batch is not worth the wait.
_SMALLEST_BATCH = 16
# A batch is at least the units so far divided by this, so that a run takes few batches.
_PAST_PER_BATCH = 12
# A batch's points are evaluated over about this many model calls, so not all are held at once.
_CALLS_PER_BATCH = 8
# A batch that hits the cap half traced is lost, so its cost is overstated by this factor.
_CAP_ROOM = 1.3


def may_stop(estimate: Estimate, goal: Goal, units: int) -> bool:
    spread = np.sqrt(estimate.variance * units)
    agree = spread < _AGREEMENT * estimate.probability
    return goal.met(estimate) and units >= (_LEAST_AGREEING_UNITS if agree else _LEAST_UNITS)


def next_size(estimate: Estimate, goal: Goal, units: int) -> int:
    """Return how many units to add to the ``units`` already traced."""
    if not units:
        return _FIRST_UNITS
    if not goal:
        return _GROWTH * units
    missing = _AIMED_SHARE * units * (goal.shortfall(estimate) - 1)
    least = max(units / _PAST_PER_BATCH, _SMALLEST_BATCH, _LEAST_UNITS - units)
    return int(np.clip(missing, least, units))


def in_whole_blocks(wanted: int, block: int, most: int) -> int:
    """A total of units, rounded up to whole blocks but no more than ``most``."""
    return min(-(-wanted // block) * block, most)


def fitting_in_memory(model: Model, tracer: Tracer, rays_per_unit: int) -> int:
    """Return how many units a batch may hold, given the numbers of inputs and parts."""
    calls = tracer.calls_per_ray * rays_per_unit
    width = max(model.dimension, model.logic.size)
    return max(int(_CALLS_PER_BATCH * BATCH_VALUES / (calls * width)), 1)


def affordable(model: Model, tracer: Tracer, rays_per_unit: int, cost: float | None) -> int:
    """Units that fit in memory and, at the measured ``cost`` of a unit, under the call cap."""
    guess = tracer.calls_per_ray * rays_per_unit
    in_memory = fitting_in_memory(model, tracer, rays_per_unit)
    return int(min(in_memory, model.remaining / (guess if cost is None else _CAP_ROOM * cost)))


def check_reach(model: Model, estimate: Estimate, rays: int, finished: bool) -> None:
    """Tell the model how rare the event seems, once the rays give any ground to say."""
    if rays >= _MISSES or finished:
        model.require(estimate.probability)
