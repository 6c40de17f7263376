"""Statements about outputs, built from comparisons of one output with one bound."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import openturns as ot


class Output(NamedTuple):
    """One column of the values of one step of ``SharedModels``."""

    step: int
    column: int


@dataclass(frozen=True)
class Comparison:
    """The output is below the bound, or above it. A closed comparison also holds on the bound."""

    output: Output
    bound: float
    is_below: bool
    is_closed: bool


@dataclass(frozen=True, eq=False)
class Gate:
    is_union: bool
    members: tuple["Condition", ...]


Condition = Comparison | Gate
NEVER = Gate(True, ())
ALWAYS = Gate(False, ())


def joined(members: Iterable[Condition], is_union: bool) -> Condition:
    """The union or the intersection. NEVER and ALWAYS are left in no gate."""
    neutral, decisive = (NEVER, ALWAYS) if is_union else (ALWAYS, NEVER)
    kept = tuple(member for member in members if member is not neutral)
    if any(member is decisive for member in kept):
        return decisive
    return Gate(is_union, kept) if kept else neutral


def any_of(members: Iterable[Condition]) -> Condition:
    return joined(members, is_union=True)


def all_of(members: Iterable[Condition]) -> Condition:
    return joined(members, is_union=False)


def opposite(condition: Condition) -> Condition:
    if isinstance(condition, Gate):
        return joined(map(opposite, condition.members), not condition.is_union)
    return Comparison(
        condition.output, condition.bound, not condition.is_below, not condition.is_closed
    )


def exactly_one_of(members: Sequence[Condition]) -> Condition:
    """Build the condition by halves, since a term for each member would take quadratic time."""
    if len(members) < 2:
        return any_of(members)
    left, right = members[: len(members) // 2], members[len(members) // 2 :]
    return any_of(
        all_of([exactly_one_of(one), opposite(any_of(other))])
        for one, other in ((left, right), (right, left))
    )


def truth_table(operator: ot.ComparisonOperator) -> tuple[bool, ...]:
    """Say whether the operator holds below its threshold, on it, and above it."""
    return tuple(bool(operator(value, 0.0)) for value in (-1.0, 0.0, 1.0))


def comparisons_in(condition: Condition) -> list[Comparison]:
    if isinstance(condition, Comparison):
        return [condition]
    return [one for member in condition.members for one in comparisons_in(member)]


def compared(output: Output, operator: ot.ComparisonOperator, threshold: float) -> Condition:
    if np.isnan(threshold):
        raise ValueError("The event's threshold is NaN.")
    below, equal, above = truth_table(operator)
    if below != above:
        return Comparison(output, threshold, below, equal)
    return all_of(Comparison(output, threshold, side, True) for side in (True, False))
