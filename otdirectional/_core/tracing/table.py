"""Everything that has been evaluated on a set of rays, and the failing stretches it implies."""

from dataclasses import dataclass

import numpy as np

from otdirectional._core.protocols import TINY, Array, System

# One stretch in this many may be short by chance, at the tip of a wedge or in a solver's noise.
_FEW = 4


@dataclass(frozen=True)
class Brackets:
    """Neighbouring points of a ray, one failing and one safe, by ray and then by radius."""

    ray: Array
    lower: Array
    upper: Array
    lower_margin: Array
    upper_margin: Array


@dataclass(frozen=True)
class Stretches:
    """Failing intervals. ``factor`` is the inverse of the chance of having found each."""

    ray: Array
    lower: Array
    upper: Array
    factor: Array

    def __getitem__(self, rows: Array) -> "Stretches":
        return Stretches(self.ray[rows], self.lower[rows], self.upper[rows], self.factor[rows])


class RayTable:
    """Points evaluated along rays, sorted by ray and then by radius.

    Each ray needs its point at radius 0 before stretches are asked for. An *anchor* is a point
    placed by the sampling plan, as opposed to one that a root search happened to visit.

    The last column of ``values`` is the margin. If the event has several parts, theirs come first,
    and are NaN at a point that was recorded from elsewhere.
    """

    def __init__(self, model: System, directions: Array, offsets: Array | None = None) -> None:
        self._model = model
        self._keeps_parts = bool(model.logic.members)
        self.logic = model.logic
        self.has_parts = self.logic.size > 1
        self.directions = directions
        self.offsets = offsets
        self.size = len(directions)
        self.ray = np.empty(0, dtype=np.intp)
        self.radius = np.empty(0)
        self.values = np.empty((0, 1 + self.has_parts * self.logic.size))
        self.anchor = np.empty(0, dtype=bool)
        # Each trusted step of the root search has left this share of the margin.
        self.contractions = np.empty(0)
        # Margins are measured from this level, and a root search stops within the resolution.
        self.level = self.resolution = 0.0
        # These are the lengths of the stretches or gaps that the parts' roots have pointed to.
        self.suspected = np.empty(0)
        # If the event has members, this keeps the rays, radii and parts of every evaluation.
        self.seen: list[tuple[Array, Array, Array]] = []

    @property
    def margin(self) -> Array:
        return self.values[:, -1]

    def peek(self, rays: Array, radii: Array) -> Array:
        """Evaluate points in one batch without recording them."""
        return self._values_at(rays, radii)[:, -1]

    def evaluate(
        self, rays: Array, radii: Array, anchor: bool = False, columns: Array | int = -1
    ) -> Array:
        """Evaluate points in one batch and record them. Returns one column of each."""
        values = self._values_at(rays, radii)
        self._insert(rays, radii, values, anchor)
        return values[np.arange(len(rays)), columns]

    def record(self, rays: Array, radii: Array, margins: Array, anchor: bool = False) -> None:
        """Record points of which only the margin is known."""
        unknown = np.full((len(rays), self.values.shape[1] - 1), np.nan)
        self._insert(rays, radii, np.column_stack([unknown, margins]), anchor)

    def record_starts(self, anchor: bool = True) -> None:
        """Record radius 0 on every ray: free at the origin, one call each from an offset."""
        rays, radii = np.arange(self.size), np.zeros(self.size)
        if self.offsets is None:
            origin = self._with_margin(self._model.origin_parts[None])
            self._insert(rays, radii, origin.repeat(self.size, axis=0), anchor)
        else:
            self.evaluate(rays, radii, anchor)

    def known_parts(self) -> tuple[Array, Array, Array]:
        """All that was ``seen`` and the origin, sorted by ray and then by radius."""
        seen = list(self.seen)
        if self.offsets is None:
            origin = np.tile(self._model.origin_parts, (self.size, 1))
            seen.append((np.arange(self.size), np.zeros(self.size), origin))
        rays, radii, parts = map(np.concatenate, zip(*seen, strict=True))
        order = np.lexsort((radii, rays))
        return rays[order], radii[order], parts[order]

    def usual_length(self, found: Stretches) -> float:
        """Return the lower quartile of the stretches' lengths, or infinity if they are few."""
        lengths = [one for one in (found.upper - found.lower, self.suspected) if len(one) >= _FEW]
        return min((np.sort(one)[len(one) // _FEW] for one in lengths), default=np.inf)

    def widen(self, level: float, resolution: float) -> None:
        """From now on, take every margin up to ``level`` as failing."""
        self.values = self.values - level
        self.level = level
        self.resolution = resolution

    def _values_at(self, rays: Array, radii: Array) -> Array:
        points = self.directions[rays] * radii[:, None]
        points = points if self.offsets is None else points + self.offsets[rays]
        parts = self._model.parts(points)
        if self._keeps_parts:
            self.seen.append((rays.copy(), radii.copy(), parts))
        return self._with_margin(parts)

    def _with_margin(self, parts: Array) -> Array:
        values = np.column_stack([parts, self.logic(parts)]) if self.has_parts else parts
        return values - self.level

    def _insert(self, rays: Array, radii: Array, values: Array, anchor: bool) -> None:
        ray, radius = np.concatenate([self.ray, rays]), np.concatenate([self.radius, radii])
        order = np.lexsort((radius, ray))
        self.ray, self.radius = ray[order], radius[order]
        # With many parts the values are large, so each row is copied once, straight to its place.
        old, new = np.split(np.argsort(order), [len(self.values)])
        merged = np.empty((len(order), values.shape[1]))
        merged[old] = self.values
        merged[new] = values
        self.values = merged
        self.anchor = np.concatenate([self.anchor, np.full(len(rays), anchor)])[order]

    def crossings(self) -> Array:
        """Row of the inner point of each bracket."""
        failing = self.margin <= 0
        return np.flatnonzero((failing[:-1] != failing[1:]) & (self.ray[:-1] == self.ray[1:]))

    def brackets(self) -> Brackets:
        inner = self.crossings()
        radius, margin = self.radius, self.margin
        return Brackets(
            self.ray[inner], radius[inner], radius[inner + 1], margin[inner], margin[inner + 1]
        )

    def failing_runs(self) -> tuple[Array, Array]:
        """First and last row of each run of failing points along a ray."""
        failing = self.margin <= 0
        joined = failing[:-1] & failing[1:] & (self.ray[:-1] == self.ray[1:])
        first = np.flatnonzero(failing & ~np.concatenate([[False], joined]))
        last = np.flatnonzero(failing & ~np.concatenate([joined, [False]]))
        return first, last

    def runs_holding(self, marked: Array) -> Array:
        """Which runs of failing points hold a marked row."""
        first, last = self.failing_runs()
        count = np.concatenate([[0], np.cumsum(marked)])
        return np.asarray(count[last + 1] > count[first])

    def stretches(self, roots: Array) -> tuple[Stretches, Array]:
        """The failing stretches, given a root per bracket, and which of them hold an anchor.

        A ray keeps the state of its last point out to infinity.
        """
        first, last = self.failing_runs()
        inner = self.crossings()
        root_before, root_after = np.zeros(len(self.ray)), np.full(len(self.ray), np.inf)
        # Only a stretch that holds the origin may start at 0, however near its root is.
        root_before[inner + 1] = root_after[inner] = np.maximum(roots, TINY)
        found = Stretches(self.ray[first], root_before[first], root_after[last], np.ones(len(last)))
        return found, self.runs_holding(self.anchor)
