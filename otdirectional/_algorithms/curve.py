"""The whole exceedance curve of an output."""

from typing import Any, ClassVar, NoReturn

import openturns as ot

from otdirectional._core.estimates.estimate import Estimate
from otdirectional._core.methods.curve.settings import Settings
from otdirectional._core.questions.exceedance import EveryLevel
from otdirectional._results import diagnosis
from otdirectional._results.curve import ExceedanceResult
from otdirectional._results.record import Record
from otdirectional._run.engine import LadderFallback
from otdirectional._run.samples import BOTH, checked_selection

from .engine import EngineSimulation

# No input goes far enough for a rarer event.
_SMALLEST = 1e-20


class ExceedanceCurve(EngineSimulation[ExceedanceResult]):
    """The probability of any threshold, and the threshold of any probability, from one run.

    It is guided by a surrogate, like :class:`GuidedDirectionalSampling`, and has the same
    settings. After a hand-over it goes down the tail with a few runs of
    :class:`DirectionalImportanceSampling`.

    Parameters
    ----------
    output : :class:`openturns.CompositeRandomVector`
        A scalar function of the random inputs.
    operator : :class:`openturns.ComparisonOperator`
        ``ot.Greater()`` for the upper tail, ``ot.Less()`` for the lower, or their closed forms.
    smallestProbability : float
        The curve runs from the median down to a little below this.

    Notes
    -----
    The target, a coefficient of variation of 0.1 by default, holds for each decade. Between two
    runs of DIS the error may be half as large again. ``maximumOuterSampling * blockSize`` caps the
    checks, or the directions of each run of DIS: one million by default, like the call cap.
    """

    _DEFAULTS: ClassVar[dict[str, Any]] = EngineSimulation._DEFAULTS | {
        "smallest": None,
        "is_upper": None,
        "is_closed": None,
    }

    def __init__(self, output: Any, operator: Any, smallestProbability: float) -> None:
        if not isinstance(output, ot.RandomVector | ot.RandomVectorImplementation):
            kind = type(output).__name__
            raise TypeError(f"The output must be an ot.CompositeRandomVector, not {kind}.")
        output = ot.RandomVector(output)
        if output.isEvent() or not output.isComposite() or output.getDimension() != 1:
            raise ValueError(
                "The output must be one scalar function of the inputs, as an "
                "ot.CompositeRandomVector of dimension 1, and not an event."
            )
        if not isinstance(operator, ot.ComparisonOperator | ot.ComparisonOperatorImplementation):
            kind = type(operator).__name__
            raise TypeError(f"The operator must be such as ot.Greater() or ot.Less(), not {kind}.")
        below, is_closed, above = (bool(operator(value, 0.0)) for value in (-1.0, 0.0, 1.0))
        if below == above:
            raise ValueError("The operator must choose a tail, as ot.Greater() and ot.Less() do.")
        closed = ot.GreaterOrEqual() if above else ot.LessOrEqual()
        # The margin of this event is the output itself, or its opposite.
        super().__init__(ot.ThresholdEvent(output, closed, 0.0))
        self._settings.update(is_upper=above, is_closed=is_closed)
        self.setSmallestProbability(smallestProbability)

    def getSmallestProbability(self) -> float:
        """Return the probability down to which the curve is wanted."""
        return float(self._settings["smallest"])

    def setSmallestProbability(self, smallestProbability: float) -> None:
        """Set the probability down to which the curve is wanted.

        Parameters
        ----------
        smallestProbability : float
            From 1e-20 to below 0.5.
        """
        self._set_smallest(smallestProbability, _SMALLEST)

    def setEvent(self, event: Any) -> NoReturn:
        """Refuse: a curve is of an output, not of one event.

        Parameters
        ----------
        event : :class:`openturns.RandomVector`
            Not used.
        """
        raise NotImplementedError("A curve has no single event: build another ExceedanceCurve.")

    def drawProbabilityConvergence(self, level: float | None = None) -> NoReturn:
        """Refuse: use ``draw`` of the result.

        Parameters
        ----------
        level : float
            Not used.
        """
        raise NotImplementedError("A curve has no single probability: use getResult().draw().")

    def _selected(self, of_outputs: bool, select: int) -> ot.Sample:
        if checked_selection(select) != BOTH:
            raise ValueError("A curve has no single event to select by: take BOTH, the default.")
        return super()._selected(of_outputs, select)

    def _check_settings(self) -> None:
        super()._check_settings()
        if not self._goal:
            raise ValueError(
                "A curve needs an accuracy target, by which to share its calls among the decades. "
                "Call setMaximumCoefficientOfVariation with a positive value."
            )

    @property
    def _question(self) -> EveryLevel:
        return EveryLevel(self.getSmallestProbability())

    @property
    def _wanted(self) -> Settings:
        return Settings(self._goal, self.getSmallestProbability(), self._size)

    @property
    def _fallback(self) -> LadderFallback:
        return LadderFallback(self._wanted, self._tracer)

    def _normal_status(self, estimate: Estimate) -> str:
        return diagnosis.COMPLETED if estimate.probability else diagnosis.NO_FAILURE

    def _result_of(self, estimate: Estimate, record: Record) -> ExceedanceResult:
        name = self._event.getFunction().getOutputDescription()[0]
        return ExceedanceResult(
            record, name, self._settings["is_upper"], self._settings["is_closed"], self._event
        )

    def _described(self) -> list[tuple[str, str]]:
        return [
            *super()._described(),
            ("smallestProbability", f"{self.getSmallestProbability():g}"),
        ]
