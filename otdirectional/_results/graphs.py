"""The pictures, each an ``ot.Graph`` built from plain arrays."""

from collections.abc import Sequence

import numpy as np
import openturns as ot

from otdirectional._core.protocols import Array

_COLORS = ["#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#17becf"]
_MOST_BARS = 16


def _graph(title: str, x_title: str, y_title: str, legend: str = "") -> ot.Graph:
    graph = ot.Graph()
    graph.setTitle(_plain(title))
    graph.setXTitle(_plain(x_title))
    graph.setYTitle(_plain(y_title))
    graph.setAxes(True)
    graph.setGrid(True)
    graph.setLegendPosition(legend)
    return graph


def _plain(text: str) -> str:
    """Matplotlib reads text between dollar signs as a formula."""
    return text.replace("$", r"\$")


def _add(graph: ot.Graph, drawable: ot.Drawable, color: str, legend: str = "") -> None:
    drawable.setColor(color)
    drawable.setLegend(legend)
    graph.add(drawable)


def _xy(x: Array, y: Array) -> ot.Sample:
    return ot.Sample(np.column_stack([x, y]).astype(float))


def _polygon(x: Array, y: Array, color: str) -> ot.Polygon:
    polygon = ot.Polygon(_xy(x, y))
    polygon.setEdgeColor(color)
    return polygon


def _cloud(points: Array, style: str) -> ot.Cloud:
    cloud = ot.Cloud(ot.Sample(np.array(points, dtype=float)))
    cloud.setPointStyle(style)
    return cloud


def _label(graph: ot.Graph, places: ot.Sample, labels: Sequence[str], position: str) -> None:
    text = ot.Text(places, [_plain(label) for label in labels], position)
    text.setTextSize(1.0)
    _add(graph, text, "black")


def _frame(graph: ot.Graph, points: Array) -> None:
    """Leave a strip at the top, where the legend hides no data."""
    lower, upper = points.min(axis=0), points.max(axis=0)
    span = np.where(upper > lower, upper - lower, np.abs(upper) + 1.0)
    graph.setBoundingBox(ot.Interval(lower - 0.05 * span, upper + [0.05, 0.25] * span))


def convergence(title: str, x_title: str, x: Array, estimates: Array, bounds: Array) -> ot.Graph:
    """The estimate along a run, inside the band whose two columns are ``bounds``."""
    graph = _graph(title, x_title, "probability", "upper right")
    if len(x):
        _add(graph, ot.Curve(_xy(x, estimates)), _COLORS[0], "probability estimate")
        for column, legend in enumerate(["bounds", ""]):
            bound = ot.Curve(_xy(x, bounds[:, column]))
            bound.setLineStyle("dashed")
            _add(graph, bound, _COLORS[2], legend)
        if len(x) < 30:
            _add(graph, _cloud(np.column_stack([x, estimates]), "bullet"), _COLORS[0])
        if len(x) == 1:
            _add(graph, ot.Curve(_xy(x.repeat(2), bounds[0])), _COLORS[2])
        # The first few estimates are wild, and would squash the rest.
        settled = bounds[len(x) // 10 :]
        lower, upper = settled.min() / 1.05, settled.max() * 1.05
        if upper > 10 * lower:
            graph.setLogScale(ot.GraphImplementation.LOGY)
            upper *= (upper / lower) ** 0.25
        else:
            lower, upper = 0.0, 1.25 * upper
        graph.setBoundingBox(ot.Interval([0.0, lower], [1.05 * max(x.max(), 1), upper]))
        graph.setIntegerXTick(True)
    return graph


def bars(title: str, x_title: str, labels: Sequence[str], series: dict[str, Array]) -> ot.Graph:
    """Groups of bars, largest first in the first series. Lying down, they leave room for names."""
    first = next(iter(series.values()))
    shown = np.argsort(-first, kind="stable")[:_MOST_BARS]
    if len(shown) < len(labels):
        title += f"\n({len(shown)} largest of {len(labels)})"
    graph = _graph(title, x_title, "", "lower right" if len(series) > 1 else "")
    width, places = 0.8 / len(series), -np.arange(len(shown))
    for rank, (name, values) in enumerate(series.items()):
        for place, length in zip(places, values[shown], strict=True):
            y = place + 0.4 - width * (rank + np.array([0, 1, 1, 0]))
            bar = _polygon(length * np.array([0, 0, 1, 1]), y, _COLORS[rank])
            _add(graph, bar, _COLORS[rank], "" if place else name)
    ends = np.max([values[shown] for values in series.values()], axis=0)
    longest = float(ends.max()) or 1.0
    _label(graph, _xy(ends + 0.02 * longest, places), [labels[row] for row in shown], "right")
    room = min(0.1 + 0.025 * max(len(labels[row]) for row in shown), 1.5)
    graph.setBoundingBox(ot.Interval([0.0, 0.4 - len(shown)], [(1 + room) * longest, 0.6]))
    graph.setTickLocation(ot.GraphImplementation.TICKX)
    graph.setGrid(False)
    return graph


def levels(sigmas: Array, probabilities: Array) -> ot.Graph:
    """The running probability after each step, labelled with its magnification."""
    graph = _graph("SDIS levels", "step", "probability at the step's magnification")
    if len(sigmas):
        points = np.column_stack([np.arange(len(sigmas)), probabilities])
        _add(graph, ot.Curve(ot.Sample(points)), _COLORS[0])
        _add(graph, _cloud(points, "bullet"), _COLORS[0])
        labels = [f"sigma {sigma:.3g}" for sigma in sigmas]
        gap = (4 * probabilities.max() / probabilities.min()) ** 0.04
        _label(graph, ot.Sample(points * [1, gap] + [0.03, 0]), labels, "right")
        lower, upper = probabilities.min() / gap**2, probabilities.max() * gap**3
        graph.setBoundingBox(ot.Interval([-0.3, lower], [1.2 * len(sigmas) - 0.7, upper]))
        graph.setLogScale(ot.GraphImplementation.LOGY)
        graph.setIntegerXTick(True)
    return graph


def scatter(title: str, names: Sequence[str], clouds: dict[str, tuple[Array, str]]) -> ot.Graph:
    """Clouds of two-column points by legend, each with its point style."""
    graph = _graph(title, names[0], names[1], "upper right")
    for rank, (legend, (points, style)) in enumerate(clouds.items()):
        if len(points):
            _add(graph, _cloud(points, style), _COLORS[rank % len(_COLORS)], legend)
    if any(len(points) for points, _ in clouds.values()):
        _frame(graph, np.vstack([points for points, _ in clouds.values()]))
    return graph


def against_the_diagonal(
    title: str, names: Sequence[str], clouds: dict[str, tuple[Array, str]]
) -> ot.Graph:
    """A scatter of two quantities that ought to be equal."""
    graph = scatter(title, names, clouds)
    values = np.vstack([points for points, _ in clouds.values()])
    ends = np.array([values.min(), values.max()])
    _add(graph, ot.Curve(_xy(ends, ends)), "grey")
    graph.setLegendPosition("upper left")
    return graph
