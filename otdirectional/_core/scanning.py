"""Finds the failing stretches of fresh rays, on a grid that is shifted at random."""

from dataclasses import replace

import numpy as np

from .audit import Auditor, failing_twice, promised_roots
from .mirror import Mirror
from .protocols import Array, Model
from .radial import RadialLaw
from .recount import recount
from .roots import locate_stretches
from .table import RayTable, Stretches
from .tracing import Stake, Trace
from .weights import resample

# The mass left outside the range when nothing is known: far below any probability of interest.
_SMALLEST_TAIL = 1e-22
_MOST_GRID_POINTS = 16.0
_FINE_GRID_POINTS = 8.0
_MOST_PROBES = 32


class Scanner:
    """Keeps what earlier batches showed: how fine the grid must be, and whether rays break up."""

    def __init__(self, grid_points: float) -> None:
        self.grid_points = grid_points
        self.auditor = Auditor()
        self._broken_up = False
        self._probes = 0

    @property
    def calls_per_ray(self) -> float:
        return self.grid_points + 5 + self._broken_up * _MOST_GRID_POINTS

    def search(
        self,
        table: RayTable,
        model: Model | Mirror,
        law: RadialLaw,
        stake: Stake,
        rng: np.random.Generator,
    ) -> Trace:
        """Search a randomly shifted grid, and weigh each stretch by its chance of being hit."""
        at_stake = min(stake.probability, abs(1 - stake.probability)) * stake.tolerance / 20
        tail = np.minimum(max(at_stake, _SMALLEST_TAIL) / stake.weights, 0.01)
        levels, level_of = np.unique(np.log(tail), return_inverse=True)
        near, far = law.inverse_log_cdf(levels)[level_of], law.inverse_log_sf(levels)[level_of]
        step = (far - near) / self.grid_points
        rays, radii = _shifted_grid(near, far, self.grid_points, rng)
        table.evaluate(np.append(rays, np.arange(table.size)), np.append(radii, far), anchor=True)
        table.record_starts(model.origin)
        log_weights = np.log(stake.weights)

        def locate() -> Stretches:
            found = locate_stretches(table, law, log_weights, stake.tolerance)
            length = found.upper - np.maximum(found.lower, near[found.ray])
            chance = np.clip(length / step[found.ray], 1e-300, 1.0)
            return replace(found, factor=np.where(found.lower > 0, 1 / chance, 1.0))

        stretches = self.auditor.audit(table, locate, [law], log_weights, rng)
        seen = law.mass(stretches.lower, stretches.upper) * stake.weights[stretches.ray]
        rays, radii = self._failing_elsewhere(table, stretches, seen, far, rng)
        unseen = np.exp(law.log_sf(radii)) @ stake.weights[rays]
        too_coarse = unseen > 0.03 * seen.sum() and self.grid_points < _FINE_GRID_POINTS
        twice = np.isin(stretches.ray, failing_twice(table, law)[0])
        self.adapt_grid(seen, stretches.factor, seen[twice].sum() > 0.002 * seen.sum())
        if too_coarse:
            self.refine()
        if self._broken_up or too_coarse:
            grid = _shifted_grid(near, far, _MOST_GRID_POINTS, rng)
            stretches = recount(table, stretches, law, grid, (far - near) / _MOST_GRID_POINTS, rng)
        return Trace(stretches, tail, stake.tolerance / 4)

    def _failing_elsewhere(
        self, table: RayTable, found: Stretches, seen: Array, far: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """In the first batches, points taken as safe that prove to fail: their rays and radii.

        It tries where a falling margin points at a root, then just inside roots that may end a gap.
        """
        if self._probes >= _MOST_PROBES or self._broken_up:
            return np.empty(0, dtype=np.intp), np.empty(0)
        rays, radii = promised_roots(table, found, far)
        rows = rng.permutation(len(rays))[: _MOST_PROBES // 4]
        rays, radii = rays[rows], radii[rows]
        # Rays that lost a stretch look light, so weight counts for little in the choice.
        weights = seen**0.25 * (found.lower > 0.1)
        if weights.any():
            size = min(_MOST_PROBES // 2 - len(rays), int(np.count_nonzero(weights)))
            chosen = found[resample(weights, size, rng)]
            back = rng.uniform(0.1, 0.5, size) * np.minimum(chosen.lower, 1.0)
            rays, radii = np.append(rays, chosen.ray), np.append(radii, chosen.lower - back)
        self._probes += len(rays)
        fails = table.evaluate(rays, radii) <= 0
        return rays[fails], radii[fails]

    def refine(self) -> None:
        self.grid_points, self.auditor.wary = max(self.grid_points, _FINE_GRID_POINTS), True

    def adapt_grid(self, seen: Array, factors: Array, several_stretches: bool) -> None:
        """Refine the grid of later batches only: this one's factors must stay as they were."""
        if several_stretches:
            # A gap between two grid points hides a stretch's true length, hence its factor.
            self.grid_points, self._broken_up = _MOST_GRID_POINTS, True
        while self.grid_points < _MOST_GRID_POINTS and seen @ factors > 1.25 * seen.sum():
            self.grid_points = min(2 * self.grid_points, _MOST_GRID_POINTS)
            factors = np.maximum(factors / 2, 1.0)


def _shifted_grid(
    near: Array, far: Array, points: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Rays and radii of an even grid, shifted at random on each ray. ``points`` is a mean."""
    cells = np.arange(np.ceil(points)) + rng.random((len(near), 1))
    rays, columns = np.nonzero(cells < points)
    return rays, near[rays] + cells[rays, columns] * ((far - near) / points)[rays]
