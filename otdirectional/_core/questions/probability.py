"""The probability of one event, and what DIS can take over from a run for it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otdirectional._core.engine.planning import wanted_training_size
from otdirectional._core.engine.question import Question
from otdirectional._core.engine.state import Forecast, Lead, State, Task, Verification
from otdirectional._core.engine.table import reachable
from otdirectional._core.engine.unanswered import bounds_of
from otdirectional._core.estimates.estimate import Estimate, reliability_index
from otdirectional._core.estimates.findings import Findings
from otdirectional._core.estimates.integrals import WeightedPoints
from otdirectional._core.geometry.density_fit import TrainingRays, fit_mixture
from otdirectional._core.geometry.tangent_planes import TangentPlanes
from otdirectional._core.laws.directions import unit
from otdirectional._core.methods.importance.exploring import RAYS_PER_GUESS, Guess
from otdirectional._core.methods.importance.reporting import Densities
from otdirectional._core.protocols import TINY, Array
from otdirectional._core.surrogates.design_points import beside, blur_around
from otdirectional._core.surrogates.predictor import Predictor
from otdirectional._core.surrogates.subspace import main_directions
from otdirectional._core.tracing.rays import Rays

# So many predicted failing points place the regions, and outline the limit state.
_OUTLINE = 200
# A part is minor, and yet has a design point in the result, with an index this much higher.
_MINOR = 0.3, 1.5
# Among more parts than this, none gets points of its own.
_MOST_PARTS = 12
# With no call near it, a predictor claims too much, so a design point must seem this sure.
_SURE = 0.004
# So many points go beside each of at most so many design points.
_BESIDE, _MOST_REFINED = 4, 2


class MinorParts(Lead):
    """Points around the design points of parts that have too little probability to get checks."""


@dataclass(frozen=True)
class OneEvent(Question):
    """The probability that the margin is zero or less, with the points at which it is."""

    can_hand_over = True
    needs_free_predictor = False

    @property
    def identity(self) -> tuple[str, dict[str, Any]]:
        return "OneEvent", {}

    def new_leads(
        self, task: Task, state: State, forecast: Forecast, rng: np.random.Generator
    ) -> list[Lead]:
        """Minor parts get their points once in a run, with its first checks."""
        is_done = state.verification or state.has_lead(MinorParts)
        is_wanted = 1 < len(task.logic.members) <= _MOST_PARTS and not task.scenarios
        is_wanted &= forecast.predictor.is_free
        if is_done or not is_wanted or wanted_training_size(task, state, forecast):
            return []
        if not (unknown := _unknown_design_points(task, forecast, rng)):
            return []
        asked = np.vstack([*unknown, *(beside(point, _BESIDE, rng) for point in unknown)])
        asked = reachable(forecast.predictor.from_reduced(asked, rng))
        return [MinorParts(len(state.table) - 1, asked)]

    def estimate(self, task: Task, state: State, verification: Verification) -> Estimate:
        estimate = super().estimate(task, state, verification)
        tally, predicted = verification.tally, verification.predicted
        predictor = verification.frozen.predictor
        sample = WeightedPoints.join(verification.samples).scaled(1 / tally.checks)
        if tally.is_refuted[0]:
            sample = predicted.scaled(estimate.probability / (predicted.weights.sum() + TINY))
        fails = predictor.fails(predicted.points)
        if not (estimate.probability > TINY and fails.any()):
            return Estimate.unknown(task.random_inputs)
        probability = min(estimate.probability, 1.0)
        rays = predicted_rays(task, verification, fails, probability)
        findings = Findings.of(
            in_standard_space(task, sample),
            _densities(rays, predicted.points[fails], predictor),
            bounds_of(task, state, verification, probability),
            verification.audit(),
        )
        return replace(estimate, probability=probability, rays=rays, findings=findings)


def in_standard_space(task: Task, sample: WeightedPoints) -> WeightedPoints:
    return replace(sample, points=task.scenarios.standard(sample.points, np.random.default_rng(0)))


def predicted_rays(
    task: Task, verification: Verification, is_kept: Array, probability: float
) -> Rays:
    """Return some of the points that were predicted to fail, as rays that share a probability."""
    predicted = in_standard_space(task, verification.predicted)
    members = verification.samples[-1].members
    weights = predicted.weights[is_kept]
    rays = Rays.from_points(predicted.points[is_kept], probability).scaled(weights / weights.mean())
    members = None if members is None else members[: len(is_kept)][is_kept]
    return replace(rays, clusters=np.arange(len(rays)), members=members)


def _unknown_design_points(task: Task, forecast: Forecast, rng: np.random.Generator) -> list[Array]:
    """Return the nearest design points of minor parts around which the predictor is unsure."""
    nearest, furthest = reliability_index(task.rarest(forecast)) + np.array(_MINOR)
    unknown = []
    for member in filter(task.logic.follows_from, task.logic.members):
        own = replace(forecast.predictor.reduced, logic=member)
        far = own.worst_points(furthest, rng)
        points = own.design_points(own.roots(far[own.fails(far)]))
        for point in sorted(points, key=np.linalg.norm)[:1]:
            if np.linalg.norm(point) > nearest and blur_around(own, point) > _SURE:
                unknown.append(point)
    return sorted(unknown, key=np.linalg.norm)[:_MOST_REFINED]


def _densities(rays: Rays, points: Array, predictor: Predictor) -> Densities:
    """Return the regions, in the form in which DIS gives them.

    The rays are the engine's ``points``.
    """
    points, scenarios = points[:_OUTLINE], predictor.scenarios
    training = TrainingRays.counting_as(_OUTLINE, rays.directions, rays.share)
    distance = reliability_index(float(rays.share.sum()))
    if not predictor.is_free:
        basis = main_directions(rays.directions, rays.share)[1]
        mixture = fit_mixture(training, basis, distance, np.random.default_rng(0))
        planes = TangentPlanes.none(rays.radial_dimension)
        return Densities(mixture, mixture, planes, rays.directions[:0])
    basis = scenarios.standard_basis(predictor.basis(points))
    mixture = fit_mixture(training, basis, distance, np.random.default_rng(0))
    roots = predictor.roots(points[::2])
    peaks = scenarios.standard(np.vstack([roots, predictor.design_points(roots)]))
    return Densities(mixture, mixture, TangentPlanes.none(rays.radial_dimension), peaks)


def as_hint(task: Task, state: State) -> Guess | None:
    """Return the nearest failing points for DIS to start from, and those that it may well miss."""
    table = replace(state.table, points=task.scenarios.standard(state.table.points))
    has_direction = np.asarray(table.points.any(axis=1))
    failing = table.points[(task.logic(table.parts) <= 0) & has_direction]
    if not len(failing):
        return None
    nearest = failing[np.argsort(np.linalg.norm(failing, axis=1))[: int(RAYS_PER_GUESS)]]
    surprising = state.followed.union(task.guide.surprising_rows(task, state))
    rows = [row for row in sorted(surprising) if has_direction[row]]
    sets = [points for points in (nearest, table.points[rows]) if len(points)]
    shares = np.concatenate([np.full(len(one), 1 / len(one)) for one in sets])
    training = TrainingRays.counting_as(RAYS_PER_GUESS, unit(np.vstack(sets)), shares)
    return Guess(TangentPlanes.none(task.random_inputs), training, explored=False, is_hint=True)
