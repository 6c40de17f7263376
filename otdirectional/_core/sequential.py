"""One pass of sequential directional importance sampling (Cheng and co-authors, 2023).

Points are kept in the space v = sigma u, where every level has the same failure set and only the
Gaussian's width changes. A ray is then traced once and serves every width.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .directions import unit_vectors
from .estimate import FEW_RAYS, Doubt, Estimate
from .first_level import reach_failure
from .kernels import ConditionalSampler, IndependentSampler, Kernel, Particles, run_chains
from .levels import Level, Start, describe
from .magnification import log_mass_ratio, next_magnification, selection_bias
from .mirror import NEARLY_CERTAIN
from .protocols import Array, Model
from .radial import RadialLaw
from .rays import Rays
from .subset import subset_steps
from .table import RayTable, Stretches
from .tally import summarise, trace_batch
from .tracing import TOLERANCE, Stake, Tracer
from .weights import effective_size, normalise, resample

FEW_INPUTS = 3
_MOST_LEVELS = 60
# Among more inputs than this, the main axes of a level's directions are mostly noise.
_CLEAR_AXES = 40
_FEW_FAMILIES = 2.0
_STUCK_CHAINS = 0.05
# Chains are lengthened below this step, or below the second when sigma_1 had to be given up.
_USUAL_BETA, _CAUTIOUS_BETA = 0.55, 0.85


@dataclass(frozen=True)
class Settings:
    """``components`` selects the independent sampler; None is conditional sampling.

    With ``lengthen``, its chains take more steps where each step is short.
    """

    size: int = 100
    sigma: float = 3.0
    chain_length: int = 5
    weight_variation: float = 1.5
    components: int | None = None
    lengthen: bool = True


@dataclass(frozen=True)
class Stage:
    """A traced level, seen as an estimate at width 1. Only the last one is a good estimate.

    ``ancestors`` has one entry per row of the estimate's rays.
    """

    estimate: Estimate
    ancestors: Array
    final: bool
    promising: Array


class Pass:
    """Iterating yields each traced level in turn, or nothing if no failure can be found."""

    def __init__(
        self, model: Model, tracer: Tracer, settings: Settings, rng: np.random.Generator
    ) -> None:
        self._model, self._tracer, self._settings, self._rng = model, tracer, settings, rng
        self._first_call = model.calls
        self._doubts: set[Doubt] = set()
        self._subset_beta = _USUAL_BETA if settings.lengthen else 0.0

    def __iter__(self) -> Iterator[Stage]:
        sigma, size = self._settings.sigma, self._settings.size
        start = reach_failure(self._model, sigma, size, self._rng, self._subset_beta)
        if start is not None and start.sigma != 1:
            start = yield from self._descend(start)
        if start is None:
            return
        if start.probability > NEARLY_CERTAIN:
            yield self._uniform_rays(start)
        else:
            rays = Rays.from_points(start.particles.points, start.probability)
            yield self._stage(start, rays, start.particles.ancestors, 1.0)
        self._model.require(start.probability)

    def _descend(self, start: Start) -> Generator[Stage, None, Start | None]:
        """Bring the width to 1, or return a start at width 1 if that proves the better way."""
        model, rng, target = self._model, self._rng, self._settings.weight_variation
        particles, levels, sigma = start.particles, start.levels, start.sigma
        kernel = self._kernel(start)
        for level in range(_MOST_LEVELS):
            law = RadialLaw(model.dimension, sigma)
            directions, found = self._trace(particles, law)
            sigma = next_magnification(found, law, target)
            if level == 0 and sigma != 1 and law.sigma > 1 and _too_thin(found, law, sigma):
                direct = subset_steps(model, 1.0, len(particles), rng, self._subset_beta)
                if direct is not None:
                    return replace(direct, promising=start.promising)
            if level == _MOST_LEVELS - 1 and sigma != 1:
                sigma = 1.0
                self._doubts.add(Doubt.STALLED)
            shares = start.probability * np.exp(log_mass_ratio(found, law, 1.0)) / len(particles)
            rays = Rays(directions, found.lower, found.upper, shares, model.dimension)
            log_weights = log_mass_ratio(found, law, sigma)
            weights, bias = normalise(log_weights), selection_bias(found, law, sigma)
            variance = start.genealogy.add(particles.ancestors, np.bincount(found.ray, weights))
            rows = resample(weights, len(particles), rng)
            parents = particles[found.ray[rows]]
            radii = replace(law, sigma=sigma).sample(found.lower[rows], found.upper[rows], rng)
            seeds = replace(parents, points=directions[rows] * radii[:, None])
            ratio = float(np.exp(log_weights).sum() / len(particles)) / (1 + bias)
            levels[-1] = replace(levels[-1], calls=model.calls)
            levels.append(Level(sigma, 0.0, ratio, variance, np.nan, model.calls, seeds.points))
            yield self._stage(start, rays, particles.ancestors[found.ray], sigma)
            model.require(start.probability)
            if sigma == 1:
                break
            particles = self._move(kernel, seeds, parents, levels, len(found.ray) > len(particles))
        return None

    def _kernel(self, start: Start) -> Kernel:
        settings = self._settings
        if settings.components is not None:
            return IndependentSampler(settings.components)
        # Among few inputs, drawing new radii does most of the mixing.
        if not settings.lengthen or self._model.dimension <= FEW_INPUTS:
            return ConditionalSampler()
        usual_beta = _USUAL_BETA if start.sigma == settings.sigma else _CAUTIOUS_BETA
        return ConditionalSampler(usual_beta, along_rays=self._model.dimension <= _CLEAR_AXES)

    def _trace(self, particles: Particles, law: RadialLaw) -> tuple[Array, Stretches]:
        """The stretches of each particle, with their directions. Copies are traced once."""
        radii = np.linalg.norm(particles.points, axis=1)
        directions = particles.points / radii[:, None]
        _, distinct, copy_of = np.unique(radii, return_index=True, return_inverse=True)
        table = RayTable(self._model, directions[distinct])
        table.record(np.arange(table.size), radii[distinct], particles.margins[distinct], True)

        def next_law(found: Stretches) -> RadialLaw:
            sigma = next_magnification(found, law, self._settings.weight_variation)
            return RadialLaw(law.dimension, sigma)

        found = self._tracer.surround(self._model, table, law, next_law, self._rng)
        if self._tracer.unresolved > 0.05:
            self._doubts.add(Doubt.UNRESOLVED)
        counts = np.bincount(found.ray)[copy_of]
        owners = np.arange(len(particles)).repeat(counts)
        rank = np.arange(len(owners)) - np.searchsorted(owners, owners)
        rows = np.searchsorted(found.ray, copy_of[owners]) + rank
        return directions[owners], replace(found[rows], ray=owners)

    def _move(
        self,
        kernel: Kernel,
        seeds: Particles,
        parents: Particles,
        levels: list[Level],
        several: bool,
    ) -> Particles:
        """Run the chains of the last level, and record what they did there."""
        sigma, length = levels[-1].sigma, self._settings.chain_length
        kernel.prepare(seeds, self._rng)
        state, moves = run_chains(self._model, kernel, seeds, sigma, 0.0, length, self._rng)
        levels[-1] = replace(levels[-1], acceptance=float(moves.mean()), points=state.points)
        if moves.mean() < _STUCK_CHAINS:
            self._doubts.add(Doubt.STALLED)
        # A seed that never moved has no margin of its own. Its parent will do, being on the same
        # stretch, unless rays have several.
        stayed = moves.sum(axis=0) == 0
        if several:
            rows = np.flatnonzero(stayed)
            margins = self._model(state.points[rows])
            state, stayed[rows] = state.accept(rows, state.points[rows], margins), margins > 0
        return state.accept(stayed, parents.points[stayed], parents.margins[stayed])

    def _stage(self, start: Start, rays: Rays, ancestors: Array, sigma: float) -> Stage:
        genealogy, final = start.genealogy, sigma == 1
        total = min(float(rays.share.sum()), 1.0)
        few = effective_size(rays.share) < FEW_RAYS or genealogy.survivors < _FEW_FAMILIES
        systematic = (TOLERANCE / 4 * min(total, 1 - total)) ** 2
        variance = genealogy.variance if final else max(genealogy.variance, 1.0)
        estimate = Estimate(
            total,
            variance * total**2 + systematic,
            rays,
            draws=self._settings.size,
            freedom=genealogy.freedom,
            progress=1.0 if final else float(1 - 0.8 * np.log(sigma) / np.log(start.sigma)),
            doubts=frozenset(self._doubts | ({Doubt.FEW_RAYS} if few else set())),
            details={
                "levels": describe(start.levels, self._first_call),
                "independent_variance": genealogy.independent_variance * total**2,
                "passes": 1,
            },
        )
        return Stage(estimate, ancestors, final, start.promising)

    def _uniform_rays(self, start: Start) -> Stage:
        """Counting points cannot tell 0.99 from 1, and plain directional sampling can."""
        model, size = self._model, self._settings.size
        table = RayTable(model, unit_vectors(2 * size, model.dimension, self._rng))
        stake = Stake(start.probability, np.ones(table.size))
        batch = trace_batch(model, self._tracer, table, stake, self._rng)
        estimate = summarise(batch)
        probability, variance = estimate.probability, estimate.variance
        relative = variance / probability**2 if probability else 0.0
        level = Level(1.0, 0.0, probability, relative, np.nan, model.calls, start.particles.points)
        details = {
            "levels": describe([level], self._first_call),
            "independent_variance": variance,
            "passes": 1,
        }
        estimate = replace(estimate, draws=size, progress=1.0, details=details)
        return Stage(estimate, batch.unit, True, start.promising)


def _too_thin(found: Stretches, law: RadialLaw, sigma: float) -> bool:
    """Whether rays cross failure so briefly that neither radii nor chains can follow a width."""
    weights = normalise(log_mass_ratio(found, law, sigma))
    lengths = np.bincount(found.ray, found.upper - found.lower)[found.ray]
    return bool(law.dimension > FEW_INPUTS and weights @ (lengths < 0.4 * found.lower) > 0.5)
