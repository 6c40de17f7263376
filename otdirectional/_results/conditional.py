"""The result of a probability given data."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot
import scipy

from otdirectional._core.protocols import Array
from otdirectional._core.questions.given_data.question import Update

from . import graphs
from .analysis import FailureAnalysis
from .guided import GuidedResult
from .outcome import described
from .printing import Table
from .updating import AnalysisGivenData, moments, prior_of, update_of

_WIDENED = (
    "A measurement is more precise than matters, so its error was widened to at most what a "
    "hundredth of a standard deviation of the inputs changes. The interval holds the effect."
)
_MOST_PICTURES = 6
# A wider kernel than this, in standard deviations, would hide the humps of a density.
_BANDWIDTH = 0.1


class ConditionalResult(GuidedResult):
    """A :class:`GuidedResult` given data, with the updated law of the inputs.

    Importance factors measure failure against that updated law. Derivatives, other laws, design
    values and partial factors rest on the inputs' own law, and are refused.
    """

    def getUpdatedSample(self) -> ot.Sample:
        """Return points of the inputs given the data. They are the surrogate's, with weights."""
        return self._analysis.physical_sample(self._update.points)

    def getUpdatedWeights(self) -> ot.Point:
        """Return the weights of those points, which sum to 1."""
        return ot.Point(self._update.weights)

    def getUpdatedMean(self) -> ot.PointWithDescription:
        """Return each input's mean given the data."""
        names = self._analysis.input_names
        return described(self._moments[0][: len(names)], names)

    def getUpdatedStandardDeviation(self) -> ot.PointWithDescription:
        """Return each input's standard deviation given the data."""
        names = self._analysis.input_names
        return described(self._moments[1][: len(names)], names)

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
        at = self._analysis.input_index(input)
        name = self._analysis.space.names[at]
        series = {}
        updates = {"before": self._prior, "given the data": self._update}
        columns = [self._analysis.space.to_physical(one.points)[:, at] for one in updates.values()]
        ranges = (np.quantile(one, [0.001, 0.999]) for one in columns)
        places = np.unique([np.linspace(ends[0], ends[1], 200) for ends in ranges])
        for (legend, one), values in zip(updates.items(), columns, strict=True):
            if not np.ptp(values):
                raise RuntimeError(f"The input {name!r} has a single value.")
            series[legend] = scipy.stats.gaussian_kde(values, _BANDWIDTH, one.weights)(places)
        return self._marked(graphs.curves(name, [name, "density"], places, series))

    def drawUpdatedInputs(self) -> ot.GridLayout:
        """Draw the densities of each input, or of the six that the data change most."""
        inputs = self._analysis.space.inputs
        mean, deviation = self._moments
        varies = deviation > 1e-12 * np.abs(mean)
        centre, spread = moments(self._update.points, self._update.weights)
        # The inputs are ranked by the Kullback-Leibler divergence of a normal fit from the prior.
        changes = (centre**2 + spread**2 - 2 * np.log(spread))[:inputs]
        shown = np.sort([at for at in np.argsort(-changes) if varies[at]][:_MOST_PICTURES])
        columns = min(len(shown), 2 if len(shown) == 4 else 3)
        grid = ot.GridLayout(-(-len(shown) // columns), columns)
        for place, at in enumerate(shown):
            graph = self.drawUpdatedInput(at)
            graph.setTitle("")
            if place == 0:
                graphs.move_legend_above_curves(graph)
            else:
                graph.setLegendPosition("")
            graph.setYTitle("" if place % columns else "density")
            grid.setGraph(*divmod(place, columns), graph)
        grid.setTitle(
            "UNRELIABLE: " * (not self.isReliable()) + "The inputs, before and after the data"
        )
        return grid

    def getRegionDesignPoints(self) -> ot.Sample:
        """Return the mean of each region's failing points, in physical space."""
        return super().getRegionDesignPoints()

    @property
    def _has_data(self) -> bool:
        return bool(self._record.provenance.get("data"))

    @property
    def _analysis_class(self) -> type[FailureAnalysis]:
        return AnalysisGivenData if self._has_data else FailureAnalysis

    @cached_property
    def _prior(self) -> Update:
        return prior_of(self._analysis.space.dimension)

    @property
    def _update(self) -> Update:
        return update_of(self._record) if self._has_data else self._prior

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """Return the physical means and standard deviations given the data."""
        return moments(self._analysis.space.to_physical(self._update.points), self._update.weights)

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

    def _extra_columns(self) -> dict[str, Array]:
        mean, deviation = self._moments
        return {"updated mean": mean, "updated deviation": deviation}

    def _pictures(self) -> list[Callable[[], Any]]:
        return [*super()._pictures(), *[self.drawUpdatedInputs] * self._has_data]

    def _extra_tables(self) -> list[Table]:
        return [] if self._has_data else super()._extra_tables()
