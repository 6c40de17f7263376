"""The few strokes that every picture is made of. Users' text is escaped here, and only here."""

from collections.abc import Sequence

import numpy as np
import openturns as ot

from otdirectional._core.protocols import Array

COLORS = ["#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#17becf"]
PALE = "#c6dbef"
# This many characters fit across a figure of Matplotlib's default size.
_LONGEST_TEXT = 60


def new_graph(title: str, x_title: str, y_title: str, legend: bool = True) -> ot.Graph:
    """Return an empty graph. Its legend is under the axes, which leaves room for every label."""
    graph = ot.Graph()
    graph.setTitle(_plain(title))
    graph.setXTitle(_plain(x_title))
    graph.setYTitle(_plain(y_title))
    graph.setAxes(True)
    graph.setGrid(True)
    graph.setLegendPosition("upper center" if legend else "")
    if legend:
        graph.setLegendCorner([0.5, -0.17])
    return graph


def add(graph: ot.Graph, drawable: ot.Drawable, color: str, legend: str = "") -> None:
    drawable.setColor(color)
    drawable.setLegend(_plain(legend))
    graph.add(drawable)


def curve(x: Array, y: Array, style: str = "solid") -> ot.Curve:
    line = ot.Curve(_sample(x, y))
    line.setLineStyle(style)
    return line


def cloud(x: Array, y: Array, style: str) -> ot.Cloud:
    points = ot.Cloud(_sample(x, y))
    points.setPointStyle(style)
    return points


def polygon(x: Array, y: Array, color: str) -> ot.Polygon:
    shape = ot.Polygon(_sample(x, y))
    shape.setEdgeColor(color)
    return shape


def label(
    graph: ot.Graph, x: Array, y: Array, labels: Sequence[str], position: str, size: float = 1.0
) -> None:
    text = ot.Text(_sample(x, y), list(map(_plain, labels)), position)
    text.setTextSize(size)
    add(graph, text, "black")


def frame(graph: ot.Graph, x: Array, y: Array, log_y: bool = False, room: float = 0.06) -> None:
    """Fit the axes to these points, with this share of ``room`` on each side."""
    points = np.column_stack([np.asarray(x), np.log(y) if log_y else y]).astype(float)
    lower = points.min(axis=0)
    upper = points.max(axis=0)
    span = np.where(upper > lower, upper - lower, np.abs(upper) + 1.0)
    corners = np.array([lower - room * span, upper + room * span])
    if log_y:
        corners[:, 1] = np.exp(corners[:, 1])
        graph.setLogScale(ot.GraphImplementation.LOGY)
    graph.setBoundingBox(ot.Interval(*corners))


def _sample(x: Array, y: Array) -> ot.Sample:
    return ot.Sample(np.column_stack([x, y]).astype(float))


def _plain(text: str) -> str:
    """Shorten long lines, and escape the dollar signs that Matplotlib reads as a formula."""
    lines = [
        line if len(line) <= _LONGEST_TEXT else f"{line[: _LONGEST_TEXT - 18]}...{line[-15:]}"
        for line in text.split("\n")
    ]
    return "\n".join(lines).replace("$", r"\$")
