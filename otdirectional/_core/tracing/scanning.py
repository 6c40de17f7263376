"""Finds the failing stretches of fresh rays, on a grid that is shifted at random."""

from dataclasses import replace

import numpy as np

from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.protocols import TINY, Array
from otdirectional._core.weights import resample

from .broken_rays import correct_on_fresh_points
from .noise import Noise
from .parts import find_hidden_stretches, found_for_certain
from .roots import locate_stretches
from .spot_checks import SpotChecker, extrapolated_roots, failing_twice
from .table import RayTable, Stretches
from .tracer import ERROR_PER_TOLERANCE, Precision, Trace

# At each end, the searched range leaves out the allowed error divided by this.
_ERROR_OVER_TAIL = 20
# However loose the target, the range leaves out no more of a ray's mass than this.
_LARGEST_TAIL = 0.01
# Before any estimate the range leaves out this mass, far below any probability of interest.
_SMALLEST_TAIL = 1e-22
# The radii that matter span about this length, in any dimension.
_USUAL_RANGE = 6.0
# A ray gets this many grid points if failing stretches have an outer end.
_BOUNDED_GRID_POINTS = 4.0
# A ray gets this many grid points once some stretches are known to be missed.
_FINE_GRID_POINTS = 8.0
# A ray gets this many grid points if rays fail and recover several times.
_MOST_GRID_POINTS = 16.0
# A ray seldom takes more calls than this besides its grid.
_ROOT_CALLS = 5
# Above this mean factor, thin stretches add more variance than a finer grid would cost.
_LARGEST_MEAN_FACTOR = 1.25
# The grid is too coarse if probes find this share of the mass where it saw none.
_UNSEEN_SHARE = 0.03
# Rays are broken up if those that fail twice hold this share of the mass.
_BROKEN_SHARE = 0.002
# A stretch that ends with e^-10 of its mass still beyond is bounded, so others may be thin.
_LOG_UNBOUNDED = 10
# A run spends at most this many calls on probing points that it took as safe.
_MOST_PROBES = 32
# A batch takes at most this many probes, so that at least two batches are probed.
_PROBES_PER_BATCH = 16
# Up to this many of a batch's probes go to roots that were only extrapolated.
_EXTRAPOLATED_PROBES = 8
# Rays that lost a stretch look light, so the choice of rays to probe takes this power of the mass.
_PROBE_FLATTENING = 0.25
# Probes go this far inside a root, clear of its tolerance.
_PROBE_DEPTHS = (0.1, 0.5)
# A root nearer to the origin than this leaves no room for a probe.
_NEAREST_PROBED_ROOT = 0.1
# This is added to a stretch's length, which is a divisor.
_SHORTEST_STRETCH = 1e-9


class Scanner:
    """Keeps what earlier batches showed: how fine the grid must be, and whether rays break up."""

    def __init__(self, grid_points: float, noise: Noise) -> None:
        self._noise = noise
        self.spot_checks = SpotChecker()
        self._grid_points = grid_points
        self._broken_up = False
        self._probes = 0

    @property
    def calls_per_ray(self) -> float:
        return self._grid_points + _ROOT_CALLS + self._broken_up * _MOST_GRID_POINTS

    def search(
        self,
        table: RayTable,
        law: RadialLaw,
        precision: Precision,
        rng: np.random.Generator,
    ) -> Trace:
        """Search a randomly shifted grid, and weigh each stretch by its chance of being hit."""
        tail, near, far = _searched_range(law, precision)
        step = (far - near) / self._grid_points
        rays, radii = _shifted_grid(near, far, self._grid_points, rng)
        table.evaluate(np.append(rays, np.arange(table.size)), np.append(radii, far), anchor=True)
        table.record_starts()
        log_weights = np.log(precision.weights)
        noisy = self._noise.allow_for(table, rng)

        def locate() -> Stretches:
            find_hidden_stretches(table, law, tail)
            found = locate_stretches(table, law, log_weights, precision.tolerance)
            length = found.upper - np.maximum(found.lower, near[found.ray])
            chance = np.clip(length / step[found.ray], TINY, 1.0)
            by_luck = (found.lower > 0) & ~found_for_certain(table)
            return replace(found, factor=np.where(by_luck, 1 / chance, 1.0))

        root_error = ERROR_PER_TOLERANCE * precision.tolerance
        if noisy:
            envelope = locate()
            seen = law.mass(envelope.lower, envelope.upper) * precision.weights[envelope.ray]
            self._adapt_grid(seen, envelope.factor, False)
            stretches = self._noise.sample_within(table, envelope, law, log_weights, rng)
            return Trace(stretches, tail, root_error)
        stretches = self.spot_checks.verified(
            table, locate, [law], log_weights, rng, corrected_later=self._broken_up
        )
        seen = law.mass(stretches.lower, stretches.upper) * precision.weights[stretches.ray]
        lucky = stretches.ray[~found_for_certain(table)]
        rays, radii = self._failing_elsewhere(table, stretches, seen, far, rng)
        unseen = np.exp(law.log_sf(radii)) @ precision.weights[rays]
        too_coarse = unseen > _UNSEEN_SHARE * seen.sum() and self._grid_points < _FINE_GRID_POINTS
        twice = np.isin(stretches.ray, np.intersect1d(failing_twice(table, law)[0], lucky))
        self._adapt_grid(seen, stretches.factor, seen[twice].sum() > _BROKEN_SHARE * seen.sum())
        if too_coarse:
            self.refine()
        if self._broken_up or too_coarse:
            grid = _shifted_grid(near, far, _MOST_GRID_POINTS, rng)
            step = (far - near) / _MOST_GRID_POINTS
            stretches = correct_on_fresh_points(table, stretches, law, grid, step, rng)
            self.spot_checks.unresolved = 0.0
        return Trace(stretches, tail, root_error)

    def refine(self) -> None:
        """Search later rays finely, and check them thoroughly."""
        self._grid_points = max(self._grid_points, _FINE_GRID_POINTS)
        self.spot_checks.thorough = True

    def prepare_for(
        self, found: Stretches, law: RadialLaw, shares: Array, gaps: bool, broken_up: bool
    ) -> None:
        """Choose the first grid from stretches that an exploration found, and their shares."""
        bounded = (law.log_sf(found.upper) > law.log_sf(found.lower) - _LOG_UNBOUNDED).any()
        lengths = np.where(found.lower > 0, found.upper - found.lower, np.inf)
        factors = np.maximum(_USUAL_RANGE / self._grid_points / (lengths + _SHORTEST_STRETCH), 1.0)
        if bounded:
            self._grid_points = max(self._grid_points, _BOUNDED_GRID_POINTS)
        self.spot_checks.thorough |= bool(bounded) or gaps
        self._adapt_grid(shares, factors, broken_up)

    def _failing_elsewhere(
        self, table: RayTable, found: Stretches, seen: Array, far: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Probe points that were taken as safe, and return the rays and radii that fail.

        Only the first batches are probed: where a falling margin points at a root, and then just
        short of roots that may end a gap.
        """
        if self._probes >= _MOST_PROBES or self._broken_up:
            return np.empty(0, dtype=np.intp), np.empty(0)
        rays, radii = extrapolated_roots(table, found, far)
        rows = rng.permutation(len(rays))[:_EXTRAPOLATED_PROBES]
        rays, radii = rays[rows], radii[rows]
        weights = seen**_PROBE_FLATTENING * (found.lower > _NEAREST_PROBED_ROOT)
        if weights.any():
            size = min(_PROBES_PER_BATCH - len(rays), int(np.count_nonzero(weights)))
            chosen = found[resample(weights, size, rng)]
            back = rng.uniform(*_PROBE_DEPTHS, size) * np.minimum(chosen.lower, 1.0)
            rays, radii = np.append(rays, chosen.ray), np.append(radii, chosen.lower - back)
        self._probes += len(rays)
        fails = table.evaluate(rays, radii) <= 0
        return rays[fails], radii[fails]

    def _adapt_grid(self, seen: Array, factors: Array, broken_up: bool) -> None:
        """Refine the grid of later batches only: this one's factors must stay as they were."""
        if broken_up:
            # A gap between two grid points hides a stretch's true length, hence its factor.
            self._grid_points = _MOST_GRID_POINTS
            self._broken_up = True
        allowed = _LARGEST_MEAN_FACTOR * seen.sum()
        while self._grid_points < _MOST_GRID_POINTS and seen @ factors > allowed:
            self._grid_points = min(2 * self._grid_points, _MOST_GRID_POINTS)
            factors = np.maximum(factors / 2, 1.0)


def _searched_range(law: RadialLaw, precision: Precision) -> tuple[Array, Array, Array]:
    """For each ray, the mass left out at each end, and the radii between which to search."""
    rarer = min(precision.probability, abs(1 - precision.probability))
    negligible = max(rarer * precision.tolerance / _ERROR_OVER_TAIL, _SMALLEST_TAIL)
    tail = np.minimum(negligible / precision.weights, _LARGEST_TAIL)
    levels, level_of = np.unique(np.log(tail), return_inverse=True)
    return tail, law.inverse_log_cdf(levels)[level_of], law.inverse_log_sf(levels)[level_of]


def _shifted_grid(
    near: Array, far: Array, points: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Rays and radii of an even grid, shifted at random on each ray. ``points`` is a mean."""
    cells = np.arange(np.ceil(points)) + rng.random((len(near), 1))
    rays, columns = np.nonzero(cells < points)
    return rays, near[rays] + cells[rays, columns] * ((far - near) / points)[rays]
