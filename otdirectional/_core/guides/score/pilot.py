"""Places the thresholds of the subset simulations, by one small simulation in each stratum."""

from dataclasses import replace

import numpy as np

from otdirectional._core import differences
from otdirectional._core.borrowed import borrowed
from otdirectional._core.engine.state import Task
from otdirectional._core.laws.directions import unit
from otdirectional._core.proposals.cases import Case
from otdirectional._core.proposals.subsets import CHAIN, Stratum, Subsets
from otdirectional._core.protocols import TINY, Array
from otdirectional._core.surrogates.calibration import Calibration

# Each level of a pilot has so many particles, which places a threshold's probability to 20 %.
_PARTICLES = 500
# At most so many states have simulations of their own.
MOST_STRATA = 16
# This share of a sample goes to the strata alike, and the rest by their probabilities of failing.
_EVEN_SHARE = 0.3
# The score's slope is taken at so many points, over this step. Fewer can be alike by chance.
_SLOPES, _STEP = 12, 0.02
# It is rough if so many directions hold the first share of those slopes, and smooth from the
# second.
_DIRECTIONS, _HELD_SHARES = 2, (0.5, 0.9)


def piloted(task: Task, calibration: Calibration, case: Case | None, seed: int) -> Subsets:
    """Return subset simulations that go as deep as the question needs.

    With one seed, each pilot of a run asks for the same points, which the run has already scored.
    """
    scenarios = task.scenarios
    listed = scenarios.listed[:MOST_STRATA]
    strata = [Stratum(levels) for levels in listed]
    if scenarios.weight_beside(listed) > scenarios.left_out:
        strata.append(Stratum(None))
    lower = case.lower if case else np.empty(0)
    upper = case.upper if case else np.empty(0)
    subsets = Subsets(task.inputs, scenarios, lower, upper, tuple(strata))
    level, least = task.question.depth
    masses = np.empty(len(strata))
    for at, stratum in enumerate(subsets.strata):
        rng = np.random.default_rng([seed, at])
        for strata[at], particles, mass in subsets.pilot(stratum, _PARTICLES, rng):
            points = subsets.points_of(particles)
            fails = calibration.of_scores(particles.scores[:, None], points)[0][:, 0] <= level
            masses[at] = mass * np.mean(particles.factors * fails)
            if fails.mean() > 1 / CHAIN or mass * particles.factors.mean() < CHAIN * least:
                break
    masses += TINY
    shares = (1 - _EVEN_SHARE) * masses / masses.sum() + _EVEN_SHARE / len(strata)
    pairs = zip(strata, shares.tolist(), strict=True)
    return replace(subsets, strata=tuple(replace(one, share=share) for one, share in pairs))


def smoothness(task: Task, points: Array) -> float:
    """Return how well a few directions sum the score up at these points, from 0 to 1."""

    def scores(rows: Array) -> Array:
        return borrowed("score")(task.scenarios.snapped(rows))

    spread = points[:: max(len(points) // _SLOPES, 1)][:_SLOPES]
    slopes = differences.slopes(scores, spread, _STEP)[:, : task.inputs, 0]
    strengths = np.linalg.svd(unit(np.nan_to_num(slopes)), compute_uv=False) ** 2
    return float(np.interp(strengths[:_DIRECTIONS].sum() / len(slopes), _HELD_SHARES, (0, 1)))
