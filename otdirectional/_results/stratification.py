"""The result of adaptive directional stratification."""

import numpy as np
import openturns as ot

from otdirectional._core.methods.stratified.quadrants import quadrant_signs
from otdirectional._core.methods.stratified.steps import Strata
from otdirectional._core.protocols import Array

from . import graphs
from .printing import Table
from .result import DirectionalResult

_PRINTED_STRATA = 16


class StratificationResult(DirectionalResult):
    """A :class:`DirectionalResult` with the statistic T_k and the strata.

    These are empty when the run was cut short during its learning stage.
    """

    def getTStatistic(self) -> ot.PointWithDescription:
        """Return T_k by input name. With a quadrant orientation, each name is a rotated axis."""
        statistic = self._strata.t_statistic
        return self._by_input(statistic) if len(statistic) else ot.PointWithDescription()

    def getStratifiedInputs(self) -> ot.Indices:
        """Return the indices of the inputs whose signs define the strata."""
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
        """Draw T_k as bars."""
        title, axis = "Influence of each input's sign on failure", "statistic T"
        return self._marked(graphs.bars(title, axis, self._space.names, {"T": self._learned()}))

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

    def _learned(self) -> Array:
        if not len(self._strata.t_statistic):
            raise RuntimeError("The run ended during its learning stage: there are no strata.")
        return self._strata.t_statistic

    def _stratified_names(self) -> list[str]:
        return [self._space.names[index] for index in self._strata.chosen]

    def _stratum_labels(self) -> list[str]:
        signs = np.array(self.getStratumSigns())
        return ["".join(row) for row in np.where(signs > 0, "+", "-")]

    def _summary(self) -> list[list[str]]:
        rows = super()._summary()
        if self.isConditional():
            fixed = (f"{self._space.names[i]} = {x:g}" for i, x in self._record.pinned.items())
            rows.insert(1, ["conditional probability, given", ", ".join(fixed)])
        return rows

    def _input_columns(self) -> dict[str, Array]:
        statistic = self._strata.t_statistic
        return super()._input_columns() | ({"T_k": statistic} if len(statistic) else {})

    def _extra_tables(self) -> list[Table]:
        probabilities, allocation = self._strata.stratum_probabilities, self._strata.allocation
        if not len(probabilities):
            return []
        labels, shown = self._stratum_labels(), np.argsort(-probabilities)[:_PRINTED_STRATA]
        rows = [[labels[i], f"{probabilities[i]:.3e}", str(allocation[i])] for i in shown]
        signs = f"signs of {', '.join(self._stratified_names())}"
        return [Table([signs, "probability", "allocation"], rows)]
