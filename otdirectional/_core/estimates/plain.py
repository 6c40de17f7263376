"""Plain Monte Carlo: the share of independent points that fail, with the binomial variance."""

from dataclasses import replace

import numpy as np

from otdirectional._core.protocols import TINY, Array
from otdirectional._core.tracing.rays import Rays

from .estimate import FEW_RAYS, Doubt, Estimate, Goal


def plain_calls(probability: float, goal: Goal) -> float:
    """Return the calls that plain sampling needs for the goal, on the rarer outcome."""
    rarer = max(min(probability, 1 - probability), TINY)
    allowed = goal.allowed_deviation(rarer)
    return max(rarer / allowed * (1 - rarer) / allowed, FEW_RAYS / rarer) if allowed else np.inf


def plain_estimate(failing: Array, draws: int, members: Array | None) -> Estimate:
    """Estimate from the ``failing`` points, of shape (rows, dimension), among ``draws``."""
    count = len(failing)
    probability = len(failing) / draws
    if not count:
        return replace(Estimate.unknown(failing.shape[1]), draws=draws)
    rays = replace(
        Rays.from_points(failing, probability), clusters=np.arange(count), members=members
    )
    # One more point of each kind keeps the variance from vanishing when all agree.
    variance = (count + 1) * (draws - count + 1) / (draws + 2) ** 2 / draws
    doubts = frozenset({Doubt.FEW_RAYS} if count < FEW_RAYS else ())
    return Estimate(probability, variance, rays, draws, doubts=doubts)
