"""The covariance of a surrogate: linear, plus Matern 5/2 in a learned metric, plus noise."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from otdirectional._core.protocols import TINY, Array

# The rows hold the candidate values of the hyperparameters:
# 1. the Matern term's correlation length;
# 2. its variance, relative to the linear term's;
# 3. the variance of a constant noise, relative to the Matern term's;
# 4. the same for a noise that grows with the radius, as a quadratic term does;
# 5. optionally, the variance of an additive term, which is a sum of curves in single inputs.
GRID = (
    (1.0, 2.2, 5.0, 12.0, 30.0),
    (1e-5, 1e-3, 0.03, 1.0, 30.0),
    (1e-7, 1e-3, 0.1, 10.0),
    (0.0, 1e-6, 3e-5, 1e-3, 0.03, 1.0),
    (0.0, 1e-4, 3e-3, 0.1),
)
# The additive term is made of parabolas, and of smoothed kinks at these places.
_BENDS = -2.0, 0.0, 2.0
# Slight curvatures along many inputs add up to a trend in the radius, with this relative variance.
_RADIAL = 0.01
# This nugget keeps the kernel matrix positive definite when the margin is exactly linear.
JITTER = 1e-10
# Each fit starts from the last one's metric, so a few evaluations of the likelihood are enough.
_EVALUATIONS = 12
# The optimiser amplifies rounding errors, so it works with this larger nugget.
_OPTIMISED_JITTER = 1e-7
# The optimised metric is rounded to this, so that another processor goes on to the same points.
_METRIC_GRID = 2.0**-12

Choice = tuple[int, ...]


@dataclass(frozen=True)
class Kernel:
    """Points are multiplied by ``metric``, of shape (inputs, inputs), before distances are taken.

    It holds its ``parameters`` rather than their places on the grid, so that a stored kernel does
    not change when the grid does.
    """

    metric: Array
    parameters: tuple[float, ...]

    @classmethod
    def on_grid(cls, metric: Array, choice: Choice) -> "Kernel":
        return cls(metric, tuple(axis[index] for axis, index in zip(GRID, choice, strict=False)))

    @property
    def choice(self) -> Choice:
        """The indices of the grid's nearest values."""
        pairs = zip(GRID, self.parameters, strict=False)
        return tuple(int(np.abs(np.subtract(axis, value)).argmin()) for axis, value in pairs)

    @property
    def values(self) -> tuple[float, ...]:
        """The length, the variance, the two noises and the additive term's variance."""
        return (*self.parameters, 0.0)[:5]

    def curves(self, points: Array) -> Array:
        """Return the additive term's basis functions, of shape (points, functions, inputs)."""
        if not self.values[4]:
            return np.empty((len(points), 0, points.shape[1]))
        bends = [np.hypot(1, points - place) - np.hypot(1, place) for place in _BENDS]
        curves = np.stack([points**2 / 4, points * np.hypot(1, points) / 4, *bends], axis=1)
        return np.asarray(np.sqrt(self.values[4] / points.shape[1]) * curves)

    def trends(self, points: Array) -> Array:
        """Return the trend's basis, of shape (points, functions), whose products add covariance.

        The functions are a constant, the inputs, the squared radius and any additive curves.
        """
        radial = np.sqrt(self.values[1] * _RADIAL) * _spreads(points)
        linear = points / (2 * points.shape[1] ** 0.5)
        curves = self.curves(points)
        flat = curves.reshape(len(points), curves.shape[1] * points.shape[1])
        return np.column_stack([np.ones(len(points)), linear, radial, flat])

    def noise(self, points: Array) -> Array:
        _, variance, constant, growing, _ = self.values
        return variance * (constant + growing * _spreads(points) ** 2)

    def prior_variance(self, points: Array) -> Array:
        spreads = _spreads(points)
        smooth = 1 + spreads / 4 + self.values[1] * (1 + _RADIAL * spreads**2)
        return np.asarray(smooth + self.noise(points) + (self.curves(points) ** 2).sum(axis=(1, 2)))


def distances(first: Array, second: Array) -> Array:
    """Return the Euclidean distances between two sets of points, of shape (first, second).

    This and ``matern`` take most of a run's time, so both work in place.
    """
    left = np.column_stack([first, (first**2).sum(axis=1), np.ones(len(first))])
    right = np.column_stack([-2 * second, np.ones(len(second)), (second**2).sum(axis=1)])
    squares = left @ right.T
    return np.sqrt(np.abs(squares, out=squares), out=squares)


def matern(distances: Array, length: float, variance: float = 1.0) -> Array:
    scaled = distances * (-np.sqrt(5) / length)
    values = scaled * (variance / 3)
    values -= variance
    values *= scaled
    values += variance
    values *= np.exp(scaled, out=scaled)
    return values


def likelier_metric(kernel: Kernel, points: Array, targets: Array) -> Array:
    """Return the metric after a few steps of maximum likelihood, which can fit a narrow ridge.

    ``targets`` are the warped margins, of shape (points, parts).
    """
    size, parts = targets.shape
    length, variance = kernel.values[:2]
    fixed = kernel.trends(points) @ kernel.trends(points).T
    fixed[np.diag_indices(size)] += kernel.noise(points) + _OPTIMISED_JITTER * size

    def cost_and_slope(flat: Array) -> tuple[float, Array]:
        stretched = points @ flat.reshape(kernel.metric.shape) * (np.sqrt(5) / length)
        scaled = distances(stretched, stretched)
        decay = variance * np.exp(-scaled)
        matrix = fixed + (1 + scaled * (1 + scaled / 3)) * decay
        factor = linalg.cholesky(matrix, lower=True, check_finite=False)
        inverse = np.tril(linalg.lapack.dpotri(factor, lower=True)[0])
        inverse += np.tril(inverse, -1).T
        weights = inverse @ targets
        squares = np.maximum((weights * targets).sum(axis=0), TINY)
        pulls = (size / parts * (weights / squares) @ weights.T - inverse) * (1 + scaled) * decay
        slope = points.T @ (pulls.sum(axis=1)[:, None] * stretched - pulls @ stretched)
        cost = size / 2 * np.log(squares).mean() + np.log(np.diag(factor)).sum()
        return cost / size, slope.ravel() * np.sqrt(5) / (3 * length * size)

    start = kernel.metric.ravel()
    options = {"maxfun": _EVALUATIONS}
    found = optimize.minimize(cost_and_slope, start, jac=True, method="L-BFGS-B", options=options)
    axes, lengths, _ = np.linalg.svd(found.x.reshape(kernel.metric.shape))
    return np.asarray(np.rint((axes * lengths) @ axes.T / _METRIC_GRID) * _METRIC_GRID)


def _spreads(points: Array) -> Array:
    return np.asarray((points**2).mean(axis=1))
