"""What a run of ADS is asked to do, and what it knows so far.

A draw of the sampling strategy gives two independent units, each a half set of directions folded
into one stratum: opposite directions would fold onto each other.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from otdirectional._core.estimates.batches import Batch
from otdirectional._core.estimates.estimate import Estimate
from otdirectional._core.laws.directions import DirectionScheme
from otdirectional._core.protocols import Array

from .quadrants import Increasing
from .ranking import Resolution

# A stratum needs two units to show a variance.
LEAST_UNITS_PER_STRATUM = 2


@dataclass(frozen=True)
class Plan:
    """``units`` is each stage's budget, and ``stratified`` the number of inputs to stratify.

    The other inputs are part of the directions, or drawn once per ray (``monte_carlo``), or
    fixed by calling ``fix`` with their indices.

    ``require_calls`` ends the run if the call cap does not leave that many calls.
    """

    units: list[int]
    stratified: int
    scheme: DirectionScheme
    f: Increasing
    orientation: Array | None = None
    monte_carlo: bool = False
    fix: Callable[[Array], None] | None = None
    require_calls: Callable[[float], None] = lambda calls: None


@dataclass(frozen=True)
class Stage:
    """Units drawn in the quadrants of ``axes``, in the proportions of ``allocation``.

    The directions of a ``reduced`` stage span those axes alone.
    """

    axes: Array
    allocation: Array
    learning: bool = False
    reduced: bool = False
    batch: Batch | None = None
    strata: Array = field(default_factory=lambda: np.empty(0, dtype=np.intp))

    @property
    def counts(self) -> Array:
        return np.bincount(self.strata, minlength=len(self.allocation))


@dataclass(frozen=True)
class Ranking:
    """T_k of each input, what it can tell, and the inputs chosen for stratification."""

    statistic: Array
    resolution: Resolution
    chosen: Array


@dataclass(frozen=True)
class State:
    """The last of ``stages`` is under way. ``spent`` counts units, and ``cost`` is one's calls."""

    stages: tuple[Stage, ...]
    estimate: Estimate
    ranking: Ranking | None = None
    spent: int = 0
    cost: float | None = None
