"""Round Gaussians that suit a failure set, with a wide one that bounds the weights."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from otdirectional._core.laws.clustering import expectation_maximisation
from otdirectional._core.protocols import FEW_DIRECTIONS, TINY, Array
from otdirectional._core.weights import resample

from .proposal import Proposal

# This share of the points comes from a wide centred Gaussian, which bounds the weights.
_WIDE_SHARE = 0.25
# The wide Gaussian has this deviation among few inputs. Among more it is narrower, or its points
# would have negligible weights.
_WIDE_SIGMA = 3.0
# This many components can follow a ring, or several failure modes.
_COMPONENTS = 12
# This many points are enough to place the components.
_FITTED_POINTS = 1000
# The fit changes only the variance, so it need not converge.
_ITERATIONS = 4
# This share goes to the components alike, so that a small region is not lost.
_EVEN_SHARE = 0.3
# Among many inputs, failure may need all of them a little larger or smaller, within these factors.
_WIDTHS = 0.7, 1.5
# Centres are multiples of this, so that another processor's last bits do not move the points.
_GRID = 2.0**-8
# Keeps a density ratio finite, where the weight is nil anyway.
_LARGEST_LOG = 600.0


@dataclass(frozen=True)
class PointDensity(Proposal):
    """Gaussians of one ``width`` around ``centres``, and a wide one around the origin.

    ``centres`` has shape (components, dimension), and their ``shares`` (components,).
    """

    centres: Array
    shares: Array
    width: float = 1.0

    @classmethod
    def fitted(
        cls,
        points: Array,
        masses: Array,
        basis_at: Callable[[Array], Array],
        rng: np.random.Generator,
    ) -> "PointDensity":
        """Fit to ``points`` of shape (rows, dimension), each with one of the ``masses``.

        ``basis_at`` gives the orthonormal directions that matter at some points. The centres lie
        along those.
        """
        points = points[resample(masses, _FITTED_POINTS, rng)]
        basis = basis_at(points[::4])
        reduced = points @ basis.T

        def maximise(membership: Array) -> tuple[Array, Array]:
            centres = membership.T @ reduced / membership.sum(axis=0)[:, None]
            return centres, -cdist(reduced, centres, "sqeuclidean") / 2

        centres, membership = expectation_maximisation(
            reduced, np.ones(len(reduced)), _COMPONENTS, maximise, _ITERATIONS, rng
        )
        shares = (1 - _EVEN_SHARE) * membership.mean(axis=0) + _EVEN_SHARE / len(centres)
        idle = basis.shape[1] - len(basis)
        width = 1.0
        if idle > FEW_DIRECTIONS:
            width = np.sqrt(((points**2).sum() - (reduced**2).sum()) / (idle * len(points)))
        centres = np.rint(centres @ basis / _GRID) * _GRID
        return cls(centres, shares / shares.sum(), float(np.clip(round(width, 3), *_WIDTHS)))

    @classmethod
    def blend(cls, densities: Sequence["PointDensity"]) -> "PointDensity":
        """Mix the densities in equal shares, with their mean width."""
        centres = np.vstack([one.centres for one in densities])
        shares = np.concatenate([one.shares for one in densities]) / len(densities)
        return cls(centres, shares, float(np.mean([one.width for one in densities])))

    def including(self, centres: Array, shares: Array, share: float) -> "PointDensity":
        if not len(centres):
            return self
        shares = np.append((1 - share) * self.shares, share * shares / shares.sum())
        return PointDensity(np.vstack([self.centres, centres]), shares, self.width)

    @property
    def humps(self) -> Array:
        return self.centres

    def sample(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Independent points, and the standard Gaussian density over this one at each."""
        points = rng.standard_normal((size, self.centres.shape[1]))
        wide = rng.random(size) < _WIDE_SHARE
        points *= np.where(wide, self._wide_sigma, self.width)[:, None]
        chosen = rng.choice(len(self.shares), np.count_nonzero(~wide), p=self.shares)
        points[~wide] += self.centres[chosen]
        return points, self.weights_at(points)

    @property
    def _wide_sigma(self) -> float:
        dimension = self.centres.shape[1]
        return _WIDE_SIGMA if dimension <= FEW_DIRECTIONS else float(1 + 8 / dimension**0.75)

    def weights_at(self, points: Array) -> Array:
        dimension = self.centres.shape[1]
        log_moved = points @ self.centres.T - (self.centres**2).sum(axis=1) / 2
        squares = (points**2).sum(axis=1)
        log_moved = log_moved / self.width**2 + _log_ratio(squares, self.width, dimension)[:, None]
        log_moved += np.log((1 - _WIDE_SHARE) * np.maximum(self.shares, TINY))
        log_wide = _log_ratio(squares, self._wide_sigma, dimension)
        terms = np.column_stack([log_moved, log_wide + np.log(_WIDE_SHARE)])
        return np.asarray(1 / (np.exp(np.minimum(terms, _LARGEST_LOG)).sum(axis=1) + TINY))


def _log_ratio(squares: Array, width: float, dimension: int) -> Array:
    """Log ratio of a centred Gaussian of this width to the standard one, by squared radius."""
    return np.asarray(squares / 2 * (1 - width**-2) - dimension * np.log(width))
