"""The design that the engine has frozen, with each constraint's probability from its checks."""

from dataclasses import dataclass, replace

import numpy as np

from otdirectional._core.engine.guidance import doubts_of, reported_doubts
from otdirectional._core.engine.pool import POOL_SIZE, Pool
from otdirectional._core.engine.state import State, Task, Verification
from otdirectional._core.estimates.estimate import Estimate
from otdirectional._core.estimates.findings import Findings
from otdirectional._core.protocols import BATCH_VALUES, TINY, Array
from otdirectional._core.tracing.rays import Rays


@dataclass(frozen=True)
class Design:
    """In coordinates. ``history`` has the design of each fit, after its number of points."""

    point: Array
    constraints: tuple[Estimate, ...]
    is_predicted_feasible: bool
    history: Array


def design_estimate(task: Task, state: State, verification: Verification) -> Estimate:
    """Return the design, as a finding of the estimate of the constraint nearest to its limit."""
    tally, guide = verification.tally, verification.guide
    count, rng = len(guide.cases), np.random.default_rng(state.seed)
    pool = Pool.drawn(guide.surrogate, guide.density, 2 * POOL_SIZE * count, rng)
    reported = tally.reported(task.question.scales)
    doubts = doubts_of(task, state, verification) | reported_doubts(reported)
    found, constraints = reported.probabilities, []
    for fails, value, variance in zip(
        pool.scores(guide.levels) <= 0, found, reported.variances, strict=True
    ):
        probability, rays = float(np.clip(value, TINY, 1.0)), Rays.empty(task.inputs)
        if fails.any():
            rows = np.flatnonzero(fails)[: 2 * BATCH_VALUES // task.dimension]
            points = guide.surrogate.from_reduced(pool.points[rows], rng)
            weights = pool.weights[rows] + TINY
            rays = Rays.from_points(points[:, : task.inputs], probability)
            rays = rays.scaled(weights / weights.mean())
        freedom = tally.checks / count
        constraints.append(
            Estimate(probability, variance, rays, state.checks, freedom, doubts=doubts)
        )
    history = np.array([np.append(fit.size, np.asarray(fit.design)) for fit in state.fits])
    case = guide.cases[0]
    design = Design(case.centre, tuple(constraints), bool(np.isfinite(case.target)), history)
    nearest = constraints[int((found / task.question.scales(0 * found)).argmax())]
    return replace(nearest, rays=Rays.empty(task.inputs), findings=Findings.of(design))
