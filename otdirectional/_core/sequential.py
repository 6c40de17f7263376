"""Sequential directional importance sampling (Cheng, Papaioannou, Lu, Zhang and Wang, 2023).

Points are kept in the space v = sigma u, where every level has the same failure set and only the
Gaussian's width changes. A ray is then traced once and serves every width.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .estimate import FEW_RAYS, Doubt, Estimate, Goal
from .first_level import Level, Start, reach_failure
from .kernels import ConditionalSampler, IndependentSampler, Kernel, Particles
from .magnification import log_mass_ratio, next_magnification
from .protocols import Array, Model
from .radial import RadialLaw
from .rays import Rays
from .table import RayTable, Stretches
from .tracing import TOLERANCE, Tracer
from .weights import effective_size, normalise, resample

_MOST_LEVELS = 60
_MOST_PASSES = 100_000
_FEW_FAMILIES = 2.0
_STUCK_CHAINS = 0.05


@dataclass(frozen=True)
class Settings:
    """``components`` selects the independent sampler; None is conditional sampling."""

    size: int = 100
    sigma: float = 3.0
    chain_length: int = 5
    weight_variation: float = 1.5
    components: int | None = None


@dataclass(frozen=True)
class Stage:
    """A traced level, seen as an estimate at width 1. Only the last one is a good estimate."""

    estimate: Estimate
    ancestors: Array
    final: bool


def run_pass(
    model: Model, tracer: Tracer, settings: Settings, rng: np.random.Generator
) -> Iterator[Stage]:
    """One pass: each traced level in turn, or nothing if no failure can be found."""
    start = reach_failure(model, settings.sigma, settings.size, rng)
    if start is not None:
        yield from descend(model, tracer, settings, start, rng)


def descend(
    model: Model, tracer: Tracer, settings: Settings, start: Start, rng: np.random.Generator
) -> Iterator[Stage]:
    """Bring the width from that of the first failing samples to 1."""
    sigma, particles, levels = start.sigma, start.particles, list(start.levels)
    genealogy = start.genealogy
    probability = float(np.prod([level.ratio for level in levels]))
    kernel: Kernel = (
        ConditionalSampler()
        if settings.components is None
        else IndependentSampler(settings.components)
    )
    doubts: set[Doubt] = set()

    def stage(rays: Rays, final: bool) -> Stage:
        total = min(float(rays.share.sum()), 1.0)
        few = effective_size(rays.share) < FEW_RAYS or genealogy.survivors < _FEW_FAMILIES
        systematic = (TOLERANCE / 4 * min(total, 1 - total)) ** 2
        variance = np.expm1(min(genealogy.variance, 50.0)) if final else max(genealogy.variance, 1)
        estimate = Estimate(
            total,
            float(variance * total**2 + systematic),
            rays,
            draws=settings.size,
            freedom=genealogy.freedom,
            progress=1.0 if final else _progress(start.sigma, sigma),
            doubts=frozenset(doubts | ({Doubt.FEW_RAYS} if few else set())),
            details={
                "levels": _describe(levels, start.first_call),
                "independent_variance": genealogy.independent_variance * total**2,
                "passes": 1,
            },
        )
        return Stage(estimate, particles.ancestors, final)

    if sigma == 1:
        yield stage(Rays.from_points(particles.points, probability), final=True)
        model.require(probability)
        return
    for remaining in range(_MOST_LEVELS, 0, -1):
        law = RadialLaw(model.dimension, sigma)
        directions, found = _trace(model, tracer, particles, law, settings.weight_variation, rng)
        if tracer.unresolved > 0.05:
            doubts.add(Doubt.UNRESOLVED)
        shares = probability * np.exp(log_mass_ratio(found, law, 1.0)) / len(particles)
        rays = Rays(directions, found.lower, found.upper, shares, model.dimension)
        sigma = next_magnification(found, law, settings.weight_variation)
        if remaining == 1 and sigma != 1:
            sigma = 1.0
            doubts.add(Doubt.STALLED)
        log_weights = log_mass_ratio(found, law, sigma)
        weights, ratio = normalise(log_weights), float(np.exp(log_weights).mean())
        probability *= ratio
        variance = genealogy.add(particles.ancestors, weights)
        parents = resample(weights, len(particles), rng)
        law = RadialLaw(model.dimension, sigma)
        radii = law.sample(found.lower[parents], found.upper[parents], rng)
        seeds = replace(particles[parents], points=directions[parents] * radii[:, None])
        levels[-1] = replace(levels[-1], calls=model.calls)
        levels.append(Level(sigma, 0.0, ratio, variance, np.nan, model.calls, seeds.points))
        yield stage(rays, final=sigma == 1)
        model.require(probability)
        if sigma == 1:
            return
        state, moves = _move(model, kernel, seeds, sigma, settings.chain_length, rng)
        levels[-1] = replace(levels[-1], acceptance=float(moves.mean()), points=state.points)
        if moves.mean() < _STUCK_CHAINS:
            doubts.add(Doubt.STALLED)
        # A seed that never moved has no margin of its own, but its parent is on the same stretch.
        stayed = ~moves.any(axis=0)
        particles = state.accept(
            stayed, particles.points[parents[stayed]], particles.margins[parents[stayed]]
        )


def _describe(levels: list[Level], first_call: int) -> list[dict[str, Any]]:
    """Plain data, with each level's own calls in place of the running count."""
    calls = np.diff([level.calls for level in levels], prepend=first_call).tolist()
    return [vars(level) | {"calls": own} for level, own in zip(levels, calls, strict=True)]


def _progress(first: float, sigma: float) -> float:
    return 0.2 + 0.8 * float(1 - np.log(sigma) / np.log(first))


def _trace(
    model: Model,
    tracer: Tracer,
    particles: Particles,
    law: RadialLaw,
    target: float,
    rng: np.random.Generator,
) -> tuple[Array, Stretches]:
    """Each particle's direction and the failing stretch that holds it. Copies are traced once."""
    radii = np.linalg.norm(particles.points, axis=1)
    directions = particles.points / radii[:, None]
    _, distinct, copy_of = np.unique(radii, return_index=True, return_inverse=True)
    table = RayTable(model, directions[distinct])
    rays = np.arange(len(distinct))
    table.record(rays, radii[distinct], particles.margins[distinct], anchor=True)

    def next_law(found: Stretches) -> RadialLaw:
        return RadialLaw(law.dimension, next_magnification(found, law, target))

    return directions, tracer.surround(model, table, law, next_law, rng)[copy_of]


def _move(
    model: Model,
    kernel: Kernel,
    seeds: Particles,
    sigma: float,
    length: int,
    rng: np.random.Generator,
) -> tuple[Particles, Array]:
    """The last state of each chain, and which of its steps were accepted."""
    kernel.prepare(seeds, rng)
    moves = np.empty((length, len(seeds)), dtype=bool)
    for step in range(length):
        seeds, moves[step] = kernel.step(model, seeds, sigma, 0.0, rng)
    return seeds, moves


def sequential_sampling(
    model: Model, tracer: Tracer, settings: Settings, goal: Goal, rng: np.random.Generator
) -> Iterator[Estimate]:
    """One pass or, with an accuracy goal, the mean of independent passes until it is met."""
    passes: list[Estimate] = []
    for _ in range(_MOST_PASSES):
        stage = None
        for stage in run_pass(model, tracer, settings, rng):
            if not stage.final and not passes:
                yield stage.estimate
        if stage is None:
            if passes:
                # A pass that finds nothing is an estimate of zero: dropping it would add bias.
                passes.append(replace(passes[-1], probability=0.0, rays=passes[-1].rays.scaled(0)))
                yield replace(pool(passes), doubts=frozenset({Doubt.STALLED}))
            return
        if passes:
            passes[-1] = replace(passes[-1], details={**passes[-1].details, "levels": []})
        passes.append(stage.estimate)
        pooled = pool(passes)
        yield replace(pooled, progress=min(1 / max(goal.shortfall(pooled), 1), 1) if goal else 1)
        if not goal or goal.met(pooled):
            return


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
        details={**passes[-1].details, "independent_variance": independent, "passes": count},
    )
