"""Uniformly distributed sets of directions."""

from dataclasses import dataclass
from itertools import combinations, product
from math import comb

import numpy as np

from otdirectional._core.protocols import TINY, Array


def unit_vectors(size: int, dimension: int, rng: np.random.Generator) -> Array:
    """Independent uniform directions."""
    return unit(rng.standard_normal((size, dimension)))


@dataclass(frozen=True)
class DirectionScheme:
    """A sampling strategy: a random direction, or sums of ``order`` axes of a random basis.

    A draw is a half set and its opposites.
    """

    order: int | None = None

    def half_size(self, dimension: int) -> int:
        return 1 if self.order is None else comb(dimension, self.order) * 2 ** (self.order - 1)

    def half_sets(self, size: int, dimension: int, rng: np.random.Generator) -> Array:
        """Independent half sets, of shape (size, half size, dimension)."""
        if self.order is None:
            return unit_vectors(size, dimension, rng)[:, None, :]
        q, r = np.linalg.qr(rng.standard_normal((size, dimension, dimension)))
        # Fixing the signs that QR leaves free makes the basis uniform (Mezzadri, 2007).
        bases = q * np.sign(np.diagonal(r, axis1=1, axis2=2))[:, None, :]
        axes = np.array(list(combinations(range(dimension), self.order)))
        signs = np.array([(1, *rest) for rest in product((1, -1), repeat=self.order - 1)])
        sums = np.einsum("sk,dckn->dcsn", signs, bases[:, axes]) / np.sqrt(self.order)
        return sums.reshape(size, -1, dimension)

    def draws(self, size: int, dimension: int, rng: np.random.Generator) -> Array:
        """Return ``size`` draws one after the other, of shape (rays, dimension)."""
        half = self.half_sets(size, dimension, rng)
        return np.concatenate([half, -half], axis=1).reshape(-1, dimension)


def unit(vectors: Array) -> Array:
    """Scale vectors to length one along the last axis. A zero vector stays zero."""
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + TINY))
