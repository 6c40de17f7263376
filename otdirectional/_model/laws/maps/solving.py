"""Inverts increasing functions with no tolerance on the unknown, so that its unit cannot matter."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from otdirectional._core.protocols import Array

# A Gaussian score this close to its target gives a tail probability right to 1e-8.
_SCORE_TOLERANCE = 1e-9
# Every third step halves the number of floats in the bracket, which 64 halvings exhaust.
_HALVING_PERIOD = 3
_MOST_STEPS = 64 * _HALVING_PERIOD
_SIGNLESS = np.iinfo(np.int64).max

Excess = Callable[[Array, NDArray[np.intp]], Array]


def solve(excess: Excess, ends: Array, at_ends: Array) -> Array:
    """For each row, the least value between its two ``ends`` whose excess is not negative.

    ``excess(values, rows)`` increases with the values, and may jump or be infinite.
    """
    ends, at_ends = ends.copy(), at_ends.copy()
    rows = np.arange(len(ends))
    last_side = np.full(len(ends), -1)
    for step in range(1, _MOST_STEPS + 1):
        rows = rows[np.nextafter(ends[rows, 0], np.inf) < ends[rows, 1]]
        if not len(rows):
            break
        low, high = ends[rows].T
        with np.errstate(all="ignore"):
            secant = low + (high - low) * at_ends[rows, 0] / (at_ends[rows, 0] - at_ends[rows, 1])
        secant = np.where((low < secant) & (secant < high), secant, low / 2 + high / 2)
        values = secant if step % _HALVING_PERIOD else _middle_float(low, high)
        found = excess(values, rows)
        side = (found >= 0).astype(int)
        # The Illinois rule: an end that stays twice counts for half, so that it moves too.
        at_ends[rows, 1 - side] /= np.where(side == last_side[rows], 2, 1)
        ends[rows, side] = values
        at_ends[rows, side] = found
        last_side[rows] = side
        close = np.abs(found) < _SCORE_TOLERANCE
        ends[rows[close]] = values[close, None]
    return ends[:, 1]


def _middle_float(low: Array, high: Array) -> Array:
    """The float with as many floats between it and each end."""
    first, last = (_ranked(np.ascontiguousarray(end).view(np.int64)) for end in (low, high))
    return _ranked((first >> 1) + (last >> 1) + (first & last & 1)).view(np.float64)


def _ranked(bits: NDArray[np.int64]) -> NDArray[np.int64]:
    """Turns the bits of floats into integers of the same order, and back."""
    return np.where(bits < 0, bits ^ _SIGNLESS, bits)
