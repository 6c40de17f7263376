"""One pass of sequential directional importance sampling (Cheng and co-authors, 2023).

Points are kept in the space v = sigma u, where every level has the same failure set and only the
Gaussian's width changes. A ray is then traced once and serves every width.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from otdirectional._core.estimates.batches import trace_batch
from otdirectional._core.estimates.estimate import Doubt, Estimate
from otdirectional._core.estimates.findings import Findings
from otdirectional._core.estimates.independent_rays import weighted_mean
from otdirectional._core.estimates.sequential import Passes, pass_estimate, with_passes
from otdirectional._core.laws.directions import unit_vectors
from otdirectional._core.tracing.complement import NEARLY_CERTAIN
from otdirectional._core.tracing.context import Context
from otdirectional._core.tracing.members import Remembering
from otdirectional._core.tracing.rays import Rays
from otdirectional._core.tracing.table import RayTable
from otdirectional._core.tracing.tracer import Precision

from .first_level import reach_failure
from .kernels import ConditionalSampler
from .levels import Level, Settings, Stage, State, as_factors
from .steps import (
    choose_kernel,
    is_too_thin,
    move_particles,
    next_magnification,
    rays_at_width_one,
    reweight_and_resample,
    trace_particles,
)
from .subset import FOR_PROBABILITY, subset_runs, subset_steps

# No probability within the inputs' range needs nearly this many levels.
_MOST_LEVELS = 60
# This share of a pass's work is left after its first level.
_LATER_LEVELS_SHARE = 0.8
# When failure is nearly certain, a pass traces this many uniform rays for each direction of a
# level.
_UNIFORM_RAYS = 2


def sequential_pass(context: Context, settings: Settings) -> Iterator[Stage]:
    """Yield each traced level in turn, or nothing if no failure can be found."""
    model = Remembering(context.model)
    rng = context.rng
    first_call = context.model.calls
    context = replace(context, model=model)
    state = reach_failure(model, settings.sigma, settings.size, rng, settings.usual_beta)
    if state is None:
        return
    kernel = choose_kernel(settings, state.sigma, model.dimension)
    for level in range(_MOST_LEVELS):
        if state.sigma == 1:
            yield _last_stage_from_points(context, state, model, first_call)
            model.require(state.probability)
            return
        state, traced = trace_particles(context, settings, state, model)
        sigma = next_magnification(traced.found, traced.law, settings.weight_variation)
        if level == 0 and is_too_thin(traced, sigma):
            direct = subset_steps(model, 1.0, settings.size, rng, settings.usual_beta)
            if direct is not None:
                state = replace(direct, promising=state.promising)
                continue
        if level == _MOST_LEVELS - 1:
            state = state.doubting(Doubt.STALLED, sigma != 1)
            sigma = 1.0
        rays = rays_at_width_one(state, traced)
        state, parents = reweight_and_resample(context, state, traced, sigma)
        yield _stage(state, rays, first_call)
        model.require(state.probability)
        if sigma == 1:
            return
        state = move_particles(context, settings, kernel, state, parents, traced)


def subset_passes(context: Context, size: int, count: int) -> list[Estimate]:
    """Make ``count`` passes of plain subset simulation together, with ``size`` chains each.

    The list is empty if any pass finds no failure.
    """
    model = Remembering(context.model)
    first_call = context.model.calls
    runs = subset_runs(model, 1.0, size, count, FOR_PROBABILITY, ConditionalSampler(), context.rng)
    if runs:
        model.require(float(np.mean([run.probability for run in runs])))
    return [_last_stage_from_points(context, run, model, first_call).estimate for run in runs]


def _stage(state: State, rays: Rays, first_call: int) -> Stage:
    final = state.sigma == 1
    estimate = pass_estimate(rays, state.genealogy, final)
    left = 0.0 if final else np.log(state.sigma) / np.log(state.levels[0].sigma)
    estimate = replace(
        with_passes(estimate, factors=as_factors(state.levels, first_call)),
        draws=len(state.particles),
        progress=float(1 - _LATER_LEVELS_SHARE * left),
        doubts=estimate.doubts | state.doubts,
    )
    return Stage(estimate, final, state.promising)


def _last_stage_from_points(
    context: Context, state: State, memory: Remembering, first_call: int
) -> Stage:
    """Estimate from points that fail at width 1, for which no ray is needed."""
    if state.probability > NEARLY_CERTAIN:
        return _uniform_rays(context, state, first_call)
    points, ancestors = state.particles.points, state.particles.ancestors
    rays = replace(Rays.from_points(points, state.probability), clusters=ancestors)
    if memory.logic.members:
        rays = replace(rays, members=memory.logic.failing_members(memory.recalled(points) <= 0))
    return _stage(state, rays, first_call)


def _uniform_rays(context: Context, state: State, first_call: int) -> Stage:
    """Estimate a probability near 1 by directional sampling, as counting points cannot."""
    model = context.model
    size = len(state.particles)
    table = RayTable(model, unit_vectors(_UNIFORM_RAYS * size, model.dimension, context.rng))
    precision = Precision(state.probability, np.ones(table.size))
    batch = trace_batch(model, context.tracer, table, precision, context.rng)
    estimate = weighted_mean(batch)
    probability, variance = estimate.probability, estimate.variance
    relative = variance / probability**2 if probability else 0.0
    level = Level(1.0, 0.0, probability, relative, np.nan, model.calls)
    findings = Findings.of(Passes(1, variance, as_factors([level], first_call)))
    estimate = replace(estimate, draws=size, progress=1.0, findings=findings)
    return Stage(estimate, True, state.promising)
