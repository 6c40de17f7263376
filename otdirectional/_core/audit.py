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
    """

    def __init__(self) -> None:
        self.checked = 0
        self.found_gaps = False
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
            gaps, self.found_gaps = real * safe / len(rays), self.found_gaps or bool(real)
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
        rays, radii = [np.empty(0, dtype=np.intp)], [np.empty(0)]
        for law in laws:
            log_share = law.log_mass(stretches.lower, stretches.upper) + log_weights[stretches.ray]
            if not np.isfinite(log_share).any():
                continue
            share = normalise(log_share + np.log(stretches.factor))
            carriers = effective_size(share)
            if self.found_gaps:
                size = max(carriers, 16) * 2 ** min(attempt, 3)
            else:
                size = min(2 * carriers, (20 if self.checked < 20 else 10) / len(laws))
            chosen = stretches[resample(share, int(np.ceil(size)), rng)]
            rays.append(chosen.ray)
            radii.append(law.sample(chosen.lower, chosen.upper, rng))
        return np.concatenate(rays), np.concatenate(radii)
