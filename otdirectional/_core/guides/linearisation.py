"""The plane that approximates the limit state near a point."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from otdirectional._core.protocols import BATCH_VALUES, Array, Model

# Wide enough to step over numerical noise, narrow enough to stay on one face of the limit state.
_STEP = 0.1
# Wider than a root's error, and narrow enough for the limit state to be flat across the cloud.
_CLOUD_WIDTH = 0.5
# Signs say little each: this many per input give a normal to within about 20 degrees.
CLOUD_POINTS_PER_INPUT = 10
# With a smaller share of the cloud on one side, the boundary does not pass through it.
_LEAST_SIDE = 0.03
# The ridge keeps Newton's steps finite, since the two classes are often separable.
_RIDGE, _NEWTON_STEPS = 0.3, 8


@dataclass(frozen=True)
class Plane:
    """``normal`` points towards failure, which starts at ``offset`` along it."""

    normal: Array
    offset: float
    slope: float


def finite_difference_planes(model: Model, centres: Array) -> list[Plane | None]:
    """Planes by finite differences; None where the margin is flat or infinite."""
    count, dimension = centres.shape
    # Stepping towards zero keeps each coordinate inside the range that the model is given.
    steps = np.where(centres > 0, -_STEP, _STEP)
    blocks = np.array_split(
        np.arange(-1, dimension), 1 + count * dimension**2 // (2 * BATCH_VALUES)
    )
    margins = []
    for block in blocks:
        points = centres[:, None] + (block[:, None] == np.arange(dimension)) * steps[:, None]
        margins.append(model(points.reshape(-1, dimension)).reshape(count, -1))
    return [_tangent(model, *row) for row in zip(centres, steps, np.hstack(margins), strict=True)]


def _tangent(model: Model, centre: Array, steps: Array, margins: Array) -> Plane | None:
    size = np.abs(margins).max()
    if not 0 < size < np.inf or (margins == margins[0]).all():
        return None
    gradient = (margins[1:] / size - margins[0] / size) / steps
    slope = float(np.linalg.norm(gradient))
    normal = -gradient / slope
    return _facing(model, normal, normal @ centre + margins[0] / size / slope, slope * size)


def separating_plane(model: Model, root: Array, rng: np.random.Generator) -> Plane | None:
    """For a margin with no usable slope: logistic regression on a cloud around a root."""
    dimension = len(root)
    noise = rng.standard_normal((CLOUD_POINTS_PER_INPUT * dimension, dimension))
    blocks = np.array_split(noise, 1 + noise.size // (2 * BATCH_VALUES))
    fails = np.concatenate([model(root + _CLOUD_WIDTH * block) <= 0 for block in blocks])
    if not _LEAST_SIDE < fails.mean() < 1 - _LEAST_SIDE:
        return None
    features, weights = np.column_stack([noise, np.ones(len(noise))]), np.zeros(dimension + 1)
    for _ in range(_NEWTON_STEPS):
        chance = special.expit(features @ weights)
        hessian = (features.T * (chance * (1 - chance))) @ features + _RIDGE * np.eye(dimension + 1)
        gradient = features.T @ (fails - chance) - _RIDGE * weights
        weights += linalg.solve(hessian, gradient, assume_a="pos")
    length = float(np.linalg.norm(weights[:-1]))
    normal = weights[:-1] / length
    return _facing(model, normal, normal @ root - _CLOUD_WIDTH * weights[-1] / length, 0.0)


def _facing(model: Model, normal: Array, offset: float, slope: float) -> Plane:
    # The far face of a thin or bounded set looks back at a safe origin.
    if offset < 0 < model.origin:
        return Plane(-normal, -float(offset), slope)
    return Plane(normal, float(offset), slope)
