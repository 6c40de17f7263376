"""The result of sequential directional importance sampling."""

from collections.abc import Callable
from typing import Any

import numpy as np
import openturns as ot

from otdirectional._core.estimates.sequential import Factor, Passes
from otdirectional._core.protocols import Array

from . import graphs
from .printing import Table
from .result import DirectionalResult


class SequentialResult(DirectionalResult):
    """A :class:`DirectionalResult` with the levels of SDIS and the paper's error estimate."""

    def getIndependentCoefficientOfVariation(self) -> float:
        """Return the coefficient of variation of Cheng and co-authors (their Eq. 32).

        It takes all samples as independent, so it is too small: use it only to compare with
        published figures.
        """
        probability = self.getProbabilityEstimate()
        variance = self._passes.independent_variance
        return float(np.sqrt(variance) / probability) if probability else np.inf

    def getPassesNumber(self) -> int:
        """Return the number of independent passes that the estimate pools."""
        return self._passes.count

    def drawLevels(self) -> ot.Graph:
        """Draw the running probability and the magnification of each step of the last pass."""
        return self._marked(graphs.levels(self._per_step("sigma"), self._running_figures()[0]))

    @property
    def _passes(self) -> Passes:
        return self._record.findings.get(Passes) or Passes(0, np.inf)

    @property
    def _levels(self) -> tuple[Factor, ...]:
        return self._passes.factors

    def _notes(self) -> list[str]:
        return [*super()._notes(), *self._passes.notes]

    def _per_step(self, key: str) -> Array:
        return np.array([getattr(level, key) for level in self._levels], dtype=float)

    def _running_figures(self) -> tuple[Array, Array]:
        """Return the probability and its coefficient of variation after each step.

        A step that reaches the event has the figures of all passes together.
        """
        probabilities = np.cumprod(self._per_step("ratio"))
        variations = np.sqrt(np.cumsum(self._per_step("variance")))
        if self._levels and self._levels[-1].sigma == 1 and self._levels[-1].threshold == 0:
            probabilities[-1] = self.getProbabilityEstimate()
            variations[-1] = self.getCoefficientOfVariation()
        return probabilities, variations

    def _pictures(self) -> list[Callable[[], Any]]:
        return [*super()._pictures(), self.drawLevels]

    def _extra_tables(self) -> list[Table]:
        columns = {
            "sigma": self._per_step("sigma"),
            "ratio": self._per_step("ratio"),
            "probability": self._running_figures()[0],
        }
        rows = [
            [str(step), *(f"{values[step]:.4g}" for values in columns.values())]
            for step in range(len(self._levels))
        ]
        return [Table(["step", *columns], rows)]
