"""What the methods ask of a ray tracer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.protocols import Array, Model

from .table import RayTable, Stretches

# A ray's mass may have this relative error, which is small beside any usual target and is met in
# few steps.
TOLERANCE = 0.02
# The tolerance is a bound, and the errors that remain are about this share of it.
ERROR_PER_TOLERANCE = 0.25
NextLaw = Callable[[Stretches], RadialLaw]


@dataclass(frozen=True)
class Precision:
    """How precisely to trace: to ``tolerance`` of the running estimate ``probability``.

    ``weights`` are the rays' importance weights, by which their errors are multiplied.
    """

    probability: float
    weights: Array
    tolerance: float = TOLERANCE


@dataclass(frozen=True)
class Trace:
    """Failing stretches, with each ray's unsearched mass and the relative error of the roots."""

    stretches: Stretches
    unsearched: Array
    root_error: float


class Tracer(Protocol):
    """Finds where rays fail."""

    @property
    def calls_per_ray(self) -> float:
        """A generous guess of the calls that a ray takes, to fit a batch under a call cap."""

    @property
    def unresolved(self) -> float:
        """Share of the claimed failing mass that is in doubt."""

    @property
    def noise(self) -> float:
        """How far the model's noise moves the limit state, as a standard deviation."""

    def expect_small_regions(self) -> None:
        """Search later rays more finely, if the tracer is free to."""

    def scan(
        self,
        model: Model,
        table: RayTable,
        law: RadialLaw,
        precision: Precision,
        rng: np.random.Generator,
    ) -> Trace:
        """Find all the failing stretches of fresh rays."""

    def trace_anchored(
        self,
        model: Model,
        table: RayTable,
        law: RadialLaw,
        next_law: NextLaw,
        rng: np.random.Generator,
    ) -> Stretches:
        """Find, on each ray, the stretch that holds its one anchor, a point that fails.

        Other stretches of the ray may come with it, provided that an anchor in any of them would
        have given the same set. Masses must be right under ``law``, and under the law that
        ``next_law`` will choose.
        """
