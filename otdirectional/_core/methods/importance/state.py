"""What a run of DIS is asked to do, and what it knows so far."""

from dataclasses import dataclass, field
from enum import Enum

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
# A level of the exploration has this many directions, unless the user says otherwise.
EXPLORATION_SIZE = 50


@dataclass(frozen=True)
class Settings:
    """``exploration_size`` is the number of directions per level of the exploration."""

    goal: Goal
    exploration_size: int
    most_rays: int
    block: int
    may_sample_plainly: bool = True

    @property
    def aim(self) -> Goal:
        return self.goal.scaled(_AIM)


class Estimator(Enum):
    """What gives the estimate, by the name that users see."""

    DIS = "directional importance sampling"
    SUBSET = "subset simulation"
    PLAIN = "Monte Carlo"
    SDIS = "sequential directional importance sampling"


@dataclass(frozen=True)
class Fallback:
    """Independent passes of another estimator, each with ``size`` failing samples."""

    estimator: Estimator
    size: int
    passes: tuple[Estimate, ...] = ()


@dataclass(frozen=True)
class State:
    """The exploration, the rays drawn since with the weight of each one's batch, and the fit.

    ``estimate``, ``fitted`` and ``cost``, the calls per ray, are worked out again when a run
    goes on. Once there is a ``fallback``, the estimate is its passes'.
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

    @property
    def least_probability(self) -> float:
        """The lesser of the estimate and the exploration's, since either can be wild."""
        return min(
            filter(None, [self.estimate.probability, self.exploration.probability]), default=0
        )

    @property
    def is_plain(self) -> bool:
        return self.fallback is not None and self.fallback.estimator is Estimator.PLAIN

    @property
    def distance(self) -> float:
        """The best idea of the reliability index."""
        return self.exploration.distance(self.estimate.probability)

    @property
    def misses_a_region(self) -> bool:
        return self.exploration.has_unsampled_region(self.estimate)
