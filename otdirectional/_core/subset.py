"""Subset simulation (Au and Beck, 2001), for failure sets that magnifying does not bring near."""

import numpy as np

from .genealogy import Genealogy
from .kernels import ConditionalSampler, Particles, run_chains
from .levels import Level, Start
from .protocols import Model
from .weights import resample

_STATES_PER_CHAIN = 10
_SMALLEST_PROBABILITY = 1e-24


def subset_steps(
    model: Model, sigma: float, size: int, rng: np.random.Generator, usual_beta: float
) -> Start | None:
    """Lower a threshold on the margin to zero, at one width. None if the margin leads nowhere."""
    total = _STATES_PER_CHAIN * size
    points = sigma * rng.standard_normal((total, model.dimension))
    state = Particles(points, model(points), np.arange(total))
    genealogy, kernel = Genealogy(total), ConditionalSampler(usual_beta)
    levels: list[Level] = []
    probability, acceptance = 1.0, np.nan
    while probability > _SMALLEST_PROBABILITY:
        # Staying strictly below the next margin keeps the ratio unbiased, and leaves plateaus.
        cut = np.nextafter(np.partition(state.margins, size)[size], -np.inf)
        threshold = max(float(cut), 0.0)
        kept = state.margins <= threshold
        if not kept.any() or (threshold > 0 and len(levels) > 2 and _is_stuck(levels, threshold)):
            return None
        ratio = float(kept.mean())
        probability *= ratio
        variance = genealogy.add(state.ancestors, kept / kept.sum())
        seeds = state[resample(kept, size, rng)]
        levels.append(
            Level(sigma, threshold, ratio, variance, acceptance, model.calls, seeds.points)
        )
        if threshold == 0:
            return Start(sigma, seeds, levels, genealogy, points[:0])
        kernel.prepare(seeds, rng)
        chain, moves = [seeds], []
        for _ in range(_STATES_PER_CHAIN - 1):
            following, moved = run_chains(model, kernel, chain[-1], sigma, threshold, 1, rng)
            chain.append(following)
            moves.append(moved)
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
    return bool(last < 0.7 * before and last < 0.003 * threshold)
