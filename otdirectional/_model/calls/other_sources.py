"""Outputs that do not come from the event's own model: a cheap model's, or earlier ones."""

import numpy as np
import openturns as ot

from otdirectional._core.protocols import Array
from otdirectional._model.events.data import margin_of
from otdirectional._model.laws.inputs import InputSpace
from otdirectional._model.openturns.formulas import apply_outer

from .limit_state import Guards, LimitState

# A point is within the law's reach if it comes back from the standard space to this share of a
# standard deviation.
_ROUND_TRIP = 0.02


def output_dimension(event: ot.RandomVector, guards: Guards) -> int:
    """Count the outputs of the event's distinct models, side by side."""
    margin = margin_of(event, guards.data)
    return sum(margin.models[at].getOutputDimension() for at in margin.given)


def answers_of(
    model: LimitState, physical: Array, outputs: Array, undefined: float = np.inf
) -> Array:
    """Return the margins that these outputs would give. By default an undefined one is safe."""
    slices = model.in_slices(len(physical)) or [slice(0)]
    return np.vstack([_answers(model, physical[at], outputs[at], undefined) for at in slices])


def _answers(model: LimitState, physical: Array, outputs: Array, undefined: float) -> Array:
    margin = model.margin
    size = margin.combine.size
    ends = np.cumsum([one.getOutputDimension() for one in model.given_models])
    given = dict(zip(margin.given, np.hsplit(outputs, ends[:-1]), strict=True))
    every = [
        given[at] if at in given else apply_outer(one, physical)
        for at, one in enumerate(margin.models)
    ]
    answers = model.answers(every)
    answers[:, :size] = np.where(np.isnan(answers[:, :size]), undefined, answers[:, :size])
    return model.condensed(answers)


def standard_points(space: InputSpace, physical: Array) -> tuple[Array, Array]:
    """Return the standard point of each physical one, and whether the law can give it at all."""
    points = np.reshape([space.to_standard(row) for row in physical], (-1, space.dimension))
    low, high = space.to_physical(np.outer([-0.5, 0.5], np.ones(space.dimension)))
    allowed = _ROUND_TRIP * np.abs(high - low) + 1e-9 * np.abs(physical)
    return points, (np.abs(space.to_physical(points) - physical) <= allowed).all(axis=1)
