"""Outputs that do not come from the event's own model: a cheap model's, or earlier ones."""

import numpy as np
import openturns as ot

from otdirectional._core.protocols import Array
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


class CheapModel:
    """The event with another function in place of its model. Its calls are not counted."""

    calls, remaining = 0, np.inf

    def __init__(self, model: LimitState, function: ot.Function) -> None:
        self._model, self._function = model, function.getEvaluation()
        self.dimension, self.logic = model.dimension, model.logic

    @property
    def origin_parts(self) -> Array:
        return np.asarray(self.parts(np.zeros((1, self.dimension)))[0])

    @property
    def origin(self) -> float:
        return float(self.logic(self.origin_parts[None])[0])

    def __call__(self, points: Array) -> Array:
        return self.logic(self.parts(points))

    def parts(self, points: Array) -> Array:
        self._model.checkpoint()
        physical = self._model.space.to_physical(points)
        with users_threads():
            return parts_of(self._model, apply_outer(self._function, physical))

    def require(self, probability: float) -> None:
        """Only the real model's needs widen the inputs' range."""

    def resolve(self, length: float) -> None:
        """It rounds no point."""
