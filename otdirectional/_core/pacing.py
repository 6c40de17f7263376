"""How many rays to trace next, and when an estimate from independent rays may stop."""

import numpy as np

from .estimate import Estimate, Goal
from .protocols import BATCH_VALUES, Model
from .tracing import Tracer

FIRST_UNITS = 32
# A few dozen rays that agree prove little: a rare direction may still carry most of the mass.
_LEAST_UNITS = 64
_LEAST_AGREEING_UNITS = 256
_AGREEMENT = 0.05
# Rays that must all miss before the inputs are let out further to look for a deep tail.
_MISSES = 128


def may_stop(estimate: Estimate, goal: Goal, units: int) -> bool:
    spread = np.sqrt(estimate.variance * units)
    agree = spread < _AGREEMENT * estimate.probability
    return goal.met(estimate) and units >= (_LEAST_AGREEING_UNITS if agree else _LEAST_UNITS)


def next_size(estimate: Estimate, goal: Goal, units: int) -> int:
    """Units to add: most of what the goal seems to need, so that it is overshot by little."""
    if not units:
        return FIRST_UNITS
    if not goal:
        return 4 * units
    missing = 0.8 * units * (goal.shortfall(estimate) - 1)
    return int(np.clip(missing, max(units / 12, 16, _LEAST_UNITS - units), units))


def affordable(model: Model, tracer: Tracer, rays_per_unit: int, cost: float | None) -> int:
    """Units that fit in memory and, at the measured ``cost`` of a unit, under the call cap."""
    guess = tracer.calls_per_ray * rays_per_unit
    in_memory = max(int(8 * BATCH_VALUES / (guess * model.dimension)), 1)
    # A batch that hits the cap half traced is lost, so leave it some room.
    return int(min(in_memory, model.remaining / (guess if cost is None else 1.3 * cost)))


def check_reach(model: Model, estimate: Estimate, rays: int, finished: bool) -> None:
    """Tell the model how rare the event seems, once the rays give any ground to say."""
    if rays >= _MISSES or finished:
        model.require(estimate.probability)
