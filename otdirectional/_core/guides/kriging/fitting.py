"""Fits the surrogate to the table of evaluations, and chooses among its possible forms."""

from dataclasses import replace

import numpy as np

from otdirectional._core.engine.censoring import censoring, imputed
from otdirectional._core.engine.gradients import FEW_PARTS, Gradients
from otdirectional._core.engine.state import State, Task
from otdirectional._core.engine.table import Purpose, Table, finite, without_idle
from otdirectional._core.logic import Logic
from otdirectional._core.protocols import FEW_DIRECTIONS, TINY, Array
from otdirectional._core.surrogates.bumps import depths_of
from otdirectional._core.surrogates.gaussian_process import GaussianProcess, fit_process
from otdirectional._core.surrogates.predictor import deciding_parts
from otdirectional._core.surrogates.screening import active_inputs
from otdirectional._core.surrogates.subspace import Envelope, Subspace, are_alike, coordinates_in
from otdirectional._core.surrogates.surrogate import Outputs, Surrogate, Trend

from .dips import bumps_of
from .notes import Notes, notes_of, surrogate_of

# A plane takes one point for each input, and this many more show whether the margin is one.
BEYOND_INPUTS = 20
# From this many inputs on, a run looks first for a few active ones.
MANY_INPUTS = 50
# With more inputs than this, a fit in all of them is too slow to compare with one in a subspace.
_MOST_COMPARED = 300
# A cheap model helps if a multiple of it leaves less than this share of each part's spread.
_HELPFUL = 0.15
# A part is idle if it stays this many times its range from zero, as with a dummy bound of 1e9.
_OUT_OF_REACH = 10.0


def fit_surrogate(task: Task, state: State) -> Surrogate | None:
    """Return the best surrogate, or None if there are too few points yet for so many inputs."""
    table = state.table[state.table.in_training_set]
    is_censored, bound = censoring(task, state.table, table)
    if is_censored.any():
        # Censored margins are extrapolated from the others, since a kink is slow to learn.
        if (others := _best_fit(task, state, table[~is_censored])) is None:
            return None
        table = replace(table, parts=imputed(others, table, is_censored, bound))
    surrogate = _best_fit(task, state, table)
    if (
        surrogate
        and surrogate.bumps
        and (plain := _best_fit(task, replace(state, leads=()), table))
    ):
        # A bump was fitted to the points of its lead, so only the others can judge it.
        rows = table.purposes != Purpose.LEAD
        surrogate = min(
            surrogate, plain, key=lambda one: relevant_errors(task, one, table)[rows].mean()
        )
    if surrogate is None or not table.measured.size:
        return surrogate
    measured = _measured_fit(task, state, table)
    return replace(surrogate, measured=measured) if measured else None


def relevant_errors(
    task: Task, surrogate: Surrogate, table: Table, most: Array | float = np.inf
) -> Array:
    """Return each training row's relative leave-one-out error, of shape (training rows,).

    Errors are capped at ``most``, in the margins' units. They count less at points that are far
    from the origin or from the limit state.
    """
    table = table[table.in_training_set]
    parts = finite(table.parts) - surrogate.centre
    margins = task.logic(parts)
    scale = np.abs(margins - np.median(margins)).mean() + np.abs(np.median(margins)) + TINY
    errors = np.abs(task.logic(parts + surrogate.left_out_errors()) - margins)
    errors = np.minimum(errors, most) / scale
    widths = np.sqrt(np.maximum((table.points**2).mean(axis=1), 1.0))
    return np.asarray(np.minimum(errors, 1.0) / (widths * (1 + np.abs(margins) / scale)))


def _measured_fit(task: Task, state: State, table: Table) -> Outputs | None:
    """Fit the standardised measured outputs as the parts of a union, with their own kernel."""
    size = task.logic.size
    count = table.measured.shape[1]
    forecast = state.forecast
    offsets = np.nanmedian(finite(table.measured), axis=0)
    scales = np.nanmean(np.abs(finite(table.measured) - offsets), axis=0) + TINY

    def as_parts(own: Table) -> Table:
        cheap = own.cheap[:, size : size + count]
        cheap = (cheap - offsets) / scales if cheap.size else cheap
        own = replace(own, parts=(own.measured - offsets) / scales, cheap=cheap)
        return own[own.is_known]

    gradients = state.gradients.of_columns(slice(size, None))
    if len(gradients):
        gradients = replace(
            gradients,
            parts=(gradients.parts - offsets) / scales,
            vectors=gradients.vectors / scales[:, None],
        )
    last = surrogate_of(forecast).measured if forecast else None
    state = replace(
        state,
        cheap_run=state.cheap_run and as_parts(state.cheap_run),
        forecast=replace(forecast, predictor=last.surrogate) if forecast and last else None,
        notes=Notes(standardised_error=notes_of(state).measured_standardised_error),
        gradients=gradients,
        leads=(),
    )
    union = replace(task, logic=Logic(True, tuple(range(count))))
    surrogate = _best_fit(union, state, as_parts(table))
    return Outputs(surrogate, offsets, scales) if surrogate else None


def _best_fit(task: Task, state: State, table: Table) -> Surrogate | None:
    """Return the fit with the least leave-one-out error, or None if there are too few points.

    The candidates use all the inputs, an active subspace, or the tangent planes as a trend.
    """
    gradients = state.gradients.usable.of_columns(slice(task.logic.size))
    searched = state.table.count(Purpose.SEARCH)
    needs_every_input = task.needs_every_input
    subspace = Subspace.of(gradients.directions(task.logic)) if len(gradients) else None
    can_be_whole = task.inputs < MANY_INPUTS or searched >= task.dimension + BEYOND_INPUTS // 2
    if subspace is None:
        subspace = (
            None
            if can_be_whole or state.needs_all_inputs or needs_every_input
            else _screened(task, state, table)
        )
        subspace = _with_bumps(task, state, subspace)
        return _fit(task, state, table, subspace) if subspace or can_be_whole else None
    subspace = _with_bumps(task, state, subspace)
    subspace = (
        subspace
        if subspace
        and task.inputs > max(FEW_DIRECTIONS, len(subspace.basis))
        and not needs_every_input
        else None
    )
    fits = [_fit(task, state, table, subspace)]
    if subspace and can_be_whole and task.inputs <= _MOST_COMPARED:
        fits.append(_fit(task, state, table, None))
    if task.inputs == task.dimension and not fits[0].trend:
        # Tangent planes need no training points, so they can drop a subspace that is too narrow.
        is_narrow = subspace and (subspace.is_full or task.logic.size > FEW_PARTS)
        own = None if is_narrow and task.inputs <= _MOST_COMPARED else subspace
        planar = _fit(task, state, table, own, gradients)
        fits += [planar] if planar.envelope else []
    # A tangent plane is exact at its own point, so only the other rows compare the fits.
    rows = ~gradients.holds(table.points)
    return min(fits, key=lambda one: relevant_errors(task, one, table)[rows].mean())


def _screened(task: Task, state: State, table: Table) -> Subspace | None:
    """Return the subspace of the few inputs that explain the margins, or None if no few do."""
    last = surrogate_of(state.forecast).subspace if state.forecast else None
    parts = finite(table.parts)
    known = last.basis.argmax(axis=1).tolist() if last else []
    deciding = deciding_parts(task.logic, parts)
    active = active_inputs(table.points, parts, deciding, task.inputs, known)
    return Subspace(np.equal.outer(active, range(task.inputs)).astype(float)) if active else None


def _fit(
    task: Task,
    state: State,
    table: Table,
    subspace: Subspace | None,
    planes: Gradients | None = None,
) -> Surrogate:
    """Fit one surrogate in this subspace, with the ``planes`` or any cheap model as its trend.

    It starts from the last fit's kernels, and inflates its deviations by the recent errors.
    """
    last = surrogate_of(state.forecast) if state.forecast else None
    last = last if last and are_alike(last.subspace, subspace) else None
    parts = finite(table.parts)
    points = coordinates_in(subspace, table.points)
    bumps = tuple(bump.within(subspace) for bump in bumps_of(state))
    depths = depths_of(bumps, points, parts.shape[1])[0]
    centre = task.question.centre(task.logic(parts))
    centre = float(np.median(state.forecast.levels)) if state.forecast else centre
    parts = parts - centre
    left = parts + depths
    trend, envelope = None, None
    if planes is not None:
        envelope = Envelope.above(points, left, *_planes(planes, subspace, centre))
        left = left - envelope(points) if envelope else left
    elif state.cheap_run is not None:
        both = np.vstack([table.cheap[:, : task.logic.size], state.cheap_run.parts])
        both = finite(both) - centre
        factors = _trend_factors(left, both[: len(table)])
        gaps = left - factors * both[: len(table)]
        # The largest gap decides, since a single point may show a mode that the cheap model lacks.
        if (np.ptp(gaps, axis=0) <= _HELPFUL * np.ptp(parts, axis=0) + TINY).all():
            known = np.vstack([points, coordinates_in(subspace, state.cheap_run.points)])
            start = last.trend.process if last and last.trend else None
            trend = Trend(_fitted(task, known, both, both, start), factors)
            left = gaps
    kind = bool(trend), bool(envelope), len(bumps)
    is_like = last and (bool(last.trend), bool(last.envelope), len(last.bumps)) == kind
    process = _fitted(task, points, left, parts, last.process if last and is_like else None)
    return Surrogate(
        logic=task.logic,
        deviation_inflation=max(notes_of(state).standardised_error, 1.0),
        centre=centre,
        level=centre,
        subspace=subspace,
        scenarios=task.scenarios,
        process=process,
        trend=trend,
        envelope=envelope,
        bumps=bumps,
    )


def _with_bumps(task: Task, state: State, subspace: Subspace | None) -> Subspace | None:
    """Return the subspace extended by the pockets' axes, which no gradient may have shown."""
    for bump in bumps_of(state):
        subspace = subspace and subspace.including(bump.axes[:, : task.inputs])
    return subspace


def _planes(gradients: Gradients, subspace: Subspace | None, centre: float) -> tuple[Array, Array]:
    """Return the tangent planes' offsets and slopes in the surrogate's coordinates.

    Their shapes are (planes, parts) and (planes, parts, coordinates).
    """
    slopes = gradients.vectors
    points = coordinates_in(subspace, gradients.points)
    if subspace:
        slopes = np.pad(slopes @ subspace.basis.T, [(0, 0), (0, 0), (0, 1)])
    return gradients.parts - centre - (slopes * points[:, None]).sum(axis=2), slopes


def _fitted(
    task: Task, points: Array, values: Array, parts: Array, start: GaussianProcess | None
) -> GaussianProcess:
    """Fit a Gaussian process to ``values``, with a kernel chosen for the ``parts`` not idle."""
    # Over a wide range, a sum of curves in single inputs is learned far sooner than other shapes.
    is_additive = task.question.spans_a_range
    # A part that never nears zero looks constant, and would ask for a kernel too smooth for others.
    is_idle = ~(np.abs(parts).min(axis=0) <= _OUT_OF_REACH * np.ptp(parts, axis=0))
    is_idle &= not is_idle.all()
    deciding = deciding_parts(task.logic, without_idle(parts, is_idle))
    columns = np.maximum(np.cumsum(~is_idle) - 1, 0)
    kernel = start.kernel if start else None
    process = fit_process(points, values[:, ~is_idle], columns[deciding], kernel, is_additive)
    return process.among(values, ~is_idle) if is_idle.any() else process


def _trend_factors(parts: Array, cheap: Array) -> Array:
    """Return the least-squares slope of each part against the cheap model's, of shape (parts,)."""
    centred = cheap - cheap.mean(axis=0)
    return np.asarray((centred * parts).sum(axis=0) / np.maximum((centred**2).sum(axis=0), TINY))
