"""The steps of ADS, each from one state to the next."""

from dataclasses import dataclass, replace

import numpy as np

from otdirectional._core.estimates import pacing
from otdirectional._core.estimates.batches import Batch, trace_batch
from otdirectional._core.estimates.estimate import Estimate, Goal
from otdirectional._core.estimates.findings import Findings
from otdirectional._core.estimates.integrals import WeightedPoints
from otdirectional._core.estimates.stratified import StratifiedSample, stratified_mean
from otdirectional._core.estimates.tail_importance import tail_factors
from otdirectional._core.geometry.allocation import apportion, optimal_allocation
from otdirectional._core.laws.directions import DirectionScheme
from otdirectional._core.protocols import Array
from otdirectional._core.tracing.context import Context
from otdirectional._core.tracing.rays import Rays
from otdirectional._core.tracing.table import RayTable
from otdirectional._core.tracing.tracer import Precision

from .quadrants import fold, quadrant_of, rotate
from .ranking import Learned, Resolution, resolve
from .state import LEAST_UNITS_PER_STRATUM, Plan, Ranking, Stage, State

# With more inputs, a first visit to every quadrant may cost more than the accuracy target needs.
MOST_INPUTS_COVERED = 8
# A unit placed by the allocation counts this many times more than one of the learning stage.
_ALLOCATED_WEIGHT = 2.0
# T_k is worked out among as many inputs as leave this many learning units in each quadrant.
_UNITS_PER_QUADRANT = 4
# A first visit to every stratum is traced at once up to this many times a batch's usual memory.
_FIRST_VISIT_ROOM = 4
# A ray takes at least about this share of the calls that its tracer allows for.
_LEAST_COST_SHARE = 0.4


def begin_learning(plan: Plan, dimension: int) -> State:
    """Sample all the quadrants evenly if the budget covers them, and else the whole sphere."""
    covered = plan.units[0] >= LEAST_UNITS_PER_STRATUM * 2**dimension and (
        plan.stratified == dimension or dimension <= MOST_INPUTS_COVERED
    )
    axes = np.arange(dimension if covered else 0)
    stage = Stage(axes, np.full(2 ** len(axes), 1 / 2 ** len(axes)), learning=True)
    return State((stage,), Estimate.unknown(dimension))


def draw_units(context: Context, plan: Plan, goal: Goal, state: State, size: int) -> State:
    """Trace about ``size`` more units of the present stage."""
    model = context.model
    stage = state.stages[-1]
    scheme, span = _scheme(plan, stage, model.dimension)
    rays = scheme.half_size(span)
    size = min(size, max(pacing.affordable(model, context.tracer, rays, state.cost), 1))
    strata = _next_strata(stage, size)
    before = model.calls
    batch = _trace_units(context, plan, goal, state, strata)
    batch = Batch.join([stage.batch, batch] if stage.batch else [batch])
    stages = (
        *state.stages[:-1],
        replace(stage, batch=batch, strata=np.append(stage.strata, strata)),
    )
    return replace(
        state,
        stages=stages,
        estimate=_estimate(stages),
        spent=state.spent + len(strata),
        cost=(model.calls - before) / len(strata),
    )


def _trace_units(context: Context, plan: Plan, goal: Goal, state: State, strata: Array) -> Batch:
    """Trace one unit in each of the ``strata``, in pieces if they do not fit in memory at once."""
    model = context.model
    tracer = context.tracer
    stage = state.stages[-1]
    scheme, span = _scheme(plan, stage, model.dimension)
    rays = scheme.half_size(span)
    probability = state.estimate.probability
    size = _FIRST_VISIT_ROOM * pacing.fitting_in_memory(model, tracer, rays)
    if len(strata) > size:
        # Pieces give no estimate until all are traced, so none is paid for if the cap is too low.
        plan.require_calls(_LEAST_COST_SHARE * tracer.calls_per_ray * rays * len(strata))
    batches = []
    for piece in np.array_split(strata, -(-len(strata) // size)):
        table = _rays_in(context, plan, stage, piece)
        weights = 1 / (len(stage.allocation) * stage.allocation[piece])
        precision = Precision(probability, weights.repeat(rays), goal.root_tolerance(probability))
        batches.append(trace_batch(model, tracer, table, precision, context.rng, rays, span))
    return batches[0] if len(batches) == 1 else Batch.join(batches)


def rank_inputs(plan: Plan, state: State) -> Ranking:
    """T_k from the learning stage's rays. Tail factors choose among the inputs that it ties."""
    directions = _frame_directions(plan, state)
    rays = state.estimate.rays
    stage = state.stages[0]
    affordable = max((state.spent // _UNITS_PER_QUADRANT).bit_length() - 1, plan.stratified)
    kept = len(stage.axes) or min(affordable, directions.shape[1])
    learned = Learned(directions, rays.share, np.asarray(rays.clusters), stage.strata, kept, plan.f)
    statistic = learned.statistic(rays.share)
    resolution = resolve(learned, statistic)
    factors = _tail_factors(replace(rays, directions=directions))
    order = np.lexsort((-statistic, -factors, resolution.ranks))
    return Ranking(statistic, resolution, np.sort(order[: plan.stratified]))


def _tail_factors(rays: Rays) -> Array:
    """Return the tail importance factors of the learning rays, taken as one region."""
    if not rays.share.any():
        return np.zeros(rays.directions.shape[1])
    cloud = WeightedPoints.one_per_stretch(rays)
    return tail_factors(cloud, [np.ones(len(rays), dtype=bool)], None)


def begin_estimation(plan: Plan, state: State, ranking: Ranking) -> State:
    """Add a stage that gives the chosen inputs' quadrants rays by their variance so far."""
    chosen = ranking.chosen
    dimension = len(ranking.statistic)
    last = state.stages[-1]
    scheme, span = _scheme(plan, last, dimension)
    strata = quadrant_of(_frame_directions(plan, state), chosen)
    rays = state.estimate.draws * scheme.half_size(span)
    allocation = optimal_allocation(strata, state.estimate.rays.share, rays, 2 ** len(chosen))
    reduced = len(chosen) < dimension and (plan.monte_carlo or plan.fix is not None)
    stage = Stage(chosen, allocation, reduced=reduced)
    if reduced == last.reduced:
        return replace(state, stages=(*state.stages, stage), ranking=ranking)
    if plan.fix is not None:
        plan.fix(np.setdiff1d(np.arange(dimension), chosen))
    # The learning rays span all inputs, so they do not mix with rays that span a few.
    return State((stage,), Estimate.unknown(dimension), ranking, state.spent)


@dataclass(frozen=True)
class Strata:
    """T_k, the inputs that were chosen by it, and each stratum's probability and half draws.

    With an ``orientation``, its entries are of rotated axes. A result of version 0.3 or earlier
    has neither that nor a ``resolution``.
    """

    t_statistic: Array
    chosen: Array
    stratum_probabilities: Array
    allocation: Array
    resolution: Resolution | None = None
    orientation: Array | None = None


def report(plan: Plan, state: State) -> Estimate:
    """The estimate, with the ranking and the strata once they are known."""
    findings = Findings()
    if state.ranking is not None:
        chosen = state.ranking.chosen
        shares = state.estimate.rays.share
        strata = quadrant_of(_frame_directions(plan, state), chosen)
        probabilities = np.bincount(strata, shares, 2 ** len(chosen)).astype(float)
        allocation = np.asarray(sum(stage.counts for stage in state.stages if not stage.learning))
        statistic, resolution = state.ranking.statistic, state.ranking.resolution
        own = Strata(statistic, chosen, probabilities, allocation, resolution, plan.orientation)
        findings = Findings.of(own)
    progress = state.spent / sum(plan.units)
    draws = -(-state.spent // 2)
    return replace(state.estimate, draws=draws, progress=progress, findings=findings)


def _next_strata(stage: Stage, size: int) -> Array:
    """Choose the next units' strata: a few in each at first, then wherever the stage lags."""
    least = np.maximum(LEAST_UNITS_PER_STRATUM - stage.counts, 0)
    size = max(size, least.sum())
    lag = stage.allocation * (len(stage.strata) + size) - stage.counts - least
    counts = least + apportion(size - least.sum(), np.maximum(lag, 0.0))
    return np.repeat(np.arange(len(counts)), counts)


def _scheme(plan: Plan, stage: Stage, dimension: int) -> tuple[DirectionScheme, int]:
    """The sampling strategy of a stage, and the dimension that its directions span."""
    span = len(stage.axes) if stage.reduced else dimension
    order = plan.scheme.order
    return DirectionScheme(None if order is None else min(order, span)), span


def _rays_in(context: Context, plan: Plan, stage: Stage, strata: Array) -> RayTable:
    """One unit of uniform rays in each of these strata."""
    model, rng = context.model, context.rng
    scheme, span = _scheme(plan, stage, model.dimension)
    half_sets = scheme.half_sets(len(strata), span, rng)
    if not stage.reduced:
        return RayTable(model, rotate(fold(half_sets, stage.axes, strata), plan.orientation))
    directions = np.zeros((len(strata) * half_sets.shape[1], model.dimension))
    directions[:, stage.axes] = fold(half_sets, np.arange(span), strata)
    if not plan.monte_carlo:
        return RayTable(model, directions)
    offsets = rng.standard_normal((len(directions), model.dimension))
    offsets[:, stage.axes] = 0.0
    return RayTable(model, directions, offsets)


def _estimate(stages: tuple[Stage, ...]) -> Estimate:
    samples = [
        StratifiedSample(
            stage.batch,
            stage.strata,
            len(stage.allocation),
            1.0 if stage.learning else _ALLOCATED_WEIGHT,
        )
        for stage in stages
        if stage.batch is not None
    ]
    return stratified_mean(samples)


def _frame_directions(plan: Plan, state: State) -> Array:
    """The failing directions, in the frame of the quadrants."""
    return rotate(state.estimate.rays.directions, plan.orientation, back=True)
