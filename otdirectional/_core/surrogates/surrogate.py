"""The predictor that is made of Gaussian processes."""

from dataclasses import dataclass, replace

import numpy as np

from otdirectional._core.laws.directions import unit
from otdirectional._core.protocols import TINY, Array

from .bumps import Bump, depths_of
from .gaussian_process import GaussianProcess
from .predictor import Predictor, deciding_parts
from .subspace import Envelope

# An error counts as at most this many deviations, so that one jump does not blur the whole fit.
_LARGEST_ERROR = 6.0
# An envelope's standard deviation is at least this share of its largest offset.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Trend:
    """A cheap model's process, and the multiple of each of its parts that fits the real one."""

    process: GaussianProcess
    factors: Array


@dataclass(frozen=True, kw_only=True)
class Surrogate(Predictor):
    """A Gaussian process of the margins of an event's parts.

    Attributes
    ----------
    process
        It is fitted to the margins less the ``centre``, and less any trend, envelope and bumps.
    trend, envelope, bumps
        A multiple of a cheap model, the least of some tangent planes, and the dips of pockets.
    measured
        Given data, a second surrogate, of the measured outputs.
    """

    process: GaussianProcess
    trend: Trend | None = None
    envelope: Envelope | None = None
    bumps: tuple[Bump, ...] = ()
    measured: "Outputs | None" = None

    @property
    def width(self) -> int:
        return int(self.process.points.shape[1])

    def parts(self, points: Array) -> Array:
        if self._is_sum:
            return self.margins_of(self._summed(points)[0])
        return self.margins_of(self.process.means(self.coordinates(points)))

    def means(self, points: Array) -> Array:
        if self._is_sum:
            return self.predict(points)[0]
        return np.asarray(self.process.means(self.coordinates(points)) - self.shift)

    def predict(self, points: Array) -> tuple[Array, Array]:
        if self._is_sum:
            means, deviations = self._summed(points)
        else:
            means, deviations = self.process.predict(self.coordinates(points))
        return means - self.shift, deviations

    @property
    def shift(self) -> Array:
        """The level on the scale of the means, which is infinite beyond a warp's pole."""
        if self._is_sum:
            return super().shift
        with np.errstate(invalid="ignore", divide="ignore"):
            warped = self.process.warp(super().shift)
        return np.where(np.isnan(warped), np.copysign(np.inf, self.process.warp.side), warped)

    def margins_of(self, means: Array) -> Array:
        return (means if self._is_sum else self.process.warp.inverse(means)) + self.centre

    def gradients(self, points: Array) -> Array:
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

    def left_out_errors(self) -> Array:
        return np.asarray(self.process.warp.inverse(self.process.left_out()) - self.process.margins)

    def measured_outputs(self, points: Array) -> tuple[Array, Array]:
        if self.measured is None:
            return super().measured_outputs(points)
        own = self.measured.surrogate
        scales = self.measured.scales
        means, deviations = own._summed(points)
        return self.measured.offsets + scales * means, own.deviation_inflation * scales * deviations

    def stretched(self, points: Array) -> Array:
        return np.asarray(self.coordinates(points) @ self.process.kernel.metric)

    def planes(self) -> Array | None:
        return self.envelope.design_points(self.level - self.centre) if self.envelope else None

    def pockets(self) -> Array:
        origin = self.coordinates(np.zeros((1, self.dimension)))[0]
        points = [bump.nearest(origin, 1.0)[0][: self.dimension] for bump in self.bumps]
        return np.reshape(points, (-1, self.dimension))

    def compact(self) -> "Surrogate":
        return replace(self, process=replace(self.process))

    def errors(self, points: Array, parts: Array) -> Array:
        """Return the absolute error at each new point, in predicted standard deviations."""
        means, deviations = self._summed(points)
        deciding = np.arange(len(points)), deciding_parts(self.logic, parts)
        errors = np.abs(parts - self.centre - means)[deciding]
        deviations = deviations[deciding] + TINY
        return np.asarray(np.minimum(errors, _LARGEST_ERROR * deviations) / deviations)

    def standardised_error(self, points: Array, parts: Array) -> float:
        return float(np.sqrt(np.mean(self.errors(points, parts) ** 2)))

    def left_out(self, parts: Array) -> tuple[Array, Array]:
        """Return the ``parts`` that it was fitted to, and each as the other rows predict it.

        Both are on the scale of the means.
        """
        parts = parts - self.centre
        if not self._is_sum:
            return self.process.warp(parts) - self.shift, self.process.left_out() - self.shift
        return parts - self.shift, parts - self.shift + self.left_out_errors()

    @property
    def _is_sum(self) -> bool:
        """Whether a trend, an envelope or bumps are added, so that its means are not warped."""
        return bool(self.trend or self.envelope or self.bumps)

    def _summed(self, points: Array) -> tuple[Array, Array]:
        """Return the margins less the centre, and their deviations."""
        points = self.coordinates(points)
        left, left_deviations = _unwarped(self.process, points)
        if self.bumps:
            depths, deviations = depths_of(self.bumps, points, left.shape[1])
            left = left - depths
            left_deviations = np.hypot(left_deviations, deviations)
        if self.envelope:
            rounding = _ROUNDING * np.abs(self.envelope.offsets).max(axis=0) + TINY
            return left + self.envelope(points), left_deviations + rounding
        if self.trend is None:
            return left, left_deviations
        cheap, cheap_deviations = _unwarped(self.trend.process, points)
        factors = self.trend.factors
        return left + factors * cheap, np.hypot(left_deviations, factors * cheap_deviations) + TINY


@dataclass(frozen=True)
class Outputs:
    """A surrogate of measured outputs, less their ``offsets`` and over their ``scales``."""

    surrogate: Surrogate
    offsets: Array
    scales: Array

    def standardised_error(self, points: Array, outputs: Array) -> float:
        return self.surrogate.standardised_error(points, (outputs - self.offsets) / self.scales)


def _unwarped(process: GaussianProcess, points: Array) -> tuple[Array, Array]:
    """Return the process's medians and approximate deviations, in the margins' own units."""
    means, deviations = process.predict(points)
    inverse = process.warp.inverse
    return inverse(means), (inverse(means + deviations) - inverse(means - deviations)) / 2
