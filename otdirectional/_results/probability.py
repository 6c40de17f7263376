"""The probability of a result, and its interval."""

from typing import Any

import numpy as np
import openturns as ot
from scipy import special

from otdirectional._core.estimates.unknown import Bounds
from otdirectional._core.verify.interval import bounds
from otdirectional._model.openturns.studies import StudyGuard

from . import graphs
from .interval import central_interval, confidence_level, estimate_law, unknown_law
from .outcome import Outcome
from .record import Record

_AT_RANDOM = (
    "The estimate takes the calls that gave no value as missing at random. It would be {:.2e} if "
    "the model were safe wherever it gives none, and {:.2e} if it failed there."
)
OUTSIDE = (
    "The hazard lies outside the curve's range with a probability of {:.1e}, where the curve is "
    "taken as at its ends. The total would be {:.2e} if nothing failed there, and {:.2e} if all "
    "did."
)


class ProbabilityResult(StudyGuard, Outcome, ot.ProbabilitySimulationResult):
    """OpenTURNS' result, with an interval that suits a rare event."""

    def __init__(
        self,
        event: ot.RandomVector,
        probability: float,
        variance: float,
        outer: int,
        block: int,
        record: Record,
    ) -> None:
        if not probability:
            variance = unknown_law().getCovariance()[0, 0]
        ot.ProbabilitySimulationResult.__init__(self, event, probability, variance, outer, block)
        self._record = record
        self._seal()

    def setEvent(self, event: Any) -> None:
        """Set the event, as in OpenTURNS. The estimate does not change.

        Parameters
        ----------
        event : :class:`openturns.RandomVector`
            An event of the same inputs.
        """
        ot.ProbabilitySimulationResult.setEvent(self, event)
        self._seal()

    def getCoefficientOfVariation(self) -> float:
        """Return the standard deviation over the estimate: infinite for an estimate of zero."""
        probability = self.getProbabilityEstimate()
        return float(np.sqrt(self.getVarianceEstimate()) / probability) if probability else np.inf

    def getProbabilityDistribution(self) -> ot.Distribution:
        """Return the law of the probability given the run.

        Returns
        -------
        distribution : :class:`openturns.Distribution`
            Log-normal, with the estimate as its median, and widened when few rays inform the
            variance. For an estimate of zero it spans every order of magnitude.
        """
        variance = self.getVarianceEstimate()
        return estimate_law(self.getProbabilityEstimate(), variance, self._record.freedom)

    def getConfidenceLength(self, level: float | None = None) -> float:
        """Return the length of the interval of :meth:`getProbabilityDistribution`.

        Parameters
        ----------
        level : float, optional
            Confidence level, 0.95 by default. The interval is not centred on the estimate.
        """
        lower, upper = self._interval(confidence_level(level))
        return upper - lower

    def getProbabilityBounds(self) -> ot.Interval:
        """Return the estimate if the model is safe wherever it gave no value, and if it fails.

        Returns
        -------
        bounds : :class:`openturns.Interval`
            They differ under the NaN policy ``"unknown"``, and have no error bar. If crashes occur
            at safe inputs too, the upper one is about the share of calls that crash. For a total
            probability, they are for the hazard outside the fragility curve's range.
        """
        bounds = self._record.findings.get(Bounds)
        estimate = self.getProbabilityEstimate()
        return (
            ot.Interval(bounds.lower, bounds.upper) if bounds else ot.Interval(estimate, estimate)
        )

    def getGeneralisedReliabilityIndex(self) -> float:
        """Return the index beta for which Phi(-beta) is the estimate."""
        return float(-special.ndtri(self.getProbabilityEstimate()))

    def drawConvergence(self, level: float | None = None) -> ot.Graph:
        """Draw the estimate against the model calls, with its band.

        Parameters
        ----------
        level : float, optional
            Confidence level of the band, 0.95 by default.
        """
        level = confidence_level(level)
        history = self._record.history[self._record.history[:, 1] > 0]
        band = bounds(history[:, 1], history[:, 2], history[:, 3], level)
        title = f"{self._record.method}\nconvergence at level {level:g}"
        return self._marked(
            graphs.convergence(title, "model calls", history[:, 0], history[:, 1], band)
        )

    def _notes(self) -> list[str]:
        bounds = self._record.findings.get(Bounds)
        if bounds and bounds.outside is not None:
            return [OUTSIDE.format(bounds.outside, bounds.lower, bounds.upper)]
        return [_AT_RANDOM.format(bounds.lower, bounds.upper)] if bounds else []

    def _interval(self, level: float) -> tuple[float, float]:
        return central_interval(self.getProbabilityDistribution(), level)
