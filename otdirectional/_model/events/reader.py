"""Reads an OpenTURNS event as a condition on the outputs of some models."""

import numpy as np
import openturns as ot

from otdirectional._model.openturns.interval_events import box_sides, outer_formula
from otdirectional._model.openturns.kinds import event_kind
from otdirectional._model.openturns.pieces import halves_of

from .conditions import ALWAYS, Comparison, Condition, Output, any_of, compared, joined, truth_table
from .domains import inside
from .members import Member, name_of, sides_of_box
from .processes import FieldModel, vertex_names
from .shared_models import Outputs, SharedModels

SYSTEMS = "UnionEvent", "IntersectionEvent"


class Reader:
    """Reads an event's condition, and registers the models whose outputs it uses."""

    def __init__(self, shared: SharedModels, may_be_alone: bool) -> None:
        self._shared = shared
        self._may_be_alone = may_be_alone
        self._conditions: dict[int, Condition] = {}
        self._noted: set[object] = set()
        self.members: list[Member] = []

    def read_whole(self, event: ot.RandomVector) -> Condition:
        kind = event_kind(event)
        if kind in SYSTEMS:
            condition = self._read(event)
        elif kind == "ProcessEvent":
            condition = self._read_process(event)
        else:
            condition, outputs, names = self._read_simple(event, self._may_be_alone)
            sides = sides_of_box(condition, outputs, names) if len(outputs) > 1 else []
            self.members = sides or [Member(name_of(event), condition)]
        return condition

    def with_a_margin(self, condition: Condition) -> Condition:
        """Give a certain or impossible event a constant margin, since every event needs one."""
        if isinstance(condition, Comparison) or condition.members:
            return condition
        sign = -1.0 if condition is ALWAYS else 1.0
        constant = self._shared.add_step(lambda rows: np.full(len(rows), sign), (Output(0, 0),))
        return Comparison(constant, 0.0, is_below=True, is_closed=True)

    def _read(self, event: ot.RandomVector) -> Condition:
        identifier = event.getId()
        if identifier not in self._conditions:
            kind = event_kind(event)
            if kind in SYSTEMS:
                condition = joined(
                    map(self._read, members_of(event)), is_union=kind == "UnionEvent"
                )
            else:
                condition = self._read_simple(event, is_alone=False)[0]
                self._note(Member(name_of(event), condition))
            self._conditions[identifier] = condition
        return self._conditions[identifier]

    def _note(self, member: Member) -> None:
        """Add a member once. OpenTURNS copies an event used twice, so contents are compared."""
        key = member.name, _as_key(member.condition)
        if key not in self._noted:
            self._noted.add(key)
            self.members.append(member)

    def _read_process(self, event: ot.RandomVector) -> Condition:
        model = FieldModel(event)
        outputs = self._shared.add_whole(model)
        size = model.process.getOutputDimension()
        vertices = [outputs[start : start + size] for start in range(0, len(outputs), size)]
        conditions = inside(event.getDomain(), vertices, self._shared)
        self.members = list(map(Member, vertex_names(model.process), conditions))
        return any_of(conditions)

    def _read_simple(
        self, event: ot.RandomVector, is_alone: bool
    ) -> tuple[Condition, Outputs, list[str]]:
        """Return the condition, the outputs that it is about, and their names."""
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
        below, on_bound, above = truth_table(operator)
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


def members_of(event: ot.RandomVector) -> ot.RandomVectorCollection:
    members = event.getImplementation().getEventCollection()
    if not len(members):
        raise ValueError("The event is a union or an intersection of no events.")
    return members


def _as_key(condition: Condition) -> object:
    if isinstance(condition, Comparison):
        return condition
    return condition.is_union, tuple(map(_as_key, condition.members))
