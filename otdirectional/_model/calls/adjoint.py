"""The gradients of some functions, by the chain rule over the models that they are made of.

OpenTURNS' own would take one point at a time, and ask a shared model once for each function.
"""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np
import openturns as ot

from otdirectional._core.protocols import Array
from otdirectional._model.identity.comparison import PythonModels, definition, definition_of_whole
from otdirectional._model.openturns.formulas import apply_outer
from otdirectional._model.openturns.kinds import evaluation_kind
from otdirectional._model.openturns.pieces import halves_of, whole_of
from otdirectional._model.openturns.python_objects import FORMULAS, python_model
from otdirectional._model.openturns.signals import heeding_ctrl_c

from .errors import original_exception

# These gradients of OpenTURNS evaluate a model themselves.
_CALLS_INSIDE = re.compile("ProductGradient|rightFunction=class=(?!Symbolic|Linear)")


class BatchGradient:
    """A Python model of ours, which may have gradients for a whole batch."""

    def jacobians(self, points: Array) -> Array:
        """Return the Jacobians, of shape (points, outputs, inputs)."""
        raise NotImplementedError


@dataclass
class _Model:
    """One model's answers are kept for a batch, since several functions may share it."""

    function: ot.Function
    is_formula: bool
    wrapper: BatchGradient | None
    answers: dict[tuple[bool, bytes], Array] = field(default_factory=dict)

    @property
    def is_paid(self) -> bool:
        return not self.is_formula

    def values(self, points: Array) -> Array:
        if (key := (False, points.tobytes())) not in self.answers:
            self.answers[key] = apply_outer(self.function.getEvaluation(), points)
        return self.answers[key]

    def jacobians(self, points: Array) -> Array:
        if (key := (True, points.tobytes())) not in self.answers:
            shape = len(points), self.function.getOutputDimension(), points.shape[1]
            found = np.full(shape, np.nan)
            rows = np.isfinite(points).all(axis=1)
            if rows.any() and self.wrapper:
                found[rows] = self.wrapper.jacobians(points[rows])
            elif rows.any():
                found[rows] = [self._jacobian(point, shape[1:]) for point in points[rows]]
            self.answers[key] = found
        return self.answers[key]

    def _jacobian(self, point: Array, shape: tuple[int, ...]) -> Array:
        if self.is_paid:
            # Before 1.28, the function itself would answer an exception with finite differences.
            return np.array(heeding_ctrl_c(self.function.getGradient().gradient, ot.Point(point))).T
        try:
            return np.array(self.function.gradient(point)).T
        except RuntimeError as error:
            # A formula throws where it has no derivative.
            if original_exception(error) is not error:
                raise
            return np.full(shape, np.nan)


@dataclass(frozen=True)
class _Chain:
    outer: "_Piece"
    inner: "_Piece"

    @property
    def is_paid(self) -> bool:
        return self.outer.is_paid or self.inner.is_paid

    def values(self, points: Array) -> Array:
        return self.outer.values(self.inner.values(points))

    def jacobians(self, points: Array) -> Array:
        # The inner ones come first, so that a queue is asked for them before the run must wait.
        inner = self.inner.jacobians(points)
        with np.errstate(invalid="ignore", over="ignore"):
            return np.asarray(self.outer.jacobians(self.inner.values(points)) @ inner)


@dataclass(frozen=True)
class _Slice:
    """This gives some ``outputs`` of the ``whole``, with all but some ``inputs`` ``constant``."""

    whole: "_Piece"
    outputs: list[int]
    inputs: list[int]
    constant: Array

    @property
    def is_paid(self) -> bool:
        return self.whole.is_paid

    def values(self, points: Array) -> Array:
        return self.whole.values(self._filled(points))[:, self.outputs]

    def jacobians(self, points: Array) -> Array:
        return self.whole.jacobians(self._filled(points))[:, self.outputs][:, :, self.inputs]

    def _filled(self, points: Array) -> Array:
        filled = np.tile(self.constant, (len(points), 1))
        filled[:, self.inputs] = points
        return filled


_Piece = _Model | _Chain | _Slice


class Adjoint:
    """This gives the gradients of some functions.

    It ``calls_again`` if a function follows a model, whose outputs each gradient then needs.
    """

    def __init__(self, functions: Sequence[ot.Function]) -> None:
        self.calls_again = False
        self._models: dict[Hashable, _Model] = {}
        self._python_key = PythonModels().number
        self._pieces = [self._piece(function) for function in functions]

    @property
    def is_own(self) -> bool:
        """Tell whether no model leaves its gradient to OpenTURNS' finite differences."""
        texts = (repr(one.function.getGradient()) for one in self._models.values() if one.is_paid)
        lacks = any("FiniteDifferenceGradient" in text or "=NoGradient" in text for text in texts)
        return bool(self._pieces) and not lacks

    @property
    def is_paid(self) -> bool:
        return any(piece.is_paid for piece in self._pieces)

    @property
    def takes_batches(self) -> bool:
        return any(model.wrapper for model in self._models.values()) or not self.is_paid

    def jacobians(self, points: Array) -> list[Array]:
        """Return each function's Jacobians, of shape (points, outputs, inputs)."""
        try:
            return [piece.jacobians(points) for piece in self._pieces]
        finally:
            for model in self._models.values():
                model.answers.clear()

    def _piece(self, function: ot.Function, key: Hashable = None) -> _Piece:
        evaluation = function.getEvaluation()
        size = function.getInputDimension()
        kinds = evaluation_kind(evaluation), evaluation_kind(function.getGradient())
        if kinds == ("ComposedEvaluation", "ComposedGradient"):
            chain = _Chain(*map(self._piece, halves_of(function)))
            self.calls_again |= chain.inner.is_paid
            return chain
        if kinds == ("MarginalEvaluation", "MarginalGradient"):
            made = evaluation.getImplementation()
            whole = self._piece(whole_of(function), definition_of_whole(made, self._python_key))
            return _Slice(whole, list(made.getIndices()), list(range(size)), np.zeros(size))
        if kinds == ("ParametricEvaluation", "ParametricGradient"):
            made = evaluation.getImplementation()
            outputs = range(function.getOutputDimension())
            constant = np.zeros(made.getFunction().getInputDimension())
            constant[list(made.getParametersPositions())] = made.getParameter()
            whole = self._piece(made.getFunction())
            return _Slice(whole, list(outputs), list(made.getInputPositions()), constant)
        model = python_model(evaluation) if kinds[0] == "PythonEvaluation" else None
        # The user may have set another gradient on a wrapper.
        name = function.getGradient().getName()
        is_its_own = kinds[1] == "PythonGradient" and name == type(model).__name__
        wrapper = model if isinstance(model, BatchGradient) and is_its_own else None
        key = key or definition(evaluation, self._python_key)
        if kinds[0] not in FORMULAS:
            self.calls_again |= bool(_CALLS_INSIDE.search(repr(function.getGradient())))
        return self._models.setdefault(key, _Model(function, kinds[0] in FORMULAS, wrapper))
