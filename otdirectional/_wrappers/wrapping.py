"""What it takes to put Python code behind an ``ot.Function``."""

from collections.abc import Callable
from typing import Any

import numpy as np
import openturns as ot
from numpy.typing import NDArray

from otdirectional._model.calls.adjoint import BatchGradient
from otdirectional._model.identity.comparison import Wrapper
from otdirectional._model.openturns.signals import heeding_ctrl_c, let_python_handle_ctrl_c

Array = NDArray[np.float64]


class BatchEvaluation(ot.OpenTURNSPythonFunction, Wrapper, BatchGradient):
    """An evaluation written once, on arrays with one point a row. Pickles name its attributes."""

    has_gradient = False

    @property
    def _gradient(self) -> Callable[[Any], list[list[float]]]:
        """OpenTURNS takes finite differences of a model that lacks this attribute."""
        if not self.has_gradient:
            raise AttributeError("_gradient")

        def gradient(point: Any) -> list[list[float]]:
            let_python_handle_ctrl_c()
            return list(self.jacobians(np.array([list(point)], dtype=float))[0].T.tolist())

        return gradient

    def evaluate(self, points: Array) -> Array:
        raise NotImplementedError

    def _exec(self, point: Any) -> list[float]:
        return self._exec_sample([list(point)])[0]

    def _exec_sample(self, sample: Any) -> list[list[float]]:
        let_python_handle_ctrl_c()
        points = np.array(sample, dtype=float).reshape(-1, self.getInputDimension())
        return self.evaluate(points).tolist()

    def __deepcopy__(self, memo: dict[int, Any]) -> "BatchEvaluation":
        # OpenTURNS deep-copies on every clone; clones must share the workers and the model.
        return self


class WrapperFunction(ot.Function):
    """A subclass of ``ot.Function`` whose constructor has its own arguments.

    OpenTURNS copies and unpickles by calling the constructor of its own class on the subclass.
    """

    def setParameter(self, parameter: Any) -> None:
        """Set the parameter of the wrapped function.

        Parameters
        ----------
        parameter : sequence of float
            As many values as :meth:`getParameter` has.
        """
        if len(parameter) != self.getParameterDimension():
            raise ValueError(
                f"This function has {self.getParameterDimension()} parameter(s), not "
                f"{len(parameter)}. To make one of an input, use ot.ParametricFunction."
            )
        ot.Function.setParameter(self, parameter)
        # Before 1.28, the derivatives would keep the old one.
        for kind, derivative in (("Gradient", self.getGradient()), ("Hessian", self.getHessian())):
            if repr(derivative).startswith(f"class=Parametric{kind}"):
                rebuilt = getattr(ot, f"Parametric{kind}")(self.getEvaluation().getImplementation())
                getattr(self, f"set{kind}")(rebuilt)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self), ot.Function(self))

    def __deepcopy__(self, memo: dict[int, Any]) -> "WrapperFunction":
        return _rebuild(type(self), self)


def values_of(function: ot.Function, points: Array) -> Array:
    return np.array(heeding_ctrl_c(function, ot.Sample(np.ascontiguousarray(points))))


def as_sample(rows: Array, names: ot.Description) -> ot.Sample:
    sample = ot.Sample(rows) if len(rows) else ot.Sample(0, rows.shape[1])
    sample.setDescription(names)
    return sample


def jacobian_entries(gradient: Any, inputs: int, outputs: int, place: str) -> Array:
    """Return a Jacobian's entries, output by output, from a gradient in OpenTURNS' layout."""
    try:
        value = np.array(gradient)
    except ValueError:
        value = np.array(None)
    shapes = [(inputs, outputs), *[(inputs,)] * (outputs == 1)]
    if value.dtype.kind not in "fiub" or value.shape not in shapes:
        raise ValueError(
            f"The gradient must have {inputs} row(s), one for each input, of {outputs} number(s). "
            f"It is {gradient!r:.200} {place}"
        )
    return value.astype(float).T.ravel()


def _rebuild(cls: type[WrapperFunction], function: ot.Function) -> WrapperFunction:
    wrapper = cls.__new__(cls)
    ot.Function.__init__(wrapper, function)
    return wrapper
