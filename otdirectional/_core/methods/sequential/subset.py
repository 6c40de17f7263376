"""Subset simulation (Au and Beck, 2001), for failure sets that magnifying does not bring near.

Its chains are those of adaptive conditional sampling (Papaioannou and co-authors, 2015).
Independent runs advance together, so that one batch of calls moves every chain of every run.
"""

from dataclasses import dataclass, replace

import numpy as np

from otdirectional._core.estimates.estimate import Doubt
from otdirectional._core.estimates.genealogy import Genealogy
from otdirectional._core.protocols import Model
from otdirectional._core.weights import resample

from .kernels import ConditionalSampler, Particles, run_chains
from .levels import Level, State

# No input can go far enough to show a smaller probability.
_SMALLEST_PROBABILITY = 1e-24
# Thresholds are settling if a step is below this share of the step before.
_SHRINKING_STEP = 0.7
# To count as settling, a step must also be below this share of the threshold.
_SMALL_STEP = 0.003
# With steps shorter than this, a chain stays by its seed, and the errors have very long tails.
_SHORT_STEP = 0.05


@dataclass(frozen=True)
class Scheme:
    """Each chain gives a level so many ``states``, of which one in as many seeds the next level.

    With ``counts_seed``, a chain's seed is one of its states. A level is the last once its failing
    states are ``least_failing`` times as many as the chains.
    """

    states: int
    counts_seed: bool
    least_failing: float


# This is the usual scheme. It ends with a distinct failing state for each chain, as SDIS needs.
FOR_SAMPLES = Scheme(states=10, counts_seed=True, least_failing=1.0)
# This one takes a tenth fewer calls for the same error. A seed has counted in the level before, so
# leaving it out loosens the tie between levels, and shorter chains then do better. With this many
# failing states, one more level would cost more than the variance that it saves.
FOR_PROBABILITY = Scheme(states=5, counts_seed=False, least_failing=0.4)


def subset_steps(
    model: Model, sigma: float, size: int, rng: np.random.Generator, usual_beta: float
) -> State | None:
    """Find ``size`` failing samples at one width. None if the margin leads nowhere."""
    runs = subset_runs(model, sigma, size, 1, FOR_SAMPLES, ConditionalSampler(usual_beta), rng)
    return runs[0] if runs else None


def subset_runs(
    model: Model,
    sigma: float,
    size: int,
    count: int,
    scheme: Scheme,
    kernel: ConditionalSampler,
    rng: np.random.Generator,
) -> list[State]:
    """Lower a threshold on the margin to zero, in ``count`` runs of ``size`` chains each.

    The runs share their thresholds and the length of their steps. A threshold that is fitted to the
    states that it counts adds a bias, which sharing divides by the number of runs. The list is
    empty if the margin leads any run nowhere.
    """
    total = scheme.states * size
    points = sigma * rng.standard_normal((count * total, model.dimension))
    first = Particles(points, model(points), np.tile(np.arange(total), count))
    runs = [
        State(first[rows], (), Genealogy.of(total), np.empty((0, model.dimension)))
        for rows in np.split(np.arange(len(first)), count)
    ]
    acceptance = np.nan
    while True:
        threshold = _next_threshold(runs, count * size, scheme)
        if any(_leads_nowhere(run, threshold) for run in runs):
            return []
        level = Level(sigma, threshold, np.nan, np.nan, acceptance, model.calls)
        runs = [_with_level(run, level, size, rng) for run in runs]
        if threshold == 0:
            return [run.doubting(Doubt.SHORT_STEPS, kernel.beta < _SHORT_STEP) for run in runs]
        runs, acceptance = _with_chains(model, runs, level, scheme, kernel, rng)
        model.resolve(sigma * kernel.beta)


def _next_threshold(runs: list[State], chains: int, scheme: Scheme) -> float:
    margins = np.concatenate([run.particles.margins for run in runs])
    if np.count_nonzero(margins <= 0) > scheme.least_failing * chains:
        return 0.0
    # Staying strictly below the next margin keeps the ratio unbiased, and leaves plateaus.
    return max(float(np.nextafter(np.partition(margins, chains)[chains], -np.inf)), 0.0)


def _leads_nowhere(run: State, threshold: float) -> bool:
    """Whether the thresholds have met a plateau, or are settling on a safe minimum."""
    if run.probability <= _SMALLEST_PROBABILITY or run.particles.margins.min() > threshold:
        return True
    if threshold == 0 or len(run.levels) <= 2:
        return False
    last = run.levels[-1].threshold - threshold
    before = run.levels[-2].threshold - run.levels[-1].threshold
    return bool(last < _SHRINKING_STEP * before and last < _SMALL_STEP * threshold)


def _with_level(run: State, level: Level, size: int, rng: np.random.Generator) -> State:
    """Give the level its ratio and variance, and draw ``size`` seeds from below its threshold."""
    particles = run.particles
    kept = particles.margins <= level.threshold
    genealogy = run.genealogy.with_level(particles.ancestors, kept / kept.sum())
    level = replace(level, ratio=float(kept.mean()), variance=genealogy.level_variance)
    seeds = particles[resample(kept, size, rng)]
    return replace(run, particles=seeds, levels=(*run.levels, level), genealogy=genealogy)


def _with_chains(
    model: Model,
    runs: list[State],
    level: Level,
    scheme: Scheme,
    kernel: ConditionalSampler,
    rng: np.random.Generator,
) -> tuple[list[State], float]:
    """Replace each run's seeds by the states of their chains, and give the rate of acceptance."""
    seeds = Particles.join([run.particles for run in runs])
    owners = np.repeat(np.arange(len(runs)), len(runs[0].particles))
    kernel.prepare(seeds, rng)
    chain = [seeds] if scheme.counts_seed else []
    latest = seeds
    moves = []
    while len(chain) < scheme.states:
        latest, moved = run_chains(model, kernel, latest, level.sigma, level.threshold, 1, rng)
        chain.append(latest)
        moves.append(moved)
    grown = [
        replace(run, particles=Particles.join([link[owners == index] for link in chain]))
        for index, run in enumerate(runs)
    ]
    return grown, float(np.vstack(moves).mean())
