"""A pool of lives, and the order in which a check solves the instants of one."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from otdirectional._core.engine.pool import SURE, chances_of_failure
from otdirectional._core.protocols import Array
from otdirectional._core.questions.noisy_pool import NoisyPool
from otdirectional._core.verify.prediction import Prediction

from .lives import Lives

# For the order of a check, the predictor's errors follow Student's law with this freedom.
_FREEDOM = 4
# An instant is solved with this many times the root of its chance to show something new.
_EAGERNESS = 1.6
# The k-th instant is solved with a chance of at least the first number over k to the second. That
# power makes it rare for one life to take hundreds of calls.
_LEAST_REACH, _REACH_POWER = 0.25, 1.5
# The grid's error is judged from every instant, every second one and every fourth.
_STRIDES = 1, 2, 4


@dataclass(frozen=True, kw_only=True)
class LifePool(NoisyPool):
    """Each row is a life. Its point is its worst instant up to the first horizon by which it fails.

    The last levels are the first failure up to each of the ``horizons``, and after any instant that
    was ``survived``. Before them come the data's likelihood and failure up to that instant, if any.

    Attributes
    ----------
    level_scores, is_checked
        The scores, of shape (levels, pool), and whether each level needs checks.
    masses, mass_variances
        The predicted chance of failing first at each instant, and its variance in this pool.
    on_coarser_grids
        The predicted probability at the end, on the grid of each of the ``_STRIDES``.
    lives, instant_scores
        The lives and their scores, of shape (pool, instants), until the checks are drawn.
    """

    horizons: Array
    survived: int
    level_scores: Array
    is_checked: Array
    masses: Array
    mass_variances: Array
    on_coarser_grids: Array
    lives: Lives | None = None
    instant_scores: Array | None = None

    def without_points(self) -> "LifePool":
        return replace(self, lives=None, instant_scores=None, points=self.points[:, :0])

    def scores(self, levels: Array, rows: Array | None = None) -> Array:
        return self.level_scores if rows is None else self.level_scores[:, rows]

    def prediction(self, chances: Array, inflated_chances: Array, selection: Array) -> Prediction:
        """Given data and a survival, the evidence is the first level less the second.

        The pool's errors in those largely cancel, so the first has the variance of the difference.
        """
        found = super().prediction(chances, inflated_chances, selection)
        if len(chances) - len(self.horizons) < 2:
            return found
        of_evidence = np.var(self.weights * (chances[0] - chances[1]))
        return replace(
            found, pool_variances=np.append([of_evidence, 0.0], found.pool_variances[2:])
        )

    def are_checked(self, levels: int) -> Array:
        return self.is_checked


def least_until(scores: Array, cuts: Array) -> Array:
    """Return each life's least score up to each of the rising ``cuts``, of shape (lives, cuts)."""
    stretches = np.split(scores, np.maximum(cuts + 1, 0), axis=1)[:-1]
    least = np.column_stack([one.min(axis=1, initial=np.inf) for one in stretches])
    return np.minimum.accumulate(least, axis=1)


def curve_scores(scores: Array, survived: int) -> Array:
    """Return the score of failing first up to each instant, and after the one ``survived``."""
    before = scores[:, : survived + 1].min(axis=1, initial=np.inf, keepdims=True)
    curves = np.full(scores.shape, np.inf, dtype=scores.dtype)
    curves[:, survived + 1 :] = np.minimum.accumulate(scores[:, survived + 1 :], axis=1)
    return np.asarray(np.maximum(curves, -before))


def first_failures(curves: Array, weights: Array, inflation: float) -> tuple[Array, Array]:
    """Return the pool's chance of a first failure at each instant, and the variance of each.

    A doubtful life shares its chance among neighbouring instants. The variances are those of a
    life that fails at just one of them, so that they still add up when the chances are smoothed.
    """
    rows = curves[:, -1] < SURE
    chances = chances_of_failure(inflation * curves[rows].astype(float))
    terms = np.diff(chances, axis=1, prepend=0.0) * weights[rows, None] / len(weights)
    return terms.sum(axis=0), terms.sum(axis=1) @ terms


def on_coarser_grids(scores: Array, weights: Array, survived: int) -> Array:
    """Return the pool's chance of failing after the instant ``survived``, for each stride.

    It is the mean over the grid's shifts. Each keeps both ends, where a life may be at its worst.
    """
    stands = (scores[:, : survived + 1] >= 0).all(axis=1)
    fails = scores[:, survived + 1 :] < 0
    at_the_ends = fails[:, 0] | fails[:, -1]
    shares = [
        np.mean([at_the_ends | fails[:, at::stride].any(axis=1) for at in range(stride)], axis=0)
        for stride in _STRIDES
    ]
    return np.asarray(np.array(shares) @ (weights * stands) / len(weights))


def solving_order(scores: Array, cuts: Array) -> tuple[Array, Array]:
    """Return one life's instants in the order of a check, and the chance of solving each.

    An instant shows something new if it fails while no likelier one does before the next of the
    ``cuts``, which are the last instants of the levels.
    """
    order = np.lexsort([scores, np.searchsorted(cuts, np.arange(len(scores)))])
    scores = scores.clip(-1e6, 1e6).astype(float)
    chances = (special.stdtr(_FREEDOM, -scores) * _novelties(scores, cuts))[order]
    news = chances * np.append(1.0, np.cumprod(1 - chances)[:-1])
    ranks = np.argsort(-news, kind="stable")
    places = np.arange(1, len(scores) + 1)
    # The instants of a life share the predictor's error, so each says less than the one before.
    reaches = _EAGERNESS * np.sqrt(news[ranks] / places)
    reaches = np.clip(reaches, _LEAST_REACH / places**_REACH_POWER, 1.0)
    reaches[0] = 1.0
    return order[ranks], reaches


def _novelties(scores: Array, cuts: Array) -> Array:
    """Return what each instant adds to a likelier neighbour: their gap in score, up to 1.

    So a finer grid costs no more calls. No neighbour beyond one of the ``cuts`` counts.
    """
    gaps = np.diff(scores)
    to_earlier = np.append(1.0, np.where(gaps > 0, gaps, 1.0))
    to_later = np.append(np.where(gaps < 0, -gaps, 1.0), 1.0)
    to_later[cuts] = 1.0
    return np.asarray(np.minimum(to_earlier, to_later).clip(max=1.0))


def failures_by(cuts: Array, instants: Array, reaches: Array, fails: Array) -> Array:
    """Estimate without bias whether a life fails up to each of the ``cuts``.

    The solved ``instants`` come in their order. The first that shows such a failure counts for one
    over the chance of having got that far.
    """
    shows = fails & (instants <= cuts[:, None])
    return np.asarray(shows.any(axis=1) / reaches[shows.argmax(axis=1)])
