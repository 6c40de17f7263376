"""The first design: wide random points, and whatever the user already has."""

from dataclasses import replace

import numpy as np

from otdirectional._core.methods.context import Context
from otdirectional._core.protocols import TINY, Array, Model

from .learning import finite_parts, trend_factors
from .state import Settings, State

# The first design has at least this many points, and this many more than there are inputs.
_LEAST_DESIGN, _DESIGN_OVER_INPUTS = 60, 30
# Its widths go up to this, with a power that puts most of them far out, where regions show.
WIDEST, _WIDTH_POWER = 4.0, 0.4
# This many wide points look for a region that a cheap model lacks, or that earlier points do.
_BESIDE_CHEAP, _BESIDE_EARLIER = 24, 14
# A point is as wide as those of the design if its coordinates are this large, on average.
_WIDE_POINT = 2.0
# At most this many earlier points beyond one for each input are fitted.
_MOST_EARLIER = 400
# This many are evaluated again. They come from another model if one is off by this share of the
# typical margin.
_REPEATED, _STALE = 3, 0.01
# A cheap model helps if a multiple of it leaves less than this share of each part's spread.
_HELPFUL = 0.15
# The model sees no coordinate beyond this, so neither should the surrogate.
_REACH = 8.0


def first_design(
    context: Context, settings: Settings, earlier: State | None, cheap: State | None
) -> State:
    """One batch, and a second if the ``earlier`` points or the ``cheap`` model prove of no use."""
    model, rng = context.model, context.rng
    whole = max(_LEAST_DESIGN, model.dimension + _DESIGN_OVER_INPUTS)
    wanted = max(_BESIDE_CHEAP, model.dimension + _BESIDE_CHEAP // 2) if cheap else whole
    repeated = np.empty((0, model.dimension))
    if earlier is not None:
        earlier = _most_telling(model, earlier)
        wide = int(are_wide(earlier.points).sum())
        wanted, repeated = max(wanted - wide, _BESIDE_EARLIER), earlier.points[:_REPEATED]
    size = filled(wanted + len(repeated), settings.workers) - len(repeated) - 1
    fresh = _wide_points(size, model.dimension, rng)
    again, parts = np.split(model.parts(np.vstack([repeated, fresh])), [len(repeated)])
    state = State(fresh, parts).knowing(np.zeros((1, model.dimension)), model.origin_parts[None])
    is_current = earlier is not None and _agree(earlier.parts, again)
    if earlier is not None and is_current:
        away = earlier.points.any(axis=1)
        state = state.knowing(earlier.points[away], earlier.parts[away])
    state = with_cheap_values(settings, replace(state, cheap=cheap), state.points)
    if state.cheap is not None and _helps(state.cheap, state):
        return state
    state, missing = replace(state, cheap=None), whole - len(state.points)
    if missing <= 0:
        return state
    more = _wide_points(filled(missing, settings.workers), model.dimension, rng)
    return state.knowing(more, model.parts(more))


def with_cheap_values(settings: Settings, state: State, points: Array) -> State:
    """The cheap model is evaluated wherever the real one is, so that their gap is known there."""
    if state.cheap is None or settings.cheap is None:
        return replace(state, cheap=None)
    if not len(points):
        return state
    points = reachable(points)
    return replace(state, cheap=state.cheap.knowing(points, settings.cheap.parts(points)))


def are_wide(points: Array) -> Array:
    return np.asarray((points**2).mean(axis=1) > _WIDE_POINT**2)


def reachable(points: Array) -> Array:
    return np.clip(points, -_REACH, _REACH)


def filled(size: int, workers: int) -> int:
    return -(-size // workers) * workers


def _wide_points(size: int, dimension: int, rng: np.random.Generator) -> Array:
    widths = WIDEST * (np.arange(1, size + 1) / size) ** _WIDTH_POWER
    return reachable(widths[:, None] * rng.standard_normal((size, dimension)))


def _most_telling(model: Model, earlier: State) -> State:
    """Those nearest to the limit state come first, and alternate with the widest."""
    nearest = np.argsort(np.abs(model.logic(earlier.parts)))
    widest = np.argsort(-np.linalg.norm(earlier.points, axis=1))
    ranked = list(dict.fromkeys(np.column_stack([nearest, widest]).ravel().tolist()))
    rows = ranked[: model.dimension + _MOST_EARLIER]
    return State(earlier.points[rows], earlier.parts[rows])


def _agree(earlier: Array, again: Array) -> bool:
    both = finite_parts(np.vstack([again, earlier]))
    gaps = np.abs(both[: len(again)] - both[len(again) : 2 * len(again)])
    return bool((gaps <= _STALE * np.median(np.abs(both), axis=0)).all())


def _helps(cheap: State, state: State) -> bool:
    """By the largest gap: one point may be all that shows a mode that the cheap model lacks."""
    parts, values = finite_parts(state.parts), finite_parts(cheap.parts)[-len(state.parts) :]
    left = parts - trend_factors(parts, values) * values
    return bool((np.ptp(left, axis=0) <= _HELPFUL * np.ptp(parts, axis=0) + TINY).all())
