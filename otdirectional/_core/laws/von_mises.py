"""Mixtures of von Mises-Fisher laws on the sphere."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from otdirectional._core.protocols import Array

from .directions import unit

# Rays that coincide would give a component of no width, hence weights without bound.
_LARGEST_CONCENTRATION = 1e6
# The spread of the directions is a divisor, so it is kept above this.
_SMALLEST_SPREAD = 1e-9
# The Bessel form of the normalising constant is 0/0 at a concentration of zero.
_SMALLEST_CONCENTRATION = 1e-12
# Below this value the Bessel function loses digits, and a series takes over.
_UNDERFLOW = 1e-280
# This many terms past the largest, the series has reached full precision.
_TAIL_TERMS = 60
# Each round of rejection accepts over half of the draws, so this many never run out.
_MOST_ROUNDS = 200


def log_normaliser(dimension: int, concentrations: Array) -> Array:
    """Log of the mean of exp(kappa cos) over the sphere, which is 0F1(n/2; kappa^2/4)."""
    order = dimension / 2 - 1
    kappa = np.maximum(concentrations, _SMALLEST_CONCENTRATION)
    bessel = special.ive(order, kappa)
    underflows = ~(bessel > _UNDERFLOW)
    result = special.gammaln(order + 1) - order * np.log(kappa / 2) + kappa
    result += np.log(np.where(underflows, 1.0, bessel))
    if underflows.any():
        half = kappa[underflows, None] / 2
        k = np.arange(int(half.max()) + _TAIL_TERMS)
        terms = 2 * k * np.log(half) - special.gammaln(k + 1) - special.gammaln(order + 1 + k)
        result[underflows] = special.logsumexp(terms, axis=1) + special.gammaln(order + 1)
    return np.where(concentrations > 0, result, 0.0)


def concentration(dimension: int, spread: Array) -> Array:
    """Kappa for a ``spread`` of 1 - (mean cosine)^2 (Banerjee and co-authors, 2005)."""
    spread = np.clip(spread, _SMALLEST_SPREAD, 1.0)
    kappa = np.sqrt(1 - spread) * (dimension - 1 + spread) / spread
    return np.minimum(kappa, _LARGEST_CONCENTRATION)


def plane_spread(dimension: int, distance: Array) -> Array:
    """Spread of the directions of Gaussian points beyond a plane at this distance."""
    return (dimension - 1) / (dimension - 1 + np.asarray(distance) ** 2 + 2)


@dataclass(frozen=True)
class Mixture:
    """A mixture of k laws on the sphere in n dimensions.

    ``weights`` and ``concentrations`` have shape (k,), and the unit ``means`` (k, n). A
    concentration of 0 gives the uniform law.
    """

    weights: Array
    means: Array
    concentrations: Array

    @classmethod
    def uniform(cls, dimension: int) -> "Mixture":
        return cls(np.ones(1), np.eye(1, dimension), np.zeros(1))

    @classmethod
    def around_planes(cls, normals: Array, distances: Array, weights: Array) -> "Mixture":
        dimension = normals.shape[1]
        kappa = concentration(dimension, plane_spread(dimension, distances))
        return cls(weights / weights.sum(), normals, kappa)

    @classmethod
    def blend(cls, parts: Sequence[tuple[float, "Mixture"]]) -> "Mixture":
        weights = np.concatenate([share * part.weights for share, part in parts])
        return cls(
            weights / weights.sum(),
            np.vstack([part.means for _, part in parts]),
            np.concatenate([part.concentrations for _, part in parts]),
        )

    def widened(self, factor: float) -> "Mixture":
        return replace(self, concentrations=self.concentrations / factor)

    def log_joint(self, directions: Array) -> Array:
        """Log of each weighted component's density, relative to the uniform law."""
        constant = np.log(self.weights) - log_normaliser(self.means.shape[1], self.concentrations)
        return directions @ self.means.T * self.concentrations + constant

    def log_ratio(self, directions: Array) -> Array:
        """Log of the density relative to the uniform law."""
        return np.logaddexp.reduce(self.log_joint(directions), axis=1)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        chosen = rng.choice(len(self.weights), size, p=self.weights)
        means, kappa = self.means[chosen], self.concentrations[chosen]
        if means.shape[1] == 1:
            return means * np.where(rng.random(size) < special.expit(2 * kappa), 1, -1)[:, None]
        cosines = _sample_cosines(means.shape[1], kappa, rng)[:, None]
        across = rng.standard_normal(means.shape)
        across -= (across * means).sum(axis=1, keepdims=True) * means
        return cosines * means + np.sqrt(np.maximum(1 - cosines**2, 0.0)) * unit(across)


def _sample_cosines(dimension: int, kappa: Array, rng: np.random.Generator) -> Array:
    """Wood's (1994) rejection sampler. SciPy's builds an n x n rotation for each component."""
    m = dimension - 1
    b = m / (2 * kappa + np.sqrt(4 * kappa**2 + m**2))
    mode = (1 - b) / (1 + b)
    cosines = np.empty(len(kappa))
    waiting = np.arange(len(kappa))
    for _ in range(_MOST_ROUNDS):
        z = rng.beta(m / 2, m / 2, len(waiting))
        w = (1 - (1 + b[waiting]) * z) / (1 - (1 - b[waiting]) * z)
        x = mode[waiting]
        log_chance = kappa[waiting] * (w - x) + m * np.log((1 - x * w) / (1 - x**2))
        cosines[waiting] = w
        waiting = waiting[log_chance < -rng.standard_exponential(len(waiting))]
        if not len(waiting):
            break
    return cosines
