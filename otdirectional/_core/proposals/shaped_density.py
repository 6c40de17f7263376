"""A mixture of Gaussians that are narrow or wide along a few axes, as laws given data are."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from otdirectional._core.clock import ask_for_time
from otdirectional._core.laws.clustering import expectation_maximisation
from otdirectional._core.laws.directions import unit
from otdirectional._core.protocols import FEW_DIRECTIONS, TINY, Array
from otdirectional._core.weights import effective_size, resample

from .proposal import Proposal

# This many components can follow a thin curved ridge.
_MOST_COMPONENTS = 12
# A component needs this many effective points for each input.
_POINTS_PER_INPUT = 15
_FITTED_POINTS = 4000
_ITERATIONS = 4
# This share goes to the components alike, so that a small hump is not lost.
_EVEN_SHARE = 0.3
# Each component gives this share to a widened copy, since the target's tails may be heavier than a
# Gaussian's.
_WIDENED_SHARE = 0.2
# The copy's narrow axes are this many times wider.
_WIDENING = 3.0
# These two bounds keep a component of identical points, and a density ratio, finite.
_LEAST_VARIANCE = 1e-14
_LARGEST_LOG = 600.0


@dataclass(frozen=True)
class Component:
    """A Gaussian with these ``widths`` along the rows of ``axes``, and width 1 across them.

    The shapes are (dimension,) for ``centre``, (k, dimension) for ``axes`` and (k,) for ``widths``.
    """

    centre: Array
    axes: Array
    widths: Array

    @classmethod
    def fitted(cls, points: Array, weights: Array, outputs: Array) -> "Component":
        """Fit to weighted ``points`` (rows, dimension) with ``outputs`` (rows, outputs).

        Among many inputs, the points alone give poor narrow axes. So the directions along which the
        outputs change are fitted apart from the others.
        """
        ask_for_time(8 * points.size * points.shape[1])
        weights = weights / weights.sum()
        gaps = points - weights @ points
        size = effective_size(weights)
        covariance = (weights * gaps.T) @ gaps
        blocks = [np.eye(points.shape[1])]
        if points.shape[1] > max(FEW_DIRECTIONS, outputs.shape[1]):
            slopes = np.linalg.lstsq(covariance, (weights * gaps.T) @ outputs, rcond=None)[0]
            blocks = np.split(np.linalg.svd(unit(slopes.T))[2], [outputs.shape[1]])
        axes, widths = zip(*(_shape(covariance, block, size) for block in blocks), strict=True)
        # Where the outputs do not change, a narrow axis only shows that the points lie in a tail.
        # Keeping it would stop the density from reaching further out.
        widths = (widths[0], *(np.maximum(one, 1.0) for one in widths[1:]))
        return cls(weights @ points, np.vstack(axes), np.concatenate(widths))

    @property
    def widened(self) -> "Component":
        wider = np.maximum(np.minimum(_WIDENING * self.widths, 1.0), self.widths)
        return Component(self.centre, self.axes, wider)

    def shaped(self, normal: Array) -> Array:
        return np.asarray(
            self.centre + normal + normal @ self.axes.T * (self.widths - 1) @ self.axes
        )

    def log_density(self, points: Array) -> Array:
        """Return the log density, without the term in log(2 pi)."""
        gaps = points - self.centre
        squares = np.einsum("ij,ij->i", gaps, gaps) + (gaps @ self.axes.T) ** 2 @ (
            self.widths**-2 - 1
        )
        return np.asarray(-squares / 2 - np.log(self.widths).sum())


@dataclass(frozen=True)
class ShapedDensity(Proposal):
    components: tuple[Component, ...]
    shares: Array

    @classmethod
    def around_the_origin(cls, dimension: int) -> "ShapedDensity":
        return cls(
            (Component(np.zeros(dimension), np.empty((0, dimension)), np.empty(0)),), np.ones(1)
        )

    @classmethod
    def fitted(
        cls, points: Array, masses: Array, outputs: Array, rng: np.random.Generator
    ) -> "ShapedDensity":
        """Fit to ``points`` (rows, dimension) with ``masses`` (rows,) and their ``outputs``."""
        rows, copies = np.unique(resample(masses + TINY, _FITTED_POINTS, rng), return_counts=True)
        points = points[rows]
        weights = copies / _FITTED_POINTS
        count = effective_size(weights) / (_POINTS_PER_INPUT * (points.shape[1] + 2))
        count = int(np.clip(count, 1, _MOST_COMPONENTS))

        def maximise(membership: Array) -> tuple[ShapedDensity, Array]:
            components = tuple(
                Component.fitted(points, weights * own, outputs[rows]) for own in membership.T
            )
            density = cls(components, weights @ membership)
            return density, density._logs(points)

        fit, _ = expectation_maximisation(points, weights, count, maximise, _ITERATIONS, rng)
        shares = (1 - _EVEN_SHARE) * fit.shares + _EVEN_SHARE / len(fit.shares)
        widened = [one.widened for one in fit.components]
        return cls(
            (*fit.components, *widened),
            np.outer([1 - _WIDENED_SHARE, _WIDENED_SHARE], shares).ravel(),
        )

    @classmethod
    def blend(cls, densities: Sequence["ShapedDensity"]) -> "ShapedDensity":
        """Mix the densities in equal shares."""
        components = tuple(one for density in densities for one in density.components)
        return cls(components, np.concatenate([one.shares for one in densities]) / len(densities))

    def with_shapes_of(self, other: "ShapedDensity") -> "ShapedDensity":
        """Give half of each component the shape of the nearest component of ``other``.

        A shape that is fitted to a tail is too narrow to reach further into that tail.
        """
        nearest = other._logs(np.array([one.centre for one in self.components])).argmax(axis=1)
        pairs = zip(self.components, nearest, strict=True)
        moved = tuple(replace(other.components[at], centre=one.centre) for one, at in pairs)
        return self.blend([self, replace(self, components=moved)])

    @property
    def humps(self) -> Array:
        """None, since its centres follow the data as much as any failure region."""
        return np.empty((0, len(self.components[0].centre)))

    def sample(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Independent points, and the standard Gaussian density over this one at each."""
        points = rng.standard_normal((size, len(self.components[0].centre)))
        chosen = rng.choice(len(self.shares), size, p=self.shares / self.shares.sum())
        for at, component in enumerate(self.components):
            points[chosen == at] = component.shaped(points[chosen == at])
        return points, self.weights_at(points)

    def weights_at(self, points: Array) -> Array:
        logs = self._logs(points) + np.einsum("ij,ij->i", points, points)[:, None] / 2
        return np.asarray(1 / (np.exp(np.minimum(logs, _LARGEST_LOG)).sum(axis=1) + TINY))

    def _logs(self, points: Array) -> Array:
        ask_for_time()
        logs = np.column_stack([one.log_density(points) for one in self.components])
        return np.asarray(logs + np.log(self.shares + TINY))


def _shape(covariance: Array, basis: Array, points: float) -> tuple[Array, Array]:
    """Return the axes and widths that differ from 1 beyond chance (Marchenko and Pastur)."""
    variances, axes = np.linalg.eigh(basis @ covariance @ basis.T)
    noise = min(np.sqrt(len(basis) / points), 1.0)
    is_narrow = (variances < (1 - noise) ** 2) & (noise < 1)
    kept = is_narrow | (variances > (1 + noise) ** 2)
    variances[is_narrow] = np.maximum(variances[is_narrow], _LEAST_VARIANCE) / max(1 - noise, TINY)
    return axes.T[kept] @ basis, np.sqrt(variances[kept])
