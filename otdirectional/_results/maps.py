"""The map of the parts' probabilities, over a user's coordinates or mesh."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot

from otdirectional._core.protocols import Array

from .canvas import COLORS, add, cloud, curve, frame, label, new_graph

# Each colour starts at this share of the largest probability. The steps are half decades, so that
# a minor zone shows beside a major one.
_CLASSES = {0.0: "#e3e3e3", 0.01: "#fdd49e", 0.03: "#fc8d59", 0.1: "#d7301f", 0.3: "#7f0000"}
_TITLE = "Where it fails"


@dataclass(frozen=True)
class Places:
    """Where m parts lie: ``centres`` has shape (m, 1) or (m, 2).

    If the parts are triangles, their ``corners`` have shape (m, 3, 2).
    """

    centres: Array
    axes: list[str]
    corners: Array | None = None

    @classmethod
    def read(cls, places: Any, count: int) -> "Places":
        """Read a mesh, or a row of coordinates for each of ``count`` parts."""
        if not isinstance(places, ot.Mesh):
            centres = _coordinates(places)
            if len(centres) != count:
                raise ValueError(f"The event has {count} parts, but {len(centres)} places.")
            return cls(centres, _axes(places, centres.shape[1]))
        vertices = _coordinates(places.getVertices())
        axes = _axes(places.getVertices(), vertices.shape[1])
        if len(vertices) == count:
            return cls(vertices, axes)
        if places.getSimplicesNumber() != count:
            raise ValueError(
                f"The event has {count} parts, but the mesh has {len(vertices)} vertices and "
                f"{places.getSimplicesNumber()} simplices."
            )
        corners = vertices[np.array(places.getSimplices())]
        return cls(corners.mean(axis=1), axes, corners if len(axes) == 2 else None)


def _coordinates(places: Any) -> Array:
    try:
        table = np.array(places, dtype=float)
    except (TypeError, ValueError):
        raise TypeError("The places must be a Mesh, or coordinates for each part.") from None
    table = table[:, None] if table.ndim == 1 else table
    if table.ndim != 2 or table.shape[1] not in (1, 2):
        raise ValueError(
            f"Each place must be a row of one or two coordinates, but their shape is {table.shape}"
            ". For a solid, give the two coordinates of a view."
        )
    if not np.isfinite(table).all():
        raise ValueError("The places must be finite.")
    return table


def _axes(places: Any, dimension: int) -> list[str]:
    """Return a sample's own description, unless OpenTURNS made it up."""
    names = list(places.getDescription()) if isinstance(places, ot.Sample) else []
    made_up = [f"v{at}" for at in range(dimension)]
    if names and all(names) and names != made_up:
        return names
    return ["place"] if dimension == 1 else ["first coordinate", "second coordinate"]


def part_map(
    places: Places, probabilities: Array, quantity: str, marks: dict[int, str]
) -> ot.Graph:
    """Draw a probability for each part, and write each of the ``marks`` beside its part."""
    if len(places.axes) == 1:
        graph = _along_a_line(places, probabilities, quantity)
        spots = np.column_stack([places.centres, probabilities])
    else:
        graph = _over_a_plane(places, probabilities, quantity)
        spots = places.centres
    outline = spots if places.corners is None else places.corners.reshape(-1, 2)
    frame(graph, outline[:, 0], outline[:, 1], room=0.15)
    if marks:
        x, y = spots[list(marks)].T
        label(graph, x, y + 0.04 * np.ptp(outline[:, 1]), list(marks.values()), "top", 0.9)
    return graph


def _along_a_line(places: Places, probabilities: Array, quantity: str) -> ot.Graph:
    """Draw a curve through the largest probability at each coordinate."""
    graph = new_graph(_TITLE, places.axes[0], quantity, legend=False)
    coordinates, owners = np.unique(places.centres[:, 0], return_inverse=True)
    largest = np.zeros(len(coordinates))
    np.maximum.at(largest, owners, probabilities)
    add(graph, curve(coordinates, largest), COLORS[0])
    return graph


def _over_a_plane(places: Places, probabilities: Array, quantity: str) -> ot.Graph:
    """Draw the classes from the lowest up, so that the worst shows where parts overlap."""
    graph = new_graph(f"{_TITLE}\n{quantity}", places.axes[0], places.axes[1])
    graph.setGrid(False)
    starts = probabilities.max() * np.array(list(_CLASSES))
    ends = np.append(starts[1:], probabilities.max())
    classes = np.searchsorted(starts, probabilities, side="right") - 1
    for at in np.unique(classes):
        color = list(_CLASSES.values())[at]
        legend = f"{starts[at]:.1e} to {ends[at]:.1e}" if at else f"below {ends[at]:.1e}"
        centres = places.centres[classes == at]
        if places.corners is not None:
            corners = ot.Sample(places.corners[classes == at].reshape(-1, 2))
            graph.add(ot.PolygonArray(corners, 3, [color] * len(centres)))
            # Polygons have no legend, so a square that lies outside the axes carries it.
            centres = places.corners.max(axis=(0, 1))[None] + np.ptp(places.corners)
        add(graph, cloud(centres[:, 0], centres[:, 1], "fsquare"), color, legend)
    return graph
