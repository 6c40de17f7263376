"""A result's failure modes, from the points that it already has."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from otdirectional._core.estimates.estimate import reliability_index
from otdirectional._core.estimates.integrals import Evidence, WeightedPoints
from otdirectional._core.protocols import FEW_INPUTS, TINY, Array
from otdirectional._core.surrogates.design_points import KNOWN, blur_around
from otdirectional._core.weights import effective_size

from .explained import Explained
from .mode import TOO_LITTLE_KNOWN, FailureMode

SURROGATE = "the surrogate's, and may be slightly safe on the model"
ON_A_RAY = "the nearest failing point that the run traced"
FROM_THE_MEAN = "at the reliability index, towards the mean of the failing points"
# A mode with this share of the probability has had enough of the checks to vouch for its point.
_CHECKED_SHARE = 0.25


class Modes(Explained):
    """A result that can tell its parts and regions apart."""

    def getPartResults(self) -> list[FailureMode]:
        """Return each part's own probability, design point and partial factors.

        Returns
        -------
        parts : list of :class:`FailureMode`
            In the order of :meth:`getPartShares`. A simple event is its own one part.
        """
        return self._parts[:]

    def getRegionResults(self) -> list[FailureMode]:
        """Return the same for each failure region, largest first."""
        return self._region_modes[:]

    @cached_property
    def _parts(self) -> list[FailureMode]:
        return [FailureMode(self, True, index) for index in range(len(self.getPartShares()))]

    @cached_property
    def _region_modes(self) -> list[FailureMode]:
        return [FailureMode(self, False, index) for index in range(len(self._regions))]

    @cached_property
    def _part_figures(self) -> Array:
        sample = self._evidence.sample
        members = np.ones((len(sample.weights), 1)) if sample.members is None else sample.members
        return _figures(self._evidence, members.astype(float))

    @cached_property
    def _region_figures(self) -> Array:
        evidence = replace(self._evidence, sample=self._cloud)
        return _figures(evidence, np.transpose([one.holds for one in self._regions]).astype(float))

    @cached_property
    def _effective_points(self) -> float:
        return self._evidence.effective_units(np.ones(len(self._evidence.sample.weights)))

    def _is_sufficient(self, member: int) -> bool:
        logic = self._margin.combine
        return not logic.members or logic.follows_from(logic.members[member])

    def _design_point(self, is_part: bool, index: int, probability: float) -> tuple[Array, str]:
        """In the standard space of the result's law, with its source."""
        owners = (index, None) if len(self._member_names) == 1 else (index,)
        regions = [one for one in self._regions if one.member in owners]
        region = next(iter(regions), None) if is_part else self._regions[index]
        cloud = self._evidence.sample if self._cloud.members is None and not region else self._cloud
        weights = cloud.weights * (region.holds if region else np.asarray(cloud.members)[:, index])
        mean = weights @ cloud.points / (weights.sum() + TINY)
        starts = np.array([mean, region.nearest_point] if region else [mean])
        member = index if is_part else self._regions[index].member
        found = self._on_the_surrogate(starts, member, probability)
        if found is not None:
            return found
        if region and self._record.law is None:
            is_peak = (self._peaks == region.nearest_point).all(axis=1).any()
            if is_peak or len(mean) <= FEW_INPUTS:
                return region.nearest_point, SURROGATE if self._evidence.predicted else ON_A_RAY
        # Among many inputs, every drawn point is far from the design point.
        distance = reliability_index(weights.sum() if len(regions) > 1 else probability)
        return distance * mean / (np.linalg.norm(mean) + TINY), FROM_THE_MEAN

    def _on_the_surrogate(
        self, starts: Array, member: int | None, probability: float
    ) -> tuple[Array, str] | None:
        surrogate, logic = self._surrogate, self._margin.combine
        if surrogate is None:
            return None
        if member is not None and logic.members and self._is_sufficient(member):
            surrogate = replace(surrogate, logic=logic.members[member])
        # A root is on the edge of failure, and the last surrogate is not the frozen one.
        starts = 1.05 * starts
        starts = starts[surrogate.fails(starts)]
        roots = surrogate.roots(starts) if len(starts) else starts
        points = surrogate.design_points(surrogate.design_points(roots))
        if not len(points):
            return None
        point = points[np.linalg.norm(points, axis=1).argmin()]
        is_checked = probability > _CHECKED_SHARE * self.getProbabilityEstimate()
        is_known = is_checked or blur_around(surrogate, point) < KNOWN
        return point, SURROGATE if is_known else TOO_LITTLE_KNOWN


def _figures(evidence: Evidence, holds: Array) -> Array:
    """For each column, the estimate, its variance and freedom, and its effective points."""
    found, sample = evidence.integrals(holds), evidence.sample
    points = [_effective_points(sample, column) for column in holds.T]
    return np.column_stack([found.values, found.variances, found.freedom, points])


def _effective_points(sample: WeightedPoints, holds: Array) -> float:
    """By the weight that is in the mode, since a few heavy corrections do not make it unsampled."""
    masses = np.bincount(sample.clusters, sample.weights * holds)
    return max(effective_size(masses[masses > 0]), np.count_nonzero(masses > 0) / 10)
