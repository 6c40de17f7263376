"""How well a surrogate knows its limit state around a design point."""

import numpy as np

from otdirectional._core.laws.directions import unit
from otdirectional._core.protocols import TINY, Array

from .predictor import Predictor, deciding_parts

# A design point is known if the limit state around it is, to this many standard deviations.
# That places it to about 0.1 along the limit state, at a usual reliability index.
KNOWN = 0.015
# Its direction rests on the limit state about this far to each side.
_AROUND = 0.7
# So many points are looked at there, and the slope along their rays is taken with this step.
_LOOKED_AT, _STEP = 8, 0.02


def beside(point: Array, count: int, rng: np.random.Generator) -> Array:
    """Pairs on opposite sides of it, in its tangent plane, of shape (count, dimension)."""
    normal = unit(point[None])
    moves = rng.standard_normal((count // 2, len(point)))
    moves = _AROUND * unit(moves - moves @ normal.T * normal)
    return np.asarray(point + np.vstack([moves, -moves]))


def blur_around(predictor: Predictor, point: Array) -> float:
    """The surrogate's own deviation there, as a distance along the rays."""
    points = np.vstack([point, beside(point, _LOOKED_AT, np.random.default_rng(0))])
    means, deviations = predictor.predict(points)
    deciding = np.arange(len(points)), deciding_parts(predictor.logic, means)
    falls = np.abs(means - predictor.means((1 + _STEP) * points))[deciding]
    distances = _STEP * np.linalg.norm(point) * deviations[deciding] / (falls + np.sqrt(TINY))
    return float(predictor.deviation_inflation * np.median(distances))
