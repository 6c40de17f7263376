"""What one surrogate predicts at every level, on a pool of points that serves them all."""

from dataclasses import dataclass, replace

import numpy as np

from otdirectional._core.estimates.exceedance import quantiles
from otdirectional._core.guides.point_density import PointDensity
from otdirectional._core.guides.surrogate import Surrogate
from otdirectional._core.methods.guided.learning import Pool, adapted_density
from otdirectional._core.protocols import BATCH_VALUES, Array

# Points for each rung: while the density is adapted, and in the pool that counts.
_SMALL_POOL, _POOL = 700, 3500
# A first density starts from the origin, and each adaptation takes it a decade or more further.
_FIRST_ADAPTATIONS = 4
# No rung lies beyond this many of the pool's points, or nothing could be fitted to it.
_LEAST_BEYOND = 20


@dataclass(frozen=True)
class Prediction:
    """A surrogate of the margin less ``centre``, and its warped means and deviations on a pool."""

    surrogate: Surrogate
    centre: float
    points: Array
    weights: Array
    means: Array
    deviations: Array

    @classmethod
    def on(
        cls,
        density: PointDensity,
        size: int,
        surrogate: Surrogate,
        centre: float,
        rng: np.random.Generator,
    ) -> "Prediction":
        points, weights = density.sample(size, rng)
        means, deviations = surrogate.predict(points)
        return cls(surrogate, centre, points, weights, means[:, 0], deviations[:, 0])

    def levels(self, probabilities: Array) -> Array:
        """Where the predicted margin has these probabilities."""
        warped = quantiles(self.means, self.weights / len(self.weights), probabilities)
        means = np.sort(self.means)
        rows = np.clip(np.searchsorted(means, warped), _LEAST_BEYOND, len(means) - 2)
        # Between two points: on one, a processor's last bit would decide whether it fails.
        warped = (means[rows] + means[rows + 1]) / 2
        return np.asarray(self.surrogate.process.warp.inverse(warped) + self.centre)

    def surrogate_at(self, level: float) -> Surrogate:
        return replace(self.surrogate, level=level - self.centre)

    def pool_at(self, level: float) -> Pool:
        surrogate = self.surrogate_at(level)
        scores = (self.means - surrogate.warped_level) / (surrogate.caution * self.deviations)
        return Pool(self.points, self.weights, scores)


def predict(
    density: PointDensity | None,
    surrogate: Surrogate,
    centre: float,
    rungs: Array,
    rng: np.random.Generator,
) -> tuple[PointDensity, Prediction]:
    """Adapt a density to the levels that have the probabilities ``rungs``, and draw from it."""
    dimension = surrogate.process.points.shape[1]
    adaptations = 1 if density else _FIRST_ADAPTATIONS + len(rungs) // 3
    density = density or PointDensity(np.zeros((1, dimension)), np.ones(1))
    for _ in range(adaptations):
        small = Prediction.on(density, _SMALL_POOL * len(rungs), surrogate, centre, rng)
        density = PointDensity.blend(
            [adapted_density(small.pool_at(level), surrogate, rng) for level in small.levels(rungs)]
        )
    size = min(_POOL * len(rungs), 5 * BATCH_VALUES // dimension)
    return density, Prediction.on(density, size, surrogate, centre, rng)
