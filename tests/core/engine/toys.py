"""A toy guide and a toy question, which show all that the engine's two seams ask for."""

from dataclasses import dataclass, replace

import numpy as np

from otdirectional._core.engine.guide import Guide
from otdirectional._core.engine.pool import Pool
from otdirectional._core.engine.question import Calls, Question
from otdirectional._core.surrogates.predictor import Predictor


@dataclass(frozen=True, kw_only=True)
class Plane(Predictor):
    """A linear function of the coordinates for each part. It has no variance."""

    coefficients: np.ndarray

    @property
    def width(self):
        return len(self.coefficients) - 1

    def parts(self, points):
        return self.coefficients[0] + self.coordinates(points) @ self.coefficients[1:]


class LeastSquares(Guide):
    def fit(self, task, state):
        table = state.table[state.table.in_training_set]
        terms = np.column_stack([np.ones(len(table)), table.points])
        coefficients = np.linalg.lstsq(terms, table.parts, rcond=None)[0]
        return Plane(logic=task.logic, coefficients=coefficients)


def mirrored(points):
    return points * np.where(np.arange(points.shape[1]) == 0, -1.0, 1.0)


class BothWays(Question):
    """The probability of failing whichever way the first input acts. A check takes two calls."""

    def predicted(self, predictor, points, weights, cases):
        pool = Pool.at(predictor, points, weights)
        other = Pool.at(predictor, mirrored(points), weights)
        return replace(pool, means=np.maximum(pool.means, other.means))

    def calls(self, pool, rows, rng):
        points, counts, _ = super().calls(pool, rows, rng)
        pairs = np.stack([points, mirrored(points)], axis=1)
        return Calls(pairs.reshape(-1, points.shape[1]), 2 * counts)

    def judged(self, task, draw, answers):
        margins = np.maximum(task.logic(answers[draw.rows]), task.logic(answers[draw.rows + 1]))
        return replace(draw.checks, margins=margins)
