"""Draws lives that fail: one instant from a density that suits failure, and the rest given that.

That instant is the life's *anchor*. A life could have come from any anchor, so its weight is one
over the mixture of them all, which is the balance heuristic of Veach and Guibas (1995).
"""

from dataclasses import dataclass

import numpy as np

from otdirectional._core.engine.table import reachable
from otdirectional._core.laws.scenarios import Scenarios
from otdirectional._core.proposals.cases import CaseDensity
from otdirectional._core.protocols import TINY, Array

from .lives import LifeLaw, Lives

# So many instants of lives are weighed at once.
_BLOCK = 20_000


@dataclass(frozen=True)
class LifeDensity(CaseDensity):
    """Its one case is the whole range of time. Each anchor has one of the ``densities``.

    ``anchors`` are instants, ``owners`` the index of each one's density, and ``shares`` the chance
    of each, all of shape (anchors,). The checks verify the curve at the instants ``horizons``.
    """

    anchors: Array
    owners: Array
    shares: Array
    horizons: Array

    def lives(
        self, law: LifeLaw, scenarios: Scenarios, size: int, rng: np.random.Generator
    ) -> tuple[Lives, Array]:
        """Return independent lives, and their exact importance weights."""
        chosen = rng.choice(len(self.anchors), size, p=self.shares)
        chosen = chosen[np.argsort(self.owners[chosen], kind="stable")]
        counts = np.bincount(self.owners[chosen], minlength=len(self.densities))
        pairs = zip(self.densities, counts.tolist(), strict=True)
        points = np.vstack([density.sample(count, rng)[0] for density, count in pairs if count])
        lives = law.through(scenarios, reachable(points), self.anchors[chosen], rng)
        ratios = np.zeros(size)
        for owner, density in enumerate(self.densities):
            anchors = self.anchors[self.owners == owner]
            for rows in np.array_split(np.arange(size), 1 + size * len(anchors) // _BLOCK):
                points = lives.at(rows.repeat(len(anchors)), np.tile(anchors, len(rows)))[:, :-1]
                weights = density.weights_at(points).reshape(len(rows), -1)
                ratios[rows] += 1 / (weights + TINY) @ self.shares[self.owners == owner]
        return lives, 1 / (ratios + TINY)
