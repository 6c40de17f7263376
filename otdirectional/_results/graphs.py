"""The pictures, each an ``ot.Graph`` built from plain arrays."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise

import numpy as np
import openturns as ot

from otdirectional._core.protocols import Array

from .canvas import COLORS, PALE, add, cloud, curve, frame, label, new_graph, polygon

# Each legend maps to points, one to a row, and to their point style.
Clouds = dict[str, tuple[Array, str]]
# Points of this style are drawn with their numbers.
NUMBERED = "fdiamond"

# This many names and bars fit in the height of a figure.
_MOST_LINES = 20
# A picture of bars is at least this many lines high, so that a few bars are not thick.
_FEWEST_LINES = 10
# The axis is this many times as long as the bars, to hold their values, or their remarks too.
_ROOM_FOR_VALUES = 1.15
_ROOM_FOR_REMARKS = 1.8
# A legend of two lines takes at most this share of the height of a small panel.
_LEGEND_HEIGHT = 0.3
# More points than this get no dots, which would merge.
_MOST_DOTS = 30
# An early estimate is shown whole if its band is within this factor of the last one's.
_SHOWN_FACTOR = 10.0
_MOST_NUMBERS = 12
# A mesh's vertices are coloured in these classes of their share of the largest value.
_CLASSES = {0.0: "#d9d9d9", 0.05: "#fdd49e", 0.25: "#fc8d59", 0.5: "#d7301f", 0.75: "#7f0000"}
_SIGNED_CLASSES = {-1.0: "#08519c", -0.5: "#6baed6", -0.05: "#d9d9d9"} | dict(
    list(_CLASSES.items())[1:]
)


def output_name(description: str, default: str) -> str:
    """Return an output's description, or the ``default`` if OpenTURNS made it up, as ``y0``."""
    return default if re.fullmatch(r"(y\d+)?", description) else description


def convergence(title: str, x_title: str, x: Array, estimates: Array, bounds: Array) -> ot.Graph:
    """Draw n estimates along a run, inside the band ``bounds`` of shape (n, 2)."""
    graph = new_graph(title, x_title, "probability")
    if not len(x):
        return graph
    if len(x) == 1:
        # With no history to show, the one estimate and its band span the run.
        x = np.append(0, x)
        estimates = estimates.repeat(2)
        bounds = bounds.repeat(2, axis=0)
    last = f"{estimates[-1]:.2e}"
    add(graph, curve(x, estimates), COLORS[0], f"probability estimate (final: {last})")
    legend = f"bounds (final: {bounds[-1, 0]:.2e} to {bounds[-1, 1]:.2e})"
    add(graph, curve(x, bounds[:, 0], "dashed"), COLORS[2], legend)
    add(graph, curve(x, bounds[:, 1], "dashed"), COLORS[2])
    if len(x) < _MOST_DOTS:
        add(graph, cloud(x[x > 0], estimates[x > 0], "bullet"), COLORS[0])
    # The first few estimates are wild, and would squash the rest.
    reach = bounds[-1, 0] / _SHOWN_FACTOR, bounds[-1, 1] * _SHOWN_FACTOR
    settled = np.clip(bounds[len(x) // 10 :], *reach)
    lower = settled.min() / 1.02
    upper = settled.max() * 1.02
    frame(graph, x[[0, -1]], np.array([lower, upper]), log_y=upper > _SHOWN_FACTOR * lower)
    graph.setIntegerXTick(True)
    return graph


def bars(
    title: str,
    x_title: str,
    labels: Sequence[str],
    series: dict[str, Array],
    errors: Array | None = None,
    remarks: Sequence[str] | None = None,
) -> ot.Graph:
    """Draw a group of horizontal bars for each label, with their values, longest first.

    The ``errors`` and the ``remarks``, one for each label, belong to the first series.
    """
    table = np.array(list(series.values()))
    shown = np.argsort(-np.abs(table).max(axis=0), kind="stable")[: _MOST_LINES // (len(table) + 1)]
    if len(shown) < len(labels):
        title += f"\n({len(shown)} largest of {len(labels)})"
    graph = new_graph(title, x_title, "", legend=len(series) > 1)
    table = table[:, shown]
    reach = 0.0 if errors is None else errors[shown]
    tops = -(len(table) + 1.25) * np.arange(len(shown))
    middles = tops - 1 - np.arange(len(table))[:, None]
    for name, lengths, places, color in zip(series, table, middles, COLORS, strict=False):
        for rank, (length, place) in enumerate(zip(lengths, places, strict=True)):
            corners = length * np.array([0, 0, 1, 1]), place + 0.42 * np.array([1, -1, -1, 1])
            add(graph, polygon(*corners, color), color, "" if rank else name)
    ends = np.maximum(table + reach, 0.0)
    left = min(float((table - reach).min()), 0.0)
    right = float(ends.max())
    span = right - left or 1.0
    label(graph, np.full(len(shown), left), tops, [labels[at] for at in shown], "right", 0.9)
    values = [f"{value:.3f}" if 0.1 < span < 2 else f"{value:.3g}" for value in table.ravel()]
    if remarks is not None:
        for rank, at in enumerate(shown):
            values[rank] += f"  ({remarks[at]})"
    label(graph, ends.ravel() + 0.015 * span, middles.ravel(), values, "right", 0.8)
    if errors is not None:
        for length, error, place in zip(table[0], errors[shown], middles[0], strict=True):
            add(graph, curve(length + np.array([-error, error]), np.full(2, place)), "black")
    room = _ROOM_FOR_VALUES if remarks is None else _ROOM_FOR_REMARKS
    bottom = middles.min() - 0.9
    top = 0.9
    spare = max(_FEWEST_LINES - (top - bottom), 0.0) / 2
    lower = [left - 0.02 * span, bottom - spare]
    graph.setBoundingBox(ot.Interval(lower, [left + room * span, top + spare]))
    graph.setTickLocation(ot.GraphImplementation.TICKX)
    graph.setGrid(False)
    return graph


def levels(sigmas: Array, probabilities: Array) -> ot.Graph:
    """Draw the running probability after each step, labelled with its magnification."""
    graph = new_graph("SDIS levels", "step", "probability")
    if len(sigmas):
        steps = np.arange(len(sigmas))
        add(graph, curve(steps, probabilities), COLORS[0])
        legend = "at the magnification written beside it"
        add(graph, cloud(steps, probabilities, "bullet"), COLORS[0], legend)
        gap = (4 * probabilities.max() / probabilities.min()) ** 0.04
        label(graph, steps, gap * probabilities, [f"{sigma:.3g}" for sigma in sigmas], "right")
        heights = np.array([probabilities.min() / gap, probabilities.max() * gap**2])
        frame(graph, np.array([0, 1.05 * len(sigmas) - 0.9]), heights, log_y=True)
        graph.setIntegerXTick(True)
    return graph


def scatter(title: str, names: Sequence[str], clouds: Clouds) -> ot.Graph:
    graph = new_graph(title, names[0], names[1])
    # Numbers are legible only over a pale cloud.
    colors = [PALE, COLORS[3]] if any(style == NUMBERED for _, style in clouds.values()) else COLORS
    for color, (legend, (points, style)) in zip(colors, clouds.items(), strict=False):
        if len(points):
            add(graph, cloud(points[:, 0], points[:, 1], style), color, legend)
        if len(points) and style == NUMBERED:
            x, y = points[:_MOST_NUMBERS].T
            label(graph, x, y, [f"  {at}" for at in range(len(x))], "right", 1.2)
    if any(len(points) for points, _ in clouds.values()):
        frame(graph, *np.vstack([points for points, _ in clouds.values()]).T)
    return graph


def against_the_diagonal(title: str, names: Sequence[str], clouds: Clouds) -> ot.Graph:
    """Draw a scatter of two quantities that ought to be equal."""
    graph = scatter(title, names, clouds)
    values = np.vstack([points for points, _ in clouds.values()])
    ends = np.array([values.min(), values.max()])
    add(graph, curve(ends, ends), "grey")
    return graph


def curves(title: str, names: Sequence[str], x: Array, series: dict[str, Array]) -> ot.Graph:
    graph = new_graph(title, names[0], names[1])
    order = np.argsort(x)
    for color, (legend, values) in zip(COLORS, series.items(), strict=False):
        add(graph, curve(x[order], values[order]), color, legend)
    heights = np.append(list(series.values()), 0.0)
    frame(graph, x[order[[0, -1]]], np.array([heights.min(), heights.max()]))
    return graph


def move_legend_above_curves(graph: ot.Graph) -> None:
    """Put the legend inside the axes, and extend them upwards so that it hides nothing."""
    box = graph.getBoundingBox()
    left, bottom = box.getLowerBound()
    right, top = box.getUpperBound()
    height = (top - bottom) / (1 - _LEGEND_HEIGHT)
    graph.setBoundingBox(ot.Interval([left, bottom], [right, bottom + height]))
    graph.setLegendCorner([])
    graph.setLegendPosition("upper right")


def over_a_mesh(
    title: str, quantity: str, names: Sequence[str], vertices: Array, values: Array
) -> ot.Graph:
    """Draw values at vertices: as a curve over one coordinate, or as colours over two."""
    if vertices.shape[1] == 1:
        return curves(title, [names[0], "probability"], vertices[:, 0], {quantity: values})
    graph = new_graph(f"{title}\n{quantity}", names[0], names[1])
    palette = _SIGNED_CLASSES if values.min() < 0 else _CLASSES
    starts = np.abs(values).max() * np.array(list(palette))
    classes = np.searchsorted(starts, values, side="right") - 1
    for at in np.unique(classes):
        color = list(palette.values())[at]
        (x, y) = vertices[classes == at].T
        add(graph, cloud(x, y, "fsquare"), color, f"from {starts[at]:.2g}")
    frame(graph, *vertices.T)
    return graph


def exceedance(
    title: str,
    names: Sequence[str],
    thresholds: Array,
    probabilities: Array,
    bounds: Array,
    log_y: bool = True,
    others: dict[str, Array] | None = None,
) -> ot.Graph:
    """Draw a curve inside its band. ``names`` are those of the two axes and of the band."""
    graph = new_graph(title, names[0], names[1])
    outline = np.append(thresholds, thresholds[::-1]), np.append(bounds[:, 0], bounds[::-1, 1])
    add(graph, polygon(*outline, PALE), PALE, names[2])
    add(graph, curve(thresholds, probabilities), COLORS[0], "estimate")
    for color, (legend, values) in zip(COLORS[1:], (others or {}).items(), strict=False):
        add(graph, curve(thresholds, values, "dashed"), color, legend)
    frame(graph, *outline, log_y=log_y, room=0.03)
    return graph


def history(title: str, names: Sequence[str], x: Array, y: Array, last: float) -> ot.Graph:
    """Draw the best value of each round, and the ``last`` one, which was reported."""
    graph = new_graph(title, names[0], names[1])
    add(graph, curve(x, y), COLORS[0])
    add(graph, cloud(x, y, "bullet"), COLORS[0], "the surrogate's best")
    add(graph, curve(x[[0, -1]], np.full(2, last), "dashed"), COLORS[3], "the reported design")
    frame(graph, np.append(x, x[0]), np.append(y, last))
    graph.setIntegerXTick(True)
    return graph


def feasible_set(
    names: Sequence[str], grid: Array, slacks: Array, path: Array, best: Array
) -> ot.Graph:
    """Shade the designs at which no slack is negative.

    The ``grid`` of designs has shape (n, n, 2), and their ``slacks`` (n, n, constraints).
    """
    graph = new_graph("Designs that the surrogate calls feasible", names[0], names[1])
    graph.setGrid(False)
    for at, piece in enumerate(_feasible_pieces(np.concatenate([grid, slacks], axis=2))):
        add(graph, polygon(piece[:, 0], piece[:, 1], PALE), PALE, "" if at else "feasible")
    add(graph, cloud(path[:, 0], path[:, 1], "bullet"), COLORS[0], "best of each round")
    add(graph, cloud(best[:1], best[1:], NUMBERED), COLORS[3], "the reported design")
    frame(graph, grid[..., 0].ravel(), grid[..., 1].ravel(), room=0.03)
    return graph


def _feasible_pieces(nodes: Array) -> Iterator[Array]:
    """Yield polygons that tile the feasible set. Each of the (n, n) ``nodes`` is x, y and slacks.

    Each constraint cuts a cell on its own, so their units do not matter and corners stay sharp.
    """
    for below, above in pairwise(nodes):
        cells = np.stack([below[:-1], below[1:], above[1:], above[:-1]], axis=1)
        for is_whole, group in groupby(cells, key=lambda cell: (cell[:, 2:] >= 0).all()):
            run = list(group)
            if is_whole:
                # Neighbouring cells that are wholly feasible make one rectangle.
                yield np.array([run[0][0], run[-1][1], run[-1][2], run[0][3]])
                continue
            for cell in run:
                for column in range(2, nodes.shape[2]):
                    cell = _clipped(cell, column)
                if len(cell):
                    yield cell


def _clipped(corners: Array, column: int) -> Array:
    """Return the part of a polygon where this column, linear along each side, is not negative.

    This is the clipping of Sutherland and Hodgman. The ``corners`` are rows, in order.
    """
    kept = []
    for start, end in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        if start[column] >= 0:
            kept.append(start)
        if (start[column] >= 0) != (end[column] >= 0):
            share = start[column] / (start[column] - end[column])
            kept.append(start + share * (end - start))
    return np.array(kept)
