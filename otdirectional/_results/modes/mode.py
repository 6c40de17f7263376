"""What every kind of failure mode has: a probability, an interval and a design point."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from otdirectional._core.estimates.integrals import Evidence, Integrals
from otdirectional._core.protocols import TINY, Array
from otdirectional._core.verify.interval import bounds, student_widening
from otdirectional._core.weights import effective_size

from ..analysis import TOO_LITTLE_KNOWN, DesignPoint, Extent, FailureAnalysis
from ..interval import central_interval, estimate_law

# With fewer effective points than this in it, a mode has no mean and no variance worth the name.
_FEW_POINTS = 4.0
RARE = "It is too rare for the run to have sampled it, so only its upper bound is known."


@dataclass(frozen=True, eq=False)
class Mode(ABC):
    """A subset of the failure set, which is number ``index`` of its kind.

    A kind says what its modes are called and which failing points they hold. The rest follows.
    """

    analysis: FailureAnalysis
    index: int

    @property
    @abstractmethod
    def name(self) -> str:
        """Return the name under which the mode is printed."""

    @abstractmethod
    def points(self) -> tuple[Evidence, Array]:
        """Return n weighted failing points, and which are in the mode, with shape (n,)."""

    @abstractmethod
    def extent(self) -> Extent:
        """Return where to look for the mode's design point."""

    @abstractmethod
    def stored(self) -> dict[str, Any]:
        """Return the plain data that tell a stored mode from the others of its result."""

    def own_figures(self) -> dict[str, Any]:
        """Return the entries of its row in ``asDict`` that only this kind has."""
        return {}

    @property
    def is_sufficient(self) -> bool:
        """Return whether the event occurs whenever the mode does."""
        return True

    @cached_property
    def _integral(self) -> Integrals:
        evidence, holds = self.points()
        return evidence.integrals(holds.astype(float)[:, None])

    @cached_property
    def is_sampled(self) -> bool:
        """Return whether the mode has most of the probability, or enough points of its own."""
        evidence, holds = self.points()
        masses = np.bincount(evidence.sample.clusters, evidence.sample.weights * holds)
        masses = masses[masses > 0]
        # The plain count serves too, so that a few heavy corrections do not hide many points.
        points = max(effective_size(masses), len(masses) / 10)
        estimate = self._integral.values[0]
        is_major = estimate > self.analysis.probability / 2
        return bool(is_major or (points >= _FEW_POINTS and estimate > 0))

    @property
    def probability(self) -> float:
        return float(self._integral.values[0]) if self.is_sampled else np.nan

    def interval(self, level: float) -> tuple[float, float]:
        """Return a confidence interval of the probability, capped by that of the whole event."""
        analysis = self.analysis
        found = self._integral
        law = estimate_law(analysis.probability, analysis.variance, analysis.record.freedom)
        cap = central_interval(law, level)[1]
        if self.is_sampled:
            lower, upper = bounds(found.values, found.variances, found.freedom, level)[0]
            return float(lower), float(min(upper, cap))
        # The rule of three bounds a share of the event that none of its points has shown.
        points = analysis.evidence.effective_units(np.ones(len(analysis.evidence.sample.weights)))
        unseen = -np.log((1 - level) / 2) * cap / max(points, 1.0)
        upper = max(found.values[0], 0.0) + 2 * np.sqrt(found.variances[0]) + unseen
        return 0.0, float(min(upper, cap))

    @property
    def share(self) -> float:
        """Return the probability of the mode given the event."""
        return float(np.clip(self._integral.values[0] / self.analysis.probability, 0.0, 1.0))

    def share_interval(self, level: float) -> tuple[float, float]:
        """Return Wilson's interval of the share, from as many points as its variance is worth."""
        evidence, holds = self.points()
        share, score = self.share, special.ndtri((1 + level) / 2)
        centred = evidence.integrals(holds.astype(float)[:, None] - share)
        variance = centred.variances[0] * student_widening(centred.freedom[0]) ** 2
        points = evidence.effective_units(np.ones(len(holds)))
        if 0 < share < 1 and variance > 0:
            points = share * (1 - share) * evidence.probability**2 / variance
        spread = score**2 / max(points, TINY)
        half = np.sqrt(spread * share * (1 - share) + spread**2 / 4)
        lower, upper = np.clip((share + spread / 2 + np.array([-half, half])) / (1 + spread), 0, 1)
        return float(min(lower, share)), float(max(upper, share))

    def require_sampled(self) -> None:
        if not self.is_sampled:
            raise RuntimeError(f"{self.name!r} has no design point. {RARE}")

    @cached_property
    def design(self) -> DesignPoint:
        self.require_sampled()
        return self.analysis.design_point(self.extent(), self.probability)

    @property
    def is_design_known(self) -> bool:
        return self.is_sampled and self.design.source != TOO_LITTLE_KNOWN

    @property
    def direction(self) -> Array:
        """Return the unit vector towards the design point, which is minus EN 1990's alpha."""
        point = self.analysis.standardised(self.design.point)
        return np.asarray(point / (np.linalg.norm(point) + TINY))

    def at_index(self, reliability_index: float) -> Array:
        """Return the standard point of the design values for a target index."""
        return reliability_index * self.direction

    def physical(self, point: Array) -> Array:
        """Return the model's inputs at one standard point."""
        return self.analysis.own_space.to_physical(point[None])[0, : self.analysis.space.inputs]

    def design_rows(self) -> list[tuple[str, float, float]]:
        """Return each input's name, its value at the design point and its influence factor."""
        values = self.physical(self.design.point)
        return list(zip(self.analysis.input_names, values, -self.direction, strict=False))
