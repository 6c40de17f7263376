"""Finds the models that several parts of an event have in common, to call each only once."""

from collections.abc import Callable, Hashable

import numpy as np
import openturns as ot

from otdirectional._core.protocols import Array
from otdirectional._model.calls.queues import queues_in
from otdirectional._model.identity.comparison import PythonModels, definition, definition_of_whole
from otdirectional._model.openturns.formulas import is_formula
from otdirectional._model.openturns.kinds import evaluation_kind

from .conditions import Output

# These are the outputs of one function, which all come from one step.
Outputs = tuple[Output, ...]
# This applies a function to the outputs of another.
Apply = Callable[[ot.Evaluation, Array], Array]
# A step takes the values of the models, and those of the steps before it.
_Step = Callable[[list[Array], list[Array]], Array]

_SPLIT = ("ComposedEvaluation", "MarginalEvaluation")


class SharedModels:
    """Some functions as distinct steps: models, which take the inputs, and what follows them."""

    def __init__(self, apply: Apply) -> None:
        self.models: list[ot.Evaluation] = []
        # These are the names of each step's outputs.
        self.names: list[list[str]] = []
        self.has_nan_bound = False
        # These functions of the inputs are kept as the user built them, with their gradients.
        self.functions: dict[Outputs, ot.Function] = {}
        self._apply = apply
        self._steps: list[_Step] = []
        # Each step's function, if it has one, and the step that gives its inputs, if any does.
        self._origins: list[tuple[ot.Evaluation | None, int | None]] = []
        self._known: dict[Hashable, Outputs] = {}
        self._seen: dict[Hashable, Outputs] = {}
        self._python_key = PythonModels().number

    def values(self, outputs: list[Array]) -> list[Array]:
        """The values of every step, from those of the models."""
        values: list[Array] = []
        for step in self._steps:
            values.append(step(outputs, values))
        return values

    def completed(self, physical: Array, known: Array, may_guess: bool) -> tuple[list[Array], bool]:
        """Return every step's values at no model call, and whether any was guessed.

        ``known`` has the values of the first steps side by side. Steps that would need a call are
        NaN.

        A model may be guessed to be a copy of an earlier one whose outputs have the same names.
        """
        values = list[Array]()
        is_paid = list[bool]()
        is_guessed = False
        for step, names, (function, source) in zip(
            self._steps, self.names, self._origins, strict=True
        ):
            follows = source is not None and is_paid[source]
            is_new_model = function is not None and not (follows or is_formula(function))
            is_paid.append(follows or is_new_model)
            own, known = np.hsplit(known, [len(names)])
            if not own.shape[1] and is_new_model:
                is_twin = may_guess and self.names.index(names) < len(values)
                own = (
                    values[self.names.index(names)]
                    if is_twin
                    else np.full((len(physical), len(names)), np.nan)
                )
                is_guessed |= is_twin
            elif not own.shape[1]:
                own = self._apply(function, physical) if source is None else step([], values)
            values.append(own)
        return values, is_guessed

    def add(self, evaluation: ot.Evaluation, source: Outputs | None = None) -> Outputs:
        """Register a function of ``source``, or of the inputs, split into its steps."""
        key = evaluation.getId(), source
        if key not in self._seen:
            self._seen[key] = self._split(evaluation, source)
        return self._seen[key]

    def _split(self, evaluation: ot.Evaluation, source: Outputs | None) -> Outputs:
        kind = evaluation_kind(evaluation)
        # Asking for a Python model's implementation copies it, and can abort the process.
        halves = evaluation.getImplementation() if kind == "ComposedEvaluation" else None
        # A queue must be in a model, where the run can wait for it. Asking it twice costs nothing.
        if halves is not None and not queues_in(halves.getLeftEvaluation()):
            inner = self.add(halves.getRightEvaluation(), source)
            return self.add(halves.getLeftEvaluation(), inner)
        if kind == "MarginalEvaluation":
            marginal = evaluation.getImplementation()
            key = definition_of_whole(marginal, self._python_key), source
            if key not in self._known:
                # This makes a copy, so calling it leaves the marginals' own as alike as they were.
                pointer = marginal.getEvaluation()
                add = self.add if pointer.getClassName() in _SPLIT else self.add_whole
                self._known[key] = add(ot.Evaluation(pointer.get()), source)
            whole = self._known[key]
            return tuple(whole[index] for index in marginal.getIndices())
        if kind == "ParametricEvaluation" and (outputs := self._inside(evaluation, source)):
            return outputs
        key = definition(evaluation, self._python_key), source
        if key not in self._known:
            self._known[key] = self.add_whole(evaluation, source)
        return self._known[key]

    def _inside(self, parametric: ot.Evaluation, source: Outputs | None) -> Outputs | None:
        """Moves the parameter on to the model inside a marginal or a composition, if it has one."""
        made = parametric.getImplementation()
        inner = made.getFunction().getEvaluation()
        fixed = tuple(made.getParametersPositions()), tuple(made.getParameter())

        def with_parameter(model: ot.Evaluation) -> ot.Evaluation:
            function = ot.Function(ot.FunctionImplementation(model))
            return ot.ParametricFunction(function, *fixed).getEvaluation()

        if evaluation_kind(inner) not in _SPLIT or is_formula(inner) or queues_in(inner):
            return None
        pieces = inner.getImplementation()
        if evaluation_kind(inner) == "ComposedEvaluation":
            if not is_formula(pieces.getLeftEvaluation()):
                # The paid calls are not the first function's alone, so the whole is the model.
                return None
            first = self.add(with_parameter(pieces.getRightEvaluation()), source)
            return self.add(pieces.getLeftEvaluation(), first)
        key = definition_of_whole(pieces, self._python_key), fixed, source
        if key not in self._known:
            whole = with_parameter(ot.Evaluation(pieces.getEvaluation().get()))
            self._known[key] = self._inside(whole, source) or self.add_whole(whole, source)
        return tuple(self._known[key][index] for index in pieces.getIndices())

    def add_whole(self, evaluation: ot.Evaluation, source: Outputs | None = None) -> Outputs:
        """Register an evaluation as it is, which keeps its call counter and history alive."""
        if source is None:
            index = len(self.models)
            self.models.append(evaluation)
            self._steps.append(lambda outputs, _: outputs[index])
        else:
            select = _selector(source)
            self._steps.append(lambda _, values: self._apply(evaluation, select(values)))
        self.names.append(list(evaluation.getOutputDescription()))
        self._origins.append((evaluation, source[0].step if source else None))
        step = len(self._steps) - 1
        return tuple(Output(step, column) for column in range(evaluation.getOutputDimension()))

    def add_step(self, function: Callable[[Array], Array], source: Outputs) -> Output:
        """Register a function that gives one number a row. A row with a NaN gives NaN."""
        select = _selector(source)

        def step(_: list[Array], values: list[Array]) -> Array:
            rows = select(values)
            return np.where(np.isnan(rows).any(axis=1), np.nan, function(rows))[:, None]

        self._steps.append(step)
        self.names.append(["outside the domain"])
        self._origins.append((None, source[0].step))
        return Output(len(self._steps) - 1, 0)


def _selector(source: Outputs) -> Callable[[list[Array]], Array]:
    columns = np.array([output.column for output in source])
    return lambda values: values[source[0].step][:, columns]
