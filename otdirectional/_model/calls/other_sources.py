"""Outputs that do not come from the event's own model: a cheap model's, or earlier ones."""

import numpy as np
import openturns as ot

from otdirectional._core.protocols import Array, Margin
from otdirectional._model.events.margins import EventMargin
from otdirectional._model.laws.inputs import InputSpace
from otdirectional._model.openturns.formulas import apply_outer

from .limit_state import LimitState
from .threads import users_threads

# A point is within the law's reach if it comes back from the standard space to this share of a
# standard deviation.
_ROUND_TRIP = 0.02


def output_dimension(event: ot.RandomVector) -> int:
    """Of the event's distinct models, side by side."""
    return sum(model.getOutputDimension() for model in EventMargin(event, apply_outer).models)


def parts_of(model: LimitState, outputs: Array) -> Array:
    """The parts' margins that these outputs would give. An undefined one counts as safe."""
    margin = model.margin
    ends = np.cumsum([one.getOutputDimension() for one in margin.models])
    parts = margin.parts(np.split(outputs, ends[:-1], axis=1))
    return margin.rescaled(np.where(np.isnan(parts), np.inf, parts))


def standard_points(space: InputSpace, physical: Array) -> tuple[Array, Array]:
    """The standard point of each physical one, and whether the law can give it at all."""
    points = np.reshape([space.to_standard(row) for row in physical], physical.shape)
    low, high = space.to_physical(np.outer([-0.5, 0.5], np.ones(space.dimension)))
    allowed = _ROUND_TRIP * np.abs(high - low) + 1e-9 * np.abs(physical)
    return points, (np.abs(space.to_physical(points) - physical) <= allowed).all(axis=1)


def cheap_margins(model: LimitState, function: ot.Function | None) -> Margin | None:
    """The parts' margins with this function in place of the model. Its calls are not counted."""
    if function is None:
        return None

    def margins(points: Array) -> Array:
        model.checkpoint()
        physical = model.space.to_physical(points)[:, : model.space.inputs]
        with users_threads():
            return parts_of(model, apply_outer(function.getEvaluation(), physical))

    return margins
