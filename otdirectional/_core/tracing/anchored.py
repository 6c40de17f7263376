"""Finds the failing stretch around a point that is known to fail: the rays of an SDIS level."""

from dataclasses import dataclass

import numpy as np

from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.protocols import Array, Model
from otdirectional._core.weights import normalise

from .noise import Noise
from .roots import guess_stretches, locate_stretches
from .spot_checks import SpotChecker, extrapolated_roots, failing_twice
from .table import RayTable, Stretches
from .tracer import TOLERANCE, NextLaw

# Rays are followed to this quantile beyond their anchors.
_MAGNIFIED_REACH = 0.98
# At width 1 rays are followed to this quantile, since no later level makes up for a miss.
_FINAL_REACH = 0.9999
# On a run's first level, this many rays are evaluated at their far ends.
_FIRST_FAR_CHECKS = 16
# Later levels evaluate fewer far ends, since the first level found nothing wrong.
_LATER_FAR_CHECKS = 10
# An exploration is not spoilt if this share of its rays leave failure far out, unnoticed.
_FEW_LEAVING = 0.35
# A ray's mass is taken as at least e^-7 of that beyond its far end, which bounds its weight.
_LOG_LEAST_MASS = 7
# The next width has settled once it moves by this share of its step.
_SETTLED_SHIFT = 0.1
# The next width settles within this many rounds of root search.
_MOST_ROUNDS = 6
# Outer roots bear only on the mass at the present width, which a looser tolerance serves.
_OUTER_TOLERANCE = 2 * TOLERANCE
# Roots of rays lighter than this share of the mean do not say where the next width's mass lies.
_LIGHT_RAY = 0.1
# Checks between the origin and the roots start at this share of the nearest root that counts.
_CHECKS_START = 0.8
# The grid that looks for other stretches starts at this share of that nearest root.
_GRID_START = 0.6
# Nearer than this, no law of any use has mass.
_NEAREST_RADIUS = 0.2
# One ray in this many gets an inner check, until there is reason to check them all.
_RAYS_PER_INNER_CHECK = 4
# Inner checks end at this share of a ray's root, clear of the root's tolerance.
_SHORT_OF_ROOT = 0.98
# A ray gets an inner check only if its root is this many times the radius where checks start.
_ROOM_NEEDED = 1.02
# Inner checks are drawn from just before their start, so that their range is never empty.
_SHORT_OF_START = 0.999
# A level usually probes this many extrapolated roots.
_ROUTINE_PROBES = 10
# A level probes this many extrapolated roots once a check has shown a gap.
_THOROUGH_PROBES = 40
# The grid for other stretches has this many knots where the next width has its mass.
_FINE_KNOTS = 25
# The grid has this many knots further out.
_COARSE_KNOTS = 5
# The fine part of the grid spans at least this ratio of radii.
_LEAST_FINE_SPAN = 1.5
# The coarse part of the grid spans at least this ratio of radii.
_LEAST_COARSE_SPAN = 1.2


class _Roots:
    """The root search of one level, accurate under ``law`` and under the next law, ``target``."""

    def __init__(
        self, table: RayTable, law: RadialLaw, next_law: NextLaw, far: Array, rough: bool
    ) -> None:
        self.table = table
        self.law = law
        self.far = far
        self._next_law = next_law
        self._verify = not rough
        guess = guess_stretches(table)
        self.target = next_law(guess)
        self.log_weights = self._log_weights(guess)
        self.checked_laws = [self.target] if rough else [law, self.target]

    def locate(self) -> Stretches:
        """Refine the roots and the next width in turn, since each depends on the other."""
        table, law = self.table, self.law
        for _ in range(_MOST_ROUNDS):
            found = locate_stretches(table, self.target, self.log_weights, TOLERANCE, self._verify)
            previous = self.target
            self.target = self._next_law(found)
            change = self._log_weights(found) - self.log_weights
            self.log_weights += change
            shift = abs(self.target.sigma - previous.sigma)
            step = abs(previous.sigma - law.sigma)
            if shift <= _SETTLED_SHIFT * step and np.abs(change).max() < 1:
                break
        if np.isfinite(found.upper).any():
            found = locate_stretches(table, law, self.log_weights, _OUTER_TOLERANCE, self._verify)
        return found

    def _log_weights(self, found: Stretches) -> Array:
        """Weight each ray by the inverse of its mass, in proportion to which it was drawn."""
        log_masses = self.law.log_sf(self.far) - _LOG_LEAST_MASS
        np.logaddexp.at(log_masses, found.ray, self.law.log_mass(found.lower, found.upper))
        return -log_masses


@dataclass(frozen=True)
class TracedLevel:
    """The stretch around each anchor, and its share of the failing mass under ``target``."""

    anchors: Array
    found: Stretches
    target: RadialLaw
    shares: Array
    roots: _Roots

    @property
    def root_range(self) -> tuple[float, float]:
        """The nearest and the furthest root among the rays that count under ``target``."""
        roots = self.found.lower[self.shares > _LIGHT_RAY * self.shares.mean()]
        return roots.min(), roots.max()


class AnchoredSearch:
    """Assumes that a ray fails from its root outwards, until a check shows otherwise.

    A ``rough`` search spares the checks that an exploration can do without.
    """

    def __init__(self, noise: Noise, rough: bool = False) -> None:
        self._noise = noise
        self.spot_checks = SpotChecker()
        self.broken_up = False
        self._rough = rough

    def around_anchors(
        self,
        model: Model,
        table: RayTable,
        law: RadialLaw,
        next_law: NextLaw,
        rng: np.random.Generator,
    ) -> TracedLevel:
        """Find the stretch that holds each ray's anchor, and look for signs of others."""
        anchors = table.radius.copy()
        table.record_starts(anchor=False)
        far = _far_ends(law, anchors)
        self._check_outer_ends(table, far, suspect=model.origin <= 0, rng=rng)
        noisy = self._noise.allow_for(table, rng, widen=not self._rough)
        roots = _Roots(table, law, next_law, far, self._rough)
        found = roots.locate() if noisy else self._verified(roots, rng)
        shares = normalise(roots.target.log_mass(found.lower, found.upper) + roots.log_weights)
        level = TracedLevel(anchors, found, roots.target, shares, roots)
        if noisy:
            return level
        self._check_inner_parts(level, rng)
        _, first_stretches = failing_twice(table, level.target)
        self.broken_up |= bool((first_stretches < level.root_range[1]).any())
        return level

    def with_other_stretches(self, level: TracedLevel, rng: np.random.Generator) -> Stretches:
        """Add the other stretches of rays that have several, which lowers SDIS's variance."""
        table = level.roots.table
        (nearest, furthest) = level.root_range
        if table.level:
            return self._noise.sample_around(table, level.found, level.target, level.anchors, rng)
        if not self.broken_up:
            return level.found
        near, middle = max(_GRID_START * nearest, _NEAREST_RADIUS), furthest + level.target.sigma
        grid = _geometric_grid(table.size, near, middle, float(level.roots.far.max()), rng)
        table.evaluate(np.arange(table.size).repeat(grid.shape[1]), grid.ravel(), anchor=True)
        return _sharing_a_grid(self._verified(level.roots, rng), level.anchors, grid)

    def _verified(self, roots: _Roots, rng: np.random.Generator) -> Stretches:
        laws = roots.checked_laws
        return self.spot_checks.verified(roots.table, roots.locate, laws, roots.log_weights, rng)

    def _check_outer_ends(
        self, table: RayTable, far: Array, suspect: bool, rng: np.random.Generator
    ) -> None:
        """Look far out on some rays, and on all of them once one is seen to leave failure."""
        checks = self.spot_checks
        rays = rng.permutation(table.size)
        if not (checks.thorough or suspect):
            count = _LATER_FAR_CHECKS if checks.checked else _FIRST_FAR_CHECKS
            tried, rays = np.split(rays, [count])
            # A ray that leaves failure may well enter it again.
            leaving = np.mean(table.evaluate(tried, far[tried]) > 0)
            checks.thorough = bool(leaving > (_FEW_LEAVING if self._rough else 0.0))
            if not checks.thorough:
                return
        table.evaluate(rays, far[rays])

    def _check_inner_parts(self, level: TracedLevel, rng: np.random.Generator) -> None:
        """Look between the origin and some roots, for a stretch that the search stepped over."""
        table = level.roots.table
        found = level.found
        (nearest, furthest) = level.root_range
        near, far = max(_CHECKS_START * nearest, _NEAREST_RADIUS), furthest + level.target.sigma
        thorough = self.spot_checks.thorough
        count = table.size if thorough else table.size // _RAYS_PER_INNER_CHECK
        rows = rng.permutation(np.flatnonzero(found.lower > _ROOM_NEEDED * near))[:count]
        if not len(rows) or self.broken_up:
            return
        outermost = np.minimum(_SHORT_OF_ROOT * found.lower[rows], max(far, near))
        table.evaluate(found.ray[rows], rng.uniform(_SHORT_OF_START * near, outermost))
        if not self._rough:
            rays, radii = extrapolated_roots(table, found, np.full(table.size, far))
            rows = rng.permutation(len(rays))[: _THOROUGH_PROBES if thorough else _ROUTINE_PROBES]
            crossings = len(table.crossings())
            table.evaluate(rays[rows], radii[rows])
            self.broken_up = len(table.crossings()) > crossings


def _far_ends(law: RadialLaw, anchors: Array) -> Array:
    # Rays traced towards a wider law must be followed as far as that law reaches.
    widest = RadialLaw(law.dimension, max(law.sigma, 1.0))
    level = np.full(len(anchors), _MAGNIFIED_REACH if law.sigma > 1 else _FINAL_REACH)
    return widest.quantile(level, anchors, np.full(len(anchors), np.inf))


def _geometric_grid(
    rays: int, near: float, middle: float, far: float, rng: np.random.Generator
) -> Array:
    """Radii for each ray, shifted at random: fine up to ``middle``, and coarse beyond."""
    fine = np.geomspace(near, max(middle, _LEAST_FINE_SPAN * near), _FINE_KNOTS)
    coarse = np.geomspace(fine[-1], max(far, _LEAST_COARSE_SPAN * fine[-1]), _COARSE_KNOTS)
    knots = np.append(fine, coarse[1:])
    shifted = knots[:-1] + rng.random((rays, 1)) * np.diff(knots)
    return np.column_stack([shifted, np.full(rays, knots[-1])])


def _sharing_a_grid(found: Stretches, anchors: Array, grid: Array) -> Stretches:
    """Keep all stretches that the grid hit if one holds the anchor, else only the anchor's.

    The grid knows nothing of the anchor, so these sets partition the ray's failing part.
    """
    lower = found.lower[:, None]
    upper = found.upper[:, None]
    radii = grid[found.ray]
    hit = ((lower <= radii) & (radii <= upper)).any(axis=1)
    own = (found.lower <= anchors[found.ray]) & (anchors[found.ray] <= found.upper)
    return found[own | np.isin(found.ray, found.ray[own & hit])]
