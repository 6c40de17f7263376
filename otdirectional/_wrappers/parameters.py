"""A function's parameter, as more inputs at the end of each point.

OpenTURNS tells a Python evaluation nothing of ``setParameter``. So a wrapper is an
``ot.ParametricFunction`` of an evaluation that takes both.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import openturns as ot

from otdirectional._model.openturns.kinds import evaluation_kind

from .wrapping import Array, BatchEvaluation, values_of


def with_parameter_of(function: ot.Function, evaluation: BatchEvaluation) -> ot.Function:
    names = [*function.getInputDescription(), *function.getParameterDescription()]
    whole = ot.Function(evaluation)
    size = evaluation.getInputDimension()
    if len(names) == size:
        whole.setInputDescription(names)
    positions = list(range(size - function.getParameterDimension(), size))
    return ot.ParametricFunction(whole, positions, function.getParameter())


def with_parameter_as_inputs(function: ot.Function) -> ot.Function:
    """Return the inner function that takes the parameter as last inputs, or else this one."""
    if evaluation_kind(function.getEvaluation()) != "ParametricEvaluation":
        return function
    parametric = function.getEvaluation().getImplementation()
    positions = [*parametric.getInputPositions(), *parametric.getParametersPositions()]
    return parametric.getFunction() if positions == sorted(positions) else function


def at_parameter(function: ot.Function, parameter: Sequence[float] | Array) -> ot.Function:
    """Return a copy at this parameter, or the function itself if it has it, to count calls."""
    if list(parameter) == list(function.getParameter()):
        return function
    copy = ot.Function(function)
    copy.setParameter(list(parameter))
    return copy


def outputs_at(function: ot.Function, points: Array) -> Array:
    """Return the outputs at points that each end with a parameter."""
    inputs, parameters = np.hsplit(points, [function.getInputDimension()])
    outputs = np.empty((len(points), function.getOutputDimension()))
    distinct = {row.tobytes(): row for row in parameters}
    if len(distinct) > 1 and evaluation_kind(function.getEvaluation()) == "ParametricEvaluation":
        # The points go in one batch, however many parameters they mix.
        made = function.getEvaluation().getImplementation()
        order = np.argsort([*made.getInputPositions(), *made.getParametersPositions()])
        return values_of(made.getFunction(), points[:, order])
    for parameter in distinct.values():
        rows = (parameters.view(np.int64) == parameter.view(np.int64)).all(axis=1)
        outputs[rows] = values_of(at_parameter(function, parameter), inputs[rows])
    return outputs


class AtParameter:
    """This evaluates a point that ends with a parameter.

    At the parameter that the function came with, it calls the user's own object.
    """

    def __init__(self, function: Any) -> None:
        self._function = function
        self._first = list(function.getParameter())

    @property
    def has_moved(self) -> bool:
        return list(self._function.getParameter()) != self._first

    def __call__(self, point: list[float]) -> Any:
        inputs, parameter = point[: -len(self._first)], point[-len(self._first) :]
        is_own = parameter == self._first
        return (self._function if is_own else at_parameter(self._function, parameter))(inputs)
