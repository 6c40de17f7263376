"""What a surrogate foresees, and the points that would teach it most."""

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from otdirectional._core.guides.part_planes import planes_of_parts
from otdirectional._core.guides.point_density import PointDensity
from otdirectional._core.guides.surrogate import Surrogate
from otdirectional._core.protocols import TINY, Array
from otdirectional._core.weights import resample

from .checks import check_density
from .planning import LEAST_ROUND
from .pool import POOL_SIZE, Pool, chances_of_error
from .state import Guide, State, Task

# A first density starts at the origin, and each adaptation takes it a few decades further.
_FIRST_ADAPTATIONS = 3
# The share of the density at known failing points, and at the design points of a system's parts.
_LEAD_SHARE = 0.3


def new_guide(
    task: Task, state: State, surrogate: Surrogate, rng: np.random.Generator
) -> tuple[Guide, Pool]:
    """With the pool that its foresight rests on."""
    size = int(POOL_SIZE * np.sqrt(task.question.decades))
    density = _adapted_density(task, state, surrogate, size, rng)
    pool = Pool.drawn(surrogate, density, 2 * size, rng)
    levels = _levels(task, state, pool)
    scores = pool.scores(levels)
    prediction, errors = check_density(task, pool, scores)[1], chances_of_error(scores)
    masses = pool.weights * (1 / (prediction.integrals + TINY) @ errors)
    rows = np.unique(resample(masses + TINY, POOL_SIZE, rng))
    worst = errors[:, rows].max(axis=0)
    return Guide(surrogate, density, levels, prediction, pool.points[rows], worst), pool


def learning_points(state: State, guide: Guide, size: int) -> Array:
    """They never enter the estimate, so they are spread out rather than random."""
    process = guide.surrogate.process
    stretched, chosen = guide.candidates @ process.kernel.metric, list[int]()
    tried = np.vstack([process.points, state.table.points[~state.table.is_known]])
    distances = cdist(stretched, tried @ process.kernel.metric).min(axis=1)
    worth = np.sqrt(guide.errors) + TINY
    for _ in range(min(size, len(stretched))):
        chosen.append(int((distances * worth).argmax()))
        distances = np.minimum(distances, cdist(stretched, stretched[chosen[-1:]])[:, 0])
    return np.asarray(guide.candidates[np.unique(chosen).astype(int)])


def _levels(task: Task, state: State, pool: Pool, is_coarse: bool = False) -> Array:
    return np.unique(task.question.levels(pool, is_coarse).clip(task.floor(state.table)))[::-1]


def _adapted_density(
    task: Task, state: State, surrogate: Surrogate, size: int, rng: np.random.Generator
) -> PointDensity:
    table = state.table[state.table.taught]
    seen = table.points[task.logic(table.parts) <= surrogate.centre]
    if state.guide is None:
        # Among many inputs, a failing point lies far from where its region's probability is.
        seen = surrogate.design_points(surrogate.roots(seen[:LEAST_ROUND]))
    centres, shares = np.empty((0, task.dimension)), np.empty(0)
    if task.logic.size > 1:
        planes = planes_of_parts(_AsModel(surrogate))
        centres, shares = planes.normals * planes.distances[:, None], planes.shares
    density = PointDensity(np.zeros((1, task.dimension)), np.ones(1))
    density = density.including(centres, shares, _LEAD_SHARE)
    density = state.guide.density if state.guide else density
    for _ in range(1 if state.guide else _FIRST_ADAPTATIONS + task.question.decades // 2):
        searching = density.including(seen, np.ones(len(seen)), _LEAD_SHARE)
        pool = Pool.drawn(surrogate, searching, size, rng)
        scores = pool.scores(_levels(task, state, pool, is_coarse=True))
        # With their whole tails, which lead a first density to a failure set that is far away.
        masses = pool.weights * (special.ndtr(-scores) + special.ndtr(-np.abs(scores)))
        fitted = [PointDensity.fitted(pool.points, one + TINY, surrogate, rng) for one in masses]
        density = PointDensity.blend(fitted).including(centres, shares, _LEAD_SHARE)
    return density


class _AsModel:
    """The surrogate's means, for guides that were written for the real model."""

    remaining, calls = np.inf, 0

    def __init__(self, surrogate: Surrogate) -> None:
        self._surrogate, self.logic = surrogate, surrogate.logic
        self.dimension = surrogate.process.points.shape[1]
        self.origin_parts = self.parts(np.zeros((1, self.dimension)))[0]
        self.origin = float(self.logic(self.origin_parts[None])[0])

    def __call__(self, points: Array) -> Array:
        return self.logic(self.parts(points))

    def parts(self, points: Array) -> Array:
        return self._surrogate.predict(points)[0] if len(points) else np.empty((0, self.logic.size))

    def require(self, probability: float) -> None:
        """It has no limit on its inputs."""

    def resolve(self, length: float) -> None:
        """It rounds no point."""
