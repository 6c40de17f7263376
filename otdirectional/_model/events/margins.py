"""Any OpenTURNS event as unions and intersections of parts that fail where margin <= 0."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import openturns as ot

from otdirectional._core.logic import Logic
from otdirectional._core.protocols import USUAL_CLIP, Array
from otdirectional._model.laws.inputs import InputSpace
from otdirectional._model.openturns.formulas import apply_outer, is_formula
from otdirectional._model.openturns.kinds import event_kind
from otdirectional._storage.codec import stored

from .conditions import Comparison, Condition, Gate, Output
from .members import distinct_names
from .processes import FieldSpace
from .reader import SYSTEMS, Reader, members_of
from .shared_models import Apply, SharedModels
from .vectors import law_of

_TINY = np.finfo(float).tiny
# Runs are known to work up to these sizes, which take gigabytes.
MOST_INPUTS = 100_000
MOST_OUTPUTS = 500_000


def as_event(event: Any) -> ot.RandomVector:
    """Check that this is an event over a distribution, and return it in the interface class."""
    if not isinstance(event, ot.RandomVector | ot.RandomVectorImplementation):
        raise TypeError(f"The event must be an OpenTURNS event, not {type(event).__name__}.")
    vector = ot.RandomVector(event)
    if not vector.isEvent():
        raise TypeError(
            f"The event is a plain random vector of dimension {vector.getDimension()}, not an "
            "event. Wrap a scalar output in ot.ThresholdEvent, or a vector in ot.DomainEvent."
        )
    for part in simple_events(vector):
        _check_part(part)
    input_space(vector).verify()
    if any(event_kind(part) != "ThresholdEvent" for part in simple_events(vector) or [vector]):
        EventMargin(vector, apply_outer).verify()
    return vector


def input_space(
    event: ot.RandomVector, clip: float = USUAL_CLIP, pinned: dict[int, float] | None = None
) -> InputSpace:
    if event_kind(event) == "ProcessEvent":
        return FieldSpace(event, clip, pinned or {})
    return InputSpace(_input_distribution(event), clip, pinned)


def _input_distribution(event: ot.RandomVector) -> ot.Distribution:
    # OpenTURNS joins only events of one random vector, so the first speaks for all.
    if event_kind(event) in SYSTEMS:
        return _input_distribution(members_of(event)[0])
    return law_of(event.getAntecedent())


def simple_events(event: ot.RandomVector) -> list[ot.RandomVector]:
    """The events that the unions and intersections are made of, in order and with repeats."""
    found: dict[int, list[ot.RandomVector]] = {}

    def within(member: ot.RandomVector) -> list[ot.RandomVector]:
        identifier = member.getId()
        if identifier not in found:
            found[identifier] = (
                [part for child in members_of(member) for part in within(child)]
                if event_kind(member) in SYSTEMS
                else [ot.RandomVector(member)]
            )
        return found[identifier]

    return [] if event_kind(event) == "ProcessEvent" else within(event)


@stored
@dataclass(frozen=True)
class OutputsOfParts:
    """Each output that the event uses is a ``bound`` plus a ``factor`` times one ``part``."""

    part: Array
    bound: Array
    factor: Array


class EventMargin:
    """The distinct models of an event, and the margins of its parts that their outputs give.

    A part is one output against one bound. ``combine`` turns the parts' margins into the event's.
    The ``data`` are observed events, which must then hold too, and measured functions. They come
    last and in order, so that more of them change no earlier model or part.
    """

    def __init__(
        self, event: ot.RandomVector, apply: Apply, data: Sequence[Any] | None = None
    ) -> None:
        self._shared = SharedModels(apply)
        columns: dict[Comparison, int] = {}
        reader = Reader(self._shared, may_be_alone=data is None)
        self.combine = _logic(reader.with_a_margin(reader.read_whole(event)), columns)
        self.member_names = distinct_names([member.name for member in reader.members])
        if len(reader.members) > 1:
            known = dict(columns)
            members = tuple(_logic(member.condition, known) for member in reader.members)
            # Beside a certain or an impossible member, another may never be looked at.
            self.combine = replace(self.combine, members=members if known == columns else ())
        self.event_size = len(columns)
        own_models = len(self.models)
        self.observed: list[Logic] = []
        self.observed_conditions: list[Condition] = []
        self._measured: list[Output] = []
        for datum in data or ():
            self._add_datum(datum, columns)
        if self.observed:
            both = Logic.joining([self.combine, *self.observed], is_union=False)
            self.combine = replace(both, members=self.combine.members)
        # A user gives the outputs of these models, in a design or a cheap model.
        self.given = [
            at for at, one in enumerate(self.models) if at < own_models or not is_formula(one)
        ]
        self._outputs = np.array([part.output for part in columns])
        self._bounds = np.array([part.bound for part in columns])
        self._signs = np.array([1.0 if part.is_below else -1.0 for part in columns])
        self._on_bound = np.array([0.0 if part.is_closed else _TINY for part in columns])
        self.scales: Array | None = None

    def _add_datum(self, datum: Any, columns: dict[Comparison, int]) -> None:
        if isinstance(datum, ot.Function):
            outputs = self._shared.add(datum.getEvaluation())
            self._shared.functions[outputs] = datum
            self._measured += outputs
            return
        reader = Reader(self._shared, may_be_alone=False)
        self.observed_conditions.append(reader.read_whole(datum))
        self.observed.append(_logic(reader.with_a_margin(self.observed_conditions[-1]), columns))

    @property
    def models(self) -> list[ot.Evaluation]:
        return self._shared.models

    def verify(self) -> None:
        """Raise if the event is invalid. The constructor does not, so that old results open."""
        if self._shared.has_nan_bound:
            raise ValueError("A bound of the event's interval is NaN. For none, make it infinite.")
        _check_outputs(sum(model.getOutputDimension() for model in self.models))

    def parts(self, outputs: list[Array]) -> Array:
        """Each part's margin as a column, for ``combine``. A NaN output gives a NaN margin."""
        return self._parts(self.steps(outputs))

    def steps(self, outputs: list[Array]) -> list[Array]:
        """The values of the models, and of each function that follows them."""
        return self._shared.values(outputs)

    def completed(
        self, physical: Array, known: Array, may_guess: bool = False
    ) -> tuple[list[Array], bool]:
        """The ``steps``, as far as they follow from ``known`` ones, and whether one was guessed."""
        return self._shared.completed(physical, known, may_guess)

    def answers(self, steps: list[Array]) -> Array:
        """Put side by side the parts' margins, the measured outputs and all the steps' values."""
        measured = (steps[step][:, [column]] for step, column in self._measured)
        return np.hstack([self._parts(steps), *measured, *steps])

    @property
    def values_size(self) -> int:
        """The number of parts and measured outputs."""
        return len(self._signs) + len(self._measured)

    def _parts(self, steps: list[Array]) -> Array:
        starts = np.cumsum([0] + [step.shape[1] for step in steps])
        values = np.hstack(steps)[:, starts[self._outputs[:, 0]] + self._outputs[:, 1]]
        with np.errstate(invalid="ignore", over="ignore"):
            margins = (values - self._bounds) * self._signs
        return np.where(values == self._bounds, self._on_bound, margins)

    @property
    def functions(self) -> list[ot.Function]:
        return list(self._shared.functions.values())

    def gradients(self, jacobians: list[Array]) -> Array:
        """Return the gradients of the parts and measured outputs, as (points, values, inputs).

        ``jacobians`` are those of the ``functions``. A part that is only a sign gets zero.
        """
        pairs = zip(self._shared.functions, jacobians, strict=True)
        rows = {one: found[:, at] for outputs, found in pairs for at, one in enumerate(outputs)}
        zero = np.zeros_like(jacobians[0][:, 0])
        vectors = [
            rows.get(Output(*one), zero) for one in (*self._outputs.tolist(), *self._measured)
        ]
        signs = np.append(self._signs, np.ones(len(self._measured)))
        return np.asarray(np.stack(vectors, axis=1) * signs[:, None])

    def outputs_from_parts(self) -> OutputsOfParts:
        parts = np.unique(self._outputs, axis=0, return_index=True)[1]
        factors = self._signs if self.scales is None else self._signs * self.scales
        return OutputsOfParts(parts, self._bounds[parts], factors[parts])

    def part_text(self, part: int) -> str:
        """Return the condition under which a part fails, such as ``stress > 235``."""
        step, column = self._outputs[part].tolist()
        sign = ("<" if self._signs[part] > 0 else ">") + ("" if self._on_bound[part] else "=")
        return f"{self._shared.names[step][column]} {sign} {self._bounds[part]:.10g}"

    def output_names(self) -> list[str]:
        """Return the outputs' names, in the order of ``outputs_from_parts``."""
        used = np.unique(self._outputs, axis=0).tolist()
        return [self._shared.names[step][column] for step, column in used]

    def rescaled(self, answers: Array) -> Array:
        """Divide by the first points' typical sizes, so that no part hides another by its units."""
        parts, others = np.hsplit(answers, [len(self._signs)])
        if parts.shape[1] == 1:
            return answers
        if self.scales is None:
            self.scales = _typical_sizes(parts)
        with np.errstate(over="ignore"):
            scaled = parts / self.scales
        scaled = np.where(parts > 0, np.maximum(scaled, _TINY), scaled)
        return np.hstack([scaled, others]) if others.size else scaled


def _logic(condition: Condition, columns: dict[Comparison, int]) -> Logic:
    """Gives each new comparison the next column."""
    if isinstance(condition, Gate):
        members = [_logic(member, columns) for member in condition.members]
        return Logic.joining(members, condition.is_union)
    return Logic.part(columns.setdefault(condition, len(columns)))


def _check_part(part: ot.RandomVector) -> None:
    kind = event_kind(part)
    if kind == "ProcessEvent" or not part.isComposite():
        raise TypeError("Each part of the event must be a function of one random vector.")
    if kind != "DomainEvent" and part.getFunction().getOutputDimension() != 1:
        raise ValueError("A threshold event needs a scalar output, not a vector-valued one.")
    if kind == "ThresholdEvent" and np.isnan(part.getThreshold()):
        raise ValueError("The event's threshold is NaN.")
    function = part.getFunction()
    if function.getInputDimension() > MOST_INPUTS:
        raise ValueError(
            f"The event has {function.getInputDimension():,} inputs, and the limit is "
            f"{MOST_INPUTS:,}. Describe a field by fewer terms, as a Karhunen-Loeve expansion does."
        )
    _check_outputs(function.getOutputDimension())


def _check_outputs(count: int) -> None:
    if count > MOST_OUTPUTS:
        raise ValueError(
            f"The event has {count:,} outputs, and the limit is {MOST_OUTPUTS:,}. Return the worst "
            "value of each group of neighbouring elements."
        )


def _typical_sizes(parts: Array) -> Array:
    """Return the median size of each column's finite margins that are not zero, or else 1."""
    sizes = np.abs(parts)
    is_usable = np.isfinite(sizes) & (sizes > _TINY)
    sizes[~is_usable] = np.inf
    sizes.sort(axis=0)
    counts = is_usable.sum(axis=0)
    lower, upper = np.take_along_axis(sizes, np.array([(counts - 1) // 2, counts // 2]), axis=0)
    return np.where(counts > 0, lower / 2 + upper / 2, 1.0)
