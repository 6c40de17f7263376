"""The failure of any of a set of parts, as a mode."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from otdirectional._core.estimates.integrals import Evidence
from otdirectional._core.protocols import Array

from ..analysis import Extent, FailureAnalysis
from ..zoning import find_zones, read_groups
from .mode import Mode
from .part import PartMode


@dataclass(frozen=True, eq=False)
class ZoneMode(Mode):
    """The points at which the event fails, and so does any of the parts with these ``indices``."""

    title: str
    indices: Array

    @classmethod
    def all_of(cls, analysis: FailureAnalysis) -> list["ZoneMode"]:
        """Return the zones of parts that fail together, largest first."""
        zones = find_zones(analysis.parts)
        return [cls(analysis, at, f"zone {at}", indices) for at, indices in enumerate(zones)]

    @classmethod
    def of_groups(cls, analysis: FailureAnalysis, groups: Any) -> list["ZoneMode"]:
        """Return a zone for each of a user's groups, in their order."""
        named = read_groups(groups, analysis.margin.member_names)
        return [cls(analysis, at, name, indices) for at, (name, indices) in enumerate(named)]

    @property
    def name(self) -> str:
        return self.title

    @cached_property
    def worst(self) -> PartMode:
        """Return its part that fails most often."""
        return PartMode(self.analysis, self.analysis.parts.worst(self.indices))

    @cached_property
    def is_sufficient(self) -> bool:
        return all(map(self.analysis.is_sufficient, self.indices))

    @cached_property
    def _holds(self) -> Array:
        return self.analysis.parts.failing_any(self.analysis.evidence.sample, self.indices)

    def points(self) -> tuple[Evidence, Array]:
        return self.analysis.evidence, self._holds

    def extent(self) -> Extent:
        """The most likely point of a union is that of one part, and the worst part is taken."""
        return self.worst.extent()

    def own_figures(self) -> dict[str, Any]:
        lower, upper = self.share_interval(0.95)
        return {
            "parts": len(self.indices),
            "worst part": self.worst.name,
            "lower share": lower,
            "upper share": upper,
        }

    def stored(self) -> dict[str, Any]:
        return {"name": self.title, "parts": self.indices, "index": self.index}
