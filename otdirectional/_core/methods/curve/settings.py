"""What a run for a curve is asked to do, and what it reports."""

from collections.abc import Set
from dataclasses import dataclass

import numpy as np

from otdirectional._core.estimates.estimate import Doubt, Estimate, Goal
from otdirectional._core.estimates.exceedance import Curve, probabilities_between
from otdirectional._core.protocols import TINY, Array
from otdirectional._core.tracing.rays import Rays

# A curve starts at the median.
LARGEST = 0.5
# It goes on beyond the smallest probability, by the first factor if it can and at least by the
# second, so that the threshold there has both ends of its interval.
_BEYOND, _LEAST_BEYOND = 3.0, 1.5


@dataclass(frozen=True)
class Settings:
    """The ``goal`` holds at each level. ``most_draws`` caps the checks, or each rung's rays."""

    goal: Goal
    smallest: float
    most_draws: int

    @property
    def end(self) -> float:
        return self.smallest / _BEYOND

    def probabilities(self, per_decade: float) -> Array:
        return probabilities_between(LARGEST, self.end, per_decade)

    def shortfalls(self, curve: Curve) -> Array:
        """Each level's variance over what is allowed. Nothing is asked beyond the smallest."""
        found = curve.probabilities
        allowed = np.maximum(self.goal.variation * found, self.goal.deviation)
        shortfalls = np.where(found < self.smallest, 0.0, curve.variances / (allowed**2 + TINY))
        return np.where(found > 0, shortfalls, np.inf)

    def is_reached_by(self, curve: Curve) -> bool:
        return bool((curve.probabilities <= self.smallest / _LEAST_BEYOND).any())


def as_estimate(
    settings: Settings, curve: Curve, dimension: int, doubts: Set[Doubt], guided: bool, draws: int
) -> Estimate:
    """The curve goes in the details, and its rarest level stands for it."""
    details = {"curve": curve.stored(), "guided": guided}
    if not len(curve):
        return Estimate.unknown(dimension, **details)
    last = float(curve.probabilities[-1])
    doubts = doubts if settings.is_reached_by(curve) else doubts | {Doubt.SHORT_CURVE}
    progress = min(np.log(min(last, LARGEST)) / np.log(settings.end), 1.0)
    variance, freedom, rays = curve.variances[-1], curve.freedom[-1], Rays.empty(dimension)
    return Estimate(last, variance, rays, draws, freedom, progress, frozenset(doubts), details)
