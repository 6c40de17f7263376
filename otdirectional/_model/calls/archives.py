"""Finds what a journal inside the event's models holds of other runs."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import openturns as ot

from otdirectional._core.protocols import Array
from otdirectional._model.identity.comparison import PythonModels
from otdirectional._model.openturns.formulas import apply_outer
from otdirectional._model.openturns.kinds import evaluation_kind
from otdirectional._model.openturns.python_objects import models_inside, python_model

# The latest rows are the nearest to failure, and a surrogate takes some hundreds at most.
_MOST_ROWS = 5000
# This many stored rows are evaluated again, to see whether they are the model's.
CHECKED_ROWS = 3


@dataclass(frozen=True)
class Recollection:
    """This holds physical rows, an earlier search's seed, and the ``calls`` that checked them."""

    inputs: Array
    outputs: Array
    search_seed: int
    calls: int


class Archive:
    """A Python model of ours that keeps its evaluations."""

    def recall(self, run: bytes, seed: int, parameter: Array) -> Recollection:
        """Return the rows held when a run with this key first began, as a restart must see."""
        raise NotImplementedError

    @property
    def parameter_size(self) -> int:
        """Return the size of the inner function's parameter, which ends each point."""
        raise NotImplementedError


def are_archived(models: list[ot.Evaluation]) -> bool:
    return all(isinstance(model, ot.Evaluation) and _has_archive(model) for model in models)


def recollection(models: list[ot.Evaluation], run: bytes, seed: int) -> Recollection | None:
    """Return the stored rows that all the models have, with their outputs side by side."""
    found = [one for model in models if (one := _recalled(model, run, seed))]
    if len(found) < len(models):
        return None
    tables = [dict(zip(map(bytes, one.inputs), one.outputs, strict=True)) for one in found]
    rows = [row for row in found[0].inputs if all(bytes(row) in table for table in tables)]
    rows = rows[-_MOST_ROWS:]
    width = sum(one.outputs.shape[1] for one in found)
    outputs = [np.concatenate([table[bytes(row)] for table in tables]) for row in rows]
    inputs = np.reshape(rows, (-1, found[0].inputs.shape[1]))
    return replace(found[0], inputs=inputs, outputs=np.reshape(outputs, (-1, width)))


def _has_archive(evaluation: ot.Evaluation) -> bool:
    return any(isinstance(model, Archive) for model in models_inside(evaluation))


def _archive(evaluation: ot.Evaluation) -> Archive | None:
    is_python = evaluation_kind(evaluation) == "PythonEvaluation"
    model = python_model(evaluation) if is_python else None
    return model if isinstance(model, Archive) else None


def _recalled(evaluation: ot.Evaluation, run: bytes, seed: int) -> Recollection | None:
    """Return a journal's rows, or None unless it takes the inputs as they are."""
    if archive := _archive(evaluation):
        return archive.recall(run, seed, np.empty(0))
    kind = evaluation_kind(evaluation)
    if kind == "ComposedEvaluation":
        made = evaluation.getImplementation()
        if evaluation_kind(made.getRightEvaluation()) == "LinearEvaluation":
            return _rearranged(made.getLeftEvaluation(), made.getRightEvaluation(), run, seed)
        found = _recalled(made.getRightEvaluation(), run, seed)
        outer = made.getLeftEvaluation()
        return found and replace(found, outputs=apply_outer(outer, found.outputs))
    if kind == "MarginalEvaluation":
        made = evaluation.getImplementation()
        found = _recalled(ot.Evaluation(made.getEvaluation().get()), run, seed)
        return found and replace(found, outputs=found.outputs[:, list(made.getIndices())])
    if kind == "MemoizeEvaluation":
        return _recalled(evaluation.getImplementation().getEvaluation(), run, seed)
    return _at_parameter(evaluation, run, seed) if kind == "ParametricEvaluation" else None


def _rearranged(
    outer: ot.Evaluation, linear: ot.Evaluation, run: bytes, seed: int
) -> Recollection | None:
    """Return the rows in the inputs of a linear function that comes before the journal.

    Return None unless that function only moves the inputs, and adds constant ones.
    """
    size = linear.getInputDimension()
    constant = np.array(linear(np.zeros(size)))
    matrix = np.array(linear(np.eye(size))) - constant
    is_moving = np.isin(matrix, [0, 1]).all() and np.array_equal(matrix @ matrix.T, np.eye(size))
    found = _recalled(outer, run + constant.tobytes(), seed) if is_moving else None
    if found is None:
        return None
    inputs = found.inputs @ matrix.T
    rows = (inputs @ matrix + constant == found.inputs).all(axis=1)
    return replace(found, inputs=inputs[rows], outputs=found.outputs[rows])


def _at_parameter(evaluation: ot.Evaluation, run: bytes, seed: int) -> Recollection | None:
    made = evaluation.getImplementation()
    inner = made.getFunction().getEvaluation()
    parameter = np.array(made.getParameter())
    archive = _archive(inner)
    run = run + parameter.tobytes()
    if archive and archive.parameter_size:
        return archive.recall(run, seed, parameter)
    found = _recalled(inner, run, seed)
    if found is None:
        return None
    rows = (found.inputs[:, list(made.getParametersPositions())] == parameter).all(axis=1)
    inputs = np.ascontiguousarray(found.inputs[rows][:, list(made.getInputPositions())])
    return replace(found, inputs=inputs, outputs=found.outputs[rows])


def runs_at_a_point(evaluations: list[ot.Evaluation]) -> int:
    """Count the runs that one point takes of the Python model that most evaluations hold.

    A journal or a queue repeats no point, so it runs once for each distinct parameter.
    """
    if len(evaluations) < 2:
        return 1
    number = PythonModels().number
    uses: dict[int, set[Hashable]] = defaultdict(set)
    for at, evaluation in enumerate(evaluations):
        models = models_inside(evaluation) if isinstance(evaluation, ot.Evaluation) else []
        for model in models:
            is_stored = isinstance(model, Archive)
            use = tuple(evaluation.getParameter()) if is_stored else at
            uses[number(model, False)].add(use)
    return max(map(len, uses.values()), default=1)
