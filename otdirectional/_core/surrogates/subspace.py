"""Active subspaces, which reduce a surrogate's inputs, and envelopes of tangent planes."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from otdirectional._core.laws.directions import unit
from otdirectional._core.protocols import TINY, Array

# A direction is kept if its singular value among the unit gradients is above this.
_LEAST_PART = 0.05
# A result shows a direction that has this share of the squared slopes.
_LEAST_SHARE = 0.01
# With more directions than this, a surrogate gains nothing from the subspace.
_MOST_DIRECTIONS = 24
# A tangent plane may lie below a margin by this share of their range.
_DEEPEST = 0.01
# The complement's mean square is scaled by this, which keeps a search's points in the usual range.
_COMPLEMENT_SCALE = 0.4


@dataclass(frozen=True)
class Subspace:
    """An active subspace, whose ``basis`` has orthonormal rows, of shape (rank, inputs).

    The other directions are its *complement*. Slight curvatures along them add up to a trend in
    the radius there. So a *reduced* point has its coordinates in the basis, then the standard
    Gaussian score of that radius, and then any design parameters.
    """

    basis: Array

    @classmethod
    def of(cls, gradients: Array) -> "Subspace | None":
        """Return the gradients' principal subspace, strongest axis first, or None if empty."""
        _, sizes, axes = np.linalg.svd(gradients, full_matrices=False)
        axes = axes[sizes > _LEAST_PART][:_MOST_DIRECTIONS]
        signs = np.sign(axes @ np.cos(np.arange(axes.shape[1])))
        return cls(axes * signs[:, None]) if len(axes) else None

    @property
    def is_full(self) -> bool:
        return len(self.basis) >= _MOST_DIRECTIONS

    def including(self, directions: Array) -> "Subspace | None":
        """Return the subspace that also holds these ``directions``, of shape (rows, inputs).

        It is None if no complement is left.
        """
        lacking = Subspace.of(directions - directions @ self.basis.T @ self.basis)
        basis = np.vstack([self.basis, lacking.basis]) if lacking else self.basis
        return Subspace(basis) if len(basis) < basis.shape[1] else None

    def reduced(self, points: Array) -> Array:
        """Return reduced points, with the median radius in the complement in place of their own."""
        inputs, parameters = np.hsplit(points, self.basis.shape[1:])
        return np.column_stack([inputs @ self.basis.T, np.zeros(len(points)), parameters])

    def outer(self, reduced: Array, rng: np.random.Generator | None = None) -> Array:
        """Return whole points from reduced ones.

        With ``rng``, the complement gets its radius and a random direction. Otherwise it is zero.
        """
        rank, size = self.basis.shape
        parameters = reduced[:, len(self.basis) + 1 :]
        inputs = reduced[:, :rank] @ self.basis
        if rng:
            complement = rng.standard_normal(inputs.shape)
            complement -= complement @ self.basis.T @ self.basis
            squares = special.chdtri(size - rank, special.ndtr(-reduced[:, rank]))
            complement *= np.sqrt(squares / np.einsum("ij,ij->i", complement, complement))[:, None]
            inputs += complement
        return np.hstack([inputs, parameters]) if parameters.size else inputs

    def coordinates(self, points: Array, are_reduced: bool = False) -> Array:
        """Return the coordinates that a surrogate's processes take.

        They are a reduced point's, with the complement's scaled mean square in place of its score.
        """
        rank, size = self.basis.shape
        if are_reduced:
            # Wilson and Hilferty's approximation of the chi-square law is close enough for a guide.
            reduced = points.copy()
            spread = np.sqrt(2 / (9 * (size - rank)))
            means = np.maximum(1 - spread**2 + spread * reduced[:, rank], 0.0) ** 3
        else:
            reduced = self.reduced(points)
            inputs = points[:, :size]
            squares = np.einsum("ij,ij->i", inputs, inputs) - (reduced[:, :rank] ** 2).sum(axis=1)
            means = squares / (size - rank)
        reduced[:, rank] = _COMPLEMENT_SCALE * (means - 1)
        return reduced

    def reduced_slopes(self, slopes: Array) -> Array:
        """Turn slopes in the ``coordinates`` into those of reduced points, at a usual radius."""
        rank, size = self.basis.shape
        slopes = slopes.copy()
        slopes[:, rank] *= _COMPLEMENT_SCALE * np.sqrt(2 / (size - rank))
        return slopes


def main_directions(unit_vectors: Array, weights: Array) -> tuple[Array, Array]:
    """Return the principal axes of weighted unit vectors, after their shares of the variance.

    The shapes are (axes,) and (axes, inputs). Each axis points to the side of the vectors' mean.
    """
    _, sizes, axes = np.linalg.svd(np.sqrt(weights)[:, None] * unit_vectors, full_matrices=False)
    shares = sizes**2 / ((sizes**2).sum() + TINY)
    kept = shares >= min(_LEAST_SHARE, shares[0])
    signs = np.where(axes[kept] @ (weights @ unit_vectors) < 0, -1, 1)
    return shares[kept], axes[kept] * signs[:, None]


def coordinates_in(subspace: Subspace | None, points: Array) -> Array:
    """Return the coordinates that the processes take, with or without a subspace."""
    return subspace.coordinates(points) if subspace else points


def moved(points: Array, source: Subspace | None, target: Subspace | None) -> Array:
    """Convert reduced points from one subspace to another. None stands for the whole space."""
    if source and target:
        along, others = np.hsplit(points, source.basis.shape[:1])
        return np.hstack([along @ (source.basis @ target.basis.T), others])
    if source:
        return source.outer(points, np.random.default_rng(0))
    return target.reduced(points) if target else points


def are_alike(first: Subspace | None, second: Subspace | None) -> bool:
    """Return whether two subspaces are the same, so that a kernel or a density can be reused."""
    if first is None or second is None:
        return first is second
    return first.basis.shape == second.basis.shape and np.allclose(first.basis, second.basis)


@dataclass(frozen=True)
class Envelope:
    """The minimum of each part's tangent planes, which is exact for a series system of planes.

    ``offsets`` has the shape (planes, parts), and ``slopes`` the shape (planes, parts,
    coordinates), in the surrogate's coordinates.
    """

    offsets: Array
    slopes: Array

    @classmethod
    def above(cls, points: Array, parts: Array, offsets: Array, slopes: Array) -> "Envelope | None":
        """Return the envelope of the planes that lie above the margins ``parts`` at all points.

        It is None if some part has no such plane. A plane lies below if the margin is convex, or if
        its finite difference was taken across a kink.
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
        """Return the number of planes whose normals are distinct."""
        unit_vectors = unit(self.slopes.reshape(-1, self.slopes.shape[2]))
        return int((np.tril(unit_vectors @ unit_vectors.T, -1).max(axis=1) < 1 - _LEAST_PART).sum())

    def design_points(self, level: float) -> Array:
        """Return the design point of each plane whose origin is safe at this level."""
        slopes = self.slopes.reshape(-1, self.slopes.shape[2])
        heights = self.offsets.ravel() - level
        squares = (slopes**2).sum(axis=1)
        rows = (heights > 0) & (squares > TINY)
        return np.asarray(-slopes[rows] * (heights[rows] / squares[rows])[:, None])

    def _heights(self, points: Array) -> Array:
        return np.asarray(self.offsets + np.tensordot(points, self.slopes, (1, 2)))
