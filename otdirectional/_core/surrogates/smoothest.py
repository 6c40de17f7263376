"""The smoothest function that explains all but a few points, and how far those dip below it.

A surrogate must bend to every point, and so hides a faint dip in its own error. This fit may leave
points out, and has a Gaussian kernel, which predicts an analytic margin to many more digits.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import linalg

from otdirectional._core.clock import ask_for_time
from otdirectional._core.protocols import FEW_DIRECTIONS, TINY, Array

from .covariance import distances
from .warps import Warp, candidate_warps

# These are the kernels' variances, relative to the linear term, and lengths, the smoothest first.
_SHAPES = (1e-4, 30.0), (1.0, 12.0), (1.0, 5.0), (1.0, 2.0)
# These nuggets range from a solver that is exact to one that prints only a few digits.
_NOISES = 1e-13, 1e-10, 1e-6
# This many points are left out together, since one point in a dip would hide another.
LEFT_OUT = 3
# Kernels are tried for as long as the cubes of their matrices' sizes add up to less than this.
_MOST_WORK = 1e9


@dataclass(frozen=True)
class SmoothKernel:
    """A linear plus Gaussian kernel, whose distances are between points times ``metric``.

    An additive one sums a Gaussian in each coordinate, which suits the logarithm of a product.
    """

    metric: Array
    variance: float
    noise: float
    is_additive: bool = False

    def __call__(self, first: Array, second: Array) -> Array:
        linear = 1 + first @ second.T / (4 * first.shape[1])
        first, second = first @ self.metric, second @ self.metric
        if not self.is_additive:
            return np.asarray(linear + self.variance * np.exp(-(distances(first, second) ** 2) / 2))
        gaps = (np.subtract.outer(*pair) for pair in zip(first.T, second.T, strict=True))
        curves = sum(np.exp(-(gap**2) / 2) for gap in gaps) / first.shape[1]
        return np.asarray(linear + self.variance * curves)

    def matrix(self, points: Array) -> Array:
        return self(points, points) + self.noise * len(points) * np.eye(len(points))


@dataclass(frozen=True)
class Smoothest:
    """A kernel regression of one part's margin, with ``weights`` of shape (points,)."""

    kernel: SmoothKernel
    warp: Warp
    points: Array
    weights: Array

    def __call__(self, points: Array) -> Array:
        return self.warp.inverse(self.kernel(points, self.points) @ self.weights)


@dataclass(frozen=True)
class Dips:
    """The ``rows`` that a ``fit`` left out, and by how many deviations each lies below it."""

    fit: Smoothest
    rows: Array
    scores: Array


def dips_of(points: Array, margins: Array, metric: Array) -> list[Dips]:
    """Return, for each part, the likeliest smooth fit that leaves out a few low points.

    ``margins`` has the shape (points, parts). The surrogate's ``metric`` is one of those tried.
    """
    size, dimension = points.shape
    kinds = [
        (metric / (np.linalg.norm(metric) + TINY), False),
        (np.eye(dimension) / dimension**0.5, False),
    ]
    kinds += [(np.eye(dimension), True)] if dimension <= FEW_DIRECTIONS else []
    kernels = [
        SmoothKernel(one / length, variance, noise, is_additive)
        for (variance, length), noise in product(_SHAPES, _NOISES)
        for one, is_additive in kinds
    ][: max(int(_MOST_WORK / size**3), 1)]
    warps = [warp for column in margins.T for warp in candidate_warps(column[:, None])]
    own = np.repeat(margins, len(warps) // margins.shape[1], axis=1).T
    targets = np.column_stack([warp(column) for warp, column in zip(warps, own, strict=True)])
    slopes = np.column_stack([one.log_slopes(row) for one, row in zip(warps, own, strict=True)])
    scores, rows = zip(*(_trimmed(one, points, targets, slopes) for one in kernels), strict=True)
    found = []
    for columns in np.split(np.arange(len(warps)), margins.shape[1]):
        table = np.array(scores)[:, columns]
        best, column = np.unravel_index(table.argmax(), table.shape)
        at = columns[column]
        found.append(_without(rows[best][:, at], kernels[best], warps[at], points, targets[:, at]))
    return found


def _trimmed(
    kernel: SmoothKernel, points: Array, targets: Array, log_slopes: Array
) -> tuple[Array, Array]:
    """Return each column's log likelihood without the rows that dip most, and those rows.

    ``targets`` has the shape (points, columns). The results have the shapes (columns,) and
    (LEFT_OUT, columns).
    """
    ask_for_time(2 * len(points) ** 3)
    factor = linalg.cholesky(kernel.matrix(points), lower=True, check_finite=False)
    inverse = linalg.lapack.dtrtri(factor, lower=True)[0]
    whitened = inverse @ targets
    columns = np.arange(targets.shape[1])
    precisions = np.tile((inverse**2).sum(axis=0)[:, None], len(columns))
    scores = log_slopes.sum(axis=0) - np.log(np.diag(factor)).sum()
    rows, axes = [], list[Array]()
    for _ in range(LEFT_OUT):
        # To leave a row out is to project its column of the inverse out of the whitened targets.
        row = (inverse.T @ whitened / np.sqrt(np.abs(precisions) + TINY)).argmin(axis=0)
        axis = inverse[:, row]
        for earlier in axes:
            axis = axis - earlier * (earlier * axis).sum(axis=0)
        lengths = np.linalg.norm(axis, axis=0) + TINY
        axis = axis / lengths
        whitened = whitened - axis * (axis * whitened).sum(axis=0)
        precisions -= (inverse.T @ axis) ** 2
        precisions[row, columns] = np.inf
        scores -= np.log(lengths) + log_slopes[row, columns]
        rows.append(row)
        axes.append(axis)
    squares = (whitened**2).sum(axis=0) + TINY
    return scores - (len(points) - LEFT_OUT) / 2 * np.log(squares), np.array(rows)


def _without(rows: Array, kernel: SmoothKernel, warp: Warp, points: Array, targets: Array) -> Dips:
    """Fit all but these ``rows``, and score how far each of them lies below the fit."""
    matrix = kernel.matrix(points)
    kept = np.delete(np.arange(len(points)), rows)
    factor = linalg.cho_factor(matrix[np.ix_(kept, kept)])
    between = matrix[np.ix_(kept, rows)]
    weights = linalg.cho_solve(factor, targets[kept])
    unexplained = matrix[rows, rows] - (linalg.cho_solve(factor, between) * between).sum(axis=0)
    variances = np.abs(unexplained * (targets[kept] @ weights)) / len(kept)
    scores = (weights @ between - targets[rows]) / np.sqrt(variances + TINY)
    return Dips(Smoothest(kernel, warp, points[kept], weights), rows, scores)
