"""What a guided run tells the layer above: its estimate, and failing points with their regions."""

from dataclasses import replace
from typing import Any

import numpy as np

from otdirectional._core.estimates.corrected import mean_of_rounds, sample_of_rounds
from otdirectional._core.estimates.estimate import Doubt, Estimate, reliability_index
from otdirectional._core.guides.density_fit import TrainingRays, fit_mixture
from otdirectional._core.guides.surrogate import Surrogate
from otdirectional._core.guides.tangent_planes import TangentPlanes
from otdirectional._core.logic import Logic
from otdirectional._core.methods.importance.exploring import Guess
from otdirectional._core.protocols import TINY
from otdirectional._core.tracing.rays import Rays
from otdirectional._core.weights import resample

from .checking import unpredicted_failures
from .decisions import LEAST_CHECKS
from .learning import Pool
from .state import Settings, State

# Predicted failing points that a result keeps, and that place its regions.
_KEPT_POINTS, _REGION_RAYS = 2000, 200
# Enough roots to outline a limit state.
_ROOTS = 100
# About the share of a run's work that its first design takes.
_DESIGN_SHARE = 0.4
# DIS is given this many failing points. They are no fair sample, so each is this much of a ray.
_HINTED_POINTS, _RAYS_PER_POINT = 60, 0.25


def report(
    settings: Settings,
    state: State,
    surrogate: Surrogate,
    pool: Pool,
    rng: np.random.Generator,
) -> Estimate | None:
    """None until the corrected estimate is positive."""
    probability, variance, checks = mean_of_rounds(state.rounds)
    masses = pool.weights * (pool.scores <= 0)
    if probability <= 0 or not masses.any():
        return None
    rows, copies = np.unique(resample(masses, _KEPT_POINTS, rng), return_counts=True)
    probability = min(probability, 1.0)
    rays = Rays.from_points(pool.points[rows], probability).scaled(copies / copies.mean())
    doubts = {
        Doubt.FEW_RAYS: checks < LEAST_CHECKS,
        Doubt.OVERLOOKED: len(unpredicted_failures(state, surrogate)) > 0,
    }
    details = _regions(rays, surrogate, rng)
    sample, roots = sample_of_rounds(state.rounds), surrogate.roots(pool.points[rows[:_ROOTS]])
    details |= {
        "sample": sample and sample.stored(),
        "surrogate": surrogate.stored(),
        "peaks": np.vstack([roots, surrogate.design_points(roots)]),
    }
    held = frozenset(doubt for doubt, holds in doubts.items() if holds)
    estimate = Estimate(probability, variance, rays, state.checks, checks, 0.0, held, details)
    shortfall = max(settings.goal.shortfall(estimate), LEAST_CHECKS / max(checks, TINY), 1.0)
    return replace(estimate, progress=_DESIGN_SHARE + (1 - _DESIGN_SHARE) / shortfall)


def _regions(rays: Rays, surrogate: Surrogate, rng: np.random.Generator) -> dict[str, Any]:
    """In the form in which DIS gives them."""
    dimension, points = rays.radial_dimension, rays.boundary_points()
    training = TrainingRays.counting_as(_REGION_RAYS, rays.directions, rays.share)
    distance = reliability_index(float(rays.share.sum()))
    mixture = fit_mixture(training, surrogate.basis(points[:_REGION_RAYS]), distance, rng)
    return {
        "focus": mixture.stored(),
        "density": mixture.stored(),
        "leads": TangentPlanes.none(dimension).stored(),
    }


def as_hint(state: State, logic: Logic) -> Guess | None:
    """The nearest failing points, for DIS to start from."""
    failing = state.points[(logic(state.parts) <= 0) & state.points.any(axis=1)]
    if not len(failing):
        return None
    radii = np.linalg.norm(failing, axis=1, keepdims=True)
    directions = (failing / radii)[np.argsort(radii[:, 0])[:_HINTED_POINTS]]
    rays = _RAYS_PER_POINT * len(directions)
    training = TrainingRays.counting_as(rays, directions, np.ones(len(directions)))
    return Guess(TangentPlanes.none(failing.shape[1]), training, explored=False, is_hint=True)
