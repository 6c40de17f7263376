"""Spot checks that the stretches believed to fail hide no safe gap."""

from collections.abc import Callable, Sequence

import numpy as np

from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.protocols import Array
from otdirectional._core.weights import effective_size, normalise, resample

from .table import RayTable, Stretches

# Each round cuts out the gaps that it finds. A margin that outlasts these is reported unresolved.
_MAX_ROUNDS = 8
# Gaps that hold less than this share of the mass are within the roots' own tolerance.
_ACCEPTED_GAPS = 0.015
# This many safe points may just lie short of a root: they show no gap.
_STRAY_POINTS = 2
# Among many checks, this share of safe points also shows no gap.
_STRAY_SHARE = 0.03
# A run's first batch gets this many routine checks.
_FIRST_POINTS = 20
# Each later batch gets this many routine checks.
_LATER_POINTS = 10
# More checks than this for each ray that carries mass would only repeat each other.
_MOST_PER_RAY = 2
# Thorough checks reach every ray that carries mass.
_THOROUGH_PER_RAY = 1.5
# There are at least this many thorough checks, however few rays carry mass.
_THOROUGH_POINTS = 16
# While gaps show, the number of thorough checks doubles for this many rounds.
_MOST_DOUBLINGS = 3
# A second stretch counts unless the mass left beyond the first is e^-5, under 1 %, of the ray's.
_LOG_NEGLIGIBLE = 5
# An extrapolated root is probed this far beyond, so as to land inside the stretch.
_OVERSHOOT = 0.03
# An extrapolated root is probed only if it is this much nearer than the first root found.
_NEARER_BY = 0.2
# A margin that falls by a smaller share than this points at no root.
_LEAST_FALL = 1e-12


class SpotChecker:
    """Evaluates points drawn from the claimed failing mass, more of them once one is safe.

    A safe point enters the table, so the next root search cuts the gap out of its stretch.
    It is then ``thorough`` for the rest of the run, which its owner may also decide.
    """

    def __init__(self) -> None:
        self.checked = 0
        self.thorough = False
        self.unresolved = 0.0

    def verified(
        self,
        table: RayTable,
        locate: Callable[[], Stretches],
        laws: Sequence[RadialLaw],
        log_weights: Array,
        rng: np.random.Generator,
        corrected_later: bool = False,
    ) -> Stretches:
        """Return the stretches of ``locate`` once few points drawn from ``laws`` prove safe.

        One round is enough for stretches that are ``corrected_later``: gaps then only add variance.
        """
        stretches = locate()
        gaps = 0.0
        for attempt in range(1 if corrected_later else _MAX_ROUNDS):
            rays, radii = self._draw(stretches, laws, log_weights, attempt, rng)
            if not len(rays):
                break
            crossings = len(table.crossings())
            safe = np.count_nonzero(table.evaluate(rays, radii) > 0)
            self.checked += len(rays)
            # A point or two just short of a root only show the root's own tolerance.
            real = len(table.crossings()) > crossings or safe > max(
                _STRAY_POINTS, _STRAY_SHARE * len(rays)
            )
            gaps = real * safe / len(rays)
            self.thorough = self.thorough or bool(real)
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
        """Draw stretches by their share under the last law, and radii on them from each law."""
        log_share = laws[-1].log_mass(stretches.lower, stretches.upper) + log_weights[stretches.ray]
        if not np.isfinite(log_share).any():
            return np.empty(0, dtype=np.intp), np.empty(0)
        share = normalise(log_share + np.log(stretches.factor))
        carriers = effective_size(share)
        if self.thorough:
            size = max(_THOROUGH_PER_RAY * carriers, _THOROUGH_POINTS)
            size *= 2 ** min(attempt, _MOST_DOUBLINGS)
        else:
            points = _FIRST_POINTS if self.checked < _FIRST_POINTS else _LATER_POINTS
            size = min(_MOST_PER_RAY * carriers, points / len(laws))
        chosen = stretches[resample(share, int(np.ceil(size)), rng)]
        radii = [law.sample(chosen.lower, chosen.upper, rng) for law in laws]
        return np.tile(chosen.ray, len(laws)), np.concatenate(radii)


def failing_twice(table: RayTable, law: RadialLaw) -> tuple[Array, Array]:
    """Rays that fail again while ``law`` still has some mass, and where each failed before."""
    first, last = table.failing_runs()
    before = np.flatnonzero(table.ray[first][1:] == table.ray[first][:-1])
    inner = table.radius[first[before]]
    gap = table.radius[last[before] + 1]
    counts = law.log_sf(gap) > law.log_sf(inner) - _LOG_NEGLIGIBLE
    return table.ray[first[before]][counts], inner[counts]


def extrapolated_roots(table: RayTable, found: Stretches, far: Array) -> tuple[Array, Array]:
    """Find rays whose first two margins point at a root well short of any that was found.

    Returns those rays, and a radius just past each extrapolated root.
    """
    start = np.flatnonzero((table.radius[:-1] == 0) & (table.ray[:-1] == table.ray[1:]))
    first, second = table.margin[start], table.margin[start + 1]
    start = start[(second > 0) & (second < first) & np.isfinite(first)]
    rays = table.ray[start]
    fall = 1 - table.margin[start + 1] / table.margin[start]
    radii = table.radius[start + 1] / np.maximum(fall, _LEAST_FALL) + _OVERSHOOT
    limit = far.copy()
    np.minimum.at(limit, found.ray, found.lower - _NEARER_BY)
    short = radii < limit[rays]
    return rays[short], radii[short]
