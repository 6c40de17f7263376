"""Finds the models that several parts of an event have in common, to call each only once."""

import re
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import openturns as ot

from otdirectional._core.protocols import Array

from .kinds import descendants, evaluation_kind

# Turns the outputs of all the models into the outputs of one function.
Selector = Callable[[list[Array]], Array]
# Applies a cheap outer function, such as the one that OpenTURNS writes for an interval event.
Apply = Callable[[ot.Evaluation, Array], Array]


class SharedModels:
    """The distinct innermost evaluations of some functions."""

    def __init__(self, apply: Apply) -> None:
        self.models: list[ot.Evaluation] = []
        self._apply = apply

    def add_whole(self, evaluation: ot.Evaluation) -> Selector:
        """Register an evaluation as it is, which keeps its call counter and history alive."""
        for index, known in enumerate(self.models):  # noqa: B007
            if _same_model(known, evaluation):
                break
        else:
            index = len(self.models)
            self.models.append(evaluation)
        return lambda outputs: outputs[index]

    def add(self, evaluation: ot.Evaluation) -> Selector:
        """Register what is left of an evaluation once marginals and compositions are peeled."""
        kind = evaluation_kind(evaluation)
        if kind == "ComposedEvaluation":
            implementation = evaluation.getImplementation()
            outer = implementation.getLeftEvaluation()
            inner = self.add(implementation.getRightEvaluation())
            return lambda outputs: self._apply(outer, inner(outputs))
        if kind == "MarginalEvaluation":
            implementation = evaluation.getImplementation()
            pointer, columns = implementation.getEvaluation(), np.array(implementation.getIndices())
            whole = self.add(ot.Evaluation(pointer.get()))
            return lambda outputs: whole(outputs)[:, columns]
        return self.add_whole(evaluation)


def _same_model(first: ot.Evaluation, second: ot.Evaluation) -> bool:
    """OpenTURNS clones a model for each marginal, and its == holds for any two Python models."""
    if first.getId() == second.getId():
        return True
    if first.getOutputDimension() != second.getOutputDimension():
        return False
    saved = _saved_form(first)
    return saved is not None and saved == _saved_form(second)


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
