"""A *pocket*, or narrow valley of a margin, modelled as a Gaussian bump to subtract.

One kernel cannot be both short enough for a pocket and long enough for the rest, and maximum
likelihood takes the pocket for noise. With a bump, the kernel need only fit the residual.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from otdirectional._core.clock import ask_for_time
from otdirectional._core.protocols import TINY, Array

from .subspace import Subspace

# A pocket that is narrow in more directions than this has too little probability to matter.
_MOST_AXES = 4
# The robust fit discounts errors beyond this share of the depth, as not due to the pocket.
_USUAL_ERROR = 0.03
# This ridge penalty, in units of the error, keeps a bump wide where no point shows it narrow.
_PENALTY = 1.5
# This ridge keeps the first quadratic fit from interpolating, and its curvatures from being zero.
_RIDGE = 1e-3
# A bump's error is at least this share of its depth.
_LEAST_ERROR = 0.01
# Each fit goes on from the last, so this many evaluations are enough.
_EVALUATIONS = 40
# The parameters are rounded to this, so that another processor goes on to the same points.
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
        """Return a first bump, from the least curved quadratic through the log of the ``depths``.

        ``points`` has the shape (points, coordinates), and ``depths`` the shape (points,).
        """
        centre = points[depths.argmax()]
        depth = float(depths.max())
        counts = depths > _USUAL_ERROR * depth
        moves = points[counts] - centre
        logs = np.log(depths[counts] / depth)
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
        """Return its standard deviation at each point, which decays more slowly than the bump."""
        return np.asarray(self.error * self.depth * np.exp(-self._squares(points) / 2))

    def nearest(self, point: Array, spread: float) -> tuple[Array, Array]:
        """Return the mean and a covariance root of the bump times a Gaussian density.

        That density is centred on ``point``, with the standard deviation ``spread``. The shapes are
        (coordinates,) and (coordinates, coordinates).
        """
        _, sizes, axes = np.linalg.svd(self.axes, full_matrices=False)
        shrinks = 1 - (1 + 2 * (spread * sizes) ** 2) ** -0.5
        root = spread * (np.eye(len(point)) - (axes.T * shrinks) @ axes)
        pull = 2 * (self.offsets - self.axes @ point) @ self.axes
        return point + root @ (root @ pull), root

    def fitted(self, points: Array, depths: Array) -> "Bump":
        """Return the bump fitted to these ``depths`` by robust least squares, from this one."""
        centre = points[self(points).argmax()]
        features = np.column_stack([points - centre, -np.ones(len(points))])
        count = len(self.axes)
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
        shares = bump(points) / depth
        gaps = (bump(points) - depths) / depth
        error = np.sqrt(shares @ gaps**2 / (shares @ shares + TINY))
        return replace(bump, error=float(np.clip(error, _LEAST_ERROR, 1.0)))

    def within(self, subspace: Subspace | None) -> "Bump":
        """Return the same bump as a function of the subspace's coordinates."""
        return replace(self, axes=subspace.reduced(self.axes)) if subspace else self

    def _squares(self, points: Array) -> Array:
        return np.asarray(((points @ self.axes.T - self.offsets) ** 2).sum(axis=1))


def depths_of(bumps: tuple[Bump, ...], points: Array, parts: int) -> tuple[Array, Array]:
    """Return the bumps' total depth and its standard deviation, each of shape (points, parts)."""
    depths, deviations = np.zeros((2, len(points), parts))
    for bump in bumps:
        depths[:, bump.part] += bump(points)
        deviations[:, bump.part] += bump.deviations(points)
    return depths, deviations
