"""Rounding, by which another processor asks the model for the very same points.

Its last bits differ, and searches amplify that, so a journal would not know the points again.
"""

from typing import TYPE_CHECKING

import numpy as np

from otdirectional._core.protocols import Array

if TYPE_CHECKING:
    from otdirectional._model.events.parameters import Parameters
    from otdirectional._model.laws.inputs import InputSpace

# Standard points are rounded to multiples of this, a millionth of a standard deviation.
GRID = 2.0**-20
# A length of fewer steps than this is measured too coarsely on the grid.
FEWEST_STEPS = 256
# Each point is then scaled by up to this share of a step.
_SCALING = 0.125
# The factor has this many values.
_FACTORS = 1_048_573
# A map of dependent inputs multiplies matrices, and so has last bits of its own beyond these.
_KEPT_BITS = 38
# An input whose spread is a smaller share of its size needs all its bits.
_LEAST_SPREAD = 2.0**-12


def on_grid(points: Array, step: float) -> Array:
    """Round standard points to multiples of a step. A step of zero leaves them as they are.

    On a lattice, a linear margin takes the same value near many roots, which looks like a plateau.
    So each point is scaled a little, by a factor that whole numbers make the same everywhere.
    """
    if not step:
        return points
    steps = np.rint(points / step)
    whole = steps.astype(np.int64) % _FACTORS
    shares = np.einsum("...i,...i", whole, whole)[..., None] % _FACTORS / _FACTORS
    # Adding zero turns -0.0 into 0.0.
    return np.asarray(steps * (step * (1 + _SCALING * step * shares)) + 0.0)


def physical_points(
    space: "InputSpace", points: Array, grid: float | None, parameters: "Parameters | None" = None
) -> Array:
    """Return what the model receives for standard points that :func:`on_grid` has rounded.

    The points have shape (points, dimension), and the result (points, the model's inputs).
    """
    physical = space.to_physical(points)
    if grid:
        physical = space.reproducible(physical)
    physical = np.ascontiguousarray(physical[:, : space.inputs])
    if parameters:
        first = -len(parameters.indices)
        physical[:, first:] = parameters.rounded(physical[:, first:])
    return physical


def without_last_bits(values: Array, typical: Array) -> Array:
    """Round physical values. ``typical`` has two rows of them, a standard deviation apart."""
    mantissas, exponents = np.frexp(values)
    rounded = np.ldexp(np.rint(np.ldexp(mantissas, _KEPT_BITS)), exponents - _KEPT_BITS)
    is_wide = np.abs(typical[1] - typical[0]) > _LEAST_SPREAD * np.abs(typical).max(axis=0)
    return np.where(is_wide, rounded, values)
