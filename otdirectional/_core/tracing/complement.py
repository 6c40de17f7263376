"""Tracing the safe set instead, when failure is nearly certain and thin safe stretches matter."""

import numpy as np

from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.protocols import TINY, Array, System

from .table import Stretches

# Above this probability, what matters is the error on the safe set's.
NEARLY_CERTAIN = 0.8


class Complement:
    """A limit state that fails exactly where ``model`` is safe."""

    def __init__(self, model: System) -> None:
        self._model = model
        self.logic = model.logic.complement()

    @property
    def origin_parts(self) -> Array:
        return _opposite(self._model.origin_parts)

    def parts(self, points: Array) -> Array:
        return _opposite(self._model.parts(points))


def _opposite(margins: Array) -> Array:
    return np.where(margins == 0, np.finfo(float).tiny, -margins)


def between_stretches(safe: Stretches, law: RadialLaw, rays: int) -> Stretches:
    """What lies between safe stretches, weighed so that each ray's two estimates sum to one."""
    every = np.arange(rays)
    starts = np.argsort(np.append(every, safe.ray), kind="stable")
    ends = np.argsort(np.append(safe.ray, every), kind="stable")
    ray = np.append(every, safe.ray)[starts]
    lower = np.append(np.zeros(rays), safe.upper)[starts]
    upper = np.append(safe.lower, np.full(rays, np.inf))[ends]
    masses = law.mass(safe.lower, safe.upper)
    seen, weighed = (np.bincount(safe.ray, m, rays) for m in (masses, masses * safe.factor))
    factor = np.maximum(1 - weighed, 0.0) / np.maximum(1 - seen, TINY)
    return Stretches(ray, lower, upper, factor[ray])[lower < upper]
