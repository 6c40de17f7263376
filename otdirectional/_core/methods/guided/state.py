"""What a guided run is asked to do, and what it knows so far."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otdirectional._core.estimates.corrected import Round
from otdirectional._core.estimates.estimate import Goal
from otdirectional._core.guides.covariance import Kernel
from otdirectional._core.guides.point_density import PointDensity
from otdirectional._core.protocols import Array, Model


@dataclass(frozen=True)
class Settings:
    """Rounds are filled to a multiple of ``workers`` points. ``cheap`` is a coarse model."""

    goal: Goal
    most_checks: int
    workers: int = 1
    cheap: Model | None = None


@dataclass(frozen=True)
class State:
    """The points that train the surrogate with its parts' margins, and the rounds that count.

    ``doubts`` has, for every round, the relative variance that its surrogate foresaw for one check,
    and ``misfits`` its errors at the checks, in the deviations that it claimed. ``comparisons`` are
    the predicted and the true margin of each check. ``followed`` are the rows of failing points
    that were not predicted, and whose surroundings have been evaluated. ``cheap`` is what is known
    of a cheap model that helps, and its last rows are at this state's points.
    """

    points: Array
    parts: Array
    kernel: Kernel | None = None
    density: PointDensity | None = None
    rounds: tuple[Round, ...] = ()
    doubts: tuple[float, ...] = ()
    misfits: tuple[float, ...] = ()
    comparisons: tuple[tuple[float, float], ...] = ()
    followed: tuple[int, ...] = ()
    handed_over: bool = False
    cheap: "State | None" = None

    @classmethod
    def from_stored(cls, data: dict[str, Any]) -> "State":
        return cls(
            data["points"],
            data["parts"],
            data["kernel"] and Kernel.from_stored(data["kernel"]),
            data["density"] and PointDensity.from_stored(data["density"]),
            tuple(map(Round.from_stored, data["rounds"])),
            tuple(data["doubts"]),
            tuple(data["misfits"]),
            tuple(data["comparisons"]),
            tuple(data["followed"]),
            data["handed_over"],
            data["cheap"] and cls.from_stored(data["cheap"]),
        )

    def stored(self) -> dict[str, Any]:
        return {
            "points": self.points,
            "parts": self.parts,
            "kernel": self.kernel and self.kernel.stored(),
            "density": self.density and self.density.stored(),
            "rounds": [one.stored() for one in self.rounds],
            "doubts": list(self.doubts),
            "misfits": list(self.misfits),
            "comparisons": list(self.comparisons),
            "followed": list(self.followed),
            "handed_over": self.handed_over,
            "cheap": self.cheap and self.cheap.stored(),
        }

    @property
    def checks(self) -> int:
        return len(self.comparisons)

    def knowing(self, points: Array, parts: Array) -> "State":
        return replace(
            self, points=np.vstack([self.points, points]), parts=np.vstack([self.parts, parts])
        )
