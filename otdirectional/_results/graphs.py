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


def convergence(
    title: str, x_title: str, x: Array, estimates: Array, bounds: Array, logarithmic: bool
) -> ot.Graph:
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
        if logarithmic:
            graph.setLogScale(ot.GraphImplementation.LOGY)
    return graph


def bars(title: str, y_title: str, labels: Sequence[str], series: dict[str, Array]) -> ot.Graph:
    """Labelled groups of bars. Of many groups, those largest in the first series are shown."""
    first = next(iter(series.values()))
    shown = np.sort(np.argsort(-first, kind="stable")[:_MOST_BARS])
    if len(shown) < len(labels):
        title += f" ({len(shown)} largest of {len(labels)})"
    graph = _graph(title, "", y_title, "upper right" if len(series) > 1 else "")
    width, tallest = 0.8 / len(series), np.zeros(len(shown))
    for rank, (name, values) in enumerate(series.items()):
        tallest = np.maximum(tallest, values[shown])
        for place, height in enumerate(values[shown]):
            x = place + 0.6 + width * (rank + np.array([0, 1, 1, 0]))
            bar = _polygon(x, height * np.array([0, 0, 1, 1]), _COLORS[rank])
            _add(graph, bar, _COLORS[rank], "" if place else name)
    places = _xy(np.arange(len(shown)) + 1, tallest)
    _add(graph, ot.Text(places, [_plain(labels[row]) for row in shown], "top"), "black")
    top = (1.3 if len(series) > 1 else 1.12) * float(tallest.max(initial=0.0)) or 1.0
    graph.setBoundingBox(ot.Interval([0.4, 0.0], [len(shown) + 0.6, top]))
    graph.setIntegerXTick(True)
    return graph


def levels(sigmas: Array, probabilities: Array) -> ot.Graph:
    """The running probability after each step, labelled with its magnification."""
    graph = _graph("SDIS levels", "step", "probability at the step's magnification")
    if len(sigmas):
        points = np.column_stack([np.arange(len(sigmas)), probabilities])
        _add(graph, ot.Curve(ot.Sample(points)), _COLORS[0])
        _add(graph, _cloud(points, "bullet"), _COLORS[0])
        labels = [f"sigma {sigma:.3g}" for sigma in sigmas]
        _add(graph, ot.Text(ot.Sample(points), labels, "top"), "black")
        lower, upper = probabilities.min() / 2, probabilities.max() * 3
        graph.setBoundingBox(ot.Interval([-0.5, lower], [len(sigmas) - 0.5, upper]))
        graph.setLogScale(ot.GraphImplementation.LOGY)
        graph.setIntegerXTick(True)
    return graph


def scatter(title: str, names: Sequence[str], clouds: dict[str, tuple[Array, str]]) -> ot.Graph:
    """Clouds of two-column points by legend, each with its point style."""
    graph = _graph(title, names[0], names[1], "upper right")
    for rank, (legend, (points, style)) in enumerate(clouds.items()):
        if len(points):
            _add(graph, _cloud(points, style), _COLORS[rank % len(_COLORS)], legend)
    return graph
