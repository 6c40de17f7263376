"""Gets NaN and infinity out of symbolic formulas, which would rather throw for a whole batch."""

import pickle
from collections.abc import Callable
from typing import Any

import numpy as np
import openturns as ot

from otdirectional._core.protocols import Array

from .kinds import evaluation_kind
from .python_objects import FORMULAS
from .signals import heeding_ctrl_c

_HELD: dict[str | None, Callable[[Any], list[ot.Evaluation]]] = {
    "ComposedEvaluation": lambda made: [made.getLeftEvaluation(), made.getRightEvaluation()],
    "ParametricEvaluation": lambda made: [made.getFunction().getEvaluation()],
}


def is_undefined_formula(error: RuntimeError) -> bool:
    return "Exception : Cannot evaluate" in str(error)[:60]


def holds_python(function: ot.Evaluation) -> bool:
    return "PythonEvaluation" in repr(function)


def is_formula(function: object) -> bool:
    """Whether it is OpenTURNS' arithmetic alone, which costs nothing."""
    kind = evaluation_kind(function) if isinstance(function, ot.Evaluation) else None
    if kind not in _HELD or not isinstance(function, ot.Evaluation):
        return kind in FORMULAS
    return all(map(is_formula, _HELD[kind](function.getImplementation())))


def apply_outer(function: ot.Evaluation, values: Array) -> Array:
    """Apply a function to a model's outputs. NaN stays NaN, and infinity stays a sign."""
    defined = ~np.isnan(values).any(axis=1)
    result = np.full((len(values), function.getOutputDimension()), np.nan)
    if defined.any():
        sample = ot.Sample(np.nan_to_num(values[defined]))
        try:
            result[defined] = heeding_ctrl_c(function, sample)
        except RuntimeError as error:
            if not is_undefined_formula(error):
                raise
            result[defined] = without_throwing(function, sample)
    return result


def without_throwing(function: ot.Evaluation, sample: ot.Sample) -> Array:
    """Outputs of a function that has just thrown on this sample."""
    kind = evaluation_kind(function)
    if kind == "SymbolicEvaluation":
        # A plain copy would share the parser, which the exception has left in a bad state.
        unchecked = pickle.loads(pickle.dumps(function))
        unchecked.setCheckOutput(False)
        return np.array(unchecked(sample))
    # setCheckOutput does not reach a formula inside another function.
    if kind == "ComposedEvaluation":
        parts = function.getImplementation()
        inner = apply_outer(parts.getRightEvaluation(), np.array(sample))
        return apply_outer(parts.getLeftEvaluation(), inner)
    if kind == "ParametricEvaluation":
        parts = function.getImplementation()
        whole = np.empty((len(sample), parts.getFunction().getInputDimension()))
        whole[:, list(parts.getInputPositions())] = sample
        whole[:, list(parts.getParametersPositions())] = parts.getParameter()
        return apply_outer(parts.getFunction().getEvaluation(), whole)
    result = np.full((len(sample), function.getOutputDimension()), np.nan)
    for row, point in enumerate(sample):
        try:
            result[row] = heeding_ctrl_c(function, point)
        except RuntimeError as error:
            if not is_undefined_formula(error):
                raise
    return result
