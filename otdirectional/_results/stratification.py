"""The result of adaptive directional stratification."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from otdirectional._core.methods.stratified.quadrants import quadrant_signs, rotate
from otdirectional._core.methods.stratified.ranking import Resolution
from otdirectional._core.methods.stratified.steps import Strata
from otdirectional._core.protocols import Array

from . import graphs
from .outcome import described
from .printing import Report, Table, shortened
from .result import DirectionalResult

_PRINTED_ROWS = 16
_ROTATED = "T_k and the strata are those of rotated axes, not of the inputs: see getQuadrantAxes."
_SATURATED = (
    "T_k cannot rank {}: nearly all failures have one sign of each, so each T_k is near its "
    "ceiling. The tail importance factors rank them."
)
_ALL_NOISE = "T_k cannot rank anything: no entry stands out from noise. More draws may help."


class StratificationResult(DirectionalResult):
    """A :class:`DirectionalResult` with the statistic T_k and the strata.

    These are empty when the run was cut short during its learning stage.
    """

    def getTStatistic(self) -> ot.PointWithDescription:
        """Return T_k by input name or, with a quadrant orientation, by rotated axis."""
        return self._by_axis(self._strata.t_statistic)

    def getTStatisticStandardDeviation(self) -> ot.PointWithDescription:
        """Return the standard deviation of each T_k from one run to the next."""
        return self._by_axis(self._resolution.deviation)

    def getTStatisticNoiseLevel(self) -> ot.PointWithDescription:
        """Return the level that each T_k can reach by noise alone.

        In 19 runs of 20, no input whose sign plays no part goes above its level.
        """
        return self._by_axis(self._resolution.noise)

    def getTStatisticRanks(self) -> ot.Indices:
        """Return each input's rank by T_k, from 1. Inputs that it cannot tell apart share one."""
        return ot.Indices(self._resolution.ranks.tolist())

    def getQuadrantAxes(self) -> ot.Sample:
        """Return the quadrants' axes in standard space, as one unit row for each entry of T_k."""
        axes = ot.Sample(rotate(np.eye(self._analysis.space.dimension), self._strata.orientation))
        axes.setDescription(self._analysis.space.names)
        return axes

    def getStratifiedInputs(self) -> ot.Indices:
        """Return the indices of the inputs, or rotated axes, whose signs define the strata."""
        return ot.Indices(self._strata.chosen.tolist())

    def getStratumSigns(self) -> ot.Sample:
        """Return one row per stratum, with the signs of the stratified inputs."""
        names = self._stratified_names()
        if not names:
            return ot.Sample()
        signs = ot.Sample(quadrant_signs(np.arange(2 ** len(names)), len(names)))
        signs.setDescription(names)
        return signs

    def getStratumProbabilities(self) -> ot.Point:
        """Return the probability of failing inside each stratum. They sum to the estimate."""
        return ot.Point(self._strata.stratum_probabilities)

    def getStratumAllocation(self) -> ot.Indices:
        """Return the half draws that each stratum received after the learning stage.

        With ``RandomDirection`` a half draw is one direction.
        """
        return ot.Indices(self._strata.allocation.tolist())

    def isConditional(self) -> bool:
        """Return whether the estimate is conditional on inputs fixed at conservative values."""
        return bool(self._record.pinned)

    def drawTStatistic(self) -> ot.Graph:
        """Draw T_k as bars, with one standard deviation each way, beside its noise level."""
        series = {"T": self._learned()}
        resolution = self._strata.resolution
        series |= {"reached by noise alone": resolution.noise} if resolution else {}
        title = f"Influence of each {self._axis_kind}'s sign on failure"
        errors = resolution.deviation if resolution else None
        return self._marked(graphs.bars(title, "statistic T", self._axis_names, series, errors))

    def drawStrata(self) -> ot.Graph:
        """Draw each stratum's share of the probability and of the directions."""
        self._learned()
        totals = {
            "probability": self._strata.stratum_probabilities,
            "rays": self._strata.allocation,
        }
        series = {legend: values / (values.sum() or 1) for legend, values in totals.items()}
        labels = [
            " ".join(label).replace("-", "\N{MINUS SIGN}") for label in self._stratum_labels()
        ]
        title = f"Strata, by the signs of\n{', '.join(self._stratified_names())}"
        return self._marked(graphs.bars(title, "share", labels, series))

    def __repr__(self) -> str:
        return super().__repr__() + (" conditional=true" if self.isConditional() else "")

    @property
    def _strata(self) -> Strata:
        return self._record.findings.get(Strata) or Strata(*np.empty((4, 0)))

    @property
    def _resolution(self) -> Resolution:
        if len(self._strata.t_statistic) and not self._strata.resolution:
            raise RuntimeError("This result was stored without the error of T_k: run ADS again.")
        return self._strata.resolution or Resolution(*np.empty((4, 0)))

    @property
    def _axis_kind(self) -> str:
        return "input" if self._strata.orientation is None else "axis"

    @property
    def _axis_names(self) -> list[str]:
        if self._strata.orientation is None:
            return self._analysis.space.names
        return [f"axis {index}" for index in range(self._analysis.space.dimension)]

    def _by_axis(self, values: Array) -> ot.PointWithDescription:
        return described(values, self._axis_names) if len(values) else ot.PointWithDescription()

    def _learned(self) -> Array:
        if not len(self._strata.t_statistic):
            raise RuntimeError("The run ended during its learning stage: there are no strata.")
        return self._strata.t_statistic

    def _stratified_names(self) -> list[str]:
        return [self._axis_names[index] for index in self._strata.chosen]

    def _stratum_labels(self) -> list[str]:
        signs = np.array(self.getStratumSigns())
        return ["".join(row) for row in np.where(signs > 0, "+", "-")]

    def _summary(self) -> list[list[str]]:
        rows = super()._summary()
        if self.isConditional():
            fixed = (
                f"{self._analysis.space.names[i]} = {x:g}" for i, x in self._record.pinned.items()
            )
            rows.insert(1, ["conditional probability, given", ", ".join(fixed)])
        return rows

    def _notes(self) -> list[str]:
        notes = super()._notes()
        resolution = self._strata.resolution
        if self._strata.orientation is not None:
            notes.append(_ROTATED)
        if resolution is None:
            return notes
        stands_out = self._strata.t_statistic > resolution.noise
        saturated = np.flatnonzero(resolution.is_saturated & stands_out)
        if len(saturated) > 1:
            names = [self._axis_names[at] for at in saturated[:_PRINTED_ROWS]]
            notes.append(_SATURATED.format(", ".join(names)))
        return notes if stands_out.any() else [*notes, _ALL_NOISE]

    def _statistic_table(self) -> Table:
        statistic = self._strata.t_statistic
        resolution = self._strata.resolution
        columns = {"T_k": statistic}
        if resolution:
            columns |= {"standard deviation": resolution.deviation, "noise level": resolution.noise}
            columns |= {"rank": resolution.ranks}
        names = self._axis_names
        shown = np.argsort(-statistic, kind="stable")[:_PRINTED_ROWS]
        rows = [[names[at], *(f"{one[at]:.3g}" for one in columns.values())] for at in shown]
        return shortened([self._axis_kind, *columns], rows, len(names))

    def _pictures(self) -> list[Callable[[], Any]]:
        return [*super()._pictures(), self.drawTStatistic]

    def _brief_report(self) -> Report:
        """T_k is what this method is run for, so even a print has its table."""
        report = super()._brief_report()
        return replace(report, tables=[*report.tables, *self._extra_tables()[:1]])

    def _extra_tables(self) -> list[Table]:
        probabilities = self._strata.stratum_probabilities
        allocation = self._strata.allocation
        if not len(probabilities):
            return []
        labels = self._stratum_labels()
        shown = np.argsort(-probabilities)[:_PRINTED_ROWS]
        rows = [[labels[i], f"{probabilities[i]:.3e}", str(allocation[i])] for i in shown]
        signs = f"signs of {', '.join(self._stratified_names())}"
        return [self._statistic_table(), Table([signs, "probability", "allocation"], rows)]
