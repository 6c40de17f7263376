"""Finds the models that several parts of an event have in common, to call each only once."""

import re
import tempfile
from collections.abc import Callable, Hashable
from pathlib import Path

import numpy as np
import openturns as ot

from otdirectional._core.protocols import Array

from .conditions import Output
from .kinds import descendants, evaluation_kind

# The outputs of one function. They all come from one step.
Outputs = tuple[Output, ...]
# Applies a function to the outputs of another.
Apply = Callable[[ot.Evaluation, Array], Array]
# Takes the values of the models, and those of the steps before it.
_Step = Callable[[list[Array], list[Array]], Array]


class SharedModels:
    """Some functions as distinct steps: models, which take the inputs, and what follows them."""

    def __init__(self, apply: Apply) -> None:
        self.models: list[ot.Evaluation] = []
        self._apply = apply
        self._steps: list[_Step] = []
        self._known: dict[Hashable, Outputs] = {}

    def values(self, outputs: list[Array]) -> list[Array]:
        """The values of every step, from those of the models."""
        values: list[Array] = []
        for step in self._steps:
            values.append(step(outputs, values))
        return values

    def add(self, evaluation: ot.Evaluation, source: Outputs | None = None) -> Outputs:
        """Register a function of ``source``, or of the inputs, split into its steps."""
        kind = evaluation_kind(evaluation)
        if kind == "ComposedEvaluation":
            implementation = evaluation.getImplementation()
            inner = self.add(implementation.getRightEvaluation(), source)
            return self.add(implementation.getLeftEvaluation(), inner)
        if kind == "MarginalEvaluation":
            implementation = evaluation.getImplementation()
            pointer = implementation.getEvaluation()
            whole = self.add(ot.Evaluation(pointer.get()), source)
            return tuple(whole[index] for index in implementation.getIndices())
        key = (_saved_form(evaluation) or evaluation.getId(), source)
        if key not in self._known:
            self._known[key] = self.add_whole(evaluation, source)
        return self._known[key]

    def add_whole(self, evaluation: ot.Evaluation, source: Outputs | None = None) -> Outputs:
        """Register an evaluation as it is, which keeps its call counter and history alive."""
        if source is None:
            index = len(self.models)
            self.models.append(evaluation)
            self._steps.append(lambda outputs, _: outputs[index])
        else:
            select = _selector(source)
            self._steps.append(lambda _, values: self._apply(evaluation, select(values)))
        step = len(self._steps) - 1
        return tuple(Output(step, column) for column in range(evaluation.getOutputDimension()))

    def add_step(self, function: Callable[[Array], Array], source: Outputs) -> Output:
        """Register a function that gives one number a row. A row with a NaN gives NaN."""
        select = _selector(source)

        def step(_: list[Array], values: list[Array]) -> Array:
            rows = select(values)
            return np.where(np.isnan(rows).any(axis=1), np.nan, function(rows))[:, None]

        self._steps.append(step)
        return Output(len(self._steps) - 1, 0)


def _selector(source: Outputs) -> Callable[[list[Array]], Array]:
    columns = np.array([output.column for output in source])
    return lambda values: values[source[0].step][:, columns]


def _saved_form(evaluation: ot.Evaluation) -> str | None:
    """The evaluation's full definition without its identifiers; None if saving may lose some."""
    description = repr(evaluation)
    for cls in descendants(ot.OpenTURNSPythonFunction):
        if f"name={cls.__name__} " in description and _chooses_what_to_pickle(cls):
            return None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.xml"
        study = ot.Study()
        study.setStorageManager(ot.XMLStorageManager(str(path)))
        try:
            study.add("model", evaluation)
            study.save()
        except Exception:
            return None
        text = path.read_text(encoding="utf-8", errors="replace")
    return re.sub(r' (id|callsNumber_)="\d+"', "", text)


def _chooses_what_to_pickle(cls: type) -> bool:
    """Such a class may drop the very handle that tells two of its models apart. Ours do not."""
    if cls.__module__.startswith("otdirectional."):
        return False
    hooks = ("__getstate__", "__reduce__", "__reduce_ex__")
    base = ot.OpenTURNSPythonFunction
    return any(getattr(cls, hook, None) is not getattr(base, hook, None) for hook in hooks)
