"""Which members of an event fail where its rays do, from values that are already paid for.

A *member* is a part as the user sees it: one event of a system, one output of a box, or one vertex
of a process.
"""

import numpy as np
from scipy import special

from otdirectional._core.derived import Derived
from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.logic import Logic
from otdirectional._core.protocols import BATCH_VALUES, Array, Model

from .table import RayTable, Stretches

# A stretch is examined at this many radii, evenly spaced in mass.
_RADII = 8
# The radii's offset moves by the golden ratio from one stretch to the next, so it never repeats.
_GOLDEN = 0.6180339887
# Margins are clipped here, so that interpolation through an infinite one stays finite.
_LARGEST = 1e100
# A margin's bend is read from a third point this far from the other two, so that it is not noise.
_APART = 0.1
# Between two points, a margin's slope changes by a factor of at most e to this power.
_SHARPEST = 30.0
# This many bisections find the exponent of an interpolating curve to three decimals.
_BISECTIONS = 16
# Where only the event's margin is wanted, the parts' margins are held for this many values at once.
_HELD_VALUES = 8 * BATCH_VALUES
# A batch of up to this many points is never split, so that the model's workers are all busy.
_LEAST_POINTS = 256


def failing_shares(table: RayTable, found: Stretches, dimension: int) -> Array | None:
    """Return the share of each stretch's mass on which each member fails.

    The shape is (stretches, members). An event with a single member gives None.
    """
    logic = table.logic
    if not logic.members:
        return None
    counts = np.zeros((len(found.ray), len(logic.members)), dtype=np.uint8)
    if not len(counts):
        return counts.astype(np.float16)
    rays, radii, parts = table.known_parts()
    np.clip(parts, -_LARGEST, _LARGEST, out=parts)
    block = max(BATCH_VALUES // logic.size, 1)
    law = RadialLaw(dimension)
    first, last = (np.searchsorted(rays, found.ray, side) for side in ("left", "right"))
    # Complex numbers sort by their real part, then by their imaginary one.
    places = rays + 1j * radii
    offsets = (0.5 + _GOLDEN * np.arange(len(counts))) % 1
    for step in range(_RADII):
        wanted = law.quantile((step + offsets) / _RADII, found.lower, found.upper)
        beyond = np.searchsorted(places, found.ray + 1j * wanted)
        outer = np.minimum(beyond, last - 1)
        inner = np.where(beyond < last, np.maximum(beyond - 1, first), first)
        before = np.searchsorted(places, places[np.maximum(beyond - 1, first)] - 1j * _APART) - 1
        third = np.where(before >= first, before, last - 1)
        rows = np.array([inner, outer, third])
        for start in range(0, len(counts), block):
            some = slice(start, start + block)
            failing = _failing_parts(logic, radii, parts, rows[:, some], wanted[some])
            counts[some] += logic.failing_members(failing)
    shares = np.arange(_RADII + 1, dtype=np.float16) / _RADII
    return np.asarray(shares[counts])


def _failing_parts(logic: Logic, radii: Array, parts: Array, rows: Array, wanted: Array) -> Array:
    """Say which parts fail at the ``wanted`` radii, with shape (wanted, parts).

    ``rows``, of shape (3, wanted), picks from ``radii`` and ``parts`` the points to interpolate.
    Between the first two, a margin stays between its values there. That settles most parts of a
    mesh, so only the others are interpolated.
    """
    inner = parts[rows[0]]
    outer = parts[rows[1]]
    margins = np.maximum(inner, outer)
    highest = np.maximum(logic(margins), 0.0)[:, None]
    is_in_doubt = (margins > 0) & ((inner <= highest) | (outer <= highest))
    is_in_doubt[(wanted < radii[rows[0]]) | (wanted > radii[rows[1]])] = True
    at, columns = np.nonzero(is_in_doubt)
    known = parts[rows[:, at], columns]
    margins[at, columns] = interpolated(radii[rows[:, at]], known[..., None], wanted[at])[:, 0]
    # The event is known to fail here, so at least the part that decides it does.
    return np.asarray(margins <= np.maximum(logic(margins), 0.0)[:, None])


def interpolated(radii: Array, margins: Array, wanted: Array) -> Array:
    """The parts' margins at ``wanted`` radii, on curves ``a + b exp(c r)`` through three points.

    The first axis has the points. Where they do not rise or fall together, or the third repeats
    another, the curve is the line through the first two. A line alone would have a part that grows
    ever faster, such as a power of a load, fail much too soon.
    """
    rise = margins[1] - margins[0]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        along, third = np.nan_to_num(
            (np.array([wanted, radii[2]]) - radii[0]) / (radii[1] - radii[0]),
            posinf=0.0,
            neginf=0.0,
        )[:, :, None]
        height = (margins[2] - margins[0]) / rise
    is_monotone = (height * third > 0) & ((height - 1) * (third - 1) > 0)
    rows, columns = np.nonzero(is_monotone & ~np.isclose(height, third))
    heights = np.repeat(along, rise.shape[1], axis=1)
    bends = _bends(third[rows, 0], height[rows, columns])
    heights[rows, columns] = _height(along[rows, 0], bends)
    return np.asarray(margins[0] + heights * rise)


def _height(along: Array, bends: Array) -> Array:
    """Evaluate the exponential curve through (0, 0) and (1, 1) whose exponent is ``bends``."""
    return np.asarray(
        along * special.exprel(np.minimum(bends * along, 200.0)) / special.exprel(bends)
    )


def _bends(along: Array, heights: Array) -> Array:
    bends = np.zeros(len(along))
    step = _SHARPEST * np.sign(along * (along - 1))
    for _ in range(_BISECTIONS):
        step = step / 2
        bends += step * np.sign(heights - _height(along, bends))
    return bends


class Remembering(Derived):
    """A model that keeps the parts' margins of its failing points, if it has several members."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._failing: dict[int, Array] = {}

    def __call__(self, points: Array) -> Array:
        size = max(_HELD_VALUES // self.logic.size, _LEAST_POINTS)
        # The first batch sets the parts' scales, and one that would pass the cap is refused whole.
        if len(points) <= size or not self.calls or len(points) > self.remaining:
            return self.logic(self.parts(points))
        pieces = np.array_split(points, -(-len(points) // size))
        return np.concatenate([self.logic(self.parts(piece)) for piece in pieces])

    def parts(self, points: Array) -> Array:
        parts = self._model.parts(points)
        if self.logic.members:
            fails = self.logic(parts) <= 0
            self._failing.update(zip(map(_key, points[fails]), parts[fails], strict=True))
        return parts

    def recalled(self, failing: Array) -> Array:
        """The parts' margins at failing points that it has evaluated."""
        return np.array([self._failing[_key(point)] for point in failing])


def _key(point: Array) -> int:
    return hash(point.tobytes())
