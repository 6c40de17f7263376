"""Maps of normal and Student dependence, in closed form."""

import numpy as np
import openturns as ot
from scipy import linalg, special

from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.protocols import TINY, Array

from .base import WIDE_CLIP, Map


class Affine(Map):
    """The map of a normal law. OpenTURNS takes a minute to build its own in dimension 1000."""

    def __init__(self, mean: Array, factor: Array) -> None:
        self._mean, self._factor = mean, factor

    @classmethod
    def of(cls, law: ot.Distribution) -> "Affine":
        return cls(np.array(law.getMean()), np.array(law.getCholesky()))

    def to_physical(self, points: Array, clip: float) -> Array:
        return self._mean + points @ self._factor.T

    def to_standard(self, physical: Array) -> Array:
        return linalg.solve_triangular(
            self._factor, physical - self._mean, lower=True, check_finite=False
        )


class StudentScores(Map):
    """A Student copula with standard normal marginals: OpenTURNS before 1.28 may crash on it."""

    freedom: float

    def __init__(self, copula: ot.Distribution, freedom: float) -> None:
        # getShapeMatrix is the very call that crashes, but the parameters end with its entries.
        size = copula.getDimension()
        shape = np.eye(size)
        below = np.tril_indices(size, -1)
        shape[below] = np.array(copula.getParameter())[-len(below[0]) :]
        self._factor = np.linalg.cholesky(shape + np.tril(shape, -1).T)
        self.freedom = freedom

    def to_physical(self, points: Array, clip: float) -> Array:
        values = to_student(points, self.freedom) @ self._factor.T
        scores = -np.sign(values) * special.ndtri(special.stdtr(self.freedom, -np.abs(values)))
        return np.clip(scores, -clip, clip)

    def to_standard(self, physical: Array) -> Array:
        tails = special.ndtr(-np.minimum(np.abs(physical), WIDE_CLIP))
        values = -np.sign(physical) * special.stdtrit(self.freedom, tails)
        return from_student(np.linalg.solve(self._factor, values)[None], self.freedom)[0]


def from_student(points: Array, freedom: float) -> Array:
    """The inverse of ``to_student``."""
    dimension = points.shape[1]
    radii = np.maximum(np.linalg.norm(points, axis=1), TINY)
    tail = special.betainc(freedom / 2, dimension / 2, freedom / (freedom + radii**2))
    matched = RadialLaw(dimension).inverse_log_sf(np.log(np.maximum(tail, TINY)))
    return points * (matched / radii)[:, None]


def to_student(points: Array, freedom: float) -> Array:
    """Keep each direction, and give the radius the same quantile under the Student law."""
    half = points.shape[1] / 2
    radii = np.maximum(np.linalg.norm(points, axis=1), TINY)
    beyond = np.maximum(special.gammaincc(half, radii**2 / 2), 1e-100)
    within = special.gammainc(half, radii**2 / 2)
    # R^2 / (freedom + R^2) is a Beta variable; each tail gives one of its two parts accurately.
    near = special.betaincinv(half, freedom / 2, np.minimum(within, 0.5))
    far = special.betaincinv(freedom / 2, half, np.minimum(beyond, 0.5))
    far = np.maximum(far, 1e-200)
    odds = np.where(within < 0.5, near / (1 - near), (1 - far) / far)
    return points * (np.sqrt(freedom * odds) / radii)[:, None]
