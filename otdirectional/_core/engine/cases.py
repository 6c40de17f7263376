"""Several integrals with checks of their own: at several designs, or the two of a ratio.

A point's last coordinates are its design parameters, if it has any.
"""

from dataclasses import dataclass

import numpy as np

from otdirectional._core.logic import Logic
from otdirectional._core.proposals.point_density import PointDensity
from otdirectional._core.proposals.shaped_density import ShapedDensity
from otdirectional._core.protocols import Array

# A point says something of a design that is this near in each coordinate.
_NEAR = 0.6
# It searches a single design only if it is this near, since a mode may matter there alone.
_SAME = 0.1
# Another design is worth some calls if it is cheaper by this share of the cost's spread.
WORTH_SAVING = 0.1


@dataclass(frozen=True)
class Case:
    """The mean probability of an event over a box of designs, which may be a single one.

    That probability lies around the ``centre``. Checks that find it above the ``target`` send the
    run back to learning. A feasible design has a ``cost``, in units of the cost's spread.
    """

    lower: Array
    upper: Array
    centre: Array
    logic: Logic
    target: float = np.inf
    cost: float = np.inf

    @property
    def is_band(self) -> bool:
        return bool((self.lower < self.upper).any())

    def is_near(self, points: Array, reach: float = _NEAR) -> Array:
        designs = points[:, points.shape[1] - len(self.lower) :]
        return np.asarray(((designs > self.lower - reach) & (designs < self.upper + reach)).all(1))


def are_near(cases: tuple[Case, ...], points: Array) -> Array:
    """All of them are, if there are no design parameters."""
    near = [case.is_near(points) for case in cases] or [np.ones(len(points), dtype=bool)]
    return np.asarray(np.any(near, axis=0))


def are_as_wide(first: tuple[Case, ...], second: tuple[Case, ...]) -> bool:
    """Their integrals can then be compared, one by one."""
    widths = [[case.upper - case.lower for case in cases] for cases in (first, second)]
    return np.array_equal(widths[0], widths[1])


def are_searching(cases: tuple[Case, ...], points: Array) -> Array:
    is_single = cases and not any(case.is_band for case in cases)
    return cases[0].is_near(points, _SAME) if is_single else are_near(cases, points)


def with_designs(cases: tuple[Case, ...], inputs: Array, rng: np.random.Generator) -> Array:
    """Each row gets a design of the next case in turn."""
    if not cases:
        return inputs
    boxes = np.array([(case.lower, case.upper) for case in cases])[
        np.arange(len(inputs)) % len(cases)
    ]
    return np.hstack([inputs, rng.uniform(boxes[:, 0], boxes[:, 1])])


@dataclass(frozen=True)
class CaseDensity:
    """A density of the inputs for each case. The cases take the rows of a sample in turn."""

    cases: tuple[Case, ...]
    densities: tuple[PointDensity | ShapedDensity, ...]

    def sample(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """With weights that make each case's integral a mean over all the rows."""
        count = len(self.cases)
        inputs, weights = zip(
            *(one.sample(size // count, rng) for one in self.densities), strict=True
        )
        rows = np.stack(inputs, axis=1).reshape(-1, inputs[0].shape[1])
        return with_designs(self.cases, rows, rng), count * np.column_stack(weights).ravel()


@dataclass(frozen=True)
class UpdatedDensity(CaseDensity):
    """Of the data, and of the data with the event. ``measured`` is of the measurements alone.

    Its pools' weights are divided by about the evidence. The ``mean`` is that given the data.
    Any ``widening`` multiplies the measurements' errors, which changes the answer by this ``bias``.
    It ``is_too_sharp`` if it loses a precise measurement whose error cannot be widened.
    """

    measured: ShapedDensity
    log_evidence: float
    mean: Array
    widening: Array | None = None
    bias: float = 0.0
    is_too_sharp: bool = False
