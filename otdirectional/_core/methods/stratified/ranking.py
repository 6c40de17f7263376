"""How far T_k can be trusted, and which inputs it tells apart.

T_k is a sum of absolute values, so noise raises it, and a linearised variance is up to three times
too large. Both its error and its noise level therefore come from the learning rays, rearranged.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from otdirectional._core.protocols import BATCH_VALUES, Array

from .quadrants import (
    Increasing,
    half_space_statistic,
    largest,
    quadrant_of,
    screened_t_statistic,
    sums_by_quadrant,
    t_statistic,
)

# With this many rearrangements, their own chance moves a deviation by about 6 %.
_REARRANGEMENTS = 128
# This is the chance that any of the inputs that play no part passes its noise level.
_FALSE_ALARM = 0.05
# Two values of T_k differ if they are this many standard deviations of their difference apart.
_CLEAR = 2.5
# On a plane of index 3, importance factors from 0.1 to 1 all give over this share of the ceiling.
_SATURATED = 0.8
# Values closer than this share of their size differ by rounding only.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Learned:
    """The learning stage, and how T_k is taken from it.

    ``directions`` (rays, inputs) and ``shares`` (rays,) are those of the failing rays, in the frame
    of the quadrants. ``clusters`` (rays,) has each ray's unit. ``strata`` (units,) has every unit's
    stratum, whether it fails or not.
    """

    directions: Array
    shares: Array
    clusters: Array
    strata: Array
    kept: int
    f: Increasing

    def statistic(self, shares: Array) -> Array:
        return screened_t_statistic(self.directions, shares, self.kept, self.f)

    @property
    def axes(self) -> Array:
        """The inputs that the screening keeps."""
        return largest(half_space_statistic(self.directions, self.shares, self.f), self.kept)

    @property
    def places(self) -> Array:
        """Each unit's number within its stratum, of shape (units,)."""
        order = np.argsort(self.strata, kind="stable")
        ordered = self.strata[order]
        places = np.empty_like(order)
        places[order] = np.arange(len(order)) - np.searchsorted(ordered, ordered)
        return places


@dataclass(frozen=True)
class Resolution:
    """What T_k can tell, with arrays of shape (inputs,).

    ``noise`` is what an input would reach if its sign played no part. ``ranks`` start at 1, and
    inputs that T_k cannot tell apart share one.
    """

    deviation: Array
    noise: Array
    is_saturated: Array
    ranks: Array


def resolve(learned: Learned, statistic: Array) -> Resolution:
    # A generator of its own leaves the run's directions as they would be without an error bar.
    rng = np.random.default_rng(0)
    errors = _errors(learned, rng)
    noise = _noise_levels(learned, rng)
    is_saturated = statistic > _SATURATED * _ceiling(learned)
    ranks = _ranks(statistic, errors, statistic > noise, is_saturated)
    return Resolution(_root_mean_square(errors), noise, is_saturated, ranks)


def _errors(learned: Learned, rng: np.random.Generator) -> Array:
    """Errors such as T_k's own, of shape (rearrangements, inputs), by half samples (McCarthy).

    The two halves of each stratum are independent, so half the difference of their statistics has
    the variance of the whole's. A bootstrap would overstate that of an idle input by half.
    """
    strata = learned.strata
    places = learned.places
    errors = []
    sizes = np.bincount(strata)[strata]
    pairs = _labels(strata, places // 2)
    # In a stratum of odd size, the last unit has no partner and makes its own half the larger.
    last_pairs = np.zeros(strata.max() + 1, dtype=np.intp)
    np.maximum.at(last_pairs, strata, pairs)
    clusters = learned.clusters
    size = sizes[clusters]
    odd = sizes[clusters] % 2
    parity = 1 - 2 * (places[clusters] % 2)
    for signs in _random_signs(learned, pairs.max() + 1, rng):
        side = signs[:, pairs[clusters]] * parity
        surplus = signs[:, last_pairs[strata[clusters]]] * odd
        shares = learned.shares * 2 * size / (size + side * surplus)
        one, other = learned.statistic(shares * (side > 0)), learned.statistic(shares * (side < 0))
        errors.append((one - other) / 2)
    return np.vstack(errors)


def _noise_levels(learned: Learned, rng: np.random.Generator) -> Array:
    """Return the T_k that each input could reach by chance, found by redrawing its signs."""
    axes = learned.axes
    dimension = learned.directions.shape[1]
    chance = _FALSE_ALARM / dimension
    levels = np.empty(dimension)
    if len(axes) < dimension:
        # The inputs left out all have the statistic of two half spaces, so one speaks for all.
        left_out = np.setdiff1d(np.arange(dimension), axes)
        weakest = half_space_statistic(learned.directions, learned.shares, learned.f)[left_out]
        levels[left_out] = _level(_mirrored(learned, left_out[[weakest.argmin()]], rng), chance)
    for at, axis in enumerate(axes):
        levels[axis] = _level(_mirrored(learned, np.roll(axes, -at), rng), chance)
    return np.minimum(levels, _ceiling(learned)) * (1 + _ROUNDING)


def _mirrored(learned: Learned, axes: Array, rng: np.random.Generator) -> Array:
    """T_k of ``axes[0]`` among ``axes``, each time with random units mirrored along it."""
    # Units of two facing strata change places, so that each stratum keeps its size.
    bit = 1 << int(axes[0]) if learned.strata.any() else 0
    pairs = _labels(learned.strata & ~bit, learned.places)
    quadrants = quadrant_of(learned.directions, axes)
    values = []
    for signs in _random_signs(learned, pairs.max() + 1, rng):
        mirrored = quadrants ^ (signs[:, pairs[learned.clusters]] > 0)
        shares = np.broadcast_to(learned.shares, mirrored.shape)
        table = learned.f(sums_by_quadrant(mirrored, shares, 2 ** len(axes)))
        values.append(np.abs(table[:, 1::2] - table[:, ::2]).sum(axis=1))
    return np.concatenate(values)


def _level(values: Array, chance: float) -> float:
    """Return the level that these values exceed with this ``chance``.

    The chance may be too small to count, so their squares are given a gamma law. That is exact for
    the absolute value of one Gaussian, and tends to a Gaussian for a sum of many.
    """
    top = float(values.max())
    if np.ptp(values) <= _ROUNDING * top:
        return top
    squares = (values / top) ** 2
    scale = squares.var() / squares.mean()
    return top * float(np.sqrt(scale * special.gammainccinv(squares.mean() / scale, chance)))


def _ceiling(learned: Learned) -> float:
    """T_k of an input that fails on one side only: the probability, if f is the identity."""
    probabilities = np.bincount(quadrant_of(learned.directions, learned.axes), learned.shares, 1)
    with_the_safe_side = np.stack([probabilities, np.zeros(len(probabilities))], axis=1)
    return float(t_statistic(with_the_safe_side, learned.f).sum())


def _ranks(statistic: Array, errors: Array, stands_out: Array, is_saturated: Array) -> Array:
    """Rank the inputs. A rank ends where all so far are clearly ahead of all later ones."""
    order = np.argsort(-statistic, kind="stable")
    ranks = np.ones(len(order), dtype=np.intp)
    last_tie = 0
    for place, at in enumerate(order[:-1]):
        if not stands_out[at]:
            break
        margin = _CLEAR * _root_mean_square(errors - errors[:, [at]])
        is_tied = statistic[at] - statistic <= margin
        is_tied |= is_saturated[at] & is_saturated
        last_tie = max(last_tie, int(np.flatnonzero(is_tied[order])[-1]))
        if last_tie == place:
            ranks[order[place + 1 :]] = place + 2
    return ranks


def _labels(strata: Array, places: Array) -> Array:
    """Numbers from 0 for the distinct pairs of a stratum and a place, in their order."""
    return np.unique(strata * len(places) + places, return_inverse=True)[1]


def _random_signs(learned: Learned, count: int, rng: np.random.Generator) -> Iterator[Array]:
    """A row of ``count`` signs for each rearrangement, in blocks whose work fits in memory."""
    width = max(count, *learned.directions.shape, 2**learned.kept)
    block = max(BATCH_VALUES // width, 1)
    for start in range(0, _REARRANGEMENTS, block):
        rows = min(block, _REARRANGEMENTS - start)
        yield 2 * rng.integers(2, size=(rows, count), dtype=np.int8) - 1


def _root_mean_square(errors: Array) -> Array:
    """Return each column's root mean square, without squares that could underflow."""
    return np.asarray(np.hypot.reduce(errors, axis=0) / np.sqrt(len(errors)))
