"""The default ray tracer: its range and accuracy follow the probability at stake."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from .audit import Auditor
from .protocols import Array, Model
from .radial import RadialLaw
from .roots import guess_stretches, locate_stretches
from .table import RayTable, Stretches

# The mass left outside the range when nothing is known: far below any probability of interest.
_SMALLEST_TAIL = 1e-22
_MOST_GRID_POINTS = 12.0
TOLERANCE = 0.02


@dataclass(frozen=True)
class Stake:
    """What a batch of rays is worth: the running estimate and each ray's importance weight."""

    probability: float
    weights: Array
    tolerance: float = TOLERANCE


@dataclass(frozen=True)
class Trace:
    """Failing stretches, with each ray's unsearched mass and the relative error of the roots."""

    stretches: Stretches
    unsearched: Array
    root_error: float


class Tracer(Protocol):
    """Finds where rays fail."""

    @property
    def calls_per_ray(self) -> float:
        """A generous guess, to fit a batch under a call cap."""

    @property
    def unresolved(self) -> float:
        """Share of the claimed failing mass that the last check found to be safe."""

    def scan(
        self, model: Model, table: RayTable, law: RadialLaw, stake: Stake, rng: np.random.Generator
    ) -> Trace:
        """Find all the failing stretches of fresh rays."""

    def surround(
        self,
        model: Model,
        table: RayTable,
        law: RadialLaw,
        next_law: Callable[[Stretches], RadialLaw],
        rng: np.random.Generator,
    ) -> Stretches:
        """Find, on each ray, the stretch that holds its one anchor, a point that fails.

        Its mass must be right under ``law`` and under the law that ``next_law`` will choose.
        """


class AdaptiveTracer:
    """The tracer used when no root strategy is given. It learns the geometry as a run goes."""

    def __init__(self, grid_points: float = 2.5) -> None:
        self.grid_points = grid_points
        self._auditor = Auditor()
        self._rays_leave = False

    @property
    def calls_per_ray(self) -> float:
        return self.grid_points + 5

    @property
    def unresolved(self) -> float:
        return self._auditor.unresolved

    def scan(
        self, model: Model, table: RayTable, law: RadialLaw, stake: Stake, rng: np.random.Generator
    ) -> Trace:
        """Search a randomly shifted grid, and weigh each stretch by its chance of being hit."""
        at_stake = min(stake.probability, abs(1 - stake.probability)) * stake.tolerance / 20
        tail = np.minimum(max(at_stake, _SMALLEST_TAIL) / stake.weights, 0.01)
        levels, level_of = np.unique(np.log(tail), return_inverse=True)
        near, far = law.inverse_log_cdf(levels)[level_of], law.inverse_log_sf(levels)[level_of]
        step = (far - near) / self.grid_points
        cells = np.arange(np.ceil(self.grid_points)) + rng.random((table.size, 1))
        rays, columns = np.nonzero(cells < self.grid_points)
        radii = near[rays] + cells[rays, columns] * step[rays]
        table.evaluate(np.append(rays, np.arange(table.size)), np.append(radii, far), anchor=True)
        table.record_starts(model.origin)
        log_weights = np.log(stake.weights)

        def locate() -> Stretches:
            found = locate_stretches(table, law, log_weights, stake.tolerance)
            length = found.upper - np.maximum(found.lower, near[found.ray])
            chance = np.clip(length / step[found.ray], 1e-300, 1.0)
            return replace(found, factor=np.where(found.lower > 0, 1 / chance, 1.0))

        stretches = self._auditor.audit(table, locate, [law], log_weights, rng)
        self._adapt_grid(stretches, law, stake)
        return Trace(stretches, tail, stake.tolerance / 4)

    def _adapt_grid(self, stretches: Stretches, law: RadialLaw, stake: Stake) -> None:
        """Refine the grid of later batches only: this one's factors must stay as they were."""
        seen = law.mass(stretches.lower, stretches.upper) * stake.weights[stretches.ray]
        if seen @ stretches.factor > 1.25 * seen.sum():
            self.grid_points = min(2 * self.grid_points, _MOST_GRID_POINTS)

    def surround(
        self,
        model: Model,
        table: RayTable,
        law: RadialLaw,
        next_law: Callable[[Stretches], RadialLaw],
        rng: np.random.Generator,
    ) -> Stretches:
        """Assume that a ray fails from its root outwards, until a check shows otherwise."""
        anchors = table.radius.copy()
        table.record_starts(model.origin, anchor=False)
        # Rays traced towards a wider law must be followed as far as that law reaches.
        widest = RadialLaw(law.dimension, max(law.sigma, 1.0))
        far = widest.quantile(np.full(table.size, 0.997), anchors, np.full(table.size, np.inf))
        self._check_outer_ends(table, far, suspect=model.origin <= 0, rng=rng)
        target = next_law(guess_stretches(table))
        guess = guess_stretches(table)
        log_weights = -np.maximum(law.log_mass(guess.lower, guess.upper), law.log_sf(far) - 7)

        def locate() -> Stretches:
            nonlocal target
            for _ in range(3):
                found = locate_stretches(table, target, log_weights, TOLERANCE)
                previous, target = target, next_law(found)
                if abs(target.sigma - law.sigma) < 1.3 * abs(previous.sigma - law.sigma):
                    break
            if np.isfinite(found.upper).any():
                found = locate_stretches(table, law, log_weights, TOLERANCE)
            return found

        return self._auditor.audit(table, locate, [law, target], log_weights, rng)

    def _check_outer_ends(
        self, table: RayTable, far: Array, suspect: bool, rng: np.random.Generator
    ) -> None:
        """Look far out on some rays, and on all of them once one is seen to leave failure."""
        rays = rng.permutation(table.size)
        if not (self._rays_leave or suspect or self._auditor.found_gaps):
            tried, rays = np.split(rays, [12 if self._auditor.checked else 24])
            self._rays_leave = bool((table.evaluate(tried, far[tried]) > 0).any())
            if not self._rays_leave:
                return
        table.evaluate(rays, far[rays])
