"""Draws lives that fail: one instant from a density that suits failure, and the rest given that.

That instant is the life's *anchor*. A life could have come from any anchor, so its weight is one
over the mixture of them all, which is the balance heuristic of Veach and Guibas (1995).
"""

from dataclasses import dataclass

import numpy as np

from otdirectional._core.engine.table import reachable
from otdirectional._core.proposals.cases import CaseDensity
from otdirectional._core.protocols import TINY, Array

from .dated import DatedPoints
from .lives import Lives

# So many instants of lives are weighed at once.
_BLOCK = 20_000


@dataclass(frozen=True)
class LifeDensity(CaseDensity):
    """Its one case is the whole range of time. Each anchor has one of the ``densities``.

    ``anchors`` are instants, ``owners`` the index of each one's density, and ``shares`` the chance
    of each, all of shape (anchors,). The checks verify the curve at the instants ``horizons``.
    The first ``given_history`` densities draw dated points, with readings at the ``dates``. The
    others draw an instant's inputs.
    Given data, ``log_evidence`` is about the history's log likelihood. It keeps a pool's weights
    near 1, and cancels from the answer. Infinity marks data that are impossible.
    """

    anchors: Array
    owners: Array
    shares: Array
    horizons: Array
    given_history: int = 0
    dates: tuple[int, ...] = ()
    log_evidence: float = 0.0

    @property
    def humps(self) -> Array:
        return np.vstack([one.humps for one in self.densities[self.given_history :]])

    def lives(self, space: DatedPoints, size: int, rng: np.random.Generator) -> tuple[Lives, Array]:
        """Return independent lives, and their exact importance weights."""
        chosen = rng.choice(len(self.anchors), size, p=self.shares)
        chosen = chosen[np.argsort(self.owners[chosen], kind="stable")]
        points, wanted = [], []
        for owner in np.unique(self.owners[chosen]):
            anchors = self.anchors[chosen[self.owners[chosen] == owner]]
            own = self.densities[owner].sample(len(anchors), rng)[0]
            if owner < self.given_history:
                own, readings = space.undated(own, anchors)
                wanted.append(readings)
            points.append(reachable(own))
        lives = space.law.through(space.scenarios, np.vstack(points), self.anchors[chosen], rng)
        drawn = space.readings_of(lives, rng)
        readings = np.vstack([*wanted, drawn[sum(map(len, wanted)) :]])
        if wanted:
            lives = space.moved(lives, readings - drawn)
        return lives, self._weights(space, lives, readings)

    def _weights(self, space: DatedPoints, lives: Lives, readings: Array) -> Array:
        ratios = np.zeros(len(lives))
        for owner, density in enumerate(self.densities):
            anchors = self.anchors[self.owners == owner]
            blocks = 1 + len(lives) * len(anchors) // _BLOCK
            for rows in np.array_split(np.arange(len(lives)), blocks):
                repeated, instants = rows.repeat(len(anchors)), np.tile(anchors, len(rows))
                points = lives.at(repeated, instants)[:, :-1]
                if owner < self.given_history:
                    points = space.dated(points, readings[repeated], instants)
                weights = density.weights_at(points).reshape(len(rows), -1)
                ratios[rows] += 1 / (weights + TINY) @ self.shares[self.owners == owner]
        return np.asarray(1 / (ratios + TINY))
