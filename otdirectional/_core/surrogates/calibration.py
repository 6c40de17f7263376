"""The predictor that is a cheap model, calibrated on a few calls of the real one.

The cheap model's margin is the *score*. The run lends that function, and ``cheap_parts``.
"""

from dataclasses import dataclass

import numpy as np

from otdirectional._core.borrowed import borrowed
from otdirectional._core.logic import Logic
from otdirectional._core.protocols import TINY, Array

from .predictor import Predictor

# The calibration is straight between so many scores.
_KNOTS = 9
# The score's scale may bend at every knot, or only at every second, fourth or eighth.
_STRIDES = 1, 2, 4, 8
# This share of the rows is left out at each end, where they are too far apart to be joined.
_TRIMMED = 0.06
# The line at a knot is fitted to so many of the nearest rows, or to this share of them if more.
_LEAST_ROWS, _ROW_SHARE = 30, 0.4
# It claims no smaller deviation than this share of the margins' spread.
_LEAST_DEVIATION = 1e-3
# It rises by at least this share of the margins' spread.
_LEAST_SLOPE = 1e-3
# The effect of a state or a design parameter is shrunk as if so many more rows had shown none.
_SHRINKAGE = 3.0


@dataclass(frozen=True, kw_only=True)
class Calibration(Predictor):
    """At the scores ``knots``, the real margin has these ``margins`` and ``deviations``.

    All three have the shape (knots,). Beyond the ends it goes on straight. Each coordinate after
    the first ``inputs``, a state's code or a design parameter, adds one of the ``effects``.
    """

    inputs: int
    knots: Array
    margins: Array
    deviations: Array
    effects: Array

    is_free = False

    @classmethod
    def fitted(cls, held: Array, scores: Array, margins: Array, **others: object) -> "Calibration":
        """Fit rows of scores and real margins, whose coordinates beyond the inputs are ``held``."""
        low, high = np.quantile(scores, [_TRIMMED, 1 - _TRIMMED], method="nearest")
        is_kept = ((low <= scores) & (scores <= high)) | (low == high)
        held, scores, margins = held[is_kept], scores[is_kept], margins[is_kept]
        knots = np.unique(np.quantile(scores, np.linspace(0, 1, _KNOTS)))
        centred = held - held.mean(axis=0)
        places = _matched_knots(knots, scores, margins)
        matched = np.interp(scores, knots, places)
        left = margins - np.interp(scores, knots, _local_lines(places, matched, margins)[0])
        gram = centred.T @ centred
        gram += np.diag(_SHRINKAGE * np.diag(gram) / len(held) + 1e-9)
        effects = np.linalg.solve(gram, centred.T @ left)
        means, deviations = _local_lines(places, matched, margins - held @ effects)
        rise = _LEAST_SLOPE * (margins.std() + TINY) * np.linspace(0, 1, len(knots))
        means = np.maximum.accumulate(means - rise) + rise
        deviations = np.maximum(deviations, _LEAST_DEVIATION * margins.std() + 1e-100)
        own = {"knots": knots, "margins": means, "deviations": deviations, "effects": effects}
        return cls(**own, **others)  # type: ignore[arg-type]

    @property
    def width(self) -> int:
        return self.inputs + len(self.effects)

    def of_scores(self, scores: Array, points: Array) -> tuple[Array, Array]:
        """Return the margins and deviations for scores of shape (points, any), at these points."""
        ends = np.diff(self.margins)[[0, -1]] / np.diff(self.knots)[[0, -1]]
        below = np.minimum(scores - self.knots[0], 0.0)
        above = np.maximum(scores - self.knots[-1], 0.0)
        margins = np.interp(scores, self.knots, self.margins) + ends[0] * below + ends[1] * above
        margins += (points[:, self.inputs :] @ self.effects)[:, None]
        return margins, np.interp(scores, self.knots, self.deviations)

    def parts(self, points: Array) -> Array:
        return np.asarray(self.predict(points)[0] + self.level)

    def predict(self, points: Array) -> tuple[Array, Array]:
        points = self.coordinates(points)
        margins, deviations = self.of_scores(borrowed("cheap_parts")(points), points)
        return margins - self.level, deviations

    def decided(self, points: Array, logics: list[Logic]) -> tuple[Array, Array]:
        """The score alone decides, and the run remembers it at the points of a pool."""
        points = self.coordinates(points)
        margins, deviations = self.of_scores(borrowed("score")(points)[:, None], points)
        return margins[:, 0] - self.level, deviations[:, 0]

    def fails(self, points: Array) -> Array:
        return self.decided(points, [self.logic])[0] <= 0


def _matched_knots(knots: Array, scores: Array, margins: Array) -> Array:
    """Return the knots on the margin's scale, however the score distorts it.

    Their quantiles are matched. Each bend also follows the noise, and so hides some of it.
    Schwarz's criterion says how many the rows can bear.
    """
    ranks = np.interp(knots, np.sort(scores), np.linspace(0, 1, len(scores)))
    quantiles = np.quantile(margins, ranks)
    options = []
    for stride in _STRIDES:
        bends = np.union1d(np.arange(0, len(knots), stride), [len(knots) - 1])
        places = np.interp(knots, knots[bends], quantiles[bends])
        terms = np.column_stack([np.ones(len(scores)), np.interp(scores, knots, places)])
        errors = margins - terms @ np.linalg.lstsq(terms, margins, rcond=None)[0]
        fit = len(scores) * np.log(errors @ errors + TINY)
        options.append((fit + len(bends) * np.log(len(scores)), places))
    return min(options, key=lambda option: option[0])[1]


def _local_lines(knots: Array, scores: Array, margins: Array) -> tuple[Array, Array]:
    """Return, at each knot, the value and the deviation of a line through the nearest rows."""
    count = int(max(_LEAST_ROWS, _ROW_SHARE * len(scores)))
    found = []
    for knot in knots:
        rows = np.argsort(np.abs(scores - knot), kind="stable")[:count]
        terms = np.column_stack([np.ones(len(rows)), (scores[rows] - knot) / (scores.std() + TINY)])
        line = np.linalg.lstsq(terms, margins[rows], rcond=None)[0]
        errors = margins[rows] - terms @ line
        found.append((line[0], np.sqrt(errors @ errors / max(len(rows) - 3, 1))))
    means, deviations = np.transpose(found)
    return means, deviations
