"""Turns design parameters into more inputs, so that one batch can mix their values."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot

from otdirectional._core.logic import Logic
from otdirectional._core.protocols import REACH, Array
from otdirectional._core.questions.design.problem import DesignProblem
from otdirectional._model.openturns.kinds import evaluation_kind, event_kind
from otdirectional._model.openturns.pieces import halves_of, whole_of
from otdirectional._storage.codec import stored

from .margins import input_space
from .reader import SYSTEMS

# A parameter is rounded to this many digits of its range, so that bounds and catalogue values are
# met exactly.
_DIGITS = 5


@stored
@dataclass(frozen=True)
class Parameters:
    """The parameters of a function that a design varies, with arrays of shape (parameters,).

    Each has a standard coordinate that is linear in its value, or in its logarithm.
    """

    indices: tuple[int, ...]
    names: tuple[str, ...]
    lower: Array
    upper: Array
    is_logarithmic: Array

    def values(self, coordinates: Array) -> Array:
        low, high = self._scaled(self.lower), self._scaled(self.upper)
        scaled = low + (high - low) * (coordinates + REACH) / (2 * REACH)
        return np.where(self.is_logarithmic, np.exp(self.is_logarithmic * scaled), scaled)

    def coordinates(self, values: Array) -> Array:
        low, high = self._scaled(self.lower), self._scaled(self.upper)
        return np.asarray(2 * REACH * (self._scaled(values) - low) / (high - low) - REACH)

    def rounded(self, values: Array) -> Array:
        """Round the values as they are rounded for the model."""
        sizes = np.where(self.is_logarithmic, values, self.upper - self.lower)
        scales = 10.0 ** (_DIGITS - np.floor(np.log10(sizes)) - self.is_logarithmic)
        return np.asarray(np.clip(np.rint(values * scales) / scales, self.lower, self.upper))

    def laws(self) -> list[ot.Distribution]:
        """Return for each parameter the law that maps its standard coordinate to its value."""
        low, high = self._scaled(self.lower), self._scaled(self.upper)
        shapes = zip(self.is_logarithmic, (low + high) / 2, (high - low) / (2 * REACH), strict=True)
        return [(ot.LogNormal if is_log else ot.Normal)(*numbers) for is_log, *numbers in shapes]

    def _scaled(self, values: Array) -> Array:
        return np.where(
            self.is_logarithmic, np.log(np.where(self.is_logarithmic, values, 1)), values
        )


def parameter_names(function: ot.Function) -> list[str]:
    names = list(function.getParameterDescription())
    count = function.getParameterDimension()
    return names if len(names) == count else [f"parameter {index}" for index in range(count)]


def lifted_inputs(event: ot.RandomVector, parameters: Parameters) -> ot.RandomVector:
    space = input_space(event)
    space.require_no_hidden("A design parameter")
    law = ot.BlockIndependentDistribution(
        [space.distribution, ot.JointDistribution(parameters.laws())]
    )
    law.setDescription([*space.names, *parameters.names])
    return ot.RandomVector(law)


def lifted_event(
    event: ot.RandomVector, parameters: Parameters, inputs: ot.RandomVector
) -> ot.RandomVector:
    """The same event over ``lifted_inputs``."""
    kind = event_kind(event)
    if kind in SYSTEMS:
        members = event.getImplementation().getEventCollection()
        return ot.RandomVector(
            getattr(ot, kind)([lifted_event(m, parameters, inputs) for m in members])
        )
    return like(
        event, ot.CompositeRandomVector(lifted(event.getFunction(), parameters.indices), inputs)
    )


def like(event: ot.RandomVector, output: ot.RandomVector) -> ot.RandomVector:
    """Build an event with the condition of this simple event, on another output."""
    if event_kind(event) == "DomainEvent":
        new = ot.DomainEvent(output, event.getDomain())
    else:
        new = ot.ThresholdEvent(output, event.getOperator(), event.getThreshold())
    new.setName(event.getName())
    return ot.RandomVector(new)


def lifted(function: ot.Function, indices: Sequence[int]) -> ot.Function:
    """Return a function of the inputs followed by the parameters at these ``indices``."""
    evaluation = function.getEvaluation()
    size = function.getInputDimension()
    kind = evaluation_kind(evaluation)
    width = size + len(indices)
    made: Any = evaluation.getImplementation() if kind != "PythonEvaluation" else None
    if kind == "ComposedEvaluation" and not made.getLeftEvaluation().getParameterDimension():
        outer, inner = halves_of(function)
        return ot.ComposedFunction(outer, lifted(inner, indices))
    if kind == "MarginalEvaluation":
        return selected(lifted(whole_of(function), indices), list(made.getIndices()))
    if not function.getParameterDimension():
        return _after(function, np.eye(size, width), np.zeros(size))
    if kind != "ParametricEvaluation" or function.getParameterDimension() <= max(indices):
        raise ValueError(
            "The design parameters must be those of an ot.ParametricFunction that takes the random "
            "inputs as they are, in each part of the event that has any."
        )
    positions = np.array(made.getParametersPositions())
    count = made.getFunction().getInputDimension()
    matrix, constant = np.zeros((count, width)), np.zeros(count)
    constant[positions] = made.getParameter()
    moving = [*made.getInputPositions(), *positions[list(indices)]]
    matrix[moving, np.arange(width)] = 1.0
    constant[moving] = 0.0
    return _after(made.getFunction(), matrix, constant)


def selected(function: ot.Function, outputs: list[int]) -> ot.Function:
    """Select some outputs. Unlike a marginal, the result shares the function with others."""
    names = [f"y{index}" for index in range(function.getOutputDimension())]
    selection = ot.SymbolicFunction(names, [names[index] for index in outputs])
    selection.setOutputDescription([function.getOutputDescription()[index] for index in outputs])
    return ot.ComposedFunction(selection, function)


def _after(function: ot.Function, matrix: Array, constant: Array) -> ot.Function:
    if np.array_equal(matrix, np.eye(len(matrix))):
        return ot.Function(function)
    linear = ot.LinearFunction(np.zeros(matrix.shape[1]), constant, ot.Matrix(matrix))
    # The first function of a bare composition would be taken for the model.
    return ot.ParametricFunction(ot.ComposedFunction(function, linear), [], [])


@stored
@dataclass(frozen=True)
class DesignData:
    """A design problem as its user gave it."""

    cost: ot.Function
    inequalities: ot.Function | None
    parameters: Parameters
    targets: tuple[float, ...] = ()
    catalogues: tuple[Array, ...] = ()

    def problem(self, logic: Logic) -> DesignProblem:
        """``logic`` is that of the union of the constraints' events."""

        def values(function: ot.Function | None, coordinates: Array) -> Array:
            sample = self.parameters.values(coordinates)
            found = np.array(function(sample)) if function else coordinates[:, :0]
            if not np.isfinite(found).all():
                raise ValueError(
                    f"The cost or a constraint is not finite at one of {sample.tolist()}."
                )
            return found

        own = (np.tile(one[:, None], len(self.catalogues)) for one in self.catalogues)
        with np.errstate(invalid="ignore", divide="ignore"):
            places = tuple(self.parameters.coordinates(one)[:, at] for at, one in enumerate(own))
        return DesignProblem(
            lambda coordinates: values(self.cost, coordinates)[:, 0],
            lambda coordinates: values(self.inequalities, coordinates),
            logic.members or (logic,),
            np.array(self.targets),
            tuple(np.clip(one, -REACH, REACH) for one in places),
        )
