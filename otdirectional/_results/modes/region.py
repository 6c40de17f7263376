"""One failure region, as a mode."""

from dataclasses import replace
from typing import Any

from otdirectional._core.estimates.integrals import Evidence
from otdirectional._core.geometry.regions import Region
from otdirectional._core.protocols import Array

from ..analysis import Extent, FailureAnalysis
from .mode import Mode


class RegionMode(Mode):
    """The failing points that lie together around one design point."""

    @classmethod
    def all_of(cls, analysis: FailureAnalysis) -> list["RegionMode"]:
        return [cls(analysis, index) for index in range(len(analysis.regions))]

    @property
    def region(self) -> Region:
        return self.analysis.regions[self.index]

    @property
    def name(self) -> str:
        if self.region.member is None:
            return f"region {self.index}"
        return f"region {self.index}, of {self.analysis.margin.member_names[self.region.member]}"

    def points(self) -> tuple[Evidence, Array]:
        return replace(self.analysis.evidence, sample=self.analysis.cloud), self.region.holds

    def extent(self) -> Extent:
        return Extent(self.analysis.cloud, self.region.holds, self.region.member, [self.region])

    def stored(self) -> dict[str, Any]:
        return {"is_part": False, "index": self.index}
