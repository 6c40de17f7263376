"""A narrow dip of a margin, as a Gaussian bump that a surrogate subtracts.

One kernel cannot be both short enough for a pocket and long enough for the rest, and the likeliest
one takes the pocket for noise. The bump leaves the kernel only what it misses.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from otdirectional._core.clock import ask_for_time
from otdirectional._core.protocols import TINY, Array

from .subspace import Subspace

# A pocket that is narrow in more directions than this has too little probability to matter.
_MOST_AXES = 4
# Errors beyond this share of the depth count less: they are of the rest of the margin.
_USUAL_ERROR = 0.03
# The axes' lengths weigh as this many errors, so a bump goes on where no point says otherwise.
_PENALTY = 1.5
# Keeps a first parabola from passing through every point, and its axes from being nil.
_RIDGE = 1e-3
# A bump is never surer than this share of its depth.
_LEAST_ERROR = 0.01
# Each fit goes on from the last, so this many evaluations are enough.
_EVALUATIONS = 40
# Its parameters are multiples of this, so that another processor goes on to the same points.
_GRID = 2.0**-12


@dataclass(frozen=True)
class Bump:
    """One ``part`` dips by ``depth * exp(-|axes @ point - offsets| ** 2)``.

    ``axes`` has the shape (axes, coordinates), and ``error`` is a share of the depth.
    """

    part: int
    depth: float
    axes: Array
    offsets: Array
    error: float = _USUAL_ERROR

    @classmethod
    def around(cls, part: int, points: Array, depths: Array) -> "Bump":
        """From the least curved parabola through the logarithms of the ``depths`` that count."""
        centre, depth = points[depths.argmax()], float(depths.max())
        counts = depths > _USUAL_ERROR * depth
        moves, logs = points[counts] - centre, np.log(depths[counts] / depth)
        moves /= (width := np.linalg.norm(moves, axis=1).mean() + TINY)
        products = moves @ moves.T
        weights = np.linalg.solve(products + products**2 + _RIDGE * np.eye(len(logs)), logs)
        curvatures, axes = np.linalg.eigh(-(moves.T * weights) @ moves / width**2)
        axes = (axes * np.sqrt(np.maximum(curvatures, _RIDGE))).T[-_MOST_AXES:]
        return cls(part, depth, axes, axes @ centre)

    @property
    def width(self) -> float:
        """Its standard deviation where it is narrowest."""
        return float(1 / (np.sqrt(2) * np.linalg.norm(self.axes, 2) + TINY))

    def __call__(self, points: Array) -> Array:
        return np.asarray(self.depth * np.exp(-self._squares(points)))

    def deviations(self, points: Array) -> Array:
        """They reach further than the bump, since its flanks are known least."""
        return np.asarray(self.error * self.depth * np.exp(-self._squares(points) / 2))

    def nearest(self, point: Array, spread: float) -> tuple[Array, Array]:
        """The mean and a root of the covariance of a Gaussian around a point, times the bump."""
        _, sizes, axes = np.linalg.svd(self.axes, full_matrices=False)
        shrinks = 1 - (1 + 2 * (spread * sizes) ** 2) ** -0.5
        root = spread * (np.eye(len(point)) - (axes.T * shrinks) @ axes)
        pull = 2 * (self.offsets - self.axes @ point) @ self.axes
        return point + root @ (root @ pull), root

    def fitted(self, points: Array, depths: Array) -> "Bump":
        """By robust least squares, starting from itself."""
        centre = points[self(points).argmax()]
        features, count = np.column_stack([points - centre, -np.ones(len(points))]), len(self.axes)
        start = np.append(np.column_stack([self.axes, self.offsets - self.axes @ centre]), 0.0)
        penalty = _PENALTY * min(self.error, 2 * _USUAL_ERROR) * np.eye(len(start))

        def terms(values: Array) -> tuple[Array, Array]:
            ask_for_time()
            along = features @ values[:-1].reshape(count, -1).T
            return along, np.exp(np.minimum(values[-1], 1.0) - (along**2).sum(axis=1))

        def errors(values: Array) -> Array:
            return np.append(terms(values)[1] - depths / self.depth, penalty @ values)

        def slopes(values: Array) -> Array:
            along, heights = terms(values)
            of_axes = -2 * (along[:, :, None] * features[:, None]).reshape(len(points), -1)
            own = heights[:, None] * np.column_stack([of_axes, np.ones(len(points))])
            return np.vstack([own, penalty])

        options = {"loss": "cauchy", "f_scale": _USUAL_ERROR, "max_nfev": _EVALUATIONS}
        values = np.rint(optimize.least_squares(errors, start, slopes, **options).x / _GRID) * _GRID
        axes, offsets = np.hsplit(values[:-1].reshape(count, -1), [len(centre)])
        depth = self.depth * float(np.exp(min(values[-1], 1.0)))
        bump = Bump(self.part, depth, axes, offsets[:, 0] + axes @ centre)
        shares, gaps = bump(points) / depth, (bump(points) - depths) / depth
        error = np.sqrt(shares @ gaps**2 / (shares @ shares + TINY))
        return replace(bump, error=float(np.clip(error, _LEAST_ERROR, 1.0)))

    def within(self, subspace: Subspace | None) -> "Bump":
        """The same, of the subspace's coordinates."""
        return replace(self, axes=subspace.reduced(self.axes)) if subspace else self

    def _squares(self, points: Array) -> Array:
        return np.asarray(((points @ self.axes.T - self.offsets) ** 2).sum(axis=1))


def depths_of(bumps: tuple[Bump, ...], points: Array, parts: int) -> tuple[Array, Array]:
    """Their sums and the deviations of those, each of shape (points, parts)."""
    depths, deviations = np.zeros((2, len(points), parts))
    for bump in bumps:
        depths[:, bump.part] += bump(points)
        deviations[:, bump.part] += bump.deviations(points)
    return depths, deviations
