"""Graphs as images that a page holds in itself."""

import base64
import io
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from typing import Any, NamedTuple

import openturns as ot

# A picture has this size in inches, and so many dots to the inch.
_SIZE, _DOTS = (6.4, 4.0), 120
# In a grid of pictures, each row is at least so many inches high.
_ROW_HEIGHT = 3.0


class Image(NamedTuple):
    title: str
    png_in_base64: str


def images(pictures: Sequence[Callable[[], Any]]) -> list[Image] | None:
    """Draw those of the pictures that the run has data for, or return None with no matplotlib."""
    if find_spec("matplotlib") is None:
        return None
    # Importing these takes a second, and matplotlib is optional.
    from matplotlib.figure import Figure
    from openturns.viewer import View

    drawn = []
    for picture in pictures:
        try:
            graph = picture()
        except RuntimeError:
            continue
        rows = graph.getNbRows() if isinstance(graph, ot.GridLayout) else 1
        figure = Figure((_SIZE[0], max(_SIZE[1], _ROW_HEIGHT * rows)))
        View(graph, figure=figure)
        file = io.BytesIO()
        figure.savefig(file, format="png", dpi=_DOTS, bbox_inches="tight")
        drawn.append(Image(graph.getTitle(), base64.b64encode(file.getvalue()).decode()))
    return drawn
