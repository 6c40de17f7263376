"""Decides whether two evaluations are one model. They are only when that is certain.

Nothing is saved or called to decide it. OpenTURNS' own == holds for any two Python models.
"""

import hashlib
import weakref
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import openturns as ot

from otdirectional._model.openturns.kinds import evaluation_kind
from otdirectional._model.openturns.python_objects import PythonModel, python_model

from .fingerprints import Fingerprints, identity

# Together, these accessors give all that decides the values of an evaluation.
_DEFINED_BY = {
    "SymbolicEvaluation": ("getInputVariablesNames", "getOutputVariablesNames", "getFormulas"),
    "LinearEvaluation": ("getCenter", "getConstant", "getLinear"),
    "QuadraticEvaluation": ("getCenter", "getConstant", "getLinear", "getQuadratic"),
    "ParametricEvaluation": ("getFunction", "getParametersPositions", "getParameter"),
    "ComposedEvaluation": ("getRightEvaluation", "getLeftEvaluation"),
    "MemoizeEvaluation": ("getEvaluation",),
}
# This maps the address of an unpickled model to the model that it was the same as when pickled.
_TWINS: dict[int, PythonModel] = {}

# This gives the key of a Python model, given whether it is a copy that OpenTURNS made for itself.
PythonKey = Callable[[PythonModel, bool], Hashable]


class Wrapper:
    """A Python model of ours, which can say what it stands for."""

    def wrapped(self) -> tuple[Hashable, object]:
        """A mark that only this wrapper and its unpickled copies bear, and the model inside."""
        raise NotImplementedError


def definition(evaluation: ot.Evaluation, python_key: PythonKey) -> Hashable:
    """Return a key that is equal for two evaluations only if they are one model."""
    kind = evaluation_kind(evaluation)
    if kind == "MarginalEvaluation":
        marginal = evaluation.getImplementation()
        return kind, definition_of_whole(marginal, python_key), tuple(marginal.getIndices())
    if kind in _DEFINED_BY:
        implementation = evaluation.getImplementation()
        pieces = (getattr(implementation, accessor)() for accessor in _DEFINED_BY[kind])
        return kind, *(_piece(piece, python_key) for piece in pieces)
    model = python_model(evaluation) if kind == "PythonEvaluation" else None
    return evaluation.getId() if model is None else ("python", python_key(model, False))


def definition_of_whole(marginal: ot.MarginalEvaluation, python_key: PythonKey) -> Hashable:
    """The definition of the evaluation that a marginal is taken from."""
    pointer = marginal.getEvaluation()
    # Read through the pointer, since an Evaluation of it would copy the user's model once more.
    model = python_model(pointer) if pointer.getClassName() == "PythonEvaluation" else None
    if model is None:
        return definition(ot.Evaluation(pointer.get()), python_key)
    return "python", python_key(model, True)


def _piece(piece: Any, python_key: PythonKey) -> Hashable:
    if isinstance(piece, ot.Function):
        piece = piece.getEvaluation()
    if isinstance(piece, ot.Evaluation):
        return definition(piece, python_key)
    if isinstance(piece, ot.Description | ot.Indices):
        return tuple(piece)
    numbers = np.asarray(piece)
    return numbers.shape, hashlib.sha256(numbers.tobytes()).digest()


def declare_twin(model: PythonModel, twin_of: PythonModel) -> None:
    _TWINS[id(model)] = twin_of
    weakref.finalize(model, _TWINS.pop, id(model), None)


class PythonModels:
    """Gives Python models the same number if they are one.

    Two objects that the user made are never one, however alike: either may be a key to something
    outside it. But OpenTURNS deep-copies a model for each marginal. Such copies are known to
    nobody else, so they are one if they hold the same.
    """

    def __init__(self) -> None:
        self._numbers: dict[Hashable, int] = {}
        # The models are kept, so that no other object takes the address of one.
        self._models: list[PythonModel] = []
        self._first_of_family: dict[Hashable, tuple[object, int]] = {}
        self._fingerprints = Fingerprints()
        self._contents: dict[int, Hashable] = {}

    def number(self, model: PythonModel, is_copy: bool) -> int:
        model = _TWINS.get(id(model), model)
        families, content = _families(model, is_copy)
        form = model.getInputDimension(), model.getOutputDimension(), "_exec_sample" in vars(model)
        key = identity(model if isinstance(model, Wrapper) else content), form
        if key not in self._numbers:
            self._models.append(model)
            self._numbers[key] = self._among([(family, form) for family in families], content)
        return self._numbers[key]

    def _among(self, families: list[Hashable], content: object) -> int:
        """Return the number of a model of these families with equal content, or a new number."""
        new = len(self._models)
        keys = []
        for family in families:
            # A content may be large, so it is read only once it has a relative.
            if family in self._first_of_family:
                first, number = self._first_of_family[family]
                self._numbers.setdefault((family, self._read(first)), number)
                keys.append((family, self._read(content)))
        number = next((self._numbers[key] for key in keys if key in self._numbers), new)
        for key in keys:
            self._numbers.setdefault(key, number)
        for family in families:
            self._first_of_family.setdefault(family, (content, number))
        return number

    def _read(self, content: object) -> Hashable:
        if id(content) not in self._contents:
            self._contents[id(content)] = (
                definition(content.getEvaluation(), self.number)
                if isinstance(content, ot.Function)
                else self._fingerprints.of(content)
            )
        return self._contents[id(content)]


def _families(model: PythonModel, is_copy: bool) -> tuple[list[Any], object]:
    """The families within which equal content means one model, and this model's content."""
    if isinstance(model, Wrapper):
        mark, content = model.wrapped()
        return [mark], content
    attributes = vars(model)
    # Anything but the shell that ot.PythonFunction puts round a callable is itself the model.
    if type(model) is not PythonModel or "_has_exec" not in attributes:
        return [type(model)] if is_copy else [], model
    content = attributes.get("_exec_sample", attributes["_exec"])
    # The shell builds its own names, and a deep copy keeps those very strings.
    names_address = id(model.getOutputDescription()[0])
    return [names_address, type(content)] if is_copy else [names_address], content
