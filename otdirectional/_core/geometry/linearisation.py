"""The plane that approximates the limit state near a point."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from otdirectional._core.protocols import BATCH_VALUES, Array, Model

# This step is long beside numerical noise, and short enough to stay on one face of the limit state.
_STEP = 0.1
# With a noisy solver the step grows, up to this length.
_LONGEST_STEP = 2.0
# The step grows until the noise gives the normal about this relative error.
_NOISY_ERROR = 0.2
# A cloud of points is wider than a root's error, and so narrow that the limit state is flat across
# it.
_CLOUD_WIDTH = 0.5
# Signs say little each: this many per input give a normal to within about 20 degrees.
CLOUD_POINTS_PER_INPUT = 10
# A second cloud is flattened by this factor, which is about the error of the first one's normal.
_FLATTENING = 0.4
# With a smaller share of the cloud on one side, the boundary does not pass through it.
_LEAST_SIDE = 0.03
# This penalty keeps Newton's steps finite, since failing and safe points are often separable.
_RIDGE = 0.3
# A guide's fit need not converge.
_NEWTON_STEPS = 8


@dataclass(frozen=True)
class Plane:
    """``normal`` points towards failure, which starts at ``offset`` along it."""

    normal: Array
    offset: float
    slope: float


def finite_difference_planes(
    model: Model, centres: Array, noise: float = 0.0
) -> list[Plane | None]:
    """Planes of the part that decides at each centre; None where it is flat or infinite."""
    if not len(centres):
        return []
    step = np.clip(np.sqrt(2 * model.dimension) * noise / _NOISY_ERROR, _STEP, _LONGEST_STEP)
    # Stepping towards zero keeps each coordinate inside the range that the model is given.
    steps = np.where(centres > 0, -step, step)
    rows = np.arange(len(centres))
    margins: list[Array] = []
    for parts in _stepped_parts(model, centres, steps):
        if not margins:
            deciding = (parts[:, 0] == model.logic(parts[:, 0])[:, None]).argmax(axis=1)
        margins.append(parts[rows, :, deciding])
    return [_tangent(model, *row) for row in zip(centres, steps, np.hstack(margins), strict=True)]


def part_gradients(model: Model) -> Array:
    """Return the gradients at the origin, of shape (parts, inputs); zero where not finite."""
    origin = np.zeros((1, model.dimension))
    [parts] = np.hstack(list(_stepped_parts(model, origin, origin + _STEP)))
    with np.errstate(invalid="ignore", over="ignore"):
        gradients = (parts[1:] - parts[0]).T / _STEP
        return np.where(np.isfinite((gradients**2).sum(axis=1, keepdims=True)), gradients, 0.0)


def _stepped_parts(model: Model, centres: Array, steps: Array) -> Iterator[Array]:
    """Yield the parts' margins at each centre, and then one step along each input.

    They come in blocks of shape (centres, points, parts), so that a batch fits in memory.
    """
    count, dimension = centres.shape
    values = count * dimension * max(dimension, model.logic.size)
    blocks = min(1 + values // (2 * BATCH_VALUES), dimension)
    for block in np.array_split(np.arange(-1, dimension), blocks):
        points = centres[:, None] + (block[:, None] == np.arange(dimension)) * steps[:, None]
        yield model.parts(points.reshape(-1, dimension)).reshape(count, len(block), -1)


def _tangent(model: Model, centre: Array, steps: Array, margins: Array) -> Plane | None:
    size = np.abs(margins).max()
    if not 0 < size < np.inf or (margins == margins[0]).all():
        return None
    gradient = (margins[1:] / size - margins[0] / size) / steps
    slope = float(np.linalg.norm(gradient))
    normal = -gradient / slope
    return _facing(model, normal, normal @ centre + margins[0] / size / slope, slope * size)


def separating_plane(
    model: Model, root: Array, rng: np.random.Generator, guess: Array | None = None
) -> Plane | None:
    """For a margin with no usable slope: logistic regression on a cloud around a root.

    The cloud is flattened along a ``guess`` of the normal, which magnifies that guess's error.
    """
    dimension = len(root)
    guess = np.zeros(dimension) if guess is None else guess
    noise = rng.standard_normal((CLOUD_POINTS_PER_INPUT * dimension, dimension))
    cloud = noise - (1 - _FLATTENING) * np.outer(noise @ guess, guess)
    blocks = np.array_split(cloud, 1 + noise.size // (2 * BATCH_VALUES))
    fails = np.concatenate([model(root + _CLOUD_WIDTH * block) <= 0 for block in blocks])
    if not _LEAST_SIDE < fails.mean() < 1 - _LEAST_SIDE:
        return None
    features = np.column_stack([noise, np.ones(len(noise))])
    weights = np.zeros(dimension + 1)
    for _ in range(_NEWTON_STEPS):
        chance = special.expit(features @ weights)
        hessian = (features.T * (chance * (1 - chance))) @ features + _RIDGE * np.eye(dimension + 1)
        gradient = features.T @ (fails - chance) - _RIDGE * weights
        weights += linalg.solve(hessian, gradient, assume_a="pos")
    weights[:-1] += (1 / _FLATTENING - 1) * (weights[:-1] @ guess) * guess
    length = float(np.linalg.norm(weights[:-1]))
    normal = weights[:-1] / length
    return _facing(model, normal, normal @ root - _CLOUD_WIDTH * weights[-1] / length, 0.0)


def _facing(model: Model, normal: Array, offset: float, slope: float) -> Plane:
    # The far face of a thin or bounded set looks back at a safe origin.
    if offset < 0 < model.origin:
        return Plane(-normal, -float(offset), slope)
    return Plane(normal, float(offset), slope)
