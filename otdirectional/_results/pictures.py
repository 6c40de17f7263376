"""The pictures of an analysis: what each one shows, for ``graphs`` to draw."""

from typing import Any

import numpy as np
import openturns as ot

from otdirectional._core.protocols import Array
from otdirectional._model.openturns.kinds import event_kind

from . import graphs, maps
from .analysis import FailureAnalysis
from .modes.state import StateMode
from .modes.zone import ZoneMode
from .sensitivity import MOMENTS

# A map names at most so many zones, since more labels would overlap.
_MOST_MARKS = 6


def importance_factors(factors: ot.PointWithDescription, by_region: dict[str, Array]) -> ot.Graph:
    series = {"tail factor": np.array(factors)} | by_region
    return graphs.bars("Importance factors", "factor", list(factors.getDescription()), series)


def over_two_inputs(
    analysis: FailureAnalysis,
    title: str,
    first: int | str | None,
    second: int | str | None,
    clouds: graphs.Clouds,
) -> ot.Graph:
    """Draw clouds of standard points over two physical inputs, by default the most important."""
    space = analysis.space
    given = [None if key is None else analysis.input_index(key) for key in (first, second)]
    ranked = np.argsort(-analysis.tail_factors, kind="stable").tolist()
    # A model with a single input has it on both axes.
    spare = sorted([at for at in ranked if at not in given][: given.count(None)]) + ranked * 2
    columns = [spare.pop(0) if at is None else at for at in given]
    seen = {
        legend: (space.to_physical(points)[:, columns], style)
        for legend, (points, style) in clouds.items()
        if len(points)
    }
    return graphs.scatter(title, [space.names[at] for at in columns], seen)


def index_changes(analysis: FailureAnalysis) -> ot.Graph:
    """Draw how the reliability index changes with each input's mean and standard deviation."""
    found = analysis.sensitivities.by_moments
    steps = found.deviations[:, None] / 10
    changes = (steps * found.index[:, :2]).ravel()
    errors = (steps * found.index_errors[:, :2]).ravel()
    shown = np.flatnonzero(np.isfinite(changes))
    if not len(shown):
        reasons = analysis.sensitivities.explanations()
        raise RuntimeError(" ".join(["No input's moments have a derivative.", *reasons]))
    title = "Change of the reliability index"
    if len(shown) < len(changes):
        title += f" ({len(changes) - len(shown)} unknown)"
    labels = [f"{analysis.space.names[at // 2]}: {MOMENTS[at % 2]}" for at in shown]
    axis = "for a rise by a tenth of the input's standard deviation"
    return graphs.bars(title, axis, labels, {"change": changes[shown]}, 2 * errors[shown])


def state_shares(states: list[StateMode]) -> ot.Graph:
    names = [f"{one.name} (probability {one.weight:.2g})" for one in states]
    shares = np.array([one.share for one in states])
    return graphs.bars(
        "States of the discrete inputs", "share of the event", names, {"share": shares}
    )


def part_shares(analysis: FailureAnalysis, zones: list[ZoneMode]) -> ot.Graph:
    shares = analysis.parts.shares()
    axis = "probability that it fails, given the event"
    if event_kind(analysis.event) == "ProcessEvent":
        vertices = np.array(analysis.event.getImplementation().getProcess().getMesh().getVertices())
        if vertices.shape[1] <= 2:
            return graphs.over_a_mesh("Vertices of the process", axis, vertices, shares)
    if analysis.parts.are_many:
        names = [f"{zone.name}, worst at {zone.worst.name}" for zone in zones]
        shares = np.array([zone.share for zone in zones])
        return graphs.bars("Zones of the event", axis, names, {"share": shares})
    return graphs.bars("Parts of the event", axis, analysis.margin.member_names, {"share": shares})


def part_map(analysis: FailureAnalysis, zones: list[ZoneMode], places: Any) -> ot.Graph:
    """Draw each part's probability at its place, and name the largest zones at their worst."""
    probabilities = analysis.probability * analysis.parts.shares()
    marked = [zone for zone in zones[:_MOST_MARKS] if zone.is_sampled]
    marks = {zone.worst.index: f"{zone.name}: {zone.share:.0%}" for zone in marked}
    quantity = "probability that the part fails"
    if not all(zone.is_sufficient for zone in zones):
        quantity += ", with the event"
    places = maps.Places.read(places, analysis.parts.count)
    return maps.part_map(places, probabilities, quantity, marks)
