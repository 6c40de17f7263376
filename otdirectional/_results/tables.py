"""The printed tables of a probability's inputs and modes, each built by one function."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from otdirectional._core.protocols import Array
from otdirectional._core.weights import effective_size

from .analysis import FailureAnalysis
from .modes.mode import Mode
from .modes.state import StateMode
from .modes.zone import ZoneMode
from .printing import Table, shortened, span

# A table of the full text has at most the first number of rows, and one of a print the second.
MOST_ROWS, FEW_ROWS = 12, 5
_MOST_COORDINATES = 6
_MOST_DIRECTIONS = 6
_MOST_TERMS = 3
# So many states are printed at most, each with at least this share of the event.
_MOST_STATES, _LEAST_SHARE = 6, 0.005
ZONE_TITLES = "parts", "worst part", "share", "its 95 % interval"


def _largest(values: Array, most: int) -> Array:
    """Return the indices of the largest values that a table has room for, in increasing order."""
    return np.sort(np.argsort(-values, kind="stable")[:most])


def input_table(analysis: FailureAnalysis, first_columns: dict[str, Array], most: int) -> Table:
    """List the inputs that matter most. Each of ``first_columns`` has a value for every input."""
    columns = first_columns | {"tail importance factor": analysis.tail_factors}
    if most > FEW_ROWS:
        columns |= {f"factor in {name}": one for name, one in analysis.factors_by_region().items()}
    columns["mean given failure"] = analysis.mean_point
    names = analysis.space.names
    rows = [
        [names[at], *(f"{values[at]:.4g}" for values in columns.values())]
        for at in _largest(analysis.tail_factors, most)
    ]
    return shortened(["input", *columns], rows, len(names))


def probability_cells(mode: Mode) -> list[str]:
    """Return a mode's probability, its 95 % interval and its reliability index, as text."""
    lower, upper = mode.interval(0.95)
    if not mode.is_sampled:
        return ["not sampled", f"below {upper:.1e}", f"above {-special.ndtri(upper):.2f}"]
    index = -special.ndtri(mode.probability)
    return [f"{mode.probability:.2e}", span(lower, upper, ".2e"), f"{index:.2f}"]


def share_table(kind: str, modes: Sequence[Mode], shares: Array, most: int) -> Table:
    """List the modes of one kind that have the largest probabilities given the event."""
    shown = _largest(shares, most)
    rows = [[modes[at].name, f"{shares[at]:.1%}", *probability_cells(modes[at])] for at in shown]
    title = "probability" if all(modes[at].is_sufficient for at in shown) else "with the event"
    header = [kind, "fails, given the event", title, "95 % interval", "index"]
    return shortened(header, rows, len(modes))


def zone_cells(zone: ZoneMode) -> list[str]:
    """Return what ``ZONE_TITLES`` name, as text."""
    interval = span(*zone.share_interval(0.95), ".0%")
    return [str(len(zone.indices)), zone.worst.name, f"{zone.share:.1%}", interval]


def zone_table(zones: Sequence[ZoneMode], most: int) -> Table:
    """List the largest zones, which come first. A last row stands for all the others together."""
    shown = list(zones[:most])
    if others := zones[most:]:
        indices = np.concatenate([zone.indices for zone in others])
        shown.append(ZoneMode(zones[0].analysis, most, f"and {len(others)} more", indices))
    rows = [[zone.name, *zone_cells(zone), *probability_cells(zone)] for zone in shown]
    title = "probability" if all(zone.is_sufficient for zone in shown) else "with the event"
    return Table(["zone", *ZONE_TITLES, title, "95 % interval", "index"], rows)


def state_table(states: Sequence[StateMode]) -> Table:
    """List the states that carry the event, which come first."""
    shown = [one for one in states[:_MOST_STATES] if one.share >= _LEAST_SHARE] or states[:1]
    rows = [
        [one.name, f"{one.weight:.3g}", f"{one.share:.1%}", *probability_cells(one)]
        for one in shown
    ]
    header = ["state", "its probability", "share", "failure, given it", "95 % interval", "index"]
    return shortened(header, rows, len(states))


def design_point_table(analysis: FailureAnalysis, modes: Sequence[Mode]) -> Table:
    """List the design points of sampled modes, over the inputs that are furthest out."""
    names = analysis.input_names
    furthest = np.abs([mode.design.point for mode in modes]).max(axis=0)
    shown = np.sort(np.argsort(-furthest[: len(names)])[:_MOST_COORDINATES])
    rows = []
    for mode in modes:
        name = mode.name if mode.is_design_known else f"{mode.name} (little known)"
        values = mode.physical(mode.design.point)[shown]
        rows.append([name, f"{mode.share:.1%}", *(f"{x:.4g}" for x in values)])
    return Table(["design point of", "share", *(names[at] for at in shown)], rows)


def direction_table(analysis: FailureAnalysis) -> Table:
    """List the directions of the standard space that matter most, with their largest terms."""
    names = analysis.space.names
    rows = []
    for at, (share, vector) in enumerate(zip(*analysis.directions, strict=True)):
        largest = np.argsort(-np.abs(vector), kind="stable")[:_MOST_TERMS]
        terms = ", ".join(f"{vector[index]:+.2f} {names[index]}" for index in largest)
        rows.append([str(at), f"{share:.1%}", f"{effective_size(vector**2):.0f}", terms])
    header = ["direction", "share", "spread over inputs", "largest terms, in standard space"]
    return Table(header, rows[:_MOST_DIRECTIONS])
