"""Scores in a marginal's mean and standard deviation, from those in its own parameters."""

import numpy as np
import openturns as ot

from otdirectional._core.protocols import Array
from otdirectional._model.laws.maps.base import noting_failure
from otdirectional._model.openturns.kinds import kind_of

# The step is this share of a parameter's size, or of the law's spread if the parameter is zero.
_STEP = 1e-6


def moment_moves(marginal: ot.Distribution) -> tuple[list[int], Array] | None:
    """Return two parameters' indices, and their derivatives in the mean and the deviation.

    The derivatives have shape (2 parameters, 2 moments). The first two parameters are used, so that
    a shift or a bound stays where it is. Returns None if they cannot set the moments.
    """
    if kind_of(marginal) == "Normal":
        return [0, 1], np.eye(2)
    chosen = [1, 2] if kind_of(marginal) == "Student" else [0, 1]
    with noting_failure():
        parameters = np.array(marginal.getParameter())
        slopes = []
        deviation = marginal.getStandardDeviation()[0]
        for index in chosen:
            step = _STEP * (abs(parameters[index]) or deviation) * np.eye(len(parameters))[index]
            higher, lower = (_moments(marginal, parameters + move) for move in (step, -step))
            slopes.append((higher - lower) / (2 * step[index]))
        return chosen, np.linalg.inv(np.transpose(slopes))
    return None


def _moments(marginal: ot.Distribution, parameters: Array) -> Array:
    moved = ot.Distribution(marginal)
    moved.setParameter(parameters)
    return np.array([moved.getMean()[0], moved.getStandardDeviation()[0]])
