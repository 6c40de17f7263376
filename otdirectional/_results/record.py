"""What a run leaves in its result."""

from dataclasses import dataclass
from typing import Any

from otdirectional._core.protocols import Array
from otdirectional._core.tracing.rays import Rays


@dataclass(frozen=True)
class Record:
    """What a run leaves besides OpenTURNS' own fields.

    Rows of ``history`` are (calls, estimate, variance, degrees of freedom).
    """

    method: str
    status: str
    warnings: list[str]
    calls: int
    nan_points: int
    freedom: float
    rays: Rays
    clip: float
    pinned: dict[int, float]
    history: Array
    details: dict[str, Any]

    @classmethod
    def from_stored(cls, data: dict[str, Any]) -> "Record":
        return cls(
            data["method"],
            data["status"],
            data["warnings"],
            data["calls"],
            data["nan_points"],
            data["freedom"],
            Rays.from_stored(data["rays"]),
            data["clip"],
            data["pinned"],
            data["history"],
            data["details"],
        )

    def stored(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "status": self.status,
            "warnings": self.warnings,
            "calls": self.calls,
            "nan_points": self.nan_points,
            "freedom": self.freedom,
            "rays": self.rays.stored(),
            "clip": self.clip,
            "pinned": self.pinned,
            "history": self.history,
            "details": self.details,
        }
