"""The steps that draw rays for the estimate."""

from dataclasses import replace

import numpy as np

from otdirectional._core.estimates import pacing
from otdirectional._core.estimates.batches import Batch, trace_batch
from otdirectional._core.estimates.estimate import Goal
from otdirectional._core.estimates.importance import (
    batch_weight,
    importance_mean,
    importance_weights,
)
from otdirectional._core.estimates.sequential import pool
from otdirectional._core.geometry.unseen_regions import Coverage
from otdirectional._core.tracing.context import Context
from otdirectional._core.tracing.table import RayTable
from otdirectional._core.tracing.tracer import Precision

from .coverage import check_planes
from .density import best_plane_share, refit, sampling_density
from .state import FIRST_PLANE_SHARE, Settings, State

# The first batch is small, since its density is the worst.
FIRST_RAYS = 50
# A sample variance from fewer rays than this may not end a run.
LEAST_RAYS = 100


def resume(context: Context, settings: Settings, state: State) -> State:
    """Work out the estimate and the fit again, which a state of an older format lacks."""
    known = state.exploration
    if known.coverage is Coverage.UNCHECKED:
        checked = check_planes(context, settings.goal, known, settings.exploration_size)
        # Rays that were drawn while regions were missing cannot have seen them.
        complete = len(checked.planes) == len(known.planes)
        state = replace(state, exploration=checked) if complete else State.after(checked)
    state = replace(state, cost=None)
    if state.fallback and state.fallback.passes:
        return refit(replace(state, estimate=pool(state.fallback.passes)), context.rng)
    if state.batch is None:
        return state
    estimate = importance_mean(state.batch, state.batch_weights)
    return refit(replace(state, estimate=estimate), context.rng)


def next_batch_size(context: Context, settings: Settings, state: State) -> int:
    drawn = state.estimate.draws
    size = pacing.next_size(state.estimate, settings.aim, drawn) if drawn else FIRST_RAYS
    if state.misses_a_region:
        size = max(size, drawn)
    wanted = max(drawn + size, LEAST_RAYS if drawn else 0)
    size = pacing.in_whole_blocks(wanted, settings.block, settings.most_rays) - drawn
    return max(min(size, pacing.affordable(context.model, context.tracer, 1, state.cost)), 1)


def draw_batch(context: Context, goal: Goal, state: State, size: int) -> State:
    """Draw ``size`` directions, trace them, and add them to the estimate."""
    model, tracer, rng = context.model, context.tracer, context.rng
    if state.exploration.overlooked:
        tracer.expect_small_regions()
    if state.misses_a_region:
        state = replace(state, plane_share=max(state.plane_share, FIRST_PLANE_SHARE))
    density = sampling_density(state)
    directions = density.sample(size, rng)
    weights = importance_weights(density, directions)
    probability = state.estimate.probability or state.exploration.probability / 2
    precision = Precision(probability, weights, goal.root_tolerance(probability))
    before = model.calls
    table = RayTable(model, directions)
    new = trace_batch(model, tracer, table, precision, rng, weights=weights)
    batch = Batch.join([state.batch, new] if state.batch else [new])
    earlier = state.batch_weights
    batch_weights = np.append(earlier, np.full(size, batch_weight(len(earlier))))
    return replace(
        state,
        estimate=importance_mean(batch, batch_weights),
        plane_share=best_plane_share(state, new, weights),
        batch=batch,
        batch_weights=batch_weights,
        cost=(model.calls - before) / size,
    )
