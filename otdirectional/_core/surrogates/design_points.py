"""How well a surrogate knows its limit state around a design point."""

import numpy as np

from otdirectional._core.laws.directions import unit
from otdirectional._core.protocols import TINY, Array

from .predictor import Predictor, deciding_parts

# A design point is known once the limit state around it is located to this distance.
# That places it to about 0.1 along the limit state, at a usual reliability index.
KNOWN = 0.015
# The design point's direction depends on the limit state up to about this far to each side.
_AROUND = 0.7
# The surrogate's uncertainty is read at this many points around the design point.
_LOOKED_AT = 8
# The slope along their rays is a finite difference with this relative step.
_STEP = 0.02


def beside(point: Array, count: int, rng: np.random.Generator) -> Array:
    """Return opposite pairs around a point in its tangent plane, of shape (count, dimension)."""
    normal = unit(point[None])
    moves = rng.standard_normal((count // 2, len(point)))
    moves = _AROUND * unit(moves - moves @ normal.T * normal)
    return np.asarray(point + np.vstack([moves, -moves]))


def blur_around(predictor: Predictor, point: Array) -> float:
    """Return the standard deviation of the limit state's radius around a design point."""
    points = np.vstack([point, beside(point, _LOOKED_AT, np.random.default_rng(0))])
    means, deviations = predictor.predict(points)
    deciding = np.arange(len(points)), deciding_parts(predictor.logic, means)
    falls = np.abs(means - predictor.means((1 + _STEP) * points))[deciding]
    distances = _STEP * np.linalg.norm(point) * deviations[deciding] / (falls + np.sqrt(TINY))
    return float(predictor.deviation_inflation * np.median(distances))
