"""The probability of one event from the engine's state, and what DIS can take over from it."""

from dataclasses import replace

import numpy as np

from otdirectional._core.engine.audit import Audit
from otdirectional._core.engine.guidance import doubts_of, reported_doubts
from otdirectional._core.engine.probes import unexplained_failures
from otdirectional._core.engine.state import State, Task, Verification
from otdirectional._core.engine.unanswered import bounds_of
from otdirectional._core.estimates.estimate import Estimate, reliability_index
from otdirectional._core.estimates.findings import Findings
from otdirectional._core.estimates.integrals import WeightedPoints
from otdirectional._core.geometry.density_fit import TrainingRays, fit_mixture
from otdirectional._core.geometry.tangent_planes import TangentPlanes
from otdirectional._core.protocols import TINY
from otdirectional._core.surrogates.surrogate import Surrogate
from otdirectional._core.tracing.rays import Rays

from .importance.exploring import RAYS_PER_GUESS, Guess
from .importance.reporting import Densities

# Enough predicted failing points to place the regions, and to outline the limit state.
_OUTLINE = 200


def event_estimate(task: Task, state: State, verification: Verification) -> Estimate:
    tally, predicted = verification.tally, verification.predicted
    reported, surrogate = tally.reported(task.question.scales), verification.guide.surrogate
    probability, variance = float(reported.probabilities[0]), float(reported.variances[0])
    doubts = doubts_of(task, state, verification) | reported_doubts(reported)
    sample = WeightedPoints.join(verification.samples).scaled(1 / tally.checks)
    if tally.is_refuted[0]:
        sample = predicted.scaled(probability / (predicted.weights.sum() + TINY))
    fails = surrogate.fails(predicted.points)
    if not (probability > TINY and fails.any()):
        return Estimate.unknown(task.dimension)
    probability, weights = min(probability, 1.0), predicted.weights[fails]
    rays = Rays.from_points(predicted.points[fails], probability).scaled(weights / weights.mean())
    members = verification.samples[-1].members
    members = None if members is None else members[: len(fails)][fails]
    rays = replace(rays, clusters=np.arange(len(rays)), members=members)
    estimate = Estimate(probability, variance, rays, state.checks, tally.checks, doubts=doubts)
    bounds = bounds_of(task, state, verification, probability)
    audit = Audit.of(tally, verification.tables, tally.variance_terms[:, 0])
    findings = Findings.of(sample, _densities(rays, surrogate), bounds, audit)
    return replace(estimate, findings=findings)


def _densities(rays: Rays, surrogate: Surrogate) -> Densities:
    """The regions, in the form in which DIS gives them."""
    points, rng = rays.boundary_points()[:_OUTLINE], np.random.default_rng(0)
    training = TrainingRays.counting_as(_OUTLINE, rays.directions, rays.share)
    distance = reliability_index(float(rays.share.sum()))
    mixture = fit_mixture(training, surrogate.basis(points), distance, rng)
    roots = surrogate.roots(points[::2])
    peaks = np.vstack([roots, surrogate.design_points(roots)])
    return Densities(mixture, mixture, TangentPlanes.none(rays.radial_dimension), peaks)


def as_hint(task: Task, state: State) -> Guess | None:
    """The nearest failing points for DIS to start from, and those that it is likeliest to miss."""
    table = state.table
    failing = table.points[(task.logic(table.parts) <= 0) & table.points.any(axis=1)]
    if not len(failing):
        return None
    nearest = failing[np.argsort(np.linalg.norm(failing, axis=1))[: int(RAYS_PER_GUESS)]]
    rows = {probe.row for probe in state.probes}
    rows |= set(unexplained_failures(task, state, state.guide)) if state.guide else set()
    rows = {row for row in rows if table.points[row].any()}  # The origin has no direction.
    sets = [points for points in (nearest, table.points[sorted(rows)]) if len(points)]
    points = np.vstack(sets)
    directions = points / np.linalg.norm(points, axis=1, keepdims=True)
    shares = np.concatenate([np.full(len(one), 1 / len(one)) for one in sets])
    training = TrainingRays.counting_as(RAYS_PER_GUESS, directions, shares)
    return Guess(TangentPlanes.none(task.dimension), training, explored=False, is_hint=True)
