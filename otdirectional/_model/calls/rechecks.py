"""Solves a stored point again, to see whether stored values are still the model's.

That point is the witness. It goes first in the next batch, so it costs no wait of its own.
"""

import contextlib
from collections.abc import Callable, Hashable
from contextvars import ContextVar
from dataclasses import dataclass, field

import numpy as np

from otdirectional._core.protocols import Array
from otdirectional._storage.codec import stored

from .running import holding

# A model has changed if it is off by this share of its outputs' spread. Less may be its noise.
_CHANGED = 0.01
# Nor do the last digits of a large output count.
_LAST_DIGITS = 1e-9
# The spread is that of the first rows, so many. Later ones crowd around the limit state.
USUAL_ROWS = 32
_MESSAGE = (
    "The model no longer gives the values of the interrupted run: {}. Build a new algorithm for a "
    "model that has changed. If this is only the solver's noise, call setRecheck(False)."
)


class ModelChanged(ValueError):
    """The model no longer gives a stored value."""


@stored
@dataclass(frozen=True)
class Witness:
    """A witness is a stored ``point`` with its ``outputs``, to be solved again.

    The ``usual`` outputs, of shape (rows, outputs), give the spread by which a change is judged.
    """

    point: Array
    outputs: Array
    usual: Array

    def is_contradicted_by(self, again: Array) -> bool:
        """Tell whether outputs that were solved again have other values. A NaN is no value."""
        return bool(self._are_off(again).any())

    def disagreement(self, again: Array) -> str | None:
        """Describe how the outputs solved again differ, if they do. A NaN counts as a change."""
        columns = np.flatnonzero(self._are_off(again) | np.isnan(again))
        if not len(columns):
            return None
        at = columns[0]
        place = np.array2string(self.point, threshold=12, separator=", ", max_line_width=999)
        now = "no value (if the solver only crashed, run again)"
        now = now if np.isnan(again[at]) else f"{again[at]:.6g}"
        return f"at {place}, output {at} had {self.outputs[at]:.6g} and now has {now}"

    def confirm(self, again: Array) -> None:
        if disagreement := self.disagreement(again):
            raise ModelChanged(_MESSAGE.format(disagreement))

    def _are_off(self, again: Array) -> Array:
        spread = np.subtract(*np.percentile(self.usual, [75, 25], axis=0))
        size = np.abs(self.outputs)
        allowed = _CHANGED * np.where(spread > 0, spread, size) + _LAST_DIGITS * size
        return np.asarray(np.abs(again - self.outputs) > allowed)


def latest_witness(points: Array, outputs: Array, earlier: Witness | None = None) -> Witness | None:
    """Return the last finite row as a witness, or else the ``earlier`` witness."""
    rows = np.flatnonzero(np.isfinite(outputs).all(axis=1))
    if not len(rows):
        return earlier
    usual = earlier.usual if earlier else outputs[:0]
    if len(usual) < USUAL_ROWS:
        usual = np.vstack([usual, outputs[rows[: USUAL_ROWS - len(usual)]]])
    return Witness(points[rows[-1]].copy(), outputs[rows[-1]].copy(), usual)


@dataclass
class Rechecks:
    """A run notes here the journals that it has ``confirmed``, and the rechecks ``put_off``.

    A run ``is_retry`` if the same algorithm's last one ended with an exception.
    """

    is_on: bool
    is_retry: bool
    confirmed: set[Hashable]
    put_off: dict[Hashable, Callable[[], None]] = field(default_factory=dict)


_RECHECKS: ContextVar[Rechecks | None] = ContextVar("rechecks", default=None)
_HAS_WITNESS: ContextVar[bool] = ContextVar("has_witness", default=False)


def current_rechecks() -> Rechecks | None:
    """Return the rechecks of the run in progress, or None outside a run."""
    return _RECHECKS.get()


def make_rechecks_put_off() -> None:
    rechecks = _RECHECKS.get()
    for recheck in list(rechecks.put_off.values()) if rechecks else ():
        recheck()


def has_witness() -> bool:
    """Tell whether the batch's first point is a witness, for which no stored value will do."""
    return _HAS_WITNESS.get()


def rechecking(rechecks: Rechecks) -> contextlib.AbstractContextManager[Rechecks]:
    return holding(_RECHECKS, rechecks)


def solve_with_witness(
    witness: Witness | None, points: Array, solve: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """Solve any witness and then the points, of shape (points, inputs), in one batch.

    Return the witness's outputs, of shape (0 or 1, outputs), and those of the points.
    """
    batch = np.vstack([witness.point, points]) if witness else points
    with holding(_HAS_WITNESS, witness is not None):
        values = solve(batch)
    count = len(batch) - len(points)
    return values[:count], values[count:]
