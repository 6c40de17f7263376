"""The result of a probability given data."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot
import scipy
from scipy import special

from otdirectional._core.estimates.integrals import WeightedPoints
from otdirectional._core.geometry.regions import Region, regions_of
from otdirectional._core.geometry.splitting import split_regions
from otdirectional._core.methods.conditional import Update
from otdirectional._core.protocols import BATCH_VALUES, TINY, Array
from otdirectional._core.surrogates.surrogate import Surrogate
from otdirectional._core.tracing.rays import Rays

from . import graphs
from .guided import GuidedResult
from .located import described
from .printing import Table

_WIDENED = (
    "A measurement is more precise than matters, so its error was widened to at most what a "
    "hundredth of a standard deviation of the inputs changes. The interval holds the effect."
)
_THE_MEAN = "the mean of its failing points, given the data"
# A Latin hypercube of the inputs' own law, for comparison.
_PRIOR_POINTS = 5000
_MOST_PICTURES = 6
# A smoother curve would hide humps.
_BANDWIDTH = 0.1


class ConditionalResult(GuidedResult):
    """A :class:`GuidedResult` given data, with the updated law of the inputs.

    Importance factors measure failure against that updated law. Derivatives, other laws, design
    values and partial factors rest on the inputs' own law, and are refused.
    """

    def getUpdatedSample(self) -> ot.Sample:
        """Return points of the inputs given the data. They are the surrogate's, with weights."""
        return self._physical_sample(self._update.points)

    def getUpdatedWeights(self) -> ot.Point:
        """Return the weights of those points, which sum to 1."""
        return ot.Point(self._update.weights)

    def getUpdatedMean(self) -> ot.PointWithDescription:
        """Return each input's mean given the data."""
        return described(
            self._moments[0, : self._space.inputs], self._space.names[: self._space.inputs]
        )

    def getUpdatedStandardDeviation(self) -> ot.PointWithDescription:
        """Return each input's standard deviation given the data."""
        return described(
            self._moments[1, : self._space.inputs], self._space.names[: self._space.inputs]
        )

    def getEvidence(self) -> float:
        """Return the density of the measured values, times the chance of the observed events."""
        with np.errstate(over="ignore"):
            return float(np.exp(self.getLogEvidence()))

    def getLogEvidence(self) -> float:
        """Return the logarithm of the evidence, which many measurements can take beyond a float."""
        return self._update.log_evidence

    def getEvidenceCoefficientOfVariation(self) -> float:
        """Return the relative error of the evidence."""
        return self._update.variation

    def drawUpdatedInput(self, input: int | str) -> ot.Graph:
        """Draw one input's density before and after the data.

        Parameters
        ----------
        input : int or str
            Its index or its name.
        """
        at, series = self._input_index(input), {}
        updates = {"before": self._no_update, "given the data": self._update}
        columns = [self._space.to_physical(one.points)[:, at] for one in updates.values()]
        ranges = (np.quantile(one, [0.001, 0.999]) for one in columns)
        places = np.unique([np.linspace(ends[0], ends[1], 200) for ends in ranges])
        for (legend, one), values in zip(updates.items(), columns, strict=True):
            if not np.ptp(values):
                raise RuntimeError(f"The input {self._space.names[at]!r} has a single value.")
            series[legend] = scipy.stats.gaussian_kde(values, _BANDWIDTH, one.weights)(places)
        name = self._space.names[at]
        return self._marked(graphs.curves(name, [name, "density"], places, series))

    def drawUpdatedInputs(self) -> ot.GridLayout:
        """Draw the same for each input, or for the six that the data change most."""
        centre, spread = (one[: self._space.inputs] for one in self._standard_moments)
        varies = self._moments[1, : self._space.inputs] > 1e-12 * np.abs(
            self._moments[0, : len(centre)]
        )
        changes = centre**2 + spread**2 - 2 * np.log(spread)
        shown = np.sort([at for at in np.argsort(-changes) if varies[at]][:_MOST_PICTURES])
        columns = min(len(shown), 2 if len(shown) == 4 else 3)
        grid = ot.GridLayout(-(-len(shown) // columns), columns)
        for place, at in enumerate(shown):
            graph = self.drawUpdatedInput(at)
            graph.setTitle("")
            graph.setLegendCorner([])
            graph.setLegendPosition("" if place else "upper right")
            graph.setYTitle("" if place % columns else "density")
            grid.setGraph(*divmod(place, columns), graph)
        grid.setTitle(
            "UNRELIABLE: " * (not self.isReliable()) + "The inputs, before and after the data"
        )
        return grid

    def getRegionDesignPoints(self) -> ot.Sample:
        """Return the mean of each region's failing points, in physical space."""
        if not self._has_data:
            return super().getRegionDesignPoints()
        means = [self._design_point(False, at, 0.0)[0] for at in range(len(self._regions))]
        return self._physical_sample(np.array(means))

    @property
    def _has_data(self) -> bool:
        return bool(self._record.provenance.get("data"))

    def _require_own_law(self, what: str) -> None:
        if self._has_data:
            raise RuntimeError(
                f"{what} cannot be had given data: that rests on the inputs' own law, which the "
                "data have replaced. Run again with the change that you have in mind."
            )

    @cached_property
    def _no_update(self) -> Update:
        size = min(_PRIOR_POINTS, 2 * BATCH_VALUES // self._space.dimension)
        scores = np.tile(special.ndtri((np.arange(size) + 0.5) / size), (self._space.dimension, 1))
        points = np.random.default_rng(0).permuted(scores, axis=1).T
        return Update(points, np.full(len(points), 1 / len(points)), 0.0, 0.0)

    @property
    def _update(self) -> Update:
        update = self._record.findings.get(Update) if self._has_data else self._no_update
        if update is None:
            raise RuntimeError(f"The run has no checked update (status: {self.getStatus()}).")
        return update

    @cached_property
    def _moments(self) -> Array:
        return _moments(self._space.to_physical(self._update.points), self._update.weights)

    @cached_property
    def _standard_moments(self) -> Array:
        return _moments(self._update.points, self._update.weights)

    def _standardised(self, points: Array) -> Array:
        if not self._has_data:
            return points
        centre, spread = self._standard_moments
        return np.asarray((points - centre) / spread)

    @cached_property
    def _surrogate(self) -> Surrogate | None:
        """Its slopes and design points know nothing of the measurements."""
        return None if self._has_data else super()._surrogate

    @cached_property
    def _regions(self) -> list[Region]:
        rays = self._record.rays
        if not (self._has_data and rays.share.any()):
            return super()._regions
        own = Rays.from_points(self._cloud.points - self._standard_moments[0], 1.0)
        own = replace(own, share=rays.share, clusters=rays.clusters, members=rays.members)
        return split_regions(own, regions_of(own, np.random.default_rng(0)), self._peaks)

    def _design_point(self, is_part: bool, index: int, probability: float) -> tuple[Array, str]:
        if not self._has_data:
            return super()._design_point(is_part, index, probability)
        cloud: WeightedPoints = self._cloud
        holds: Any = self._regions[index].holds if not is_part else 1.0
        if is_part and cloud.members is not None:
            holds = cloud.members[:, index]
        weights = cloud.weights * holds + TINY
        return weights @ cloud.points / weights.sum(), _THE_MEAN

    def _root_clouds(self) -> dict[str, tuple[Array, str]]:
        if not self._has_data:
            return super()._root_clouds()
        return {"fails, given the data": (self._cloud.points, "dot")}

    def _summary(self) -> list[list[str]]:
        update = self._record.findings.get(Update)
        rows = [["given", one["name"]] for one in self._record.provenance.get("data", [])]
        rows = rows if len(rows) <= _MOST_PICTURES else [["given", f"{len(rows)} data"]]
        evidence = [["log of the evidence", f"{update.log_evidence:.2f}"]] if update else []
        return [*super()._summary(), *rows, *evidence]

    def _notes(self) -> list[str]:
        update = self._record.findings.get(Update)
        is_widened = update is not None and update.widening > 1
        return [*super()._notes(), *[_WIDENED] * is_widened]

    def _input_columns(self) -> dict[str, Array]:
        mean, deviation = self._moments
        return {"updated mean": mean, "updated deviation": deviation} | super()._input_columns()

    def _extra_tables(self) -> list[Table]:
        return [] if self._has_data else super()._extra_tables()


def _moments(points: Array, weights: Array) -> Array:
    mean = weights @ points
    return np.array([mean, np.sqrt(weights @ (points - mean) ** 2) + TINY])
