"""The table of a run's evaluations."""

from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from otdirectional._core.protocols import TINY, USUAL_CLIP, Array

# A fit's time is cubic in its points, so it takes at most this many more points than inputs.
LARGEST_TRAINING_SET = 1000
# Up to this many more points than inputs, a fit takes them all. Later it takes only useful ones.
FULL_TRAINING_SET = 400
# A twin lies about this far from its point, in each input.
_TWIN_STEP = 0.05


class Purpose(IntEnum):
    """Why a point was asked for. Stored tables hold these numbers."""

    GIVEN = 0
    REPEAT = 1
    SEARCH = 2
    LEARN = 3
    FOLLOW = 4
    CHECK = 5
    SLOPE = 6
    LEAD = 7


@dataclass(frozen=True)
class Table:
    """The evaluations of a run, with one row for each point.

    Attributes
    ----------
    points, parts
        Standard points, of shape (rows, dimension), and the margin of each part of the event there,
        of shape (rows, parts). NaN means that the model gave no value.
    purposes, in_training_set
        Why each point was asked for, and whether the surrogate is fitted to it, of shape (rows,).
    cheap
        The answers of a cheap model. It has no column if there is no such model.
    measured, outputs
        Given data, the measured outputs, and all the model's outputs for any data that come later.
    """

    points: Array
    parts: Array
    purposes: Array
    in_training_set: Array
    cheap: Array
    measured: Array = field(default_factory=lambda: np.empty((0, 0)))
    outputs: Array = field(default_factory=lambda: np.empty((0, 0)))

    def __post_init__(self) -> None:
        for name in ("measured", "outputs"):
            if len(getattr(self, name)) != len(self):
                object.__setattr__(self, name, self.points[:, :0])

    @classmethod
    def given(cls, points: Array, parts: Array, *others: Array) -> "Table":
        purposes = np.full(len(points), Purpose.GIVEN)
        in_training_set = np.ones(len(points), dtype=bool)
        return cls(reachable(points), parts, purposes, in_training_set, parts[:, :0], *others)

    def __len__(self) -> int:
        return len(self.points)

    def __add__(self, other: "Table") -> "Table":
        if not (len(self) and len(other)):
            return self if len(self) else other
        columns = zip(vars(self).values(), vars(other).values(), strict=True)
        return Table(*map(np.concatenate, columns))

    def __getitem__(self, rows: Array | slice) -> "Table":
        return Table(*(column[rows] for column in vars(self).values()))

    @property
    def values(self) -> Array:
        """The margins and then the measured outputs, of shape (rows, parts + measured)."""
        return np.hstack([self.parts, self.measured])

    @property
    def is_known(self) -> Array:
        """Whether the model gave a value at each row."""
        return np.asarray(~np.isnan(self.parts).any(axis=1))

    def for_another_guide(self) -> "Table":
        """Return it with a training set that any guide can fit: if need be, its first rows."""
        beyond_inputs = np.cumsum(self.in_training_set) - self.points.shape[1]
        if beyond_inputs.max(initial=0) <= LARGEST_TRAINING_SET:
            return self
        is_kept = self.in_training_set & (beyond_inputs <= FULL_TRAINING_SET)
        return replace(self, in_training_set=is_kept)

    def count(self, purpose: Purpose) -> int:
        return int(np.count_nonzero(self.purposes == purpose))

    @property
    def calls(self) -> int:
        """The number of rows that the run has paid for."""
        return len(self) - self.count(Purpose.GIVEN)


def reachable(points: Array) -> Array:
    """Clip the points as the model's inputs are clipped, so that the surrogate sees the same."""
    return np.clip(points, -USUAL_CLIP, USUAL_CLIP)


def twins(points: Array, inputs: int, rng: np.random.Generator) -> Array:
    """Return a random point close beside each point, with the same state and design."""
    steps = _TWIN_STEP * rng.standard_normal(points.shape)
    return reachable(points + steps * (np.arange(points.shape[1]) < inputs))


def without_idle(parts: Array, is_idle: Array) -> Array:
    """Make each idle part infinitely safe or failing, so that it never decides the event.

    ``parts`` has the shape (rows, parts), and ``is_idle`` the shape (parts,).
    """
    return np.where(is_idle, np.where(parts > 0, np.inf, -np.inf), parts)


def finite(parts: Array) -> Array:
    """Replace each infinite margin by the largest finite size in its column, keeping its sign."""
    largest = np.abs(parts).max(axis=0, where=np.isfinite(parts), initial=TINY)
    return np.clip(parts, -largest, largest)
