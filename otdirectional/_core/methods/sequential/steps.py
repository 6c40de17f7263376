"""The steps of one level of SDIS: trace, reweight and resample, then move."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from otdirectional._core.estimates.estimate import Doubt
from otdirectional._core.estimates.level_weights import (
    log_mass_ratio,
    log_ray_mass,
    log_stretch_mass,
)
from otdirectional._core.estimates.sequential import level_ratio, shares_at_width_one
from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.protocols import FEW_INPUTS, NEGLIGIBLE_SHARE, Array
from otdirectional._core.tracing.context import Context
from otdirectional._core.tracing.members import Remembering, failing_shares
from otdirectional._core.tracing.rays import Rays
from otdirectional._core.tracing.table import RayTable, Stretches
from otdirectional._core.weights import effective_size, normalise, resample

from .kernels import ConditionalSampler, IndependentSampler, Kernel, Particles, run_chains
from .levels import Level, Settings, State

# If the first width had to be changed, the failure set is awkward, so chains are lengthened
# whenever their step is below this.
_CAUTIOUS_BETA = 0.85
# Among more inputs than this, the main axes of a level's directions are mostly noise.
_CLEAR_AXES = 40
# Chains that accept fewer of their moves than this have not left their seeds.
_STUCK_CHAINS = 0.05
# A failure set is thin if the rays that cross it briefly have more than this share of the weight.
_THIN_WEIGHT = 0.5
# A ray crosses the set briefly if it does so in less than this share of its radius.
_THIN_LENGTH = 0.4
# Any width gives a valid level, so the next one is found only to this relative error.
_SIGMA_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Traced:
    """The failing stretches on the rays of particles drawn under ``law``, a direction for each."""

    found: Stretches
    directions: Array
    law: RadialLaw
    members: Array | None = None


def choose_kernel(settings: Settings, first_sigma: float, dimension: int) -> Kernel:
    if settings.components is not None:
        return IndependentSampler(settings.components)
    # Among few inputs, drawing new radii does most of the mixing.
    if not settings.lengthen or dimension <= FEW_INPUTS:
        return ConditionalSampler()
    usual_beta = settings.usual_beta if first_sigma == settings.sigma else _CAUTIOUS_BETA
    return ConditionalSampler(usual_beta, along_rays=dimension <= _CLEAR_AXES)


def trace_particles(
    context: Context, settings: Settings, state: State, memory: Remembering
) -> tuple[State, Traced]:
    """Find the stretches of each particle's ray. Copies are traced once."""
    model = context.model
    tracer = context.tracer
    particles = state.particles
    law = RadialLaw(model.dimension, state.sigma)
    radii = np.linalg.norm(particles.points, axis=1)
    directions = particles.points / radii[:, None]
    _, distinct, copy_of = np.unique(radii, return_index=True, return_inverse=True)
    table = RayTable(model, directions[distinct])
    table.record(np.arange(table.size), radii[distinct], particles.margins[distinct], True)
    if model.logic.members:
        anchors = memory.recalled(particles.points[distinct])
        table.seen.append((np.arange(table.size), radii[distinct], anchors))

    def next_law(found: Stretches) -> RadialLaw:
        return RadialLaw(law.dimension, next_magnification(found, law, settings.weight_variation))

    found = tracer.trace_anchored(model, table, law, next_law, context.rng)
    model.resolve(table.usual_length(found))
    owners = np.arange(len(particles)).repeat(np.bincount(found.ray)[copy_of])
    rank = np.arange(len(owners)) - np.searchsorted(owners, owners)
    rows = np.searchsorted(found.ray, copy_of[owners]) + rank
    members = failing_shares(table, found[rows], law.dimension)
    traced = Traced(replace(found[rows], ray=owners), directions[owners], law, members)
    return state.doubting(Doubt.UNRESOLVED, tracer.unresolved > NEGLIGIBLE_SHARE), traced


def next_magnification(stretches: Stretches, law: RadialLaw, target: float) -> float:
    """The width towards 1 at which the weights' coefficient of variation is ``target`` (Eq. 31)."""
    log_mass = log_ray_mass(stretches, law)

    def excess(sigma: float) -> float:
        shares = normalise(log_stretch_mass(stretches, RadialLaw(law.dimension, sigma)) - log_mass)
        weights = np.bincount(stretches.ray, shares)
        return float(np.sqrt(max(len(weights) / effective_size(weights) - 1, 0.0))) - target

    return 1.0 if excess(1.0) <= 0 else float(brentq(excess, 1.0, law.sigma, rtol=_SIGMA_TOLERANCE))


def is_too_thin(traced: Traced, sigma: float) -> bool:
    """Whether rays cross failure so briefly that neither radii nor chains can follow a width."""
    found, law = traced.found, traced.law
    if sigma == 1 or law.sigma <= 1 or law.dimension <= FEW_INPUTS:
        return False
    weights = normalise(log_mass_ratio(found, law, sigma))
    lengths = np.bincount(found.ray, found.upper - found.lower)[found.ray]
    return bool(weights @ (lengths < _THIN_LENGTH * found.lower) > _THIN_WEIGHT)


def rays_at_width_one(state: State, traced: Traced) -> Rays:
    """Weight this level's rays for width 1. Their clusters are the first-level ancestors."""
    found, law = traced.found, traced.law
    shares = shares_at_width_one(found, law, state.probability, len(state.particles))
    rays = Rays(traced.directions, found.lower, found.upper, shares, law.dimension)
    return replace(rays, clusters=state.particles.ancestors[found.ray], members=traced.members)


def reweight_and_resample(
    context: Context, state: State, traced: Traced, sigma: float
) -> tuple[State, Particles]:
    """The level at width ``sigma``, with new radii on resampled rays, and the parent of each."""
    found = traced.found
    law = traced.law
    particles = state.particles
    calls = context.model.calls
    weights = normalise(log_mass_ratio(found, law, sigma))
    genealogy = state.genealogy.with_level(particles.ancestors, np.bincount(found.ray, weights))
    rows = resample(weights, len(particles), context.rng)
    parents = particles[found.ray[rows]]
    radii = replace(law, sigma=sigma).sample(found.lower[rows], found.upper[rows], context.rng)
    seeds = replace(parents, points=traced.directions[rows] * radii[:, None])
    ratio = level_ratio(found, law, sigma, len(particles))
    level = Level(sigma, 0.0, ratio, genealogy.level_variance, np.nan, calls)
    last = state.levels[-1]
    levels = (*state.levels[:-1], replace(last, calls=calls, reached=last.calls), level)
    return replace(state, particles=seeds, levels=levels, genealogy=genealogy), parents


def move_particles(
    context: Context,
    settings: Settings,
    kernel: Kernel,
    state: State,
    parents: Particles,
    traced: Traced,
) -> State:
    """Run a Markov chain from each particle, and record what the chains did."""
    model = context.model
    rng = context.rng
    seeds = state.particles
    kernel.prepare(seeds, rng)
    moved, moves = run_chains(model, kernel, seeds, state.sigma, 0.0, settings.chain_length, rng)
    level = replace(state.levels[-1], acceptance=float(moves.mean()))
    # A seed that never moved has no margin of its own. Its parent will do, being on the same
    # stretch, unless rays have several.
    stayed = moves.sum(axis=0) == 0
    if len(traced.found.ray) > len(seeds):
        rows = np.flatnonzero(stayed)
        margins = model(moved.points[rows])
        moved = moved.accept(rows, moved.points[rows], margins)
        stayed[rows] = margins > 0
    particles = moved.accept(stayed, parents.points[stayed], parents.margins[stayed])
    state = replace(
        state, particles=particles, levels=(*state.levels[:-1], replace(level, calls=model.calls))
    )
    return state.doubting(Doubt.STALLED, level.acceptance < _STUCK_CHAINS)
