"""An exceedance curve, with its band."""

from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot

from otdirectional import _checks
from otdirectional._core.estimates.exceedance import Curve
from otdirectional._core.estimates.unknown import Bounds
from otdirectional._core.protocols import Array
from otdirectional._core.verify.interval import bounds
from otdirectional._model.events.margins import input_space

from . import graphs
from .guidance import StandaloneResult
from .note.subject import Subject
from .outcome import between
from .printing import Report, Table
from .record import Record

_AT_RANDOM = "The curve takes the calls that gave no value as missing at random."


class ExceedanceResult(StandaloneResult):
    """The probability that an output passes a threshold, as a monotone curve.

    Get one from :meth:`ExceedanceCurve.getResult`. A question outside its range is refused. It
    holds no model, so it always pickles.
    """

    def __init__(
        self,
        record: Record,
        name: str,
        is_upper: bool,
        is_closed: bool,
        event: ot.RandomVector | None,
    ) -> None:
        self._event = event
        self._record = record
        self._name = name
        self._is_upper = is_upper
        self._is_closed = is_closed

    def computeProbability(self, threshold: float) -> float:
        """Return the probability that the output passes a threshold.

        Parameters
        ----------
        threshold : float
            Within :meth:`getThresholdRange`.
        """
        return self._at(threshold, self._probabilities)

    def computeProbabilityInterval(self, threshold: float, level: float = 0.95) -> ot.Interval:
        """Return a confidence interval of :meth:`computeProbability`.

        Parameters
        ----------
        threshold : float
            Within :meth:`getThresholdRange`.
        level : float
            Confidence level, for this threshold alone.
        """
        return ot.Interval(*(self._at(threshold, side) for side in self._band(level).T))

    def computeThreshold(self, probability: float) -> float:
        """Return the threshold that the output passes with a given probability.

        Parameters
        ----------
        probability : float
            Within :meth:`getProbabilityRange`.
        """
        return self._threshold(self._in_range(probability), self._probabilities)

    def computeThresholdInterval(self, probability: float, level: float = 0.95) -> ot.Interval:
        """Return a confidence interval of :meth:`computeThreshold`.

        Parameters
        ----------
        probability : float
            Within :meth:`getProbabilityRange`.
        level : float
            Confidence level.

        Returns
        -------
        interval : :class:`openturns.Interval`
            The thresholds whose own intervals hold the probability. An end that lies beyond the
            curve is infinite.
        """
        probability = self._in_range(probability)
        ends = sorted(self._threshold(probability, side) for side in self._band(level).T)
        return between(ends)

    def getThresholdRange(self) -> ot.Interval:
        """Return the thresholds that the curve covers."""
        return ot.Interval(*sorted(self._thresholds[[0, -1]].tolist()))

    def getProbabilityRange(self) -> ot.Interval:
        """Return the probabilities that the curve covers."""
        return ot.Interval(*self._probabilities[[-1, 0]].tolist())

    def draw(self, level: float = 0.95) -> ot.Graph:
        """Draw the curve on a logarithmic scale, with its band.

        Parameters
        ----------
        level : float
            Confidence level of the band, at each threshold alone.
        """
        band = self._band(level)
        axis = f"threshold of {graphs.output_name(self._name, 'the output')}"
        names = axis, f"P({self._comparison} threshold)", f"{100 * level:g} % interval"
        graph = graphs.exceedance(
            "Exceedance curve", names, self._thresholds, self._probabilities, band
        )
        return self._marked(graph)

    @property
    def _has_curve(self) -> bool:
        return bool(self._record.findings.get(Curve))

    @cached_property
    def _curve(self) -> Curve:
        if not self._has_curve:
            raise RuntimeError(f"The run gave no curve (status: {self.getStatus()}).")
        return self._record.findings[Curve]

    @cached_property
    def _probabilities(self) -> Array:
        return self._curve.monotone()

    @property
    def _smallest_probability(self) -> float:
        return float(self._probabilities[-1]) if self._has_curve else 0.0

    @property
    def _sign(self) -> float:
        """Return the factor that turns a level of the margin into a threshold of the output."""
        return -1.0 if self._is_upper else 1.0

    @property
    def _levels(self) -> Array:
        """Return the margin's levels, moved to the next float if the comparison is strict."""
        return self._curve.levels if self._is_closed else np.nextafter(self._curve.levels, np.inf)

    @property
    def _thresholds(self) -> Array:
        return self._sign * self._levels

    @property
    def _comparison(self) -> str:
        return f"{self._name} {'>' if self._is_upper else '<'}{'=' * self._is_closed}"

    def _figures(self) -> dict[str, Any]:
        names = "threshold", "probability", "lower", "upper"
        rows = np.column_stack([self._thresholds, self._probabilities, self._band(0.95)])
        return {"curve": [dict(zip(names, row, strict=True)) for row in rows]}

    def _band(self, level: float) -> Array:
        """Return the bounds, of shape (levels, 2), widened so that each is monotone."""
        curve = self._curve
        fitted = self._probabilities
        variances = curve.variances * (fitted / curve.probabilities) ** 2
        lower, upper = bounds(fitted, variances, curve.freedom, _checks.level(level)).T
        return np.column_stack(
            [np.minimum.accumulate(lower), np.maximum.accumulate(upper[::-1])[::-1]]
        )

    def _at(self, threshold: float, probabilities: Array) -> float:
        levels = self._levels
        level = self._sign * _checks.number("threshold", threshold)
        if not levels[-1] <= level <= levels[0]:
            low, high = sorted(self._thresholds[[0, -1]])
            raise ValueError(_outside("threshold", threshold, low, high))
        return float(np.exp(np.interp(level, levels[::-1], np.log(probabilities[::-1]))))

    def _in_range(self, probability: float) -> float:
        low, high = self._probabilities[[-1, 0]]
        if not low <= _checks.number("probability", probability) <= high:
            raise ValueError(_outside("probability", probability, low, high))
        return float(probability)

    def _threshold(self, probability: float, probabilities: Array) -> float:
        logs = np.log(probabilities[::-1])
        jumps = self._curve.jumps()
        level = np.interp(np.log(probability), logs, self._levels[::-1], -np.inf, np.inf)
        # On a jump the answer is the output's own value, and not the float beside it.
        beside = jumps[np.abs(jumps - level) <= 2 * np.abs(np.spacing(jumps))]
        return self._sign * float(beside[0] if len(beside) else level)

    def _subject(self) -> Subject:
        return Subject(
            [f"The event is that {self._comparison} a threshold, at every threshold."],
            self._event,
            None if self._event is None else input_space(self._event),
            [],
            [self.draw],
            checked="the probability at the furthest threshold that was checked",
            at_target=self._threshold_text,
        )

    def _threshold_text(self, probability: float) -> str:
        try:
            _, threshold, ends = self._row(probability)
        except ValueError:
            return "The curve does not reach it."
        return f"It is met at the threshold {threshold}, with a 95 % interval from {ends}."

    def _report(self) -> Report:
        estimator = f"{self.getGuide()} with random checks" if self.isGuided() else "runs of DIS"
        tables = [Table(["quantity", "value"], [*self._run_rows(), ["estimator", estimator]])]
        if self._has_curve:
            low, high = np.log10(self._probabilities[[-1, 0]])
            decades = 10.0 ** np.arange(min(np.floor(high), -1), low, -1)
            header = [f"P({self._comparison} threshold)", "threshold", "95 % interval"]
            tables.append(Table(header, [self._row(probability) for probability in decades]))
        return Report(self._record.method, self._record.warnings, tables, self._notes())

    def _notes(self) -> list[str]:
        return [*super()._notes(), *[_AT_RANDOM] * bool(self._record.findings.get(Bounds))]

    def _row(self, probability: float) -> list[str]:
        interval = self.computeThresholdInterval(probability)
        ends = f"{interval.getLowerBound()[0]:.5g} to {interval.getUpperBound()[0]:.5g}"
        return [f"{probability:.0e}", f"{self.computeThreshold(probability):.5g}", ends]

    def _state(self) -> dict[str, Any]:
        own = {"name": self._name, "is_upper": self._is_upper, "is_closed": self._is_closed}
        return own | {"record": self._record, "event": self._event, "duration": self._duration}

    def _load(self, state: dict[str, Any]) -> None:
        keys = "record", "name", "is_upper", "is_closed", "event"
        state = {"event": state.get("event")} | state
        ExceedanceResult.__init__(self, *(state[key] for key in keys))
        self._duration = state["duration"]


def _outside(name: str, value: float, low: float, high: float) -> str:
    digits = 17 if f"{value:g}" in (f"{low:g}", f"{high:g}") else 6
    value_text, low_text, high_text = (f"{number:.{digits}g}" for number in (value, low, high))
    return (
        f"The {name} {value_text} is outside the curve's range, {low_text} to {high_text}. "
        "The curve runs from the median to its smallest probability: lower that, or take the "
        "other tail."
    )
