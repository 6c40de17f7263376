"""Which members of an event fail where its rays do, from values that are already paid for.

A *member* is a part as the user sees it: one event of a system, one output of a box, or one vertex
of a process.
"""

import numpy as np

from otdirectional._core.derived import Derived
from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.protocols import Array, Model

from .table import RayTable, Stretches

# Radii at which a stretch is looked at. They are evenly spaced in mass, from an offset that moves
# on by the golden ratio from one stretch to the next.
_RADII, _GOLDEN = 8, 0.6180339887
# Keeps a line through an infinite margin finite.
_LARGEST = 1e100


def failing_shares(table: RayTable, found: Stretches, dimension: int) -> Array | None:
    """The share of each stretch's mass on which each member fails. None for a single member."""
    logic = table.logic
    if not logic.members:
        return None
    shares = np.zeros((len(found.ray), len(logic.members)), dtype=np.float16)
    if not len(shares):
        return shares
    rays, radii, parts = table.known_parts()
    parts, law = np.clip(parts, -_LARGEST, _LARGEST), RadialLaw(dimension)
    first, last = (np.searchsorted(rays, found.ray, side) for side in ("left", "right"))
    offsets = (0.5 + _GOLDEN * np.arange(len(shares))) % 1
    for step in range(_RADII):
        wanted = law.quantile((step + offsets) / _RADII, found.lower, found.upper)
        # Complex numbers sort by their real part, then by their imaginary one.
        beyond = np.searchsorted(rays + 1j * radii, found.ray + 1j * wanted)
        outer = np.minimum(beyond, last - 1)
        inner = np.where(beyond < last, np.maximum(beyond - 1, first), first)
        span = radii[outer] - radii[inner]
        along = np.divide(wanted - radii[inner], span, out=np.zeros(len(span)), where=span > 0)
        margins = parts[inner] + along[:, None] * (parts[outer] - parts[inner])
        # The event is known to fail here, so at least the part that decides it does.
        shares += logic.failing_members(margins <= np.maximum(logic(margins), 0.0)[:, None])
    return shares / _RADII


class Remembering(Derived):
    """A model that keeps the parts' margins of its failing points, if it has several members."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._failing: dict[int, Array] = {}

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
