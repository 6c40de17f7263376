"""Scores every instant of many lives, with few predictions.

Most instants are far from failure, or follow one. A *screen* stands for the predictor there: lines
between a few instants if the lives are smooth on their grid, and otherwise a plane. It returns the
scores of a stretch of instants and whether each is too rough to keep, of shape (lives, stretch).
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from otdirectional._core.engine.pool import SURE
from otdirectional._core.protocols import TINY, Array
from otdirectional._core.surrogates.predictor import Predictor

from .lives import LifeLaw, Lives, Nodes

# In each of so many stretches of time, a plane is fitted to the predictions at so many points.
_STRETCHES, _FITTED_POINTS = 6, 600
# The plane stands for the predictor where it is sure to this many times its largest error.
_PLANE_ERRORS = 1.2
# Its scores there are multiplied by this, since its own errors are far larger than the model's.
_PLANE_TRUST = 5.0
# A line is off by about an eighth of the second difference at its ends, and is allowed this share.
_LINE_ERRORS = 0.25
# Larger scores would not fit in single precision.
_LARGEST = 1e30

Screen = Callable[[slice], tuple[Array, Array]]


def instant_scores(predictor: Predictor, law: LifeLaw, lives: Lives, survived: int) -> Array:
    """Return the score of each instant of each life, of shape (lives, instants)."""
    predictor = replace(predictor, level=predictor.centre)
    nodes = law.nodes
    screen = _lines(predictor, lives, nodes) if nodes else partial(_plane, predictor, lives)
    scores = np.empty((len(lives), len(law)), dtype=np.float32)
    has_failed = np.zeros(len(lives), dtype=bool)
    edges = np.union1d(np.linspace(0, len(law), _STRETCHES + 1).astype(int), [survived + 1])
    for first, end in pairwise(edges.tolist()):
        own, is_rough = screen(slice(first, end))
        is_sure = (own < -2 * SURE) & ~is_rough
        follows = has_failed[:, None] | (np.cumsum(is_sure, axis=1) > is_sure)
        is_anchor = lives.anchors[:, None] == np.arange(first, end)
        rows, columns = np.nonzero((is_rough & ~follows) | is_anchor)
        if len(rows):
            own[rows, columns] = np.divide(*_predicted(predictor, lives.at(rows, first + columns)))
        scores[:, first:end] = own.clip(-_LARGEST, _LARGEST)
        has_failed |= (own < -2 * SURE).any(axis=1)
    return scores


def _predicted(predictor: Predictor, points: Array) -> tuple[Array, Array]:
    means, deviations = predictor.decided(points, [predictor.logic])
    return means, predictor.deviation_inflation * deviations


def _lines(predictor: Predictor, lives: Lives, nodes: Nodes) -> Screen:
    """Predict at the nodes. Between them, a line will do unless its own error could matter."""
    every, count = np.arange(len(lives)), len(nodes.instants)
    points = lives.at(every.repeat(count), np.tile(nodes.instants, len(lives)))
    means, deviations = np.reshape(_predicted(predictor, points), (2, len(lives), count))
    means = means.clip(-_LARGEST, _LARGEST)
    bends = np.pad(np.abs(np.diff(means, 2)), ((0, 0), (1, 1)), mode="edge")
    errors = _LINE_ERRORS * np.maximum(bends[:, :-1], bends[:, 1:])

    def screen(instants: slice) -> tuple[Array, Array]:
        of_line, of_model = errors[:, nodes.spans[instants]], nodes.between(deviations, instants)
        scores = nodes.between(means, instants) / (of_model + of_line)
        return scores, (np.abs(scores) <= 2 * SURE) & (of_line > of_model)

    return screen


def _plane(predictor: Predictor, lives: Lives, instants: slice) -> tuple[Array, Array]:
    """Fit a plane, whose scores pass twice ``SURE`` only beyond doubt.

    Half of its points are anchors, since usual instants would not show it a rare failure mode.
    """
    rng = np.random.default_rng(0)
    rows = rng.integers(len(lives), size=_FITTED_POINTS)
    drawn = rng.integers(instants.start, instants.stop, _FITTED_POINTS)
    points = lives.at(rows, np.where(np.arange(len(rows)) % 2, drawn, lives.anchors[rows]))
    points[:, -1] = lives.places[drawn]
    means, deviations = _predicted(predictor, points)
    means = np.nan_to_num(means, posinf=0.0, neginf=0.0)
    terms = np.column_stack([points, np.ones(len(points))])
    plane = np.linalg.lstsq(terms, means, rcond=None)[0]
    errors = means - terms @ plane
    doubt = 2 * SURE * np.quantile(deviations, 0.9) + TINY
    margins = lives.linear(plane[:-1], instants) + plane[-1]
    reaches = _PLANE_ERRORS * np.where(margins > 0, -errors.min(), errors.max()) + doubt
    scores = 2 * SURE * margins / reaches
    is_rough = np.abs(scores) <= 2 * SURE
    return np.where(is_rough, scores, _PLANE_TRUST * scores), is_rough
