"""Finite differences in the standard space.

Each step goes towards zero, so that it stays inside the range to which coordinates are clipped.
"""

from collections.abc import Callable

import numpy as np

from .protocols import Array


def stencil(point: Array, inputs: int, step: float) -> Array:
    """Return the point moved along each of its first inputs, of shape (inputs, dimension)."""
    points = np.tile(point, (inputs, 1))
    points[np.arange(inputs), np.arange(inputs)] -= np.where(point[:inputs] < 0, -step, step)
    return points


def slopes(function: Callable[[Array], Array], points: Array, step: float) -> Array:
    """Return forward differences of shape (points, dimension, outputs), from one call.

    ``function`` maps (rows, dimension) to (rows, outputs), or to (rows,) for a single output.
    ``points`` has at least one row. A negative ``step`` goes away from zero.
    """
    count, dimension = points.shape
    moved = [stencil(point, dimension, step) for point in points]
    values = function(np.vstack([points, *moved]))
    here = values[:count].reshape(count, 1, -1)
    there = values[count:].reshape(count, dimension, -1)
    return np.asarray((there - here) / np.where(points < 0, step, -step)[:, :, None])
