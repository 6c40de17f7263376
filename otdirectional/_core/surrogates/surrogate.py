"""What Gaussian processes say of an event: one of its parts' margins, or two with a cheap model."""

from dataclasses import dataclass, replace

import numpy as np

from otdirectional._core.laws.directions import unit
from otdirectional._core.logic import Logic
from otdirectional._core.protocols import FEW_DIRECTIONS, TINY, Array

from .bumps import Bump, depths_of
from .gaussian_process import GaussianProcess, main_axes
from .subspace import Envelope, Subspace, main_directions

# Among many inputs, only the axes with this much of the squared slope are kept: a mean of a few
# hundred points is mostly noise along the others.
_LEAST_STRENGTH = 0.01
# An error counts as at most this many deviations, so that one jump does not blur the whole fit.
_LARGEST_ERROR = 6.0
# Tangent planes are no surer than this share of their heights.
_ROUNDING = 1e-6
# Enough to place a root to about a hundredth of a standard deviation.
_BISECTIONS = 9
# A root turns by these shares of the way to its gradient. Short turns suit a curved limit state.
_TURNS = 1.0, 0.5, 0.5, 0.25, 0.1
# So many random starts hardly ever miss one side of a load that acts either way.
_STARTS = 16


@dataclass(frozen=True)
class Trend:
    """A cheap model's process, and the multiple of each of its parts that fits the real one."""

    process: GaussianProcess
    factors: Array


@dataclass(frozen=True)
class Surrogate:
    """A Gaussian process of the margins of an event's parts, which the ``logic`` combines.

    Attributes
    ----------
    process
        It is fitted to the margins less the ``centre``, and less any trend, envelope and bumps.
    trend, envelope, bumps
        A multiple of a cheap model, the least of some tangent planes, and the dips of pockets.
    deviation_inflation
        Scores take the deviations to be this many times what the process says.
    level
        A part fails where its margin is at most this.
    design
        Values at which the design parameters are held, so that points have the inputs alone.
    subspace, is_reduced
        The active subspace whose coordinates the processes take, and whether the points that the
        surrogate is asked about are already reduced to it.
    measured
        Given data, a second surrogate, of the measured outputs.
    """

    process: GaussianProcess
    logic: Logic
    trend: Trend | None = None
    deviation_inflation: float = 1.0
    centre: float = 0.0
    level: float = 0.0
    design: Array | None = None
    subspace: Subspace | None = None
    is_reduced: bool = False
    envelope: Envelope | None = None
    measured: "Outputs | None" = None
    bumps: tuple[Bump, ...] = ()

    @property
    def reduced(self) -> "Surrogate":
        """The same, of reduced points."""
        return replace(self, is_reduced=True) if self.subspace else self

    def to_reduced(self, points: Array) -> Array:
        return self.subspace.reduced(points) if self.subspace else points

    def from_reduced(self, points: Array, rng: np.random.Generator) -> Array:
        return self.subspace.outer(points, rng) if self.subspace else points

    def at(self, design: Array, logic: Logic | None = None) -> "Surrogate":
        """Of the inputs alone, with the last coordinates held at this design."""
        return replace(self, design=design, logic=logic or self.logic)

    @property
    def dimension(self) -> int:
        size = self.process.points.shape[1] - (0 if self.design is None else len(self.design))
        if self.subspace is None or self.is_reduced:
            return int(size)
        return int(size - 1 + np.diff(self.subspace.basis.shape)[0])

    @property
    def _is_sum(self) -> bool:
        """Its means are then the margins themselves, and not warped ones."""
        return bool(self.trend or self.envelope or self.bumps)

    @property
    def shift(self) -> Array:
        """The level on the scale of the means, for each part. Infinite beyond a warp's pole."""
        warp, level = self.process.warp, np.array([self.level - self.centre])
        if self._is_sum:
            return level
        with np.errstate(invalid="ignore", divide="ignore"):
            warped = warp(level)
        return np.where(np.isnan(warped), np.copysign(np.inf, warp.side), warped)

    def predict(self, points: Array) -> tuple[Array, Array]:
        """Means and deviations of the parts, on some scale on which they fail at zero."""
        means, deviations = self._centred(points)
        return means - self.shift, deviations

    def means(self, points: Array) -> Array:
        """Those of ``predict``."""
        if self._is_sum:
            return self.predict(points)[0]
        return np.asarray(self.process.means(self.coordinates(points)) - self.shift)

    def parts(self, points: Array) -> Array:
        """The predicted margins."""
        if self._is_sum:
            return self.margins_of(self._summed(points)[0])
        return self.margins_of(self.process.means(self.coordinates(points)))

    def measured_outputs(self, points: Array) -> tuple[Array, Array]:
        """Their means, and their cautious deviations."""
        if self.measured is None:
            return points[:, :0], points[:, :0]
        own, scales = self.measured.surrogate, self.measured.scales
        means, deviations = own._summed(points)
        return self.measured.offsets + scales * means, own.deviation_inflation * scales * deviations

    def margins_of(self, means: Array) -> Array:
        """From means that are counted from the centre."""
        return (means if self._is_sum else self.process.warp.inverse(means)) + self.centre

    def scores(self, points: Array) -> Array:
        """How many standard deviations each point is predicted to be from failing."""
        means, deviations = self.predict(points)
        return self.logic(means / deviations) / self.deviation_inflation

    def fails(self, points: Array) -> Array:
        """Whether each point is predicted to."""
        return np.asarray(self.logic(self.means(points)) <= 0)

    def roots(self, failing: Array) -> Array:
        """Where it starts to fail on the way to these points. None if the origin fails."""
        reduced, outer = np.zeros_like(failing), failing
        if self.fails(reduced[:1]).all():
            return failing[:0]
        for _ in range(_BISECTIONS):
            middle = (reduced + outer) / 2
            fails = self.fails(middle)[:, None]
            reduced, outer = np.where(fails, reduced, middle), np.where(fails, middle, outer)
        return outer

    def design_points(self, roots: Array) -> Array:
        """Moves each root along the limit state, for as long as that brings it nearer."""
        for turn in _TURNS if len(roots) else ():
            radii = np.linalg.norm(roots, axis=1, keepdims=True)
            turned = (1 - turn) * roots - turn * radii * self.slopes(roots)
            turned *= radii / (np.linalg.norm(turned, axis=1, keepdims=True) + TINY)
            roots = self.roots(np.where(self.fails(turned)[:, None], turned, roots))
        return roots

    def worst_points(self, radius: float, rng: np.random.Generator) -> Array:
        """Where the margin is locally least on this sphere: inverse FORM, from random starts."""
        points = rng.standard_normal((_STARTS, self.dimension))
        for turn in _TURNS:
            points *= radius / (np.linalg.norm(points, axis=1, keepdims=True) + TINY)
            points = (1 - turn) * points - turn * radius * self.slopes(points)
        return points

    def pockets(self) -> Array:
        """Return each bump's likeliest point, of shape (bumps, dimension), as a reduced point."""
        origin = self.coordinates(np.zeros((1, self.dimension)))[0]
        points = [bump.nearest(origin, 1.0)[0][: self.dimension] for bump in self.bumps]
        return np.reshape(points, (-1, self.dimension))

    def errors(self, points: Array, parts: Array) -> Array:
        """At new points, in the deviations that the process claims there."""
        means, deviations = self._summed(points)
        deciding = np.arange(len(points)), deciding_parts(self.logic, parts)
        errors, deviations = np.abs(parts - self.centre - means)[deciding], deviations[deciding]
        return np.asarray(
            np.minimum(errors, _LARGEST_ERROR * (deviations + TINY)) / (deviations + TINY)
        )

    def standardised_error(self, points: Array, parts: Array) -> float:
        return float(np.sqrt(np.mean(self.errors(points, parts) ** 2)))

    def left_out(self, parts: Array) -> tuple[Array, Array]:
        """The ``parts`` that it was fitted to, and each as the others predict it, on one scale."""
        process, parts = self.process, parts - self.centre
        if not self._is_sum:
            return process.warp(parts) - self.shift, process.left_out() - self.shift
        return parts - self.shift, parts - self.shift + self.left_out_errors()

    def left_out_errors(self) -> Array:
        return np.asarray(self.process.warp.inverse(self.process.left_out()) - self.process.margins)

    def basis(self, points: Array) -> Array:
        """Orthonormal rows that span the directions that matter around these points."""
        if self.subspace and not self.is_reduced:
            return main_directions(self.slopes(points), np.ones(len(points)))[1]
        if points.shape[1] <= FEW_DIRECTIONS:
            return np.eye(points.shape[1])
        strengths, axes = main_axes(self.slopes(points))
        return axes.T[strengths > _LEAST_STRENGTH]

    def coordinates(self, points: Array) -> Array:
        """Those that its processes take."""
        if self.design is not None:
            points = np.hstack([points, np.tile(self.design, (len(points), 1))])
        return self.subspace.coordinates(points, self.is_reduced) if self.subspace else points

    def _centred(self, points: Array) -> tuple[Array, Array]:
        if self._is_sum:
            return self._summed(points)
        return self.process.predict(self.coordinates(points))

    def _summed(self, points: Array) -> tuple[Array, Array]:
        points = self.coordinates(points)
        left, left_deviations = _unwarped(self.process, points)
        if self.bumps:
            depths, deviations = depths_of(self.bumps, points, left.shape[1])
            left, left_deviations = left - depths, np.hypot(left_deviations, deviations)
        if self.envelope:
            rounding = _ROUNDING * np.abs(self.envelope.offsets).max(axis=0) + TINY
            return left + self.envelope(points), left_deviations + rounding
        if self.trend is None:
            return left, left_deviations
        cheap, cheap_deviations = _unwarped(self.trend.process, points)
        factors = self.trend.factors
        return left + factors * cheap, np.hypot(left_deviations, factors * cheap_deviations) + TINY

    def slopes(self, points: Array) -> Array:
        """Unit gradients of the part that decides at each point."""
        process = self.trend.process if self.trend else self.process
        deciding = deciding_parts(self.logic, self.means(points))
        of_part = self.envelope.unit_slopes if self.envelope else process.slopes
        slopes = of_part(self.coordinates(points), deciding)
        if self.design is None and self.subspace is None:
            return slopes
        own = slopes[:, : self.reduced.dimension]
        if self.subspace:
            own = self.subspace.reduced_slopes(own) if self.is_reduced else self.subspace.outer(own)
        return unit(own)


@dataclass(frozen=True)
class Outputs:
    """Measured outputs, less their ``offsets`` and over their ``scales``, as if they were parts."""

    surrogate: Surrogate
    offsets: Array
    scales: Array

    def standardised_error(self, points: Array, outputs: Array) -> float:
        return self.surrogate.standardised_error(points, (outputs - self.offsets) / self.scales)


def deciding_parts(logic: Logic, parts: Array) -> Array:
    return np.asarray((parts == logic(parts)[:, None]).argmax(axis=1))


def _unwarped(process: GaussianProcess, points: Array) -> tuple[Array, Array]:
    means, deviations = process.predict(points)
    inverse = process.warp.inverse
    return inverse(means), (inverse(means + deviations) - inverse(means - deviations)) / 2
