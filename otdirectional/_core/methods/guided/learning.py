"""The steps that cost no model call: fitting the surrogate, and sampling on it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from otdirectional._core.guides.gaussian_process import fit_process
from otdirectional._core.guides.part_planes import planes_of_parts
from otdirectional._core.guides.point_density import PointDensity
from otdirectional._core.guides.surrogate import Surrogate, Trend, deciding_parts
from otdirectional._core.logic import Logic
from otdirectional._core.protocols import BATCH_VALUES, TINY, Array

from .state import State

# The metric is stretched this many times in a first fit, and once in each later one.
_FIRST_STRETCHES = 4
# A fit takes time in the cube of its points, and beyond this many more than inputs gains little.
_MOST_EXTRA_POINTS = 1000
# A process fitted to few points is too sure of itself, by the factor that these last rounds show.
_RECENT_ROUNDS = 2
# The density is adapted on small pools, several times at first. This power flattens their masses.
_SMALL_POOL, _FIRST_ADAPTATIONS, _FLATTENING = 1500, 3, 0.8
# The pool that counts grows, within these sizes, until it adds this relative variance to a check.
_LEAST_POOL, _LARGEST_POOL, _POOL_VARIANCE = 4000, 100_000, 0.06
# With more doubt than this, the checks' error dwarfs the pool's.
_MUCH_DOUBT = 0.25
# Failing points are pulled in to this radius at most before they serve as centres.
_CENTRE_RADIUS = 6.0
# The share of the density at known failing points, and at the design points of the parts' planes.
_SEEN_SHARE, _PLANE_SHARE = 0.1, 0.6
# A process is a little too sure of itself, so its deviations are widened by this where it doubts.
_CAUTION = 1.3


@dataclass(frozen=True)
class Pool:
    """Independent points with their importance weights, and the surrogate's scores."""

    points: Array
    weights: Array
    scores: Array

    @property
    def chances(self) -> Array:
        return np.asarray(special.ndtr(-self.scores))

    @property
    def chances_of_error(self) -> Array:
        return np.asarray(special.ndtr(-np.abs(self.scores) / _CAUTION))

    @property
    def probability(self) -> float:
        return float(np.mean(self.weights * self.chances))

    @property
    def doubt(self) -> float:
        """The mass that the surrogate expects to have wrong, over the mass that it predicts."""
        return float(np.mean(self.weights * self.chances_of_error)) / max(self.probability, TINY)


def fit_surrogate(state: State, logic: Logic, additive: bool = False) -> tuple[State, Surrogate]:
    """The state keeps the kernels, from which the next fit starts."""
    parts, cheap, trend = finite_parts(state.parts), state.cheap, None
    if cheap is not None:
        cheap, guide = fit_surrogate(cheap, logic)
        values = finite_parts(cheap.parts)[-len(parts) :]
        trend = Trend(guide.process, trend_factors(parts, values))
        parts = parts - trend.factors * values
    most = state.points.shape[1] + _MOST_EXTRA_POINTS
    deciding = deciding_parts(logic, state.parts[:most])
    stretches = 1 if state.kernel else _FIRST_STRETCHES
    process = fit_process(
        state.points[:most], parts[:most], deciding, state.kernel, stretches, additive
    )
    caution = max(float(np.mean(state.misfits[-_RECENT_ROUNDS:] or [1.0])), 1.0)
    surrogate = Surrogate(process, logic, trend, caution)
    return replace(state, kernel=process.kernel, cheap=cheap), surrogate


def trend_factors(parts: Array, cheap: Array) -> Array:
    """The slope of each part against the cheap model's, by least squares."""
    centred = cheap - cheap.mean(axis=0)
    return np.asarray((centred * parts).sum(axis=0) / np.maximum((centred**2).sum(axis=0), TINY))


def finite_parts(parts: Array) -> Array:
    """An infinite margin counts as the largest finite one of its part."""
    largest = np.abs(parts).max(axis=0, where=np.isfinite(parts), initial=TINY)
    return np.clip(parts, -largest, largest)


def draw_pool(
    state: State, surrogate: Surrogate, checks: int, rng: np.random.Generator
) -> tuple[State, Pool]:
    """Adapt the density to the surrogate, then draw the points that the next round rests on."""
    dimension = state.points.shape[1]
    seen = state.points[surrogate.logic(state.parts) <= 0]
    seen = seen * np.minimum(_CENTRE_RADIUS / (np.linalg.norm(seen, axis=1) + TINY), 1.0)[:, None]
    density = state.density or PointDensity(np.zeros((1, dimension)), np.ones(1))
    planes = planes_of_parts(_AsModel(surrogate)) if surrogate.logic.size > 1 else None

    def with_planes(density: PointDensity) -> PointDensity:
        if planes is None:
            return density
        centres = planes.normals * planes.distances[:, None]
        return density.including(centres, planes.shares, _PLANE_SHARE)

    for _ in range(1 if state.density else _FIRST_ADAPTATIONS):
        searching = with_planes(density).including(seen, np.ones(len(seen)), _SEEN_SHARE)
        density = adapted_density(_pool(searching, surrogate, _SMALL_POOL, rng), surrogate, rng)
    pool = _pool(with_planes(density), surrogate, _LEAST_POOL, rng)
    terms = pool.weights * pool.chances / max(pool.probability, TINY)
    largest = min(_LARGEST_POOL, 5 * BATCH_VALUES // max(dimension, surrogate.logic.size))
    wanted = min(checks * terms.var() / _POOL_VARIANCE, largest)
    if wanted > _LEAST_POOL and pool.doubt < _MUCH_DOUBT:
        pool = _pool(with_planes(density), surrogate, int(wanted), rng)
    return replace(state, density=density), pool


def adapted_density(pool: Pool, surrogate: Surrogate, rng: np.random.Generator) -> PointDensity:
    masses = (pool.weights * (pool.chances + pool.chances_of_error)) ** _FLATTENING + TINY
    return PointDensity.fitted(pool.points, masses, surrogate, rng)


def _pool(density: PointDensity, surrogate: Surrogate, size: int, rng: np.random.Generator) -> Pool:
    points, weights = density.sample(size, rng)
    return Pool(points, weights, surrogate.scores(points))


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
