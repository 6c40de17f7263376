"""The parts of an event as its user sees them, which the core calls members."""

from typing import NamedTuple

import openturns as ot

from otdirectional._model.openturns.kinds import event_kind

from .conditions import Comparison, Condition, joined
from .shared_models import Outputs

_SIGNS = {
    (True, False, False): "<",
    (True, True, False): "<=",
    (False, True, True): ">=",
    (False, False, True): ">",
}


class Member(NamedTuple):
    name: str
    condition: Condition


def name_of(event: ot.RandomVector) -> str:
    """The name that the user gave a simple event, or else what it says."""
    if event.getName() != "Unnamed":
        return str(event.getName())
    outputs = ", ".join(event.getFunction().getOutputDescription())
    if event_kind(event) != "ThresholdEvent":
        return f"{outputs} in a domain"
    holds = tuple(bool(event.getOperator()(value, 0.0)) for value in (-1.0, 0.0, 1.0))
    return f"{outputs} {_SIGNS.get(holds, '=')} {event.getThreshold():g}"  # type: ignore[arg-type]


def sides_of_box(condition: Condition, outputs: Outputs, names: list[str]) -> list[Member]:
    """One member for each output, if the condition is a box of them or the outside of one."""
    comparisons, kinds = _flattened(condition)
    by_output: dict[object, list[Comparison]] = {output: [] for output in outputs}
    if len(kinds) > 1 or any(one.output not in by_output for one in comparisons):
        return []
    for one in comparisons:
        by_output[one.output].append(one)
    is_union = kinds.pop() if kinds else getattr(condition, "is_union", False)
    return [
        Member(name, joined(by_output[output], is_union))
        for name, output in zip(names, outputs, strict=True)
    ]


def distinct_names(names: list[str]) -> list[str]:
    """Namesakes are told apart by their place in the event."""
    if len(set(names)) == len(names):
        return names
    return [
        f"{name} (part {at})" if names.count(name) > 1 else name for at, name in enumerate(names)
    ]


def _flattened(condition: Condition) -> tuple[list[Comparison], set[bool]]:
    """Its comparisons, and the kinds of the gates that join two or more members."""
    if isinstance(condition, Comparison):
        return [condition], set()
    inner = [_flattened(member) for member in condition.members]
    own = {condition.is_union} if len(inner) > 1 else set()
    return [one for found, _ in inner for one in found], own.union(*(kinds for _, kinds in inner))
