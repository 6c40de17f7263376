"""Subset simulation (Au and Beck, 2001), for failure sets that magnifying does not bring near."""

import numpy as np

from otdirectional._core.estimates.estimate import Doubt
from otdirectional._core.estimates.genealogy import Genealogy
from otdirectional._core.protocols import Model
from otdirectional._core.weights import resample

from .kernels import ConditionalSampler, Particles, run_chains
from .levels import Level, State

# This gives each level the usual conditional probability of 0.1.
_STATES_PER_CHAIN = 10
# No input can go far enough to show a smaller probability.
_SMALLEST_PROBABILITY = 1e-24
# Thresholds are settling if a step is below this share of the step before.
_SHRINKING_STEP = 0.7
# To count as settling, a step must also be below this share of the threshold.
_SMALL_STEP = 0.003
# With steps shorter than this, a chain stays by its seed, and the errors have very long tails.
_SHORT_STEP = 0.05


def subset_steps(
    model: Model, sigma: float, size: int, rng: np.random.Generator, usual_beta: float
) -> State | None:
    """Lower a threshold on the margin to zero, at one width. None if the margin leads nowhere."""
    total = _STATES_PER_CHAIN * size
    points = sigma * rng.standard_normal((total, model.dimension))
    state = Particles(points, model(points), np.arange(total))
    genealogy = Genealogy.of(total)
    kernel = ConditionalSampler(usual_beta)
    levels: list[Level] = []
    probability = 1.0
    acceptance = np.nan
    while probability > _SMALLEST_PROBABILITY:
        # Staying strictly below the next margin keeps the ratio unbiased, and leaves plateaus.
        cut = np.nextafter(np.partition(state.margins, size)[size], -np.inf)
        threshold = max(float(cut), 0.0)
        kept = state.margins <= threshold
        if not kept.any() or (threshold > 0 and len(levels) > 2 and _is_stuck(levels, threshold)):
            return None
        ratio = float(kept.mean())
        probability *= ratio
        genealogy = genealogy.with_level(state.ancestors, kept / kept.sum())
        variance = genealogy.level_variance
        seeds = state[resample(kept, size, rng)]
        levels.append(Level(sigma, threshold, ratio, variance, acceptance, model.calls))
        if threshold == 0:
            reached = State(seeds, tuple(levels), genealogy, points[:0])
            return reached.doubting(Doubt.SHORT_STEPS, kernel.beta < _SHORT_STEP)
        kernel.prepare(seeds, rng)
        chain = [seeds]
        moves = []
        for _ in range(_STATES_PER_CHAIN - 1):
            following, moved = run_chains(model, kernel, chain[-1], sigma, threshold, 1, rng)
            chain.append(following)
            moves.append(moved)
        model.resolve(sigma * kernel.beta)
        acceptance = float(np.vstack(moves).mean())
        state = Particles(
            np.vstack([link.points for link in chain]),
            np.concatenate([link.margins for link in chain]),
            np.tile(seeds.ancestors, _STATES_PER_CHAIN),
        )
    return None


def _is_stuck(levels: list[Level], threshold: float) -> bool:
    """Whether the thresholds are settling on a safe minimum of the margin."""
    last, before = levels[-1].threshold - threshold, levels[-2].threshold - levels[-1].threshold
    return bool(last < _SHRINKING_STEP * before and last < _SMALL_STEP * threshold)
