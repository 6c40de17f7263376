"""The pictures of an analysis: what each one shows, for ``graphs`` to draw."""

from typing import Any

import numpy as np
import openturns as ot

from otdirectional._core.protocols import Array
from otdirectional._model.events.processes import FieldModel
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


def field_changes(
    analysis: FailureAnalysis, title: str, legends: list[str], fields: Array
) -> ot.Graph:
    """Draw changes of a process event's Gaussian field, one to a row, over its mesh."""
    process = FieldModel(analysis.event).gaussian
    places = _vertices(process.getMesh())
    descriptions = list(process.getDescription())
    if len(descriptions) == 1:
        quantity = f"change of {graphs.output_name(descriptions[0], 'the field')}"
    else:
        quantity = "change of the field"
        outputs = [graphs.output_name(one, f"output {at}") for at, one in enumerate(descriptions)]
        legends = [f"{legend}, {output}" for legend in legends for output in outputs]
    count = len(places.centres)
    changes = fields.reshape(len(fields), count, -1).swapaxes(1, 2).reshape(-1, count)
    if len(places.axes) == 2:
        quantity = f"{quantity}: {legends[0]}"
        return graphs.over_a_mesh(title, quantity, places.axes, places.centres, changes[0])
    series = dict(zip(legends, changes, strict=True))
    return graphs.curves(title, [places.axes[0], quantity], places.centres[:, 0], series)


def _vertices(mesh: ot.Mesh) -> maps.Places:
    return maps.Places.read(mesh, mesh.getVerticesNumber())


def state_shares(states: list[StateMode]) -> ot.Graph:
    names = [one.name for one in states]
    series = {"share": np.array([one.share for one in states])}
    remarks = [f"state's probability {one.weight:.1e}" for one in states]
    title = "States of the discrete inputs"
    return graphs.bars(title, "share of the event", names, series, remarks=remarks)


def part_shares(analysis: FailureAnalysis, zones: list[ZoneMode]) -> ot.Graph:
    shares = analysis.parts.shares()
    axis = "probability that it fails, given the event"
    if event_kind(analysis.event) == "ProcessEvent":
        mesh = analysis.event.getImplementation().getProcess().getMesh()
        if mesh.getDimension() <= 2:
            places = _vertices(mesh)
            title = "Vertices of the process"
            return graphs.over_a_mesh(title, axis, places.axes, places.centres, shares)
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
