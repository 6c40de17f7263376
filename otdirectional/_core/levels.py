"""The records that the levels of SDIS hand to each other."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .genealogy import Genealogy
from .kernels import Particles
from .protocols import Array


@dataclass(frozen=True)
class Level:
    """One factor of the estimate, and samples of the law that it leads to.

    ``variance`` is relative, and ``calls`` is the model's count when the level ended.
    """

    sigma: float
    threshold: float
    ratio: float
    variance: float
    acceptance: float
    calls: int
    points: Array


@dataclass(frozen=True)
class Start:
    """Failing samples of N(0, sigma^2 I), the levels behind them, and safe points near failure."""

    sigma: float
    particles: Particles
    levels: list[Level]
    genealogy: Genealogy
    promising: Array

    @property
    def probability(self) -> float:
        return float(np.prod([level.ratio for level in self.levels]))


def describe(levels: list[Level], first_call: int) -> list[dict[str, Any]]:
    """Plain data, with each level's own calls in place of the running count."""
    calls = np.diff([level.calls for level in levels], prepend=first_call).tolist()
    return [vars(level) | {"calls": own} for level, own in zip(levels, calls, strict=True)]
