"""Spot checks that the stretches believed to fail hide no safe gap."""

from collections.abc import Callable, Sequence

import numpy as np

from .protocols import Array
from .radial import RadialLaw
from .table import RayTable, Stretches
from .weights import effective_size, normalise, resample

_MAX_ROUNDS = 8
_ACCEPTED_GAPS = 0.015


class Auditor:
    """Evaluates points drawn from the claimed failing mass, more of them once one is safe.

    A safe point enters the table, so the next root search cuts the gap out of its stretch.
    It is then ``wary`` for the rest of the run, which its owner may also decide.
    """

    def __init__(self) -> None:
        self.checked = 0
        self.wary = False
        self.unresolved = 0.0

    def audit(
        self,
        table: RayTable,
        locate: Callable[[], Stretches],
        laws: Sequence[RadialLaw],
        log_weights: Array,
        rng: np.random.Generator,
    ) -> Stretches:
        """Return the stretches of ``locate`` once few points drawn from ``laws`` prove safe."""
        stretches = locate()
        gaps = 0.0
        for attempt in range(_MAX_ROUNDS):
            rays, radii = self._draw(stretches, laws, log_weights, attempt, rng)
            if not len(rays):
                break
            crossings = len(table.crossings())
            safe = np.count_nonzero(table.evaluate(rays, radii) > 0)
            self.checked += len(rays)
            # A point or two just short of a root only show the root's own tolerance.
            real = len(table.crossings()) > crossings or safe > max(2, 0.03 * len(rays))
            gaps, self.wary = real * safe / len(rays), self.wary or bool(real)
            if safe:
                stretches = locate()
            if gaps <= _ACCEPTED_GAPS:
                break
        self.unresolved = gaps
        return stretches

    def _draw(
        self,
        stretches: Stretches,
        laws: Sequence[RadialLaw],
        log_weights: Array,
        attempt: int,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        """Stretches by their share under the last law, and radii on them from each law."""
        log_share = laws[-1].log_mass(stretches.lower, stretches.upper) + log_weights[stretches.ray]
        if not np.isfinite(log_share).any():
            return np.empty(0, dtype=np.intp), np.empty(0)
        share = normalise(log_share + np.log(stretches.factor))
        carriers = effective_size(share)
        if self.wary:
            size = max(1.5 * carriers, 16) * 2 ** min(attempt, 3)
        else:
            size = min(2 * carriers, (20 if self.checked < 20 else 10) / len(laws))
        chosen = stretches[resample(share, int(np.ceil(size)), rng)]
        radii = [law.sample(chosen.lower, chosen.upper, rng) for law in laws]
        return np.tile(chosen.ray, len(laws)), np.concatenate(radii)


def failing_twice(table: RayTable, law: RadialLaw) -> tuple[Array, Array]:
    """Rays that fail again while ``law`` still has some mass, and where each failed before."""
    first, last = table.failing_runs()
    before = np.flatnonzero(table.ray[first][1:] == table.ray[first][:-1])
    inner, gap = table.radius[first[before]], table.radius[last[before] + 1]
    counts = law.log_sf(gap) > law.log_sf(inner) - 5
    return table.ray[first[before]][counts], inner[counts]


def promised_roots(table: RayTable, found: Stretches, far: Array) -> tuple[Array, Array]:
    """Rays whose first two margins point at a root well short of any found, and just past it."""
    start = np.flatnonzero((table.radius[:-1] == 0) & (table.ray[:-1] == table.ray[1:]))
    first, second = table.margin[start], table.margin[start + 1]
    start = start[(second > 0) & (second < first) & np.isfinite(first)]
    rays, fall = table.ray[start], 1 - table.margin[start + 1] / table.margin[start]
    radii = table.radius[start + 1] / np.maximum(fall, 1e-12) + 0.03
    limit = far.copy()
    np.minimum.at(limit, found.ray, found.lower - 0.2)
    short = radii < limit[rays]
    return rays[short], radii[short]
