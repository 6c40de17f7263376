"""What a run of DIS is asked to do, and what it knows so far."""

from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any

import numpy as np

from otdirectional._core.estimates.batches import Batch
from otdirectional._core.estimates.estimate import Estimate, Goal
from otdirectional._core.laws.von_mises import Mixture
from otdirectional._core.protocols import Array

from .exploration import Exploration

# Stopping favours runs whose variance is low by luck; aiming a little higher makes up for it.
_AIM = 0.92
# Until a batch shows which is better, the tangent planes and the fit share the density evenly.
FIRST_PLANE_SHARE = 0.5
# Directions per level of the exploration, unless the user says otherwise.
EXPLORATION_SIZE = 50


@dataclass(frozen=True)
class Settings:
    """``exploration_size`` is the number of directions per level of the exploration."""

    goal: Goal
    exploration_size: int
    most_rays: int
    block: int

    @property
    def aim(self) -> Goal:
        return self.goal.scaled(_AIM)


class Estimator(Enum):
    """What gives the estimate, by the name that users see."""

    DIS = "directional importance sampling"
    SUBSET = "subset simulation"
    SDIS = "sequential directional importance sampling"


@dataclass(frozen=True)
class Fallback:
    """Independent passes of another estimator, each with ``size`` failing samples."""

    estimator: Estimator
    size: int
    passes: tuple[Estimate, ...] = ()

    @classmethod
    def from_stored(cls, data: dict[str, Any]) -> "Fallback":
        passes = tuple(map(Estimate.from_stored, data["passes"]))
        return cls(Estimator(data["estimator"]), data["size"], passes)

    def stored(self) -> dict[str, Any]:
        passes = [one.stored() for one in self.passes]
        return {"estimator": self.estimator.value, "size": self.size, "passes": passes}


@dataclass(frozen=True)
class State:
    """The exploration, the rays drawn since with the weight of each one's batch, and the fit.

    ``estimate``, ``fitted`` and ``cost``, the calls per ray, are worked out again when a run
    goes on, so they are not stored. Once there is a ``fallback``, the estimate is its passes'.
    """

    exploration: Exploration
    estimate: Estimate
    extra_passes: int = 0
    plane_share: float = FIRST_PLANE_SHARE
    batch: Batch | None = None
    batch_weights: Array = field(default_factory=lambda: np.empty(0))
    fitted: Mixture | None = None
    cost: float | None = None
    fallback: Fallback | None = None

    @classmethod
    def after(cls, exploration: Exploration) -> "State":
        return cls(exploration, Estimate.unknown(exploration.dimension))

    @classmethod
    def from_stored(cls, data: dict[str, Any]) -> "State | None":
        """None if the run ended before its exploration did."""
        if not data["surveyed"]:
            return None
        return replace(
            cls.after(Exploration.from_stored(data["survey"])),
            extra_passes=data["extra_passes"],
            plane_share=data["lead_share"],
            batch=data["batch"] and Batch.from_stored(data["batch"]),
            batch_weights=data["worth"],
            fallback=data["fallback"] and Fallback.from_stored(data["fallback"]),
        )

    def stored(self) -> dict[str, Any]:
        return {
            "survey": self.exploration.stored(),
            "surveyed": True,
            "extra_passes": self.extra_passes,
            "lead_share": self.plane_share,
            "batch": self.batch and self.batch.stored(),
            "worth": self.batch_weights,
            "fallback": self.fallback and self.fallback.stored(),
        }

    @property
    def distance(self) -> float:
        """The best idea of the reliability index."""
        return self.exploration.distance(self.estimate.probability)

    @property
    def misses_a_region(self) -> bool:
        return self.exploration.has_unsampled_region(self.estimate)
