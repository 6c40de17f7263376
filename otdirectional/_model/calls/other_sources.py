"""Outputs that do not come from the event's own model: a cheap model's, or earlier ones."""

import numpy as np
import openturns as ot

from otdirectional._core.protocols import Array, Margin
from otdirectional._model.events.data import margin_of
from otdirectional._model.laws.inputs import InputSpace
from otdirectional._model.openturns.formulas import apply_outer

from .limit_state import Guards, LimitState
from .threads import users_threads

# A point is within the law's reach if it comes back from the standard space to this share of a
# standard deviation.
_ROUND_TRIP = 0.02


def output_dimension(event: ot.RandomVector, guards: Guards) -> int:
    """Count the outputs of the event's distinct models, side by side."""
    margin = margin_of(event, guards.data)
    return sum(margin.models[at].getOutputDimension() for at in margin.given)


def answers_of(model: LimitState, physical: Array, outputs: Array) -> Array:
    """Return the margins that these outputs would give. An undefined one counts as safe."""
    margin = model.margin
    size = model.logic.size
    ends = np.cumsum([one.getOutputDimension() for one in model.given_models])
    given = dict(zip(margin.given, np.hsplit(outputs, ends[:-1]), strict=True))
    every = [
        given[at] if at in given else apply_outer(one, physical)
        for at, one in enumerate(margin.models)
    ]
    answers = model.answers(every)
    answers[:, :size] = np.where(np.isnan(answers[:, :size]), np.inf, answers[:, :size])
    return margin.rescaled(answers)


def standard_points(space: InputSpace, physical: Array) -> tuple[Array, Array]:
    """Return the standard point of each physical one, and whether the law can give it at all."""
    points = np.reshape([space.to_standard(row) for row in physical], (-1, space.dimension))
    low, high = space.to_physical(np.outer([-0.5, 0.5], np.ones(space.dimension)))
    allowed = _ROUND_TRIP * np.abs(high - low) + 1e-9 * np.abs(physical)
    return points, (np.abs(space.to_physical(points) - physical) <= allowed).all(axis=1)


def cheap_margins(model: LimitState, function: ot.Function | None) -> Margin | None:
    """Return the margins with this function in place of the model. Its calls are not counted."""
    if function is None:
        return None

    def margins(points: Array) -> Array:
        model.checkpoint()
        physical = model.space.to_physical(points)[:, : model.space.inputs]
        with users_threads():
            return answers_of(model, physical, apply_outer(function.getEvaluation(), physical))

    return margins
