"""Directional sampling (Bjerager, 1988; Ditlevsen, Melchers and Gluver, 1990)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from . import pacing
from .directions import DirectionScheme
from .estimate import Estimate, Goal
from .protocols import Model
from .table import RayTable
from .tally import Batch, summarise, trace_batch
from .tracing import Stake, Tracer


def directional_sampling(
    model: Model,
    tracer: Tracer,
    scheme: DirectionScheme,
    goal: Goal,
    most_draws: int,
    block: int,
    rng: np.random.Generator,
) -> Iterator[Estimate]:
    """Yield the estimate after each batch of draws, in whole blocks where they fit."""
    rays_per_draw = 2 * scheme.half_size(model.dimension)
    estimate, batches = Estimate.unknown(model.dimension), []
    cost = None
    while estimate.draws < most_draws and not pacing.may_stop(estimate, goal, estimate.draws):
        wanted = estimate.draws + pacing.next_size(estimate, goal, estimate.draws)
        size = min(-(-wanted // block) * block, most_draws) - estimate.draws
        size = max(min(size, pacing.affordable(model, tracer, rays_per_draw, cost)), 1)
        table = RayTable(model, scheme.draws(size, model.dimension, rng))
        tolerance = goal.root_tolerance(estimate.probability)
        stake = Stake(estimate.probability, np.ones(table.size), tolerance)
        before = model.calls
        batches.append(trace_batch(model, tracer, table, stake, rng, rays_per_draw))
        cost = (model.calls - before) / size
        batches = [Batch.join(batches)]
        estimate = summarise(batches[0])
        yield replace(
            estimate, progress=estimate.draws / most_draws, details={"values": batches[0].values}
        )
        finished = estimate.draws == most_draws
        pacing.check_reach(model, estimate, estimate.draws * rays_per_draw, finished)
