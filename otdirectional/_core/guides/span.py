"""A few directions of the inputs, in which a surrogate can learn what it could not in them all."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from otdirectional._core.protocols import TINY, Array

# A direction is kept if unit gradients have at least this much along it, in all.
_LEAST_PART = 0.05
# A result shows a direction that has this share of the squared slopes.
_LEAST_SHARE = 0.01
# Beyond this many, a surrogate gains nothing from the span.
_MOST_DIRECTIONS = 24
# A tangent plane may lie below a margin by this share of their range.
_DEEPEST = 0.01
# The rest's mean square counts this much, which puts a search's points within the usual range.
_REST = 0.4


@dataclass(frozen=True)
class Span:
    """``basis`` has orthonormal rows. A point's coordinates beyond its width are design parameters.

    The other directions are its *rest*. Slight curvatures along them add up to a trend in their
    radius. So *inner* points have their coordinates in the basis, then the standard Gaussian
    score of that radius, and then any parameters.
    """

    basis: Array

    @classmethod
    def of(cls, gradients: Array) -> "Span | None":
        """Their main axes, the strongest first. None if there are none."""
        _, sizes, axes = np.linalg.svd(gradients, full_matrices=False)
        axes = axes[sizes > _LEAST_PART][:_MOST_DIRECTIONS]
        signs = np.sign(axes @ np.cos(np.arange(axes.shape[1])))
        return cls(axes * signs[:, None]) if len(axes) else None

    @property
    def is_full(self) -> bool:
        return len(self.basis) >= _MOST_DIRECTIONS

    def including(self, directions: Array) -> "Span | None":
        """With what it lacks of these rows, where that is long. None if it then has no rest."""
        lacking = Span.of(directions - directions @ self.basis.T @ self.basis)
        basis = np.vstack([self.basis, lacking.basis]) if lacking else self.basis
        return Span(basis) if len(basis) < basis.shape[1] else None

    def inner(self, points: Array) -> Array:
        """With a usual rest, however wide theirs is."""
        inputs, parameters = np.hsplit(points, self.basis.shape[1:])
        return np.column_stack([inputs @ self.basis.T, np.zeros(len(points)), parameters])

    def outer(self, inner: Array, rng: np.random.Generator | None = None) -> Array:
        """With ``rng``, the rest has its radius and a random direction. Else it is zero."""
        (rank, size), parameters = self.basis.shape, inner[:, len(self.basis) + 1 :]
        inputs = inner[:, :rank] @ self.basis
        if rng:
            rest = rng.standard_normal(inputs.shape)
            rest -= rest @ self.basis.T @ self.basis
            squares = special.chdtri(size - rank, special.ndtr(-inner[:, rank]))
            rest *= np.sqrt(squares / np.einsum("ij,ij->i", rest, rest))[:, None]
            inputs += rest
        return np.hstack([inputs, parameters]) if parameters.size else inputs

    def coordinates(self, points: Array, are_inner: bool = False) -> Array:
        """Those that a surrogate's processes take: inner ones, with the rest's mean square."""
        rank, size = self.basis.shape
        if are_inner:
            # Wilson and Hilferty's cube, which is close enough for a guide.
            inner, spread = points.copy(), np.sqrt(2 / (9 * (size - rank)))
            means = np.maximum(1 - spread**2 + spread * inner[:, rank], 0.0) ** 3
        else:
            inner, inputs = self.inner(points), points[:, :size]
            squares = np.einsum("ij,ij->i", inputs, inputs) - (inner[:, :rank] ** 2).sum(axis=1)
            means = squares / (size - rank)
        inner[:, rank] = _REST * (means - 1)
        return inner

    def inner_slopes(self, slopes: Array) -> Array:
        """From those in the ``coordinates``, near a usual rest."""
        (rank, size), slopes = self.basis.shape, slopes.copy()
        slopes[:, rank] *= _REST * np.sqrt(2 / (size - rank))
        return slopes


def unit(vectors: Array) -> Array:
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + TINY))


def main_directions(units: Array, weights: Array) -> tuple[Array, Array]:
    """The shares and the main axes of weighted unit vectors, each on the side of their mean."""
    _, sizes, axes = np.linalg.svd(np.sqrt(weights)[:, None] * units, full_matrices=False)
    shares = sizes**2 / ((sizes**2).sum() + TINY)
    kept = shares >= min(_LEAST_SHARE, shares[0])
    return shares[kept], axes[kept] * np.where(axes[kept] @ (weights @ units) < 0, -1, 1)[:, None]


def coordinates_in(span: Span | None, points: Array) -> Array:
    """Those that a surrogate's processes take."""
    return span.coordinates(points) if span else points


def moved(points: Array, source: Span | None, target: Span | None) -> Array:
    """Inner points of one span, as those of another. None stands for all the directions."""
    if source and target:
        along, others = np.hsplit(points, source.basis.shape[:1])
        return np.hstack([along @ (source.basis @ target.basis.T), others])
    if source:
        return source.outer(points, np.random.default_rng(0))
    return target.inner(points) if target else points


def are_alike(first: Span | None, second: Span | None) -> bool:
    """Whether a kernel or a density for one suits the other."""
    if first is None or second is None:
        return first is second
    return first.basis.shape == second.basis.shape and np.allclose(first.basis, second.basis)


@dataclass(frozen=True)
class Envelope:
    """For each part, the least of its tangent planes: the margin itself, for a series of planes.

    Arrays go by plane and part, and ``slopes`` are in a surrogate's own coordinates.
    """

    offsets: Array
    slopes: Array

    @classmethod
    def above(cls, points: Array, parts: Array, offsets: Array, slopes: Array) -> "Envelope | None":
        """Of the planes that cut below none of these parts. None if some part has no such plane.

        Others are of a convex margin, or of a difference that was taken across a kink.
        """
        depths = (parts[:, None] - cls(offsets, slopes)._heights(points)).max(axis=0)
        holds = slopes.any(axis=2) & (depths <= _DEEPEST * np.ptp(parts, axis=0))
        if not holds.any(axis=0).all():
            return None
        # A plane that does not hold for one part is replaced there by one that does.
        rows = np.where(holds, np.arange(len(holds))[:, None], holds.argmax(axis=0))
        columns = np.arange(parts.shape[1])
        return cls(offsets[rows, columns], slopes[rows, columns])

    def __call__(self, points: Array) -> Array:
        return np.asarray(self._heights(points).min(axis=1))

    def unit_slopes(self, points: Array, parts: Array) -> Array:
        lowest = self._heights(points).argmin(axis=1)[np.arange(len(points)), parts]
        return unit(self.slopes[lowest, parts])

    def count(self) -> int:
        """Of the planes that differ."""
        units = unit(self.slopes.reshape(-1, self.slopes.shape[2]))
        return int((np.tril(units @ units.T, -1).max(axis=1) < 1 - _LEAST_PART).sum())

    def design_points(self, level: float) -> Array:
        """Of the planes whose origin is safe."""
        slopes = self.slopes.reshape(-1, self.slopes.shape[2])
        heights = self.offsets.ravel() - level
        squares = (slopes**2).sum(axis=1)
        rows = (heights > 0) & (squares > TINY)
        return np.asarray(-slopes[rows] * (heights[rows] / squares[rows])[:, None])

    def _heights(self, points: Array) -> Array:
        return np.asarray(self.offsets + np.tensordot(points, self.slopes, (1, 2)))
