"""Increasing maps of a margin that keep its zero, under which it may be nearer to a plane."""

from dataclasses import dataclass

import numpy as np

from otdirectional._core.protocols import TINY, Array

# A margin is compressed beyond these multiples of its typical size. The last changes nothing.
_SOFT_LIMITS = (0.3, 2.0, 1e3)
# An output of one sign is often a product, whose logarithm is nearly linear. The logarithm's pole
# is tried at these multiples of the extreme margin.
_POLES = (1.02, 1.15, 1.5)
# This bound keeps an inverse logarithm finite, far from the data.
_LARGEST_LOG = 50.0


@dataclass(frozen=True)
class Warp:
    """The map arcsinh(g / scale) of a margin g if ``side`` is 0, or else a shifted logarithm.

    With a ``side`` of 1 or -1, the logarithm's pole is at ``side * scale``. ``scale`` has the shape
    (parts,).
    """

    side: int
    scale: Array

    def __call__(self, margins: Array) -> Array:
        if not self.side:
            return np.arcsinh(margins / self.scale)
        return -self.side * np.log1p(-self.side * margins / self.scale)

    def inverse(self, values: Array) -> Array:
        values = np.clip(values, -_LARGEST_LOG, _LARGEST_LOG)
        if not self.side:
            return self.scale * np.sinh(values)
        return -self.side * self.scale * np.expm1(-self.side * values)

    def log_slopes(self, margins: Array) -> Array:
        """Return the log derivatives, whose sum is the Jacobian term of a log likelihood."""
        if not self.side:
            return np.asarray(-np.log(np.hypot(margins, self.scale)))
        return np.asarray(-np.log(self.scale - self.side * margins))


def candidate_warps(margins: Array) -> list[Warp]:
    typical = np.maximum(np.median(np.abs(margins), axis=0), TINY)
    soft = [Warp(0, limit * typical) for limit in _SOFT_LIMITS]
    extremes = {side: np.maximum((side * margins).max(axis=0), typical) for side in (1, -1)}
    return soft + [Warp(side, pole * extremes[side]) for side in extremes for pole in _POLES]
