"""One input that has atoms, as a few levels with exact weights."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from otdirectional._core.protocols import REACH, USUAL_CLIP, Array

# Up to this many levels, a table's order is not trusted, and each level has a coordinate.
_MOST_CATEGORIES = 20
# Ordered levels are placed by their values, and by this share of their rank, which parts them.
_RANK_SHARE = 0.01
# A score stays this far inside its cell, so that rounding does not carry it into the next.
_INSIDE = 1e-8


@dataclass(frozen=True)
class DiscreteInput:
    """The input at this ``index``. Each atom is a *level*, and so is its continuous part.

    Its Gaussian score falls into *cells*: one for each atom, and one for each stretch between.

    Attributes
    ----------
    lower, upper, cell_levels
        The cells' ends and the level of each, of shape (cells,).
    values, weights
        Each level's value and probability, of shape (levels,). A continuous part comes last, and
        has the value NaN.
    codes
        What a predictor sees of each level, of shape (levels, columns): zero for the likeliest.
    direction
        If a copula ties it to other inputs, the unit vector of the standard space along which its
        score grows.
    """

    index: int
    lower: Array
    upper: Array
    cell_levels: Array
    values: Array
    weights: Array
    codes: Array
    direction: Array | None = None

    @classmethod
    def of(cls, index: int, cells: Array, cell_values: Array, is_ordered: bool) -> "DiscreteInput":
        """Build it from the cells' ends, of shape (cells, 2), and their values."""
        values, cell_levels = np.unique(cell_values, return_inverse=True)
        weights = np.bincount(cell_levels, _masses(*cells.T))
        likeliest = int(weights.argmax())
        if np.isnan(values[-1]) or (len(values) <= _MOST_CATEGORIES and not is_ordered):
            codes = REACH * np.delete(np.eye(len(values)), likeliest, axis=1)
        else:
            places = (1 - _RANK_SHARE) * (values - values[0]) / np.ptp(values)
            places += _RANK_SHARE * np.linspace(0, 1, len(values))
            codes = min(len(values) - 1, 2) * REACH * (places - places[likeliest])[:, None]
        return cls(index, cells[:, 0], cells[:, 1], cell_levels, values, weights, codes)

    @property
    def is_tied(self) -> bool:
        return self.direction is not None

    @property
    def keeps_its_coordinate(self) -> bool:
        """Whether the level alone does not say all that its standard coordinate does."""
        return self.is_tied or bool(np.isnan(self.values[-1]))

    def levels_of_scores(self, scores: Array) -> Array:
        cells = np.searchsorted(self.upper[:-1], scores)
        return np.asarray(self.cell_levels[cells])

    def levels_of_values(self, values: Array) -> Array:
        """Return the level of each physical value. One that is no atom is of the last level."""
        levels = np.searchsorted(self.values, values).clip(0, len(self.values) - 1)
        is_mixed = np.isnan(self.values[-1])
        return np.where(is_mixed & (self.values[levels] != values), len(self.values) - 1, levels)

    def scores(self, levels: Array, places: Array) -> Array:
        """Return the score of each level at a standard normal place within it."""
        scores = np.empty(len(levels))
        for level in np.unique(levels):
            rows, cells = levels == level, self.cell_levels == level
            scores[rows] = _within(self.lower[cells], self.upper[cells], places[rows])
        return scores

    def places(self, scores: Array) -> Array:
        """Return the standard normal place of each score within the last level."""
        cells = self.cell_levels == len(self.values) - 1
        lower, upper = self.lower[cells], self.upper[cells]
        inside = np.clip(scores[:, None], lower, upper)
        below, above = _masses(lower, inside).sum(axis=1), _masses(inside, upper).sum(axis=1)
        places = _score_of(below / self.weights[-1], above / self.weights[-1])
        return np.clip(places, -USUAL_CLIP, USUAL_CLIP)

    def nearest_scores(self, levels: Array, scores: Array) -> Array:
        """Return the nearest score to each of these that lies in its level."""
        room = np.minimum((self.upper - self.lower) / 2, 100 * _INSIDE)
        inside = np.clip(scores[:, None], self.lower + room, self.upper - room)
        gaps = np.where(self.cell_levels == levels[:, None], abs(inside - scores[:, None]), np.inf)
        return np.asarray(inside[np.arange(len(scores)), gaps.argmin(axis=1)])


def _masses(lower: Array, upper: Array) -> Array:
    """Return the Gaussian probability between two scores, accurately in either tail."""
    from_below = special.ndtr(upper) - special.ndtr(lower)
    return np.where(lower > 0, special.ndtr(-lower) - special.ndtr(-upper), from_below)


def _score_of(below: Array, above: Array) -> Array:
    return np.where(below < above, special.ndtri(below), -special.ndtri(above))


def _within(lower: Array, upper: Array, places: Array) -> Array:
    """Return the quantiles of a Gaussian that is confined to these cells, at normal ``places``."""
    masses = _masses(lower, upper)
    before = np.cumsum(masses) - masses
    after = np.cumsum(masses[::-1])[::-1] - masses
    below, above = masses.sum() * special.ndtr([places, -places])
    cells = np.maximum(np.searchsorted(before, below) - 1, 0)
    below = special.ndtr(lower[cells]) + np.maximum(below - before[cells], 0.0)
    above = special.ndtr(-upper[cells]) + np.maximum(above - after[cells], 0.0)
    room = np.minimum((upper - lower)[cells] / 2, _INSIDE)
    return np.asarray(np.clip(_score_of(below, above), lower[cells] + room, upper[cells] - room))
