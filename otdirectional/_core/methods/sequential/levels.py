"""What a pass of SDIS is asked to do, and the state that one level hands to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from otdirectional._core.estimates.estimate import Doubt, Estimate
from otdirectional._core.estimates.genealogy import Genealogy
from otdirectional._core.estimates.sequential import Factor
from otdirectional._core.protocols import Array

from .kernels import Particles

# Beyond a plane, conditional sampling settles on this step, and the paper's chains are long enough.
_USUAL_BETA = 0.55


@dataclass(frozen=True)
class Settings:
    """The defaults are the paper's. ``components`` selects the independent sampler.

    With ``lengthen``, conditional sampling takes more steps where each step is short.
    """

    size: int = 100
    sigma: float = 3.0
    chain_length: int = 5
    weight_variation: float = 1.5
    components: int | None = None
    lengthen: bool = True

    @property
    def usual_beta(self) -> float:
        """The step of conditional sampling below which chains are lengthened."""
        return _USUAL_BETA if self.lengthen else 0.0


@dataclass(frozen=True)
class Level:
    """One factor of the estimate.

    ``variance`` is relative, and ``calls`` is the model's count when the level ended.
    ``reached`` is its count when the samples were drawn, if their rays were traced afterwards.
    """

    sigma: float
    threshold: float
    ratio: float
    variance: float
    acceptance: float
    calls: int
    reached: int | None = None


@dataclass(frozen=True)
class State:
    """Failing samples at the last level's width, and the levels behind them.

    ``promising`` are safe points of the first level whose margins slope towards failure.
    """

    particles: Particles
    levels: tuple[Level, ...]
    genealogy: Genealogy
    promising: Array
    doubts: frozenset[Doubt] = frozenset()

    @property
    def sigma(self) -> float:
        return self.levels[-1].sigma

    @property
    def probability(self) -> float:
        """Of failure at the present width."""
        return float(np.prod([level.ratio for level in self.levels]))

    def doubting(self, doubt: Doubt, holds: bool) -> "State":
        return replace(self, doubts=self.doubts | {doubt}) if holds else self


@dataclass(frozen=True)
class Stage:
    """A traced level, seen as an estimate at width 1. Only the last one is a good estimate."""

    estimate: Estimate
    final: bool
    promising: Array

    @property
    def ancestors(self) -> Array:
        """The first-level ancestor of each row of the estimate's rays."""
        return np.asarray(self.estimate.rays.clusters)


def as_factors(levels: Sequence[Level], first_call: int) -> tuple[Factor, ...]:
    """Convert levels for the result, with each one's own calls in place of the running count."""
    calls = np.diff([level.calls for level in levels], prepend=first_call).tolist()
    ends = [first_call, *(level.reached or level.calls for level in levels)]
    return tuple(
        Factor(one.sigma, one.threshold, one.ratio, one.variance, one.acceptance, own, span)
        for one, own, span in zip(levels, calls, pairwise(ends), strict=True)
    )
