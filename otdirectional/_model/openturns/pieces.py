"""The functions that another is made of, each with its own gradient.

Before 1.28, only the evaluations can be reached, so their gradients are found again from those.
"""

import openturns as ot

from .kinds import evaluation_kind
from .python_objects import python_model


def halves_of(composed: ot.Function) -> tuple[ot.Function, ot.Function]:
    """Return the outer and the inner function of a composition."""
    function = composed.getImplementation()
    made = composed.getEvaluation().getImplementation()
    if hasattr(function, "getRightFunction"):
        return function.getLeftFunction(), function.getRightFunction()
    return _function_of(made.getLeftEvaluation()), _function_of(made.getRightEvaluation())


def whole_of(marginal: ot.Function) -> ot.Function:
    made = marginal.getEvaluation().getImplementation()
    whole = _function_of(ot.Evaluation(made.getEvaluation().get()))
    is_known = hasattr(ot.MarginalGradient, "getGradient")
    if is_known and evaluation_kind(marginal.getGradient()) == "MarginalGradient":
        pointer = marginal.getGradient().getImplementation().getGradient()
        whole.setGradient(ot.Gradient(pointer.get()))
    return whole


def _function_of(evaluation: ot.Evaluation) -> ot.Function:
    function = ot.Function(ot.FunctionImplementation(evaluation))
    kind = evaluation_kind(evaluation)
    if kind == "ParametricEvaluation":
        function.setGradient(ot.ParametricGradient(evaluation.getImplementation()))
    elif kind == "SymbolicEvaluation":
        function.setGradient(ot.SymbolicGradient(evaluation.getImplementation()))
    elif kind == "ComposedEvaluation":
        function.setGradient(ot.ComposedFunction(*halves_of(function)).getGradient())
    elif kind == "MarginalEvaluation":
        indices = evaluation.getImplementation().getIndices()
        function.setGradient(whole_of(function).getGradient().getMarginal(indices))
    elif kind == "PythonEvaluation" and hasattr(model := python_model(evaluation), "_gradient"):
        function.setGradient(ot.Function(model).getGradient())
    return function
