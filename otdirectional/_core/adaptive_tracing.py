"""The default ray tracer: its range and accuracy follow the probability at stake."""

from dataclasses import replace

import numpy as np

from .audit import Auditor, failing_twice, promised_roots
from .mirror import NEARLY_CERTAIN, Mirror, complement
from .protocols import Array, Model
from .radial import RadialLaw
from .roots import guess_stretches, locate_stretches
from .scanning import Scanner
from .table import RayTable, Stretches
from .tracing import TOLERANCE, NextLaw, Stake, Trace
from .weights import normalise

# Fine enough that a safe stretch, over its chance of being hit, stays below a mass of one.
_MIRROR_GRID_POINTS = 10.0
# An exploration is not spoilt if this share of its rays leave failure far out, unnoticed.
_FEW_LEAVING = 0.35
# About the length of the radial range that matters, in any dimension.
_USUAL_RANGE = 6.0


class AdaptiveTracer:
    """The tracer used when no root strategy is given. It learns the geometry as a run goes.

    ``exploring`` spares the search for a ray's other stretches, which only lowers SDIS's variance.
    """

    def __init__(self, grid_points: float = 2.5, exploring: bool = False) -> None:
        self._scanner = Scanner(grid_points)
        self._mirror: Scanner | None = None
        self._auditor = Auditor()
        self._exploring = exploring
        self._several_stretches = False

    @property
    def calls_per_ray(self) -> float:
        return (self._mirror or self._scanner).calls_per_ray

    @property
    def unresolved(self) -> float:
        scanner = self._mirror or self._scanner
        return scanner.auditor.unresolved if scanner.auditor.checked else self._auditor.unresolved

    def expect_small_regions(self) -> None:
        self._scanner.refine()

    def scan(
        self, model: Model, table: RayTable, law: RadialLaw, stake: Stake, rng: np.random.Generator
    ) -> Trace:
        """Trace whichever of the failure set and the safe set is the rare one."""
        if stake.probability <= NEARLY_CERTAIN:
            trace = self._scanner.search(table, model, law, stake, rng)
            found = trace.stretches
            mass = law.mass(found.lower, found.upper) @ stake.weights[found.ray]
            if model.origin > 0 or mass <= NEARLY_CERTAIN * stake.weights.sum():
                return trace
        self._mirror = self._mirror or Scanner(_MIRROR_GRID_POINTS)
        safe_side = Mirror(model)
        table = RayTable(safe_side, table.directions, table.offsets)
        trace = self._mirror.search(table, safe_side, law, stake, rng)
        return replace(trace, stretches=complement(trace.stretches, law, table.size))

    def surround(
        self,
        model: Model,
        table: RayTable,
        law: RadialLaw,
        next_law: NextLaw,
        rng: np.random.Generator,
    ) -> Stretches:
        """Assume that a ray fails from its root outwards, until a check shows otherwise."""
        anchors = table.radius.copy()
        table.record_starts(model.origin, anchor=False)
        # Rays traced towards a wider law must be followed as far as that law reaches.
        widest = RadialLaw(law.dimension, max(law.sigma, 1.0))
        level = np.full(table.size, 0.98 if law.sigma > 1 else 0.9999)
        far = widest.quantile(level, anchors, np.full(table.size, np.inf))
        self._check_outer_ends(table, far, suspect=model.origin <= 0, rng=rng)
        guess = guess_stretches(table)
        target = next_law(guess)
        log_least = law.log_sf(far) - 7
        log_weights = -_log_ray_masses(guess, law, log_least)

        def locate() -> Stretches:
            nonlocal target
            # The next width and the weights depend on the roots, whose accuracy depends on both.
            for _ in range(6):
                found = locate_stretches(table, target, log_weights, TOLERANCE, not self._exploring)
                previous, target = target, next_law(found)
                change = -_log_ray_masses(found, law, log_least) - log_weights
                log_weights[:] += change
                shift = abs(target.sigma - previous.sigma)
                if shift <= 0.1 * abs(previous.sigma - law.sigma) and np.abs(change).max() < 1:
                    break
            if np.isfinite(found.upper).any():
                found = locate_stretches(
                    table, law, log_weights, 2 * TOLERANCE, not self._exploring
                )
            return found

        laws = [target] if self._exploring else [law, target]
        found = self._auditor.audit(table, locate, laws, log_weights, rng)
        seen = normalise(target.log_mass(found.lower, found.upper) + log_weights)
        # The radii where the next width has its failing mass.
        roots = found.lower[seen > 0.1 * seen.mean()]
        near, middle = max(0.6 * roots.min(), 0.2), roots.max() + target.sigma
        self._check_inner_parts(table, found, max(0.8 * roots.min(), 0.2), middle, rng)
        self._several_stretches |= bool((failing_twice(table, target)[1] < roots.max()).any())
        if self._exploring:
            lengths = np.where(found.lower > 0, found.upper - found.lower, np.inf)
            factors = np.maximum(_USUAL_RANGE / self._scanner.grid_points / (lengths + 1e-9), 1.0)
            if target.sigma == 1:
                if (target.log_sf(found.upper) > target.log_sf(found.lower) - 10).any():
                    self._scanner.grid_points = max(self._scanner.grid_points, 4.0)
                    self._scanner.auditor.wary = True
                self._scanner.auditor.wary |= self._auditor.wary
                self._scanner.adapt_grid(seen, factors, self._several_stretches)
            return found
        if not self._several_stretches:
            return found
        grid = _geometric_grid(table.size, near, middle, float(far.max()), rng)
        table.evaluate(np.arange(table.size).repeat(grid.shape[1]), grid.ravel(), anchor=True)
        found = self._auditor.audit(table, locate, laws, log_weights, rng)
        return _sharing_a_grid(found, anchors, grid)

    def _check_outer_ends(
        self, table: RayTable, far: Array, suspect: bool, rng: np.random.Generator
    ) -> None:
        """Look far out on some rays, and on all of them once one is seen to leave failure."""
        rays = rng.permutation(table.size)
        if not (self._auditor.wary or suspect):
            tried, rays = np.split(rays, [10 if self._auditor.checked else 16])
            # A ray that leaves failure may well enter it again.
            leaving = np.mean(table.evaluate(tried, far[tried]) > 0)
            self._auditor.wary = bool(leaving > (_FEW_LEAVING if self._exploring else 0.0))
            if not self._auditor.wary:
                return
        table.evaluate(rays, far[rays])

    def _check_inner_parts(
        self, table: RayTable, found: Stretches, near: float, far: float, rng: np.random.Generator
    ) -> None:
        """Look between the origin and some roots, for a stretch that the search stepped over."""
        count = table.size if self._auditor.wary else table.size // 4
        rows = rng.permutation(np.flatnonzero(found.lower > 1.02 * near))[:count]
        if len(rows) and not self._several_stretches:
            outermost = np.minimum(0.98 * found.lower[rows], max(far, near))
            table.evaluate(found.ray[rows], rng.uniform(0.999 * near, outermost))
            if not self._exploring:
                rays, radii = promised_roots(table, found, np.full(table.size, far))
                rows = rng.permutation(len(rays))[: 40 if self._auditor.wary else 10]
                crossings = len(table.crossings())
                table.evaluate(rays[rows], radii[rows])
                self._several_stretches = len(table.crossings()) > crossings


def _log_ray_masses(found: Stretches, law: RadialLaw, log_least: Array) -> Array:
    log_masses = log_least.copy()
    np.logaddexp.at(log_masses, found.ray, law.log_mass(found.lower, found.upper))
    return log_masses


def _geometric_grid(
    rays: int, near: float, middle: float, far: float, rng: np.random.Generator
) -> Array:
    """Radii for each ray, shifted at random: fine up to ``middle``, and coarse beyond."""
    fine = np.geomspace(near, max(middle, 1.5 * near), 25)
    knots = np.append(fine, np.geomspace(fine[-1], max(far, 1.2 * fine[-1]), 5)[1:])
    shifted = knots[:-1] + rng.random((rays, 1)) * np.diff(knots)
    return np.column_stack([shifted, np.full(rays, knots[-1])])


def _sharing_a_grid(found: Stretches, anchors: Array, grid: Array) -> Stretches:
    """All the stretches that the grid hit if the anchor is in one, else the anchor's alone.

    The grid knows nothing of the anchor, so these sets partition the ray's failing part.
    """
    lower, upper, radii = found.lower[:, None], found.upper[:, None], grid[found.ray]
    hit = ((lower <= radii) & (radii <= upper)).any(axis=1)
    own = (found.lower <= anchors[found.ray]) & (anchors[found.ray] <= found.upper)
    return found[own | np.isin(found.ray, found.ray[own & hit])]
