"""Follows a failing point that the surrogate cannot explain.

A probe first finds where the ray to that point enters failure, and whether the margin jumps there.
If not, it may take the slope there, and then asks for the design point of the tangent plane: a
surrogate knows a region only near its points, and the probability lies near the design point.
With an active subspace, it first asks whether the point's projection on the subspace fails too.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from otdirectional._core.differences import stencil
from otdirectional._core.engine.censoring import censoring, imputed
from otdirectional._core.engine.planning import has_outspent_plain_sampling
from otdirectional._core.engine.state import Forecast, State, Task
from otdirectional._core.engine.table import Purpose, finite, reachable
from otdirectional._core.proposals.cases import are_near
from otdirectional._core.protocols import FEW_DIRECTIONS, NEGLIGIBLE_SHARE, TINY, Array
from otdirectional._core.surrogates.surrogate import Surrogate

from .notes import Probe, Stage, notes_of, surrogate_of

# A failure is unexplained if the other rows call it safe, and miss it by this many median errors.
_OUTLIER = 10.0
# That threshold is kept between these shares of the margin at the origin.
_GAPS = 0.15, 0.5
# A probe starts with these shares of the way from the origin to its point.
_FIRST_SHARES = np.array([0.4, 0.55, 0.7, 0.85])
# A round follows at most this many rays.
_MOST_RAYS = 3
# A margin is continuous if it falls into failure at most this many times faster than beside it.
_STEEPEST = 2.0
# A margin jumps if it still falls faster after this many rounds, each of which narrows the bracket.
_ROUNDS = 3
# A slope is taken over this step, which is long enough to drown a solver's noise.
_STEP = 0.2


def unexplained_failures(task: Task, state: State, forecast: Forecast) -> dict[int, float]:
    """Map each failing row that the others predict clearly safe to its level, the nearest first."""
    rows = np.flatnonzero(state.table.in_training_set)
    found = dict[int, float]()
    table = state.table[rows]
    parts = finite(imputed(surrogate_of(forecast), table, *censoring(task, state.table, table)))
    for level in forecast.levels[:: -max(len(forecast.levels) // task.question.decades, 1)]:
        surrogate = replace(surrogate_of(forecast), level=level)
        with np.errstate(invalid="ignore"):
            seen, predicted = surrogate.left_out(parts)
        at_origin = np.abs(surrogate.means(np.zeros((1, task.dimension)))[0])
        scale = np.maximum(np.maximum(np.median(np.abs(seen), axis=0), at_origin), TINY)
        with np.errstate(invalid="ignore"):
            seen = task.logic(seen / scale)
            predicted = task.logic(predicted / scale)
            gap = np.clip(_OUTLIER * np.median(np.abs(predicted - seen)), *_GAPS)
        for row in rows[(seen <= 0) & (predicted > np.maximum(seen + gap, 0.0))]:
            found.setdefault(int(row), float(level))
    return dict(sorted(found.items(), key=lambda item: np.linalg.norm(state.table.points[item[0]])))


def next_probes(
    task: Task, state: State, forecast: Forecast, is_learned: bool
) -> tuple[Probe, ...]:
    """Return the probes that ask for points in this round.

    A finite difference is costly, so it waits until the surrogate otherwise ``is_learned``.
    """
    if has_outspent_plain_sampling(task, state, forecast):
        return ()
    rays = [one for one in notes_of(state).probes if one.stage is Stage.RAY]
    rays += _new_probes(task, state, forecast)
    # A run that already takes gradients gets its tangent planes from them.
    has_gradients = len(state.gradients.usable) and task.inputs > FEW_DIRECTIONS
    planes = [
        *notes_of(state).probes,
        *(_tangent_planes(task, state, forecast, rays) if has_gradients else ()),
    ]
    others = [
        one for one in planes if one.stage is Stage.PLANE and _shows_a_new_mode(task, one, forecast)
    ]
    if is_learned and not (others or surrogate_of(forecast).subspace or has_gradients):
        others = [
            one for one in notes_of(state).probes if _needs_slope(task, one, state, forecast)
        ][:1]
        others = [replace(one, asked=stencil(one.points[0], task.inputs, _STEP)) for one in others]
    return (*rays[:_MOST_RAYS], *others)


def answered(state: State, probes: tuple[Probe, ...], margins: Array) -> tuple[Probe, ...]:
    """Return all the run's probes, once these ``probes`` have the ``margins`` they asked for."""
    by_row = {one.row: one for one in notes_of(state).probes}
    ends = np.cumsum([len(p.asked) for p in probes])
    steps = {Stage.PROJECTION: _after_projection, Stage.RAY: _after_ray, Stage.SLOPE: _after_slope}
    for probe, own in zip(probes, np.split(margins, ends.astype(int)), strict=False):
        step = steps.get(probe.stage)
        by_row[probe.row] = step(probe, own) if step else replace(probe, stage=Stage.DONE)
    return tuple(by_row.values())


def _new_probes(task: Task, state: State, forecast: Forecast) -> list[Probe]:
    """Return a probe for each unexplained failure that has none, if its ray starts safe."""
    table = state.table
    probes = []
    margins = task.logic(table.parts)
    radii = np.linalg.norm(table.points, axis=1)
    origin = int(np.where(table.is_known, radii, np.inf).argmin())
    known = {probe.row for probe in notes_of(state).probes}
    for row, level in unexplained_failures(task, state, forecast).items():
        point, design = np.split(table.points[row], [task.inputs])
        start = table.points[origin, : task.inputs]
        margin = margins[origin]
        if len(design):
            # The model has not been called at the origin of this design.
            start = 0 * point
            margin = task.logic(surrogate_of(forecast).at(design).parts(0 * point[None]))[0]
        is_new = row not in known and table.purposes[row] != Purpose.FOLLOW
        if is_new and margin > level and are_near(forecast.cases, table.points[[row]])[0]:
            ends = np.array([start, point]), np.array([margin, margins[row]])
            stage = Stage.RAY
            asked = np.outer(_FIRST_SHARES, point)
            if subspace := surrogate_of(forecast).subspace:
                stage = Stage.PROJECTION
                asked = reachable(subspace.outer(subspace.reduced(point[None])))
            probes.append(Probe(row, level, stage, *ends, asked, design))
    return probes


def _tangent_planes(task: Task, state: State, forecast: Forecast, rays: list[Probe]) -> list[Probe]:
    """Return a probe for each gradient's tangent plane, whose mode the surrogate may lack."""
    gradients = state.gradients.usable
    level = float(forecast.levels[-1])
    busy = {one.row for one in (*notes_of(state).probes, *rays) if one.stage is not Stage.SLOPE}
    points, designs = np.hsplit(gradients.points, [task.inputs])
    margins = task.logic(gradients.parts)
    is_near = are_near(forecast.cases, gradients.points)
    return [
        _on_plane(
            Probe(row, level, Stage.SLOPE, points[[at]], margins[[at]], points[:0], designs[at]),
            slope,
        )
        for at, (row, slope) in enumerate(
            zip(gradients.rows.tolist(), gradients.deciding(task.logic), strict=True)
        )
        if row not in busy and is_near[at]
    ]


def _after_projection(probe: Probe, margins: Array) -> Probe:
    """End the probe if the point's projection on the subspace fails too, or else follow its ray."""
    if margins[0] <= probe.level:
        return replace(probe, stage=Stage.DONE, asked=probe.asked[:0])
    return replace(probe, stage=Stage.RAY, asked=np.outer(_FIRST_SHARES, probe.points[1]))


def _after_ray(probe: Probe, margins: Array) -> Probe:
    """Stop where the margin enters failure continuously, or else narrow the bracket of a jump."""
    points = np.vstack([probe.points, probe.asked])
    margins = np.append(probe.margins, margins)
    is_last = len(points) >= 2 + _ROUNDS * len(_FIRST_SHARES)
    radii = np.linalg.norm(points, axis=1)
    # Points with no answer are sorted last, and are kept only to count the rounds.
    order = np.lexsort([radii, np.isnan(margins)])
    points, margins, radii = points[order], margins[order], radii[order]
    first = int((margins <= probe.level).argmax())
    # A censored margin is only known to be below the level, so that bound waits for the last round.
    is_censored = bool(np.isneginf(margins[first]))
    with np.errstate(invalid="ignore", divide="ignore"):
        seen = np.maximum(margins, probe.level) if is_censored and is_last else margins
        falls = -np.diff(seen) / np.diff(radii)
    beside = np.delete(falls, first - 1)[max(first - 2, 0) : first]
    if falls[first - 1] <= _STEEPEST * beside.max(where=np.isfinite(beside), initial=0.0):
        at = first - int(is_censored)
        known = points[at : at + 1], margins[at : at + 1]
        return Probe(probe.row, probe.level, Stage.SLOPE, *known, points[:0], probe.design)
    stage = Stage.JUMP if is_last else Stage.RAY
    asked = np.linspace(points[first - 1], points[first], len(_FIRST_SHARES) + 2)[1:-1]
    return replace(probe, stage=stage, points=points, margins=margins, asked=asked)


def _after_slope(probe: Probe, margins: Array) -> Probe:
    with np.errstate(all="ignore"):
        slope = (margins - probe.margins[0]) / (np.diag(probe.asked) - probe.points[0])
    return _on_plane(probe, slope)


def _on_plane(probe: Probe, slope: Array) -> Probe:
    """Ask for points around the design point of the tangent plane, if its origin is safe."""
    point, margin = probe.points[0], probe.margins[0]
    with np.errstate(all="ignore"):
        design_point = slope * (slope @ point + probe.level - margin) / (slope @ slope)
    if not (np.isfinite(design_point).all() and design_point @ slope < 0):
        return replace(probe, stage=Stage.DONE, asked=probe.asked[:0])
    # The points lie just beyond the plane, on it, and well inside its failing side.
    steps = _STEP * np.array([1, 0, 4]) / np.linalg.norm(design_point)
    return replace(probe, stage=Stage.PLANE, asked=reachable(np.outer(1 + steps, design_point)))


def _shows_a_new_mode(task: Task, probe: Probe, forecast: Forecast) -> bool:
    """Return whether the probe's plane matters, and the surrogate calls its design point safe."""
    beyond = probe.asked[:1]
    surrogate = _surrogate_for(probe, forecast)
    return _matters(task, beyond, forecast) and bool(surrogate.scores(beyond)[0] > 0)


def _needs_slope(task: Task, probe: Probe, state: State, forecast: Forecast) -> bool:
    """Return whether a finite difference is needed at the probe's point.

    It is not if a known plane explains the point, or if the surrogate already leads from it to a
    design point that matters.
    """
    if probe.stage is not Stage.SLOPE:
        return False
    found = (one for one in notes_of(state).probes if one.stage in (Stage.PLANE, Stage.DONE))
    planes = [point for one in found for point in one.asked[1:2]]
    if any(probe.points[0] @ point >= point @ point for point in planes):
        return False
    surrogate = _surrogate_for(probe, forecast)
    return not _matters(task, surrogate.design_points(surrogate.roots(probe.points)), forecast)


def _surrogate_for(probe: Probe, forecast: Forecast) -> Surrogate:
    return replace(surrogate_of(forecast), level=probe.level).in_state(probe.design)


def _matters(task: Task, points: Array, forecast: Forecast) -> bool:
    """Return whether any of these design points has a FORM probability that is not negligible."""
    masses = special.ndtr(-np.linalg.norm(points - task.question.origin(forecast), axis=1))
    return bool((masses > NEGLIGIBLE_SHARE * task.rarest(forecast)).any())
