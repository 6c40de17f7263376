"""Several integrals with checks of their own: at several designs, or the two of a ratio.

A point's last coordinates are its design parameters, if it has any.
"""

from dataclasses import dataclass

import numpy as np

from otdirectional._core.logic import Logic
from otdirectional._core.protocols import Array

from .proposal import Proposal

# A point says something of a design that is this near in each coordinate.
_NEAR = 0.6
# It searches a single design only if it is this near, since a mode may matter there alone.
_SAME = 0.1


@dataclass(frozen=True)
class Case:
    """The mean probability of an event over a box of designs, which may be a single one.

    That probability lies around the ``centre``. The three arrays have the shape (parameters,).
    A question that optimises also notes the case's ``target``, and the design's ``cost``.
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
    """Return whether each point says something of some case. With no cases, every point does."""
    near = [case.is_near(points) for case in cases] or [np.ones(len(points), dtype=bool)]
    return np.asarray(np.any(near, axis=0))


def are_searching(cases: tuple[Case, ...], points: Array) -> Array:
    """Return whether each point could have met a failure region that the cases have."""
    is_single = cases and not any(case.is_band for case in cases)
    return cases[0].is_near(points, _SAME) if is_single else are_near(cases, points)


def with_designs(cases: tuple[Case, ...], inputs: Array, rng: np.random.Generator) -> Array:
    """Give each row of ``inputs`` a random design of the next case in turn."""
    if not cases:
        return inputs
    boxes = np.array([(case.lower, case.upper) for case in cases])
    boxes = boxes[np.arange(len(inputs)) % len(cases)]
    return np.hstack([inputs, rng.uniform(boxes[:, 0], boxes[:, 1])])


@dataclass(frozen=True)
class CaseDensity(Proposal):
    """A proposal of the inputs for each case. The cases take the rows of a sample in turn."""

    cases: tuple[Case, ...]
    densities: tuple[Proposal, ...]

    def sample(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return points, with weights that make each case's integral a mean over all the rows."""
        count = len(self.cases)
        samples = [one.sample(size // count, rng) for one in self.densities]
        inputs, weights = zip(*samples, strict=True)
        rows = np.stack(inputs, axis=1).reshape(-1, inputs[0].shape[1])
        if not self.densities[0].draws_designs:
            rows = with_designs(self.cases, rows, rng)
        return rows, count * np.column_stack(weights).ravel()

    def groups(self, size: int) -> Array | None:
        groups = [one.groups(size // len(self.cases)) for one in self.densities]
        known = [one for one in groups if one is not None]
        return np.column_stack(known).ravel() if known else None

    @property
    def humps(self) -> Array:
        return np.vstack([one.humps for one in self.densities])


def cases_of(proposal: Proposal) -> tuple[Case, ...]:
    return proposal.cases if isinstance(proposal, CaseDensity) else ()
