"""An estimate with its error, and the accuracy asked of it."""

from dataclasses import dataclass, field
from enum import Enum

import numpy as np
from scipy import special

from otdirectional._core.protocols import Array
from otdirectional._core.tracing.rays import Rays
from otdirectional._core.tracing.tracer import TOLERANCE

from .findings import Findings

# With fewer effective rays than this, the sample variance cannot be trusted.
FEW_RAYS = 15.0
# Tighter than this, a root search only meets the model's own rounding.
_TIGHTEST_TOLERANCE = 1e-5
# A ratio is capped here, so that its square is finite.
_LARGEST_RATIO = 1e100


class Doubt(Enum):
    """Reasons not to trust an estimate. Stored runs hold the names."""

    FEW_RAYS = "few rays"
    STALLED = "stalled"
    SHORT_STEPS = "short steps"
    CUT_OFF = "cut off"
    UNRESOLVED = "unresolved"
    OVERLOOKED = "overlooked"
    DISAGREEMENT = "disagreement"
    UNCOVERED = "uncovered"
    SHORT_CURVE = "short curve"
    DISCREDITED = "discredited"
    GATHERED = "gathered"
    UNVISITED = "unvisited"


@dataclass(frozen=True)
class Estimate:
    """What a method knows at one moment.

    ``freedom`` is the number of degrees of freedom of the variance.
    """

    probability: float
    variance: float
    rays: Rays
    draws: int = 0
    freedom: float = np.inf
    progress: float = 0.0
    doubts: frozenset[Doubt] = frozenset()
    findings: Findings = field(default_factory=Findings)

    @classmethod
    def unknown(cls, dimension: int) -> "Estimate":
        return cls(0.0, 0.0, Rays.empty(dimension))


@dataclass(frozen=True)
class Goal:
    """Accuracy targets, of which either is enough. Zero means no target."""

    variation: float
    deviation: float

    def __bool__(self) -> bool:
        return bool(self.variation > 0 or self.deviation > 0)

    def allowed_deviation(self, probability: float) -> float:
        return float(self.allowed_deviations(probability))

    def allowed_deviations(self, probabilities: Array | float) -> Array:
        return np.maximum(self.variation * probabilities, self.deviation)

    def scaled(self, factor: float) -> "Goal":
        return Goal(factor * self.variation, factor * self.deviation)

    def shortfall(self, estimate: Estimate) -> float:
        """By what factor the effort must grow to meet the goal."""
        allowed = self.allowed_deviation(estimate.probability)
        if allowed == 0 or estimate.probability == 0:
            return np.inf
        return min(float(np.sqrt(estimate.variance)) / allowed, _LARGEST_RATIO) ** 2

    def met(self, estimate: Estimate) -> bool:
        return self.shortfall(estimate) <= 1 and Doubt.FEW_RAYS not in estimate.doubts

    def root_tolerance(self, probability: float) -> float:
        """Return a tolerance at which the roots' error is a small part of the error allowed."""
        if not self:
            return TOLERANCE / 2
        allowed = self.allowed_deviation(probability) / probability if probability else 0.0
        tolerance = (allowed or self.variation or 1.0) / 2
        return float(np.clip(tolerance, _TIGHTEST_TOLERANCE, TOLERANCE))


def reliability_index(probability: float) -> float:
    """The distance of a plane with this probability: never negative, and NaN if it is unknown."""
    return max(float(-special.ndtri(min(probability, 0.5))), 0.0) if probability > 0 else np.nan
