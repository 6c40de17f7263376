"""The steps that draw rays for the estimate, and decide when to stop or to explore again."""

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
from otdirectional._core.methods.context import Context
from otdirectional._core.tracing.table import RayTable
from otdirectional._core.tracing.tracer import Precision
from otdirectional._core.weights import effective_size

from .density import best_plane_share, refit, sampled_training_rays, sampling_density
from .exploration import Exploration
from .exploring import explore
from .state import FIRST_PLANE_SHARE, Settings, State

# The first batch, and the fewest rays whose sample variance may end a run.
_FIRST_RAYS, _LEAST_RAYS = 50, 100
# A run that finds no failure, or none in a known region, gives up after this many rays.
_MOST_FRUITLESS_RAYS = 2000
# A guess is poor if a smaller share of its rays count in effect.
_POOR_SHARE = 0.06


def resume(state: State, rng: np.random.Generator) -> State:
    """Work out again what is not stored, so that a copy goes on as its original does."""
    state = replace(state, cost=None)
    if state.batch is None:
        return state
    return refit(replace(state, estimate=importance_mean(state.batch, state.batch_weights)), rng)


def next_batch_size(context: Context, settings: Settings, state: State) -> int:
    drawn = state.estimate.draws
    size = pacing.next_size(state.estimate, settings.aim, drawn) if drawn else _FIRST_RAYS
    if state.misses_a_region:
        size = max(size, drawn)
    wanted = max(drawn + size, _LEAST_RAYS if drawn else 0)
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
    before, table = model.calls, RayTable(model, directions)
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


def has_enough_rays(settings: Settings, state: State) -> bool:
    estimate = state.estimate
    if _guess_is_poor(state):
        return True
    if estimate.probability == 0 or state.misses_a_region:
        return estimate.draws >= _MOST_FRUITLESS_RAYS
    return estimate.draws >= _LEAST_RAYS and settings.aim.met(estimate)


def must_explore_again(settings: Settings, state: State) -> bool:
    """A guess may prove poor and an exploration may be contradicted: one more pass for each."""
    if state.estimate.draws >= settings.most_rays:
        return False
    contradicted = state.exploration.disagreement(state.estimate) != 0
    return _guess_is_poor(state) or (contradicted and not state.extra_passes)


def explore_again(context: Context, settings: Settings, state: State) -> State:
    """The rays drawn so far still inform the fit, but the estimate starts again."""
    known, extra_passes = state.exploration, state.extra_passes
    if known.estimates:
        extra_passes += 1
    else:
        known = Exploration.none(known.dimension)
    known, _ = explore(context, known, settings.exploration_size * (1 + extra_passes))
    known = replace(known, training=known.training + sampled_training_rays(state))
    return replace(State.after(known), extra_passes=extra_passes, cost=state.cost)


def _guess_is_poor(state: State) -> bool:
    if state.exploration.estimates or state.extra_passes or state.batch is None:
        return False
    values = state.batch.values
    return len(values) >= _FIRST_RAYS and effective_size(values) < _POOR_SHARE * len(values)
