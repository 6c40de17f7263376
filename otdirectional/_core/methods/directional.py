"""Directional sampling (Bjerager, 1988; Ditlevsen, Melchers and Gluver, 1990)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from otdirectional._core.estimates import pacing
from otdirectional._core.estimates.batches import Batch, trace_batch
from otdirectional._core.estimates.estimate import Estimate, Goal
from otdirectional._core.estimates.findings import Findings
from otdirectional._core.estimates.independent_rays import weighted_mean
from otdirectional._core.laws.directions import DirectionScheme
from otdirectional._core.protocols import Array
from otdirectional._core.tracing.context import Context
from otdirectional._core.tracing.table import RayTable
from otdirectional._core.tracing.tracer import Precision


@dataclass(frozen=True)
class Draws:
    """Each draw's own estimate of the probability."""

    values: Array


def directional_sampling(
    context: Context, scheme: DirectionScheme, goal: Goal, most_draws: int, block: int
) -> Iterator[Estimate]:
    """Yield the estimate after each batch of draws, in whole blocks where they fit."""
    model, tracer, rng = context.model, context.tracer, context.rng
    rays_per_draw = 2 * scheme.half_size(model.dimension)
    estimate = Estimate.unknown(model.dimension)
    batches = []
    cost = None
    while estimate.draws < most_draws and not pacing.may_stop(estimate, goal, estimate.draws):
        wanted = estimate.draws + pacing.next_size(estimate, goal, estimate.draws)
        size = pacing.in_whole_blocks(wanted, block, most_draws) - estimate.draws
        size = max(min(size, pacing.affordable(model, tracer, rays_per_draw, cost)), 1)
        table = RayTable(model, scheme.draws(size, model.dimension, rng))
        tolerance = goal.root_tolerance(estimate.probability)
        precision = Precision(estimate.probability, np.ones(table.size), tolerance)
        before = model.calls
        batches.append(trace_batch(model, tracer, table, precision, rng, rays_per_draw))
        cost = (model.calls - before) / size
        batches = [Batch.join(batches)]
        estimate = weighted_mean(batches[0])
        findings = Findings.of(Draws(batches[0].values))
        yield replace(estimate, progress=estimate.draws / most_draws, findings=findings)
        finished = estimate.draws == most_draws
        pacing.check_reach(model, estimate, estimate.draws * rays_per_draw, finished)
