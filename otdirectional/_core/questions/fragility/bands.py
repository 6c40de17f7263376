"""Divides the range of one parameter, more finely where its probability changes fast."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy import special

from otdirectional._core.laws.directions import unit
from otdirectional._core.protocols import REACH, Array
from otdirectional._core.surrogates.predictor import Predictor

# A range has this many equal bands, which are then split where the curve is steep.
_BANDS = 7
# Checks go where a band's probability is, and would say nothing of values this many decades lower.
_MOST_DECADES = 3.0
# Bands are split down to this factor below the floor, since a rough curve can be that far off.
_BELOW_FLOOR = 30.0
# A rough curve ends where the origin fails.
_TOP = np.log10(0.5)
# A flat end may be so many times the next piece. At the bottom it wastes the band's pool.
_LONGEST_FLATS = 1.0, 3.0
# Between reliability indices this near, a curve can be interpolated.
_LARGEST_STEP = 0.6
# An interval is halved at most so many times, which resolves a step to about 1e-5 of the range.
_HALVINGS = 11
# More values than this would only follow a surrogate's noise.
_MOST_VALUES = 200
# A rough index is a multiple of this.
_RADIAL_STEP = 0.25


def refined(curves: Callable[[float], Array], count: int, floor: float) -> dict[float, Array]:
    """Evaluate the ``curves`` at ``count`` even places, and between those where one is steep."""
    known = {place: curves(place) for place in np.linspace(-REACH, REACH, count).tolist()}
    for _ in range(_HALVINGS):
        places = np.array(sorted(known))
        values = np.clip([known[place] for place in places], floor / _BELOW_FLOOR, 0.999)
        steps = np.abs(np.diff(special.ndtri(values), axis=0)).max(axis=1)
        middles = (places[1:] + places[:-1])[steps > _LARGEST_STEP] / 2
        wanted = middles[: _MOST_VALUES - len(known)].tolist()
        known |= {place: curves(place) for place in wanted}
    return dict(sorted(known.items()))


def bands(predictor: Predictor, floor: float, rng: np.random.Generator) -> Array:
    """Return a row for each band: its two edges, and the mean place of its probability.

    In none does the predicted curve span more than a few decades above the floor. Where predictions
    are not free, the bands are simply equal.
    """
    if not predictor.is_free:
        ends = np.linspace(-REACH, REACH, _BANDS + 1)
        return np.column_stack([ends[:-1], ends[1:], (ends[:-1] + ends[1:]) / 2])
    least = floor / _BELOW_FLOOR
    curve = refined(_rough_curve(predictor, least, rng), 4 * _BANDS + 1, floor)
    places, logs = np.array(list(curve)), np.log10(np.hstack(list(curve.values())).clip(least))
    edges = [-REACH]
    for low, high in pairwise(np.linspace(-REACH, REACH, _BANDS + 1)):
        edges += [*_cuts(places, logs, np.log10(least), low, high), high]
    inside = np.linspace(edges[:-1], edges[1:], axis=1)
    masses = 10 ** np.interp(inside, places, logs) - 0.999 * least
    return np.column_stack([edges[:-1], edges[1:], np.average(inside, axis=1, weights=masses)])


def _cuts(places: Array, logs: Array, bottom: float, low: float, high: float) -> Array:
    """Return cuts of a band into pieces of equal decades. A long flat end is one more piece."""
    climbed = np.append(0.0, np.cumsum(np.abs(np.diff(logs))))
    first, last = np.interp([low, high], places, climbed) + np.array([1e-3, -1e-3])
    if last <= first:
        return np.empty(0)
    count = int(np.ceil((last - first) / _MOST_DECADES))
    cuts = np.interp(np.linspace(first, last, count + 1), climbed, places)
    ends = np.interp([low, high], places, logs)
    longest = np.select([np.isclose(ends, bottom), np.isclose(ends, _TOP)], _LONGEST_FLATS, np.inf)
    is_long = np.array([cuts[0] - low, high - cuts[-1]]) > longest * np.diff(cuts)[[0, -1]]
    return np.asarray(cuts[[is_long[0], *[True] * (count - 1), is_long[1]]])


def _rough_curve(
    predictor: Predictor, least: float, rng: np.random.Generator
) -> Callable[[float], Array]:
    """Return the curve that FORM would give, from the nearest failing point on some rays."""
    deepest = -special.ndtri(least)
    scenarios = predictor.scenarios
    slices = (predictor.at(np.array([place])) for place in (-REACH, 0.0, REACH))
    # A rare state has a sphere of its own only if the sphere is a wide one.
    radius = deepest if scenarios else deepest / 2
    inputs, codes = scenarios.split(
        np.vstack([one.worst_points(radius, rng)[::2] for one in slices])
    )
    radii = np.arange(0.0, deepest, _RADIAL_STEP)
    points = np.hstack([np.kron(radii[:, None], unit(inputs)), np.tile(codes, (len(radii), 1))])
    beyond = scenarios.beyond(points)

    def probability(place: float) -> Array:
        fails = predictor.at(np.array([place])).fails(points)
        return np.asarray(beyond[fails].max(initial=least, keepdims=True))

    return probability
