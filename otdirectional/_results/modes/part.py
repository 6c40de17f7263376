"""The failure of one part of the event, as a mode."""

from typing import Any

import numpy as np

from otdirectional._core.estimates.integrals import Evidence
from otdirectional._core.protocols import Array

from ..analysis import Extent, FailureAnalysis
from .mode import Mode


class PartMode(Mode):
    """The points at which both the event and one of its parts fail."""

    @classmethod
    def all_of(cls, analysis: FailureAnalysis) -> list["PartMode"]:
        return [cls(analysis, index) for index in range(len(analysis.parts.shares()))]

    @property
    def name(self) -> str:
        return self.analysis.margin.member_names[self.index]

    @property
    def indices(self) -> Array:
        return np.array([self.index])

    @property
    def is_sufficient(self) -> bool:
        return self.analysis.is_sufficient(self.index)

    def points(self) -> tuple[Evidence, Array]:
        evidence = self.analysis.evidence
        return evidence, self.analysis.parts.failing_any(evidence.sample, self.indices)

    def extent(self) -> Extent:
        analysis = self.analysis
        # The regions of an event with a single part need not name it.
        is_alone = len(analysis.margin.member_names) == 1
        regions = [one for one in analysis.regions if is_alone or one.member == self.index]
        sample = analysis.cloud
        if not (analysis.parts.are_recorded(sample) or regions):
            sample = analysis.evidence.sample
        if not analysis.parts.are_recorded(sample):
            return Extent(sample, np.ones(len(sample.weights)), self.index, regions)
        return Extent(sample, analysis.parts.failing_any(sample, self.indices), self.index, regions)

    def stored(self) -> dict[str, Any]:
        return {"is_part": True, "index": self.index}
