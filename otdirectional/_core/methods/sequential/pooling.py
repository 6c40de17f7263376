"""A run of SDIS: one checked pass, or the mean of independent passes."""

from collections.abc import Iterator
from dataclasses import replace

from otdirectional._core.estimates.estimate import Doubt, Estimate, Goal
from otdirectional._core.estimates.sequential import Passes, pool, with_passes
from otdirectional._core.geometry.descent import checked_for_overlooked
from otdirectional._core.protocols import Model
from otdirectional._core.tracing.context import Context

from .algorithm import sequential_pass
from .levels import Settings, Stage

# The call cap ends a run long before this.
_MOST_PASSES = 100_000


def sequential_sampling(context: Context, settings: Settings, goal: Goal) -> Iterator[Estimate]:
    """Without an accuracy goal, one pass; with one, passes until their mean meets it."""
    passes: list[Estimate] = []
    for _ in range(_MOST_PASSES):
        stage = None
        for stage in sequential_pass(context, settings):
            if not passes:
                yield stage.estimate
        if stage is None:
            if passes:
                # A pass that finds nothing is an estimate of zero: dropping it would add bias.
                passes.append(replace(passes[-1], probability=0.0, rays=passes[-1].rays.scaled(0)))
                yield replace(pool(passes), doubts=frozenset({Doubt.STALLED}))
            return
        if passes:
            passes[-1] = with_passes(passes[-1], factors=())
        passes.append(_checked(context.model, stage))
        pooled = pool(passes)
        yield replace(pooled, progress=1 / max(goal.shortfall(pooled), 1.0) if goal else 1.0)
        if not goal or goal.met(pooled):
            return


def _checked(model: Model, stage: Stage) -> Estimate:
    """Look for overlooked regions, and count those calls with the last level."""
    first_call = model.calls
    estimate = checked_for_overlooked(model, stage.estimate, stage.promising)
    *factors, last = estimate.findings[Passes].factors
    calls = last.calls + model.calls - first_call
    span = (last.span[0], model.calls)
    return with_passes(estimate, factors=(*factors, replace(last, calls=calls, span=span)))
