"""The law of the inputs given data, and the analysis of failure against that law."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from otdirectional._core.estimates.integrals import WeightedPoints
from otdirectional._core.geometry.regions import Region, regions_of
from otdirectional._core.geometry.splitting import split_regions
from otdirectional._core.laws.discrete_input import DiscreteInput
from otdirectional._core.protocols import BATCH_VALUES, TINY, Array
from otdirectional._core.questions.given_data.question import Update
from otdirectional._core.tracing.rays import Rays
from otdirectional._model.laws.scenarios import levels_of

from .analysis import DesignPoint, Extent, FailureAnalysis
from .graphs import Clouds
from .record import Record

_THE_MEAN = "the mean of its failing points, given the data"
# This many points stand for the inputs' law before the data.
_PRIOR_POINTS = 5000


def prior_of(dimension: int) -> Update:
    """Return the update by no data, which is a Latin hypercube of the standard space."""
    size = min(_PRIOR_POINTS, 2 * BATCH_VALUES // dimension)
    scores = np.tile(special.ndtri((np.arange(size) + 0.5) / size), (dimension, 1))
    points = np.random.default_rng(0).permuted(scores, axis=1).T
    return Update(points, np.full(size, 1 / size), 0.0, 0.0)


def update_of(record: Record) -> Update:
    """Return the weighted points of the law given the data, or raise if the run has none."""
    update = record.findings.get(Update)
    if update is None:
        raise RuntimeError(f"The run has no checked update (status: {record.status}).")
    return update


def moments(points: Array, weights: Array) -> tuple[Array, Array]:
    """Return the means and standard deviations of points (n, d) whose weights (n,) sum to 1."""
    mean = weights @ points
    return mean, np.sqrt(weights @ (points - mean) ** 2) + TINY


class AnalysisGivenData(FailureAnalysis):
    """Measures failure against the updated law, and refuses what rests on the inputs' own."""

    def require_own_law(self, what: str) -> None:
        raise RuntimeError(
            f"{what} cannot be had given data: that rests on the inputs' own law, which the "
            "data have replaced. Run again with the change that you have in mind."
        )

    @cached_property
    def _standard_moments(self) -> tuple[Array, Array]:
        update = update_of(self.record)
        return moments(update.points, update.weights)

    def standardised(self, points: Array) -> Array:
        centre, spread = self._standard_moments
        return np.asarray((points - centre) / spread)

    def level_probabilities(self, one: DiscreteInput) -> Array:
        update = update_of(self.record)
        levels = one.levels_of_values(self.space.to_physical(update.points)[:, one.index])
        # A level that no updated point has is taken to be as rare as half of one.
        return np.maximum(
            np.bincount(levels, update.weights, len(one.weights)), update.weights.min() / 2
        )

    def state_probability(self, levels: Array) -> float:
        """Return the share of the updated points that are in the state."""
        update = update_of(self.record)
        own = levels_of(self.scenarios, self.space.to_physical(update.points))
        return float(update.weights @ (own == levels).all(axis=1))

    @cached_property
    def surrogate(self) -> None:
        """The surrogate is not used, since its slopes and design points ignore the data."""
        return None

    def _find_regions(self) -> list[Region]:
        """Group the failing points by their directions from the updated mean."""
        rays = self.rays
        centred = Rays.from_points(self.cloud.points - self._standard_moments[0], 1.0)
        centred = replace(centred, share=rays.share, clusters=rays.clusters, members=rays.members)
        return split_regions(centred, regions_of(centred, np.random.default_rng(0)), self.peaks)

    def region_points(self) -> Array:
        return np.array([_mean(self.cloud, region.holds) for region in self.regions])

    def design_point(self, extent: Extent, probability: float) -> DesignPoint:
        return DesignPoint(_mean(extent.sample, extent.holds), _THE_MEAN)

    def root_clouds(self) -> Clouds:
        return {"fails, given the data": (self.cloud.points, "dot")}


def _mean(sample: WeightedPoints, holds: Array) -> Array:
    weights = sample.weights * holds + TINY
    return np.asarray(weights @ sample.points / weights.sum())
