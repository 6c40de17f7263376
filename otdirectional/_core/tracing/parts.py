"""What the parts of an event say of a ray between two of its points.

The least or the largest of smooth margins has kinks and thin wedges, and the parts have neither. So
each part is interpolated on its own, and the event's logic combines their roots.
"""

import numpy as np

from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.protocols import Array

from .table import RayTable

# With every other split in the middle, this many tell apart roots a millionth of a cell apart.
_MOST_SPLITS = 40
# After this many splits interpolation is too slow, so every other split bisects.
_FREE_SPLITS = 4
# A split stays this share of its cell from both ends, so that the cell always shrinks.
_END_CLEARANCE = 1e-4


def deciding_columns(table: RayTable, inner: Array) -> Array:
    """For each bracket, the part whose root is the event's, or -1 for the margin as a whole."""
    if not table.has_parts:
        return np.full(len(inner), -1)
    inner_fails = table.margin[inner] <= 0
    safe, failing = table.values[inner + inner_fails, :-1], table.values[inner + ~inner_fails, :-1]
    times = _failure_times(safe, failing, leaving=np.inf)
    columns = (times == table.logic(times)[:, None]).argmax(axis=1)
    return np.where(np.isnan(safe[:, 0]) | np.isnan(failing[:, 0]), -1, columns)


def find_hidden_stretches(table: RayTable, law: RadialLaw, negligible: Array) -> None:
    """Split the cells in which the order of the parts' roots could hide a stretch or a gap.

    A cell is the span between two neighbouring points. One with less than its ray's ``negligible``
    mass is left as it is. The stretches that are found so count as anchored.
    """
    if not table.has_parts:
        return
    for split in range(_MOST_SPLITS):
        rows, shares, widths = _doubtful_cells(table)
        lower, upper = table.radius[rows], table.radius[rows + 1]
        matters = law.mass(lower, upper) > negligible[table.ray[rows]]
        if not split:
            table.suspected = np.append(
                table.suspected, (widths * (upper - lower))[matters & (widths > 0)]
            )
        if not matters.any():
            break
        if split >= _FREE_SPLITS and split % 2:
            shares[:] = 0.5
        radii = lower + np.clip(shares, _END_CLEARANCE, 1 - _END_CLEARANCE) * (upper - lower)
        table.evaluate(table.ray[rows][matters], radii[matters])
    table.anchor |= _certain_rows(table)


def found_for_certain(table: RayTable) -> Array:
    """Which anchored stretches any grid would have led to, however thin they are."""
    anchored = table.runs_holding(table.anchor)
    if not table.has_parts:
        return np.zeros(np.count_nonzero(anchored), dtype=bool)
    return np.asarray(table.runs_holding(_certain_rows(table))[anchored])


def _certain_rows(table: RayTable) -> Array:
    """Mark the points that fail through parts with at most one root, which any grid finds."""
    failing = table.values[:, :-1] <= 0
    changes = np.zeros_like(failing)
    changes[1:] = (failing[1:] != failing[:-1]) & (table.ray[1:] == table.ray[:-1])[:, None]
    roots = np.add.reduceat(changes, np.searchsorted(table.ray, np.arange(table.size)), dtype=int)
    is_safe = ~failing | (roots > 1)[table.ray]
    return ~table.logic(is_safe)


def _doubtful_cells(table: RayTable) -> tuple[Array, Array, Array]:
    """Find the cells that may hide a stretch or a gap.

    Returns the inner row of each, and the middle and width of the span in doubt as shares of the
    cell.
    """
    failing = table.values[:, :-1] <= 0
    enters, leaves = failing[1:] & ~failing[:-1], failing[:-1] & ~failing[1:]
    mixed = enters.any(axis=1) & leaves.any(axis=1) & (table.ray[1:] == table.ray[:-1])
    rows = np.flatnonzero(mixed)
    inner, outer = table.values[rows, :-1], table.values[rows + 1, :-1]
    # These are the earliest and the latest start of failure, going outwards and then inwards.
    bounds = np.column_stack(
        [table.logic(_failure_times(inner, outer, side)) for side in (-np.inf, np.inf)]
        + [1 - table.logic(_failure_times(outer, inner, side)) for side in (-np.inf, np.inf)]
    )
    # Either two of the four bounds are finite and enclose the span in doubt, or none is finite.
    finite = np.isfinite(bounds)
    start = np.where(finite, bounds, np.inf).min(axis=1, initial=np.inf)
    end = np.where(finite, bounds, -np.inf).max(axis=1, initial=-np.inf)
    is_bracket = (table.margin[rows] <= 0) != (table.margin[rows + 1] <= 0)
    doubtful = np.where(is_bracket, start < end, finite.any(axis=1))
    start, end = start[doubtful], end[doubtful]
    return rows[doubtful], (start + end) / 2, end - start


def _failure_times(start: Array, end: Array, leaving: float) -> Array:
    """The share of the way from ``start`` to ``end`` at which each part begins to fail.

    A part that stops failing on the way gets ``leaving``: minus infinity to take it as failing all
    along, or infinity to take it as safe. The logic of these times is the event's own.
    """
    with np.errstate(all="ignore"):
        shares = start / (start - end)
    shares = np.where(np.isfinite(start) & np.isfinite(end) & np.isfinite(shares), shares, 0.5)
    return np.where(
        start <= 0, np.where(end <= 0, -np.inf, leaving), np.where(end <= 0, shares, np.inf)
    )
