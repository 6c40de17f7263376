"""The parts of an event as its user sees them, which the core calls members."""

from collections import Counter
from typing import NamedTuple

import openturns as ot

from otdirectional._model.openturns.kinds import event_kind

from .conditions import Comparison, Condition, comparisons_in, joined, truth_table
from .shared_models import Outputs

_SIGNS: dict[tuple[bool, ...], str] = {
    (True, False, False): "<",
    (True, True, False): "<=",
    (False, True, True): ">=",
    (False, False, True): ">",
}


class Member(NamedTuple):
    name: str
    condition: Condition


def name_of(event: ot.RandomVector) -> str:
    """Return the name that the user gave a simple event, or else a text of its condition."""
    if event.getName() != "Unnamed":
        return str(event.getName())
    outputs = ", ".join(event.getFunction().getOutputDescription())
    if event_kind(event) != "ThresholdEvent":
        return f"{outputs} in a domain"
    sign = _SIGNS.get(truth_table(event.getOperator()), "=")
    return f"{outputs} {sign} {event.getThreshold():g}"


def sides_of_box(condition: Condition, outputs: Outputs, names: list[str]) -> list[Member]:
    """One member for each output, if the condition is a box of them or the outside of one."""
    comparisons = comparisons_in(condition)
    kinds = _gate_kinds(condition)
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
    """Tell equal names apart by adding their place in the event."""
    counts = Counter(names)
    return [f"{name} (part {at})" if counts[name] > 1 else name for at, name in enumerate(names)]


def _gate_kinds(condition: Condition) -> set[bool]:
    """Return the values of ``is_union`` among the gates that join two or more members."""
    if isinstance(condition, Comparison):
        return set()
    own = {condition.is_union} if len(condition.members) > 1 else set()
    return own.union(*map(_gate_kinds, condition.members))
