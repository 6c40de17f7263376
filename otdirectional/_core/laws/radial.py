"""The chi law of a Gaussian vector's radius, in logarithms so that no tail underflows."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from otdirectional._core.protocols import Array

# Below this, SciPy's incomplete gamma functions lose digits, and series take over.
_UNDERFLOW = 1e-280
# That far in a tail, the continued fraction reaches full precision with these terms.
_FRACTION_TERMS = 10
# Far in a tail, Newton's method reaches full precision in this many steps.
_NEWTON_STEPS = 8
# A level of exactly zero has no quantile.
_SMALLEST_LEVEL = 1e-16


@dataclass(frozen=True)
class RadialLaw:
    """Law of the norm of ``dimension`` independent centred Gaussians of width ``sigma``."""

    dimension: int
    sigma: float = 1.0

    def log_sf(self, radius: Array) -> Array:
        """Log of the mass beyond each radius."""
        shape = self.dimension / 2
        x = self._gamma_variable(radius)
        mass = special.gammaincc(shape, x)
        with np.errstate(divide="ignore"):
            result = np.log(mass)
        deep = (mass < _UNDERFLOW) & np.isfinite(x)
        if deep.any():
            x = x[deep]
            slope = _outer_slope(shape, x)
            result[deep] = shape * np.log(x) - x - special.gammaln(shape) - np.log(slope)
        return result

    def log_cdf(self, radius: Array) -> Array:
        """Log of the mass within each radius."""
        shape = self.dimension / 2
        x = self._gamma_variable(radius)
        mass = special.gammainc(shape, x)
        with np.errstate(divide="ignore"):
            result = np.log(mass)
        deep = (mass < _UNDERFLOW) & (x > 0)
        if deep.any():
            x = x[deep]
            slope = _inner_slope(shape, x)
            result[deep] = shape * np.log(x) - x - special.gammaln(shape) - np.log(slope)
        return result

    def log_mass(self, lower: Array, upper: Array) -> Array:
        """Log of the mass between two radii, taken from the tail that does not cancel."""
        _, large, small = self._tails(lower, upper)
        with np.errstate(divide="ignore", invalid="ignore"):
            result = large + np.log(-np.expm1(np.minimum(small - large, 0.0)))
        return np.where(np.isneginf(large), -np.inf, result)

    def mass(self, lower: Array, upper: Array) -> Array:
        """Mass between two radii."""
        return np.exp(self.log_mass(lower, upper))

    def quantile(self, level: Array, lower: Array, upper: Array) -> Array:
        """Quantiles of the law truncated to [lower, upper], for levels strictly inside (0, 1)."""
        inner, large, small = self._tails(lower, upper)
        share = np.where(inner, level, 1 - level)
        with np.errstate(divide="ignore"):
            log_tail = np.logaddexp(large + np.log(share), small + np.log1p(-share))
        radius = np.empty_like(log_tail)
        radius[inner] = self.inverse_log_cdf(log_tail[inner])
        radius[~inner] = self.inverse_log_sf(log_tail[~inner])
        return np.clip(radius, lower, upper)

    def sample(self, lower: Array, upper: Array, rng: np.random.Generator) -> Array:
        """Draw one radius from each truncated law."""
        return self.quantile(np.clip(rng.random(len(lower)), _SMALLEST_LEVEL, None), lower, upper)

    def inverse_log_sf(self, log_mass: Array) -> Array:
        """Radius beyond which lies the given mass."""
        return self._invert(log_mass, outer=True)

    def inverse_log_cdf(self, log_mass: Array) -> Array:
        """Radius within which lies the given mass."""
        return self._invert(log_mass, outer=False)

    def _gamma_variable(self, radius: Array) -> Array:
        return 0.5 * (np.asarray(radius, dtype=float) / self.sigma) ** 2

    def _tails(self, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
        """Which intervals lie in the inner tail, and the log tail masses at their two ends."""
        inner = upper < self.sigma * np.sqrt(self.dimension)
        large, small = self.log_sf(lower), self.log_sf(upper)
        if inner.any():
            large[inner], small[inner] = self.log_cdf(upper[inner]), self.log_cdf(lower[inner])
        return inner, large, small

    def _invert(self, log_mass: Array, outer: bool) -> Array:
        shape = self.dimension / 2
        inverse = special.gammainccinv if outer else special.gammaincinv
        radius = self.sigma * np.sqrt(2 * inverse(shape, np.maximum(np.exp(log_mass), _UNDERFLOW)))
        deep = (log_mass < np.log(_UNDERFLOW)) & np.isfinite(log_mass) & (radius > 0)
        if deep.any():
            # Newton's method, in the variable where the log tail is nearly straight.
            target = log_mass[deep]
            guess = radius[deep]
            for _ in range(_NEWTON_STEPS):
                x = self._gamma_variable(guess)
                if outer:
                    guess *= np.sqrt(1 - (target - self.log_sf(guess)) / _outer_slope(shape, x))
                else:
                    guess *= np.exp((target - self.log_cdf(guess)) / _inner_slope(shape, x) / 2)
            radius[deep] = guess
        radius[np.isneginf(log_mass)] = np.inf if outer else 0.0
        return radius


def _outer_slope(shape: float, x: Array) -> Array:
    """How fast the log of a gamma law's far upper tail falls with log x, by Legendre's fraction."""
    tail = np.zeros_like(x)
    for k in range(_FRACTION_TERMS, 0, -1):
        tail = k * (shape - k) / (x + 2 * k + 1 - shape + tail)
    return np.asarray(x + 1 - shape + tail)


def _inner_slope(shape: float, x: Array) -> Array:
    """How fast the log of a gamma law's lower tail rises with log x, by Kummer's series."""
    return np.asarray(shape / special.hyp1f1(1.0, shape + 1, x))
