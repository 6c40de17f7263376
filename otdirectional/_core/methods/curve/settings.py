"""What a run for a curve is asked to do, and what it reports."""

from collections.abc import Set
from dataclasses import dataclass

import numpy as np

from otdirectional._core.estimates.estimate import Doubt, Estimate, Goal
from otdirectional._core.estimates.exceedance import Curve
from otdirectional._core.estimates.findings import Findings
from otdirectional._core.protocols import TINY, Array
from otdirectional._core.tracing.rays import Rays

# A curve starts at the median.
LARGEST = 0.5
# It must go this factor beyond the smallest probability, whose threshold then has an interval.
_LEAST_BEYOND = 1.5
# It aims this far beyond, since a prediction can be off.
_BEYOND = 3.0


def end_for(smallest: float) -> float:
    """Return the probability at which a curve that is wanted down to ``smallest`` aims to end."""
    return smallest / _BEYOND


def reaches(smallest: float, probabilities: Array) -> bool:
    """Return whether a curve with these probabilities goes far enough beyond the ``smallest``."""
    holds = np.logical_and.accumulate(probabilities > 0)
    return bool((probabilities[holds] <= smallest / _LEAST_BEYOND).any())


@dataclass(frozen=True)
class Settings:
    """The ``goal`` holds at each level. ``most_draws`` caps the checks, or each rung's rays."""

    goal: Goal
    smallest: float
    most_draws: int

    @property
    def end(self) -> float:
        return end_for(self.smallest)

    def shortfalls(self, curve: Curve) -> Array:
        """Each level's variance over what is allowed. Nothing is asked beyond the smallest."""
        found, allowed = curve.probabilities, self.goal.allowed_deviations(curve.probabilities)
        shortfalls = np.where(found < self.smallest, 0.0, curve.variances / (allowed**2 + TINY))
        return np.where(found > 0, shortfalls, np.inf)


def as_estimate(
    smallest: float, curve: Curve, dimension: int, doubts: Set[Doubt], draws: int
) -> Estimate:
    """The curve goes in the findings, and its rarest level stands for it."""
    if not len(curve):
        return Estimate.unknown(dimension)
    last = float(curve.probabilities[-1])
    doubts = doubts if reaches(smallest, curve.probabilities) else doubts | {Doubt.SHORT_CURVE}
    progress = min(np.log(min(last, LARGEST)) / np.log(end_for(smallest)), 1.0)
    variance, freedom, rays = curve.variances[-1], curve.freedom[-1], Rays.empty(dimension)
    findings = Findings.of(curve)
    return Estimate(last, variance, rays, draws, freedom, progress, frozenset(doubts), findings)
