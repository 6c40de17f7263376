"""Gathers the many parts of a field into a few *bundles* of parts that respond alike.

A bundle's margin is that of one of its parts, its *centre*, which is as smooth as the model. Any
other part takes the centre's place where it is far worse than it has been, or where it alone
decides the event. So every call still judges every part, and fails exactly when the event occurs.
Which parts share a bundle is a guess: a poor one makes a kink that is slow to learn, and nothing
worse.

The words here are for a union. For an intersection, every margin has its sign turned.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .logic import Logic
from .protocols import Array

# Parts that play the same role in the event are bundled if there are more than this.
_MANY_PARTS = 1000
# They then share so many bundles, and so many more for each input.
_BUNDLES, _BUNDLES_PER_INPUT = 160, 4
# They must be so many times more than those, or the kinks would cost more than the parts.
_LEAST_GAIN = 2
# Parts are told apart more finely by this power of the share of their margin that a point took.
_FOCUS = 3
# So many points are enough to tell parts apart.
_MOST_ROWS = 100
# A part surprises once it is this many times further below its centre than any has been.
_SURPRISE = 3.0


@dataclass(frozen=True)
class Bundles:
    """Which bundle holds each part. A part with a role of its own is alone in one.

    Attributes
    ----------
    firsts, counts
        The parts of one role share ``counts`` bundles, from that of ``firsts`` on. Shape (parts,).
    signs
        1 for each bundle of a union, and -1 for one of an intersection. Shape (bundles,).
    labels, centres, allowances
        The bundle of each part, the centre of each bundle, and how far a part may be below that.
        They are empty until the first points have chosen them.
    has_failed
        Whether each part has failed at some call.
    """

    firsts: Array
    counts: Array
    signs: Array
    labels: Array = field(default_factory=lambda: np.empty(0, dtype=int))
    centres: Array = field(default_factory=lambda: np.empty(0, dtype=int))
    allowances: Array = field(default_factory=lambda: np.empty(0))
    has_failed: Array = field(default_factory=lambda: np.empty(0, dtype=bool))

    @classmethod
    def of(cls, logic: Logic, others: Iterable[Logic], inputs: int) -> "Bundles | None":
        """Return bundles that keep this logic and the ``others`` exact, if any are needed."""
        if logic.size <= _MANY_PARTS:
            return None
        count = _BUNDLES + _BUNDLES_PER_INPUT * inputs
        roles, signs = _roles([logic, *others, *_few(logic.members)], logic.size)
        _, examples, role_of, sizes = np.unique(roles, True, True, True)
        is_bundled = (sizes > max(_MANY_PARTS, _LEAST_GAIN * count)) & (signs[examples] != 0)
        if not is_bundled.any():
            return None
        # The first part of a bundled role stands for all the others.
        leaders = np.where(is_bundled[role_of], examples[role_of], np.arange(logic.size))
        counts = np.where(is_bundled[role_of], count, 1)
        own = counts * (leaders == np.arange(logic.size))
        firsts = (np.cumsum(own) - own)[leaders]
        return cls(firsts, counts, np.repeat(np.where(signs < 0, -1.0, 1.0), own))

    def reduced(self, logic: Logic) -> Logic:
        """Return the same event over the bundles. Of many members, those bundles take the place."""
        parts = np.array(logic.columns, dtype=int)
        firsts, rows = np.unique(self.firsts[parts], return_index=True)
        spans = zip(firsts.tolist(), self.counts[parts[rows]].tolist(), strict=True)
        columns = tuple(at for first, count in spans for at in range(first, first + count))
        members = tuple(map(self.reduced, _few(logic.members)))
        if logic.members and not members:
            members = tuple(map(Logic.part, range(len(self.signs))))
        return Logic(logic.is_union, columns, tuple(map(self.reduced, logic.gates)), members)

    @property
    def is_fitted(self) -> bool:
        return bool(len(self.labels))

    def fitted(self, parts: Array) -> "Bundles":
        """Choose the labels, from margins of shape (points, parts) whose usual size is 1."""
        known = parts[np.isfinite(parts).all(axis=1)][:_MOST_ROWS]
        labels = self.firsts.copy()
        centres = np.zeros(len(self.signs), dtype=int)
        centres[labels] = np.arange(len(labels))
        for first, own in self._shared_roles:
            count = self.counts[own[0]]
            found, chosen = _clusters(self.signs[first] * known[:, own], count)
            labels[own] += found
            centres[first : first + count] = own[chosen]
        fitted = replace(self, labels=labels, centres=centres)
        gaps = self.signs * known[:, centres] - fitted._worst(known)
        allowances = _SURPRISE * gaps.max(axis=0, initial=0.0)
        return replace(fitted, allowances=allowances, has_failed=np.zeros(len(labels), dtype=bool))

    def __call__(self, answers: Array) -> Array:
        """Return the answers with the bundles' margins in place of their first columns."""
        worst = self._worst(answers)
        margins = np.minimum(self.signs * answers[:, self.centres], worst + self.allowances)
        for first, own in self._shared_roles:
            role = slice(first, first + self.counts[own[0]])
            least = [self.signs[first] * one[:, role].min(axis=1) for one in (margins, worst)]
            is_wrong = (least[0] <= 0) != (least[1] <= 0)
            margins[is_wrong, role] = worst[is_wrong, role]
        return np.hstack([self.signs * margins, answers[:, len(self.labels) :]])

    def seeing(self, answers: Array) -> "Bundles":
        """Return these bundles with the parts noted that fail at some more points."""
        fails = (answers[:, : len(self.labels)] <= 0).any(axis=0)
        return replace(self, has_failed=self.has_failed | fails)

    def of_members(self, logic: Logic) -> Array | None:
        """Return the bundles that stand for each member's two bounds, or -1, as (members, 2).

        A bundle that has failed stands only for its parts that have. Return None if the reduced
        logic still has the members.
        """
        if len(logic.members) == len(_few(logic.members)):
            return None
        has_failed = np.bincount(self.labels, self.has_failed, len(self.signs)) > 0
        labels = np.where(self.has_failed | ~has_failed[self.labels], self.labels, -1)
        parts = np.array([(*one.columns, -1, -1)[:2] for one in logic.members])
        return np.where(parts < 0, -1, labels[parts])

    def _worst(self, answers: Array) -> Array:
        """Return the least signed margin in each bundle, of shape (points, bundles)."""
        order, starts = self._runs
        signed = answers[:, order] * self.signs[self.labels[order]]
        return np.minimum.reduceat(signed, starts, axis=1)

    @cached_property
    def _shared_roles(self) -> list[tuple[int, Array]]:
        """The first bundle and the parts of each role that has several."""
        firsts = np.unique(self.firsts[self.counts > 1]).tolist()
        return [(first, np.flatnonzero(self.firsts == first)) for first in firsts]

    @cached_property
    def _runs(self) -> tuple[Array, Array]:
        """The parts in the order of their bundles, and where each bundle starts among them."""
        order = np.argsort(self.labels, kind="stable")
        return order, np.searchsorted(self.labels[order], np.arange(len(self.signs)))


def _few(members: tuple[Logic, ...]) -> tuple[Logic, ...]:
    """Return the members if each can keep parts of its own, and otherwise none."""
    return members if len(members) <= _BUNDLES else ()


def _gates(logics: Iterable[Logic]) -> Iterator[Logic]:
    for logic in logics:
        yield logic
        yield from _gates(logic.gates)


def _roles(logics: list[Logic], size: int) -> tuple[Array, Array]:
    """Return for each part a number that names its gates, and 1 or -1 if all are of one kind."""
    rng = np.random.default_rng(0)
    roles = np.zeros(size, dtype=np.uint64)
    kinds = np.zeros((2, size))
    for gate in _gates(logics):
        columns = np.array(gate.columns, dtype=int)
        roles[columns] += rng.integers(2**63, dtype=np.uint64)
        kinds[int(gate.is_union), columns] = 1.0
    return roles, kinds[1] - kinds[0]


def _clusters(profiles: Array, count: int) -> tuple[Array, Array]:
    """Return each column's nearest centre, and those, each the farthest from the ones before.

    This is Gonzalez's k-centre method, with distances that count more for a part that nears
    failure.
    """
    if not len(profiles):
        labels = np.arange(profiles.shape[1]) * count // profiles.shape[1]
        return labels, np.unique(labels, return_index=True)[1]
    profiles = profiles.clip(-1e3, 1e3)
    weights = ((np.median(profiles, axis=0) - profiles.min(axis=0)).clip(max=3.0) + 1e-6) ** _FOCUS
    squares = (profiles**2).sum(axis=0)
    labels = np.zeros(len(weights), dtype=int)
    nearest = np.full(len(weights), np.inf)
    centres = [int(weights.argmax())]
    for label in range(count):
        centre = centres[-1]
        gaps = np.abs(squares + squares[centre] - 2 * profiles[:, centre] @ profiles)
        gaps[centre] = -1.0
        labels[gaps < nearest] = label
        nearest = np.minimum(nearest, gaps)
        centres.append(int((weights**2 * nearest).argmax()))
    return labels, np.array(centres[:count])
