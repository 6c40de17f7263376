"""Everything that has been evaluated on a set of rays, and the failing stretches it implies."""

from dataclasses import dataclass

import numpy as np

from otdirectional._core.protocols import TINY, Array, Margin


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
    """

    def __init__(self, margin: Margin, directions: Array, offsets: Array | None = None) -> None:
        self._model = margin
        self.directions = directions
        self.offsets = offsets
        self.size = len(directions)
        self.ray = np.empty(0, dtype=np.intp)
        self.radius = np.empty(0)
        self.margin = np.empty(0)
        self.anchor = np.empty(0, dtype=bool)
        # The share of the margin that each trusted step of the root search has left.
        self.contractions = np.empty(0)

    def peek(self, rays: Array, radii: Array) -> Array:
        """Evaluate points in one batch without recording them."""
        points = self.directions[rays] * radii[:, None]
        return self._model(points if self.offsets is None else points + self.offsets[rays])

    def evaluate(self, rays: Array, radii: Array, anchor: bool = False) -> Array:
        """Evaluate points in one batch and record them."""
        margins = self.peek(rays, radii)
        self.record(rays, radii, margins, anchor)
        return margins

    def record(self, rays: Array, radii: Array, margins: Array, anchor: bool = False) -> None:
        ray, radius = np.concatenate([self.ray, rays]), np.concatenate([self.radius, radii])
        order = np.lexsort((radius, ray))
        self.ray, self.radius = ray[order], radius[order]
        self.margin = np.concatenate([self.margin, margins])[order]
        self.anchor = np.concatenate([self.anchor, np.full(len(rays), anchor)])[order]

    def record_starts(self, origin: float, anchor: bool = True) -> None:
        """Record radius 0 on every ray: free at the origin, one call each from an offset."""
        rays, radii = np.arange(self.size), np.zeros(self.size)
        margins = np.full(self.size, origin) if self.offsets is None else self.peek(rays, radii)
        self.record(rays, radii, margins, anchor)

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

    def stretches(self, roots: Array) -> tuple[Stretches, Array]:
        """The failing stretches, given a root per bracket, and which of them hold an anchor.

        A ray keeps the state of its last point out to infinity.
        """
        first, last = self.failing_runs()
        inner = self.crossings()
        root_before, root_after = np.zeros(len(self.ray)), np.full(len(self.ray), np.inf)
        # Only a stretch that holds the origin may start at 0, however near its root is.
        root_before[inner + 1] = root_after[inner] = np.maximum(roots, TINY)
        anchors = np.concatenate([[0], np.cumsum(self.anchor)])
        found = Stretches(self.ray[first], root_before[first], root_after[last], np.ones(len(last)))
        return found, anchors[last + 1] > anchors[first]
