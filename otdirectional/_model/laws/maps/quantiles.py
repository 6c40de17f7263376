"""The map of one marginal: OpenTURNS' quantiles where its tails confirm them, else solved ones."""

from functools import cached_property

import numpy as np
import openturns as ot
from scipy import special

from otdirectional._core.protocols import Array
from otdirectional._model.openturns.kinds import kind_of

from .base import WIDE_CLIP, noting_failure
from .solving import solve
from .tails import Tails, is_compound, tails_of

# A law is tried at these Gaussian scores. They avoid 0, where symmetry can hide an error.
_PROBES = np.linspace(-WIDE_CLIP, WIDE_CLIP, 22)
# A law that is wrong within this score has no quantile worth asking for.
_BODY = 3.0
# The quantiles at these scores bracket all others. Closer ones would save few steps.
_NODES = np.linspace(-WIDE_CLIP, WIDE_CLIP, 43)
# A quantile may miss its tail probability by this share of it.
_RELATIVE_TOLERANCE = 1e-3
# A quantile may never miss its tail probability by more than this.
_LARGEST_MISS = 1e-6
# A tail computed as 1 - CDF is no finer than this, so it cannot contradict a quantile.
_TAIL_ROUNDING = 2 * np.finfo(float).eps
# A formula's result is off by a few floats, which next to a bound can be much of the tail.
_FLOATS_OF_SLACK = 4
# The outermost quantiles are looked for this far out, in widths of the law's range.
_OUTSKIRTS = 4.0 ** np.arange(-3, 6)
# A law that misplaces more than this is refused; less only limits the estimates it can support.
_MOST_UNRESOLVED = 1e-3
# The mean of equal values differs from them by rounding.
_SAME_VALUE = 1e-13
# OpenTURNS lists each of a maximum's million laws, and integrates a function's for each quantile.
_SLOW_KINDS = "MaximumDistribution", "PushForwardDistribution"


class Quantiles:
    """Maps Gaussian scores to a law with a continuous part, and back."""

    def __init__(self, law: ot.Distribution) -> None:
        self._law = law
        self._tails = tails_of(law)
        self._probed = np.full(len(_PROBES), np.nan)
        # Near an atom, a value that is one float off is wrong.
        if law.isContinuous() and _has_native_map(law):
            self._probed = self._propose(_PROBES)
        self._misses = _misses(self._tails, _PROBES, self._probed)
        right = self._misses <= _TAIL_ROUNDING
        self.has_density = self._tails.has_density
        #: Whether OpenTURNS' quantiles are worth checking one by one.
        self.is_usable = bool(right[np.abs(_PROBES) < _BODY].all())
        #: Whether they need no check. A compound law can be wrong between any two probes.
        self.is_exact = bool(right.all()) and not is_compound(law)

    @property
    def fault(self) -> str | None:
        if self.is_usable or self.unresolved <= _MOST_UNRESOLVED:
            return None
        return "its CDF does not rise steadily from 0 to 1, so it has no quantiles"

    @cached_property
    def unresolved(self) -> float:
        """The largest error of a tail probability under this map."""
        tails = self._tails
        if self.is_exact:
            return float(self._misses.max())
        values = self.to_physical(_NODES)
        # Next to a bound at 0, a CDF rounds as it does in the middle of the law.
        size = abs(values[len(values) // 2])
        misses = _misses(tails, _NODES, values, size)
        ends = values[[0, -1]]
        sides = np.array([-1, 1])
        # A tail with no bound that ends in a jump has been cut short.
        jumps = tails.beyond(ends - sides * _slack(ends), sides)
        cut = ~np.array(tails.bounded) & ~np.isin(ends, tails.atoms)
        cut &= jumps > 2 * special.ndtr(-WIDE_CLIP)
        return float(tails.error + max(misses.max(), jumps[cut].sum()))

    def to_physical(self, scores: Array, proposed: Array | None = None) -> Array:
        """``proposed`` holds OpenTURNS' values, if they are known already."""
        if not self.is_usable:
            return self._solve(scores)
        values = self._propose(scores) if proposed is None else proposed.copy()
        wrong = _misses(self._tails, scores, values) > _TAIL_ROUNDING
        if wrong.any():
            values[wrong] = self._solve(scores[wrong])
        return values

    def to_standard(self, value: float) -> float:
        """An atom stands for a range of scores, and maps to their mean."""
        atoms = self._tails.atoms
        near = atoms[np.abs(atoms - value) <= _SAME_VALUE * abs(value)]
        if not len(near):
            return float(self._tails.scores(np.array([value]))[0])
        edges = self._tails.scores(np.array([np.nextafter(near[0], -np.inf), near[-1]]))
        mass = np.ptp(special.ndtr(-edges if edges[0] > 0 else edges))
        heights = np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi)
        return float((heights[0] - heights[1]) / mass if mass else edges[0])

    def _propose(self, scores: Array) -> Array:
        with noting_failure():
            return np.array(self._native(ot.Sample(scores[:, None])))[:, 0]
        return np.full(len(scores), np.nan)

    @cached_property
    def _native(self) -> ot.MarginalTransformationEvaluation:
        return ot.MarginalTransformationEvaluation([ot.Normal()], [self._law])

    def _solve(self, scores: Array) -> Array:
        values = np.full(len(scores), np.nan)
        known = ~np.isnan(scores)
        targets = np.clip(scores[known], -WIDE_CLIP, WIDE_CLIP)
        values[known] = _solve_between(self._tails, self._table, targets)
        return values

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        tails = self._tails
        low, high = tails.span
        outskirts = (high - low) * _OUTSKIRTS
        values = [np.linspace(low, high, len(_NODES)), tails.atoms]
        values += [np.nextafter(tails.atoms, -np.inf)]
        values += [] if tails.bounded[0] else [low - outskirts]
        values += [] if tails.bounded[1] else [high + outskirts]
        coarse = _tabulate(tails, np.concatenate(values))
        return _tabulate(tails, np.append(coarse[0], _solve_between(tails, coarse, _NODES)))


def _has_native_map(law: ot.Distribution) -> bool:
    """Say whether OpenTURNS can build a map. It crashes on a law that lists no parameters."""
    with noting_failure():
        return kind_of(law) not in _SLOW_KINDS and len(law.getParametersCollection()) > 0
    return False


def _tabulate(tails: Tails, values: Array) -> tuple[Array, Array]:
    """Values in order with their scores, less those where noise makes a tail rise again."""
    values = np.unique(values[np.isfinite(values)])
    scores = tails.scores(values)
    values, scores = values[~np.isnan(scores)], scores[~np.isnan(scores)]
    middle = int(np.argmin(np.abs(scores)))
    if abs(scores[middle]) >= _BODY:
        middle = min(int(np.count_nonzero(scores < 0)), len(scores) - 1)
    inner, outer = scores[: middle + 1][::-1], scores[middle:]
    steady = np.append(np.minimum.accumulate(inner)[:0:-1], np.maximum.accumulate(outer))
    # Beyond the first value with the most extreme score, nothing more is learned.
    first = np.flatnonzero(steady == steady[0])[-1]
    last = max(first, np.flatnonzero(steady == steady[-1])[0])
    return values[first : last + 1], steady[first : last + 1]


def _solve_between(tails: Tails, table: tuple[Array, Array], targets: Array) -> Array:
    values, scores = table
    after = np.searchsorted(scores, targets)
    ends = np.clip(np.column_stack([after - 1, after]), 0, len(values) - 1)

    def excess(x: Array, rows: Array) -> Array:
        reached = special.ndtri(tails.beyond(x, targets[rows]))
        return np.where(targets[rows] > 0, -reached, reached) - targets[rows]

    return solve(excess, values[ends], scores[ends] - targets[:, None])


def _slack(values: Array, size: float = 0.0) -> Array:
    return _FLOATS_OF_SLACK * np.spacing(np.maximum(np.abs(values), size))


def _misses(tails: Tails, scores: Array, values: Array, size: float = 0.0) -> Array:
    """By how much each value's tail probability misses its score's; 0 within the tolerance."""
    wanted = special.ndtr(-np.abs(scores))
    tolerance = np.minimum(_RELATIVE_TOLERANCE * wanted, _LARGEST_MISS)
    misses = np.full(len(scores), np.inf)
    rows = np.isfinite(values) & np.isfinite(scores)
    misses[rows] = np.abs(tails.beyond(values[rows], scores[rows]) - wanted[rows])
    rows &= ~(misses <= tolerance)
    if rows.any():
        outwards = np.where(scores[rows] > 0, 1, -1) * _slack(values[rows], size)
        least = tails.beyond(values[rows] + outwards, scores[rows])
        most = tails.beyond(values[rows] - outwards, scores[rows])
        misses[rows] = np.maximum(least - wanted[rows], wanted[rows] - most)
    return np.where(misses <= tolerance, 0.0, np.where(np.isnan(misses), wanted, misses))
