"""A run of SDIS: one checked pass, or the mean of independent passes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .descent import checked
from .estimate import FEW_RAYS, Doubt, Estimate, Goal
from .protocols import Model
from .rays import Rays
from .sequential import Pass, Settings, Stage
from .tracing import Tracer
from .weights import effective_size

_MOST_PASSES = 100_000


def sequential_sampling(
    model: Model, tracer: Tracer, settings: Settings, goal: Goal, rng: np.random.Generator
) -> Iterator[Estimate]:
    """Without an accuracy goal, one pass; with one, passes until their mean meets it."""
    passes: list[Estimate] = []
    for _ in range(_MOST_PASSES):
        stage = None
        for stage in Pass(model, tracer, settings, rng):
            if not passes:
                yield stage.estimate
        if stage is None:
            if passes:
                # A pass that finds nothing is an estimate of zero: dropping it would add bias.
                passes.append(replace(passes[-1], probability=0.0, rays=passes[-1].rays.scaled(0)))
                yield replace(pool(passes), doubts=frozenset({Doubt.STALLED}))
            return
        if passes:
            passes[-1] = replace(passes[-1], details=passes[-1].details | {"levels": []})
        passes.append(_checked(model, stage))
        pooled = pool(passes)
        yield replace(pooled, progress=1 / max(goal.shortfall(pooled), 1.0) if goal else 1.0)
        if not goal or goal.met(pooled):
            return


def _checked(model: Model, stage: Stage) -> Estimate:
    """The calls of the check for overlooked regions count with the last level."""
    first_call = model.calls
    estimate = checked(model, stage.estimate, stage.promising)
    *levels, last = estimate.details["levels"]
    levels.append(last | {"calls": last["calls"] + model.calls - first_call})
    return replace(estimate, details=estimate.details | {"levels": levels})


def pool(passes: Sequence[Estimate]) -> Estimate:
    """The mean of independent passes, with the levels of the last one."""
    count = len(passes)
    if count == 1:
        return passes[0]
    values = np.array([one.probability for one in passes])
    within = sum(one.variance for one in passes) / count**2
    between = float(values.var(ddof=1)) / count
    rays = Rays.join([one.rays for one in passes]).scaled(1 / count)
    # A weakness of one pass in many is averaged out; one that most passes share is not.
    doubts = {doubt for doubt in Doubt if 2 * sum(doubt in one.doubts for one in passes) > count}
    if effective_size(rays.share) >= 10 * FEW_RAYS:
        doubts.discard(Doubt.FEW_RAYS)
    independent = sum(one.details["independent_variance"] for one in passes) / count**2
    return Estimate(
        float(values.mean()),
        max(within, between) if count >= 4 else within,
        rays,
        draws=sum(one.draws for one in passes),
        freedom=sum(one.freedom for one in passes),
        doubts=frozenset(doubts),
        details=passes[-1].details | {"independent_variance": independent, "passes": count},
    )
