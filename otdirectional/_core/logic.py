"""How an event follows from its parts, each of which fails where its own margin is zero or less."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True)
class Logic:
    """A union or an intersection of parts, given by column, and of gates of the other kind.

    There is no negation, so an event never gets safer when one more part fails. A complement is
    written by turning each part's margin round and swapping the two kinds.

    ``members`` are the parts as the user sees them, over the same columns, if there are several.
    """

    is_union: bool
    columns: tuple[int, ...]
    gates: tuple["Logic", ...] = ()
    members: tuple["Logic", ...] = field(default=(), compare=False)

    @classmethod
    def part(cls, column: int) -> "Logic":
        return cls(True, (column,))

    @classmethod
    def joining(cls, members: Iterable["Logic"], is_union: bool) -> "Logic":
        """The union or the intersection of one or more members, with no needless level."""
        columns: list[int] = []
        gates: list[Logic] = []
        for member in members:
            if member.is_union == is_union or (len(member.columns) == 1 and not member.gates):
                columns += member.columns
                gates += member.gates
            else:
                gates.append(member)
        if len(gates) == 1 and not columns:
            return gates[0]
        return cls(is_union, tuple(dict.fromkeys(columns)), tuple(gates))

    @cached_property
    def size(self) -> int:
        """The number of parts."""
        return max([0, *(at + 1 for at in self.columns), *(gate.size for gate in self.gates)])

    def complement(self) -> "Logic":
        """Return the logic of the opposite event, over parts whose margins change sign."""
        gates, members = (tuple(map(Logic.complement, some)) for some in (self.gates, self.members))
        return Logic(not self.is_union, self.columns, gates, members)

    def __call__(self, parts: Array) -> Array:
        """The event's margin, from one column per part. It is always one of the parts' margins."""
        if not self.size:  # An intersection of nothing always holds, and a union never.
            return np.full(len(parts), np.inf if self.is_union else -np.inf)
        if len(self.columns) == 1 and not self.gates:
            return parts[:, self.columns[0]]
        outer, inner = (np.min, np.max) if self.is_union else (np.max, np.min)
        tables, nested = self._tables
        terms = [parts[:, self._indices], *(gate(parts)[:, None] for gate in nested)]
        for table in tables:
            term = parts[:, table[:, 0]]
            for columns in table.T[1:]:
                term = inner([term, parts[:, columns]], axis=0)
            terms.append(term)
        return np.asarray(outer(np.hstack(terms) if self.gates else terms[0], axis=1))

    def failing_members(self, failing: Array) -> Array:
        """Turn a mask of shape (points, parts) into one of shape (points, members)."""
        by_part = np.ascontiguousarray(failing.T)
        holds = np.empty((len(self.members), len(failing)), dtype=bool)
        tables, nested = self._member_tables
        for is_union, places, columns in tables:
            terms = by_part[columns]
            holds[places] = terms.any(axis=1) if is_union else terms.all(axis=1)
        for place in nested:
            holds[place] = self.members[place]._holds(by_part)
        return holds.T

    def follows_from(self, member: "Logic") -> bool:
        """Whether the event occurs wherever this member fails, as in a union."""
        columns = np.array(sorted(member._all_columns()), dtype=int)
        ways = np.zeros((self.size, len(columns) + 1), dtype=bool)
        ways[columns, np.arange(len(columns))] = ways[columns, -1] = True
        return bool((self._holds(ways) | ~member._holds(ways)).all())

    def _all_columns(self) -> set[int]:
        return set(self.columns).union(*(gate._all_columns() for gate in self.gates))

    def _holds(self, by_part: Array) -> Array:
        terms = np.vstack([by_part[self._indices], *(g._holds(by_part) for g in self.gates)])
        return np.asarray(terms.any(axis=0) if self.is_union else terms.all(axis=0))

    @cached_property
    def _indices(self) -> Array:
        return np.array(self.columns, dtype=np.intp)

    @cached_property
    def _member_tables(self) -> tuple[list[tuple[bool, Array, Array]], list[int]]:
        """Group the members by kind and size, since a mesh has tens of thousands.

        A group has its kind, its places among the members, and its columns, of shape (places,
        size). The places of the members that have gates are listed apart.
        """
        groups = defaultdict(list)
        nested = []
        for place, member in enumerate(self.members):
            if member.gates:
                nested.append(place)
            else:
                groups[member.is_union, len(member.columns)].append(place)
        tables = []
        for (is_union, _), places in groups.items():
            columns = np.array([self.members[place].columns for place in places], dtype=np.intp)
            tables.append((is_union, np.array(places), columns))
        return tables, nested

    @cached_property
    def _tables(self) -> tuple[list[Array], list["Logic"]]:
        """Group the gates by size, since cut sets come in hundreds. Nested gates stay apart."""
        by_size = defaultdict(list)
        for gate in self.gates:
            if not gate.gates:
                by_size[len(gate.columns)].append(gate.columns)
        return [np.array(rows) for rows in by_size.values()], [g for g in self.gates if g.gates]
