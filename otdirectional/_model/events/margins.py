"""Reads any OpenTURNS event as unions and intersections of parts that fail where margin <= 0."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import openturns as ot

from otdirectional._core.logic import Logic
from otdirectional._core.protocols import USUAL_CLIP, Array
from otdirectional._model.laws.inputs import InputSpace
from otdirectional._model.openturns.formulas import apply_outer, is_formula
from otdirectional._model.openturns.interval_events import box_sides, outer_formula
from otdirectional._model.openturns.kinds import event_kind
from otdirectional._model.openturns.pieces import halves_of
from otdirectional._storage.codec import stored

from .conditions import ALWAYS, Comparison, Condition, Gate, Output, any_of, compared, joined
from .domains import inside
from .members import Member, distinct_names, name_of, sides_of_box
from .processes import FieldModel, FieldSpace, vertex_names
from .shared_models import Apply, Outputs, SharedModels
from .vectors import law_of

_TINY = np.finfo(float).tiny
_SYSTEMS = ("UnionEvent", "IntersectionEvent")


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
    if event_kind(event) in _SYSTEMS:
        return _input_distribution(_members(event)[0])
    return law_of(event.getAntecedent())


def simple_events(event: ot.RandomVector) -> list[ot.RandomVector]:
    """The events that the unions and intersections are made of, in order and with repeats."""
    found: dict[int, list[ot.RandomVector]] = {}

    def within(member: ot.RandomVector) -> list[ot.RandomVector]:
        identifier = member.getId()
        if identifier not in found:
            found[identifier] = (
                [part for child in _members(member) for part in within(child)]
                if event_kind(member) in _SYSTEMS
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
        reader = _Reader(self._shared, may_be_alone=data is None)
        self.combine = _logic(reader.with_a_margin(reader.read_whole(event)), columns)
        self.member_names = distinct_names([member.name for member in reader.members])
        if len(reader.members) > 1:
            known = dict(columns)
            members = tuple(_logic(member.condition, known) for member in reader.members)
            # Beside a certain or an impossible member, another may never be looked at.
            self.combine = replace(self.combine, members=members if known == columns else ())
        self.event_size, own_models = len(columns), len(self.models)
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
        reader = _Reader(self._shared, may_be_alone=False)
        self.observed_conditions.append(reader.read_whole(datum))
        self.observed.append(_logic(reader.with_a_margin(self.observed_conditions[-1]), columns))

    @property
    def models(self) -> list[ot.Evaluation]:
        return self._shared.models

    def verify(self) -> None:
        """Apart from the reading, so that old results open."""
        if self._shared.has_nan_bound:
            raise ValueError("A bound of the event's interval is NaN. For none, make it infinite.")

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
        """The parts, then the measured outputs, and then all the steps."""
        measured = (steps[step][:, [column]] for step, column in self._measured)
        return np.hstack([self._parts(steps), *measured, *steps])

    @property
    def values_size(self) -> int:
        """Of the parts and the measured outputs."""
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
        """Of the parts and measured outputs, from the ``functions``'. Zero for a bare sign."""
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

    def output_names(self) -> list[str]:
        """In the order of ``outputs_from_parts``."""
        used = np.unique(self._outputs, axis=0).tolist()
        return [self._shared.names[step][column] for step, column in used]

    def rescaled(self, answers: Array) -> Array:
        """Divide by the first points' typical sizes, so that no part hides another by its units."""
        parts, others = np.hsplit(answers, [len(self._signs)])
        if parts.shape[1] == 1:
            return answers
        if self.scales is None:
            self.scales = np.array([_typical_size(column) for column in parts.T])
        with np.errstate(over="ignore"):
            scaled = parts / self.scales
        scaled = np.where(parts > 0, np.maximum(scaled, _TINY), scaled)
        return np.hstack([scaled, others]) if others.size else scaled


class _Reader:
    """Turns an event into a condition on outputs, and registers the models that give them."""

    def __init__(self, shared: SharedModels, may_be_alone: bool) -> None:
        self._shared, self._may_be_alone = shared, may_be_alone
        self._conditions: dict[int, Condition] = {}
        self._noted: set[object] = set()
        self.members: list[Member] = []

    def read_whole(self, event: ot.RandomVector) -> Condition:
        kind = event_kind(event)
        if kind in _SYSTEMS:
            condition = self._read(event)
        elif kind == "ProcessEvent":
            condition = self._read_process(event)
        else:
            condition, outputs, names = self._read_simple(event, self._may_be_alone)
            sides = sides_of_box(condition, outputs, names) if len(outputs) > 1 else []
            self.members = sides or [Member(name_of(event), condition)]
        return condition

    def with_a_margin(self, condition: Condition) -> Condition:
        """An event that is certain or impossible still needs one."""
        if isinstance(condition, Comparison) or condition.members:
            return condition
        sign = -1.0 if condition is ALWAYS else 1.0
        constant = self._shared.add_step(lambda rows: np.full(len(rows), sign), (Output(0, 0),))
        return Comparison(constant, 0.0, is_below=True, is_closed=True)

    def _read(self, event: ot.RandomVector) -> Condition:
        identifier = event.getId()
        if identifier not in self._conditions:
            kind = event_kind(event)
            if kind in _SYSTEMS:
                condition = joined(map(self._read, _members(event)), is_union=kind == "UnionEvent")
            else:
                condition = self._read_simple(event, is_alone=False)[0]
                self._note(Member(name_of(event), condition))
            self._conditions[identifier] = condition
        return self._conditions[identifier]

    def _note(self, member: Member) -> None:
        """OpenTURNS copies an event that is used twice, so it is known by what it says."""
        key = member.name, _as_key(member.condition)
        if key not in self._noted:
            self._noted.add(key)
            self.members.append(member)

    def _read_process(self, event: ot.RandomVector) -> Condition:
        model = FieldModel(event)
        outputs, size = self._shared.add_whole(model), model.process.getOutputDimension()
        vertices = [outputs[start : start + size] for start in range(0, len(outputs), size)]
        conditions = inside(event.getDomain(), vertices, self._shared)
        self.members = list(map(Member, vertex_names(model.process), conditions))
        return any_of(conditions)

    def _read_simple(
        self, event: ot.RandomVector, is_alone: bool
    ) -> tuple[Condition, Outputs, list[str]]:
        """With the outputs that the condition is about, and their names."""
        function = event.getFunction()
        evaluation = function.getEvaluation()
        formula = outer_formula(evaluation)
        # A formula's min could swallow the model's NaN.
        has_min = formula is not None and "min(" in "".join(formula.getFormulas())
        add = self._shared.add_whole if is_alone and not has_min else self._shared.add
        names = list(evaluation.getOutputDescription())
        if event_kind(event) == "DomainEvent":
            self._shared.functions[outputs := add(evaluation)] = function
            return inside(event.getDomain(), [outputs], self._shared)[0], outputs, names
        operator, threshold = event.getOperator(), event.getThreshold()
        below, on_bound, above = (bool(operator(value, 0.0)) for value in (-1.0, 0.0, 1.0))
        sides = box_sides(formula) if has_min and threshold == 0 and below != above else []
        if not sides:
            self._shared.functions[outputs := add(evaluation)] = function
            return compared(outputs[0], operator, threshold), outputs, names
        model = evaluation.getImplementation().getRightEvaluation()
        self._shared.functions[outputs := add(model)] = halves_of(function)[1]
        # The least term is above zero if all are, and below zero if any is.
        terms = (
            Comparison(outputs[side.column], side.bound, side.is_upper == above, on_bound)
            for side in sides
        )
        return joined(terms, is_union=below), outputs, list(model.getOutputDescription())


def _as_key(condition: Condition) -> object:
    if isinstance(condition, Comparison):
        return condition
    return condition.is_union, tuple(map(_as_key, condition.members))


def _logic(condition: Condition, columns: dict[Comparison, int]) -> Logic:
    """Gives each new comparison the next column."""
    if isinstance(condition, Gate):
        members = [_logic(member, columns) for member in condition.members]
        return Logic.joining(members, condition.is_union)
    return Logic.part(columns.setdefault(condition, len(columns)))


def _members(event: ot.RandomVector) -> ot.RandomVectorCollection:
    members = event.getImplementation().getEventCollection()
    if not len(members):
        raise ValueError("The event is a union or an intersection of no events.")
    return members


def _check_part(part: ot.RandomVector) -> None:
    kind = event_kind(part)
    if kind == "ProcessEvent" or not part.isComposite():
        raise TypeError("Each part of the event must be a function of one random vector.")
    if kind != "DomainEvent" and part.getFunction().getOutputDimension() != 1:
        raise ValueError("A threshold event needs a scalar output, not a vector-valued one.")
    if kind == "ThresholdEvent" and np.isnan(part.getThreshold()):
        raise ValueError("The event's threshold is NaN.")


def _typical_size(margins: Array) -> float:
    sizes = np.abs(margins[np.isfinite(margins) & (np.abs(margins) > _TINY)])
    return float(np.median(sizes)) if len(sizes) else 1.0
