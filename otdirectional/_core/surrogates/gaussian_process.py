"""A Gaussian process of the parts' margins, with one kernel for all.

Its metric is stretched along its own gradients, which works among many inputs and in any basis.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy import linalg

from otdirectional._core.clock import ask_for_time
from otdirectional._core.protocols import TINY, Array

from . import covariance
from .covariance import GRID, JITTER, Choice, Kernel, likelier_metric
from .warps import Warp, candidate_warps

# A first fit tries these indices, which span the grid of kernels coarsely.
_FIRST_CHOICES = tuple(product((1, 3), (0, 2, 4), (0,), (0,)))
# A first fit may try each of those kernels with no additive term, and with a large one.
_FIRST_ADDITIVE = 0, 3
# Every fit then moves at most so many steps on the grid, since the next goes on from it.
_MOST_MOVES = 3
# With more inputs than this, an additive term takes too much memory.
_MOST_ADDITIVE = 100
# The metric is stretched this many times in a first fit, and once in each later one.
_FIRST_STRETCHES = 4
# This finite-difference step suits the additive curves, which are smooth on a scale of one.
_STEP = 1e-3
# Noise can explain any misfit, so each step up its grid must gain this much log likelihood.
_NOISE_PENALTY = 8.0
# A direction's length in the metric is this power of its mean squared slope.
_METRIC_POWER = 0.6
# No direction's length is quite zero, or no later point could show that the direction matters.
_METRIC_FLOOR = 1e-3
# A block of the kernel matrix has about this many entries, to stay in the processor's cache.
_BLOCK_VALUES = 30_000
# A block of fewer points is not worth a matrix product.
_LEAST_BLOCK = 200
# A local mean of squared errors can be this many times their variance by chance.
_CHANCE_EXCESS = 3.0
# A point whose leave-one-out error is this many standard deviations is an outlier.
_OUTLIER = 7.0
# A fit with outliers is tried again from this multiple of the identity metric, to resolve dips.
_SHORT_METRIC = 3.0
# That second try has the shortest length, and no noise that could explain the outliers away.
_SHORT_CHOICE = 0, 2, 0, 0
# The metric is also optimised once there are this many points for each of its entries.
_POINTS_PER_ENTRY = 0.9
# With more points than this, optimising the metric takes too long.
_MOST_OPTIMISED = 500


@dataclass(frozen=True)
class GaussianProcess:
    """A Gaussian process of the warped ``margins``, with the penalised log likelihood ``score``.

    ``points`` has the shape (points, coordinates), and ``margins`` the shape (points, parts).
    """

    points: Array
    margins: Array
    kernel: Kernel
    warp: Warp
    score: float

    def predict(self, points: Array) -> tuple[Array, Array]:
        """Return the warped margins' means and standard deviations, of shape (points, parts)."""
        length, variance = self.kernel.values[:2]
        ask_for_time(2 * points.size * points.shape[1])
        stretched = points @ self.kernel.metric
        trends = self.kernel.trends(points)
        size = max(_BLOCK_VALUES // len(self.points), _LEAST_BLOCK)
        means, explained, widenings = [], [], []
        for start in range(0, len(points) or 1, size):
            ask_for_time()
            distances = covariance.distances(stretched[start : start + size], self._stretched)
            widenings.append(self._widenings(distances))
            covariances = covariance.matern(distances, length, variance)
            covariances += trends[start : start + size] @ self._trends.T
            means.append(covariances @ self._weights)
            rotated = linalg.blas.dtrmm(1.0, self._inverse, covariances.T, lower=1, overwrite_b=1)
            explained.append(np.einsum("ij,ij->j", rotated, rotated))
        left = np.maximum(self.kernel.prior_variance(points) - np.concatenate(explained), JITTER)
        return np.vstack(means), np.sqrt(np.outer(left, self._variances) * np.vstack(widenings))

    def means(self, points: Array) -> Array:
        """Return the means alone, which is much faster than ``predict``."""
        length, variance = self.kernel.values[:2]
        stretched = points @ self.kernel.metric
        means = self.kernel.trends(points) @ (self._trends.T @ self._weights)
        size = max(_BLOCK_VALUES // len(self.points), _LEAST_BLOCK)
        for start in range(0, len(points), size):
            ask_for_time()
            distances = covariance.distances(stretched[start : start + size], self._stretched)
            means[start : start + size] += (
                covariance.matern(distances, length, variance) @ self._weights
            )
        return np.asarray(means)

    def among(self, margins: Array, is_own: Array) -> "GaussianProcess":
        """Return a process with the same kernel, for ``margins`` that have more parts.

        ``is_own``, of shape (parts,), marks the parts that it has already, which keep their warp.
        """
        scale = 2 * np.abs(margins).max(axis=0) + TINY
        scale[is_own] = self.warp.scale
        return replace(self, margins=margins, warp=Warp(self.warp.side, scale))

    def left_out(self) -> Array:
        """Return the leave-one-out predictions of the warped margins, of shape (points, parts)."""
        return np.asarray(self.warp(self.margins) - self._weights / self._precisions)

    @property
    def has_outliers(self) -> bool:
        return bool(self._squared_standardised_errors.max() > _OUTLIER**2)

    def slopes(self, points: Array, parts: Array) -> Array:
        """Return the unit gradient of one part's mean at each point, in the shape of ``points``.

        ``parts``, of shape (points,), says which part.
        """
        length, variance = self.kernel.values[:2]
        metric = self.kernel.metric
        weights = self._weights.T[parts]
        ask_for_time(10 * points.size * max(self.points.shape))
        scaled = np.sqrt(5) * covariance.distances(points @ metric, self._stretched) / length
        pulls = -variance * 5 / (3 * length**2) * (1 + scaled) * np.exp(-scaled) * weights
        slopes = (pulls.sum(axis=1)[:, None] * points - pulls @ self.points) @ metric @ metric.T
        slopes += weights @ self.points / (4 * points.shape[1])
        curves = self.kernel.curves
        if self.kernel.values[4]:
            rises = (curves(points + _STEP) - curves(points - _STEP)) / (2 * _STEP)
            slopes += (np.tensordot(weights, curves(self.points), 1) * rises).sum(axis=1)
        return slopes / np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), TINY)

    def _widenings(self, distances: Array) -> Array:
        """Return factors on the variances, which are large near badly predicted training points.

        A stationary kernel is overconfident beside a jump. Local leave-one-out errors correct that
        (Le Gratiet and Cannamela, 2015).
        """
        nearness = distances * distances
        nearness *= nearness
        nearness += JITTER
        np.reciprocal(nearness, out=nearness)
        local_errors = (
            nearness @ self._squared_standardised_errors / nearness.sum(axis=1, keepdims=True)
        )
        return np.asarray(np.maximum(local_errors / _CHANCE_EXCESS, 1.0))

    @cached_property
    def _squared_standardised_errors(self) -> Array:
        """The squared leave-one-out errors over their variances, of shape (points, parts)."""
        return np.asarray(self._weights**2 / self._precisions / self._variances)

    @cached_property
    def _precisions(self) -> Array:
        return np.asarray((self._inverse**2).sum(axis=0)[:, None])

    @cached_property
    def _stretched(self) -> Array:
        return self.points @ self.kernel.metric

    @cached_property
    def _trends(self) -> Array:
        return self.kernel.trends(self.points)

    @cached_property
    def _inverse(self) -> Array:
        """The inverse of the kernel matrix's Cholesky factor."""
        distances = covariance.distances(self._stretched, self._stretched)
        shape = covariance.matern(distances, self.kernel.values[0])
        factor = _factor(self.kernel, self.points, shape)
        return np.asfortranarray(linalg.lapack.dtrtri(factor, lower=True)[0])

    @cached_property
    def _whitened(self) -> Array:
        return self._inverse @ self.warp(self.margins)

    @cached_property
    def _weights(self) -> Array:
        return self._inverse.T @ self._whitened

    @property
    def _variances(self) -> Array:
        return np.maximum((self._whitened**2).mean(axis=0), TINY)


def fit_process(
    points: Array, margins: Array, deciding: Array, start: Kernel | None, additive: bool = False
) -> GaussianProcess:
    """Return the likeliest process found while adapting the metric of the kernel ``start``.

    ``margins`` has the shape (points, parts). ``deciding``, of shape (points,), is the part that
    decides the event at each point. A first fit, with no ``start``, may try an ``additive`` term.
    """
    dimension = points.shape[1]
    warps = candidate_warps(margins)
    metric = start.metric if start else np.eye(dimension) / np.sqrt(dimension)
    choices: list[Choice] = [start.choice] if start else list(_FIRST_CHOICES)
    if additive and not start and dimension <= _MOST_ADDITIVE:
        choices = [(*choice, index) for choice in choices for index in _FIRST_ADDITIVE]
    best = process = likeliest_process(points, margins, warps, metric, choices)
    for _ in range(1 if start else _FIRST_STRETCHES):
        strengths, axes = main_axes(process.slopes(points, deciding))
        lengths = strengths**_METRIC_POWER + _METRIC_FLOOR / dimension
        metric = axes * np.sqrt(lengths / lengths.sum())
        process = likeliest_process(points, margins, warps, metric, [process.kernel.choice])
        best = max(best, process, key=lambda one: one.score)
    if len(points) < _POINTS_PER_ENTRY * dimension**2:
        return best
    best = _optimised(best, warps, 0) if len(points) <= _MOST_OPTIMISED else best
    if best.has_outliers:
        # A fit that takes a narrow dip for noise is a local optimum, so the search starts afresh.
        short = _SHORT_METRIC * np.eye(dimension)
        process = likeliest_process(points, margins, warps, short, [_SHORT_CHOICE])
        process = _optimised(_optimised(process, warps, 1), warps, 1)
        best = max(best, process, key=lambda one: one.score)
    return best


def _optimised(process: GaussianProcess, warps: list[Warp], moves: int) -> GaussianProcess:
    points, margins, kernel = process.points, process.margins, process.kernel
    metric = likelier_metric(kernel, points, process.warp(margins))
    return likeliest_process(points, margins, warps, metric, [kernel.choice], moves)


def main_axes(slopes: Array) -> tuple[Array, Array]:
    """Return the mean squared slope along each principal axis, and the axes as columns."""
    ask_for_time(4 * slopes.shape[1] ** 3)
    strengths, axes = np.linalg.eigh(slopes.T @ slopes / len(slopes))
    return np.maximum(strengths, 0.0), axes


def likeliest_process(
    points: Array,
    margins: Array,
    warps: list[Warp],
    metric: Array,
    choices: list[Choice],
    moves: int = _MOST_MOVES,
) -> GaussianProcess:
    """Return the likeliest process over the ``warps`` and the ``choices`` on the kernels' grid.

    It then takes up to ``moves`` steps on the grid from the best choice.
    """
    size, parts = margins.shape
    ask_for_time(6 * points.size * max(points.shape))
    distances = covariance.distances(points @ metric, points @ metric)
    targets = np.hstack([warp(margins) for warp in warps])
    log_slopes = np.array([warp.log_slopes(margins).sum() for warp in warps])
    shapes: dict[float, Array] = {}

    def fitted(choice: Choice) -> GaussianProcess:
        kernel = Kernel.on_grid(metric, choice)
        length = kernel.values[0]
        if length not in shapes:
            shapes[length] = covariance.matern(distances, length)
        factor = _factor(kernel, points, shapes[length])
        whitened = linalg.solve_triangular(factor, targets, lower=True, check_finite=False)
        squares = np.maximum((whitened**2).sum(axis=0), TINY).reshape(len(warps), parts)
        scores = log_slopes - size / 2 * np.log(squares).sum(axis=1)
        scores -= parts * np.log(np.diag(factor)).sum()
        scores -= parts * _NOISE_PENALTY * choice[2]
        at = int(scores.argmax())
        return GaussianProcess(points, margins, kernel, warps[at], float(scores[at]))

    tried = set(choices)
    best = max(map(fitted, choices), key=lambda one: one.score)
    for _ in range(moves):
        choices = [choice for choice in _neighbours(best.kernel.choice) if choice not in tried]
        tried.update(choices)
        before = best
        best = max([best, *map(fitted, choices)], key=lambda one: one.score)
        if best is before:
            break
    return best


def _factor(kernel: Kernel, points: Array, shape: Array) -> Array:
    ask_for_time(2 * len(points) ** 3)
    trends = kernel.trends(points)
    matrix = trends @ trends.T + kernel.values[1] * shape
    matrix[np.diag_indices(len(points))] += kernel.noise(points) + JITTER * len(points)
    return np.asarray(linalg.cholesky(matrix, lower=True, check_finite=False))


def _neighbours(choice: Choice) -> list[Choice]:
    return [
        (*choice[:axis], index + step, *choice[axis + 1 :])
        for axis, index in enumerate(choice)
        for step in (-1, 1)
        if 0 <= index + step < len(GRID[axis])
    ]
