"""The probability of failure over a service life, and its hazard."""

from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot
from scipy import special

from otdirectional import _checks
from otdirectional._core.protocols import Array
from otdirectional._core.questions.lifetime.adaptation import DEPTH
from otdirectional._core.questions.lifetime.curve import Lifetime
from otdirectional._core.verify.interval import bounds
from otdirectional._model.events.margins import input_space

from . import graphs
from .guidance import StandaloneResult
from .note.criterion import criterion
from .note.subject import Judged, Subject
from .outcome import between, described
from .printing import Report, Table, span
from .record import Record

# The result has a note if continuous time would add the first share, and warns above the second.
_SMALL_GRID_ERROR, LARGE_GRID_ERROR = 0.02, 0.1
# The print has so many times, and so many inputs.
_SHOWN_TIMES, _SHOWN_INPUTS = 6, 5
_COLUMNS = "probability", "lower", "upper", "hazard", "hazard lower", "hazard upper"


def grid_text(error: float) -> str:
    return (
        "The instants are far apart for how fast the inputs or the model change: in continuous "
        f"time the probability would be at least about {error:.0%} higher. More cost few calls."
    )


class LifetimeResult(StandaloneResult):
    """A probability and a hazard against time. Get one from :meth:`LifetimeProbability.getResult`.

    A time counts as the last instant at or before it. Where the curve is below a hundredth of its
    end, an estimate is the surrogate's alone, and its interval starts at 0.
    """

    def __init__(self, record: Record, event: ot.RandomVector, instants: Array, name: str) -> None:
        self._record = record
        self._event = event
        self._instants = instants
        self._name = name

    def getInstants(self) -> ot.Point:
        """Return the instants, in order."""
        return ot.Point(self._instants)

    def getProbabilityEstimate(self) -> float:
        """Return the probability of any failure in the whole life, or 0 if there is no estimate."""
        return self._smallest_probability

    def getCoefficientOfVariation(self) -> float:
        """Return the relative error of :meth:`getProbabilityEstimate`."""
        return float(self._answer.variations[-1])

    def computeProbability(self, time: float) -> float:
        """Return the probability of any failure up to a time.

        Parameters
        ----------
        time : float
            From the first instant to the last.
        """
        return float(self._answer.probabilities[self._instant(time)])

    def computeProbabilityInterval(self, time: float, level: float = 0.95) -> ot.Interval:
        """Return a confidence interval of :meth:`computeProbability`.

        Parameters
        ----------
        time : float
            From the first instant to the last.
        level : float
            Confidence level, for this time alone.
        """
        return ot.Interval(*self._band(False, level)[self._instant(time)].tolist())

    def computeHazard(self, time: float) -> float:
        """Return the probability of failing at an instant, having survived the earlier ones.

        Parameters
        ----------
        time : float
            From the first instant to the last.
        """
        return float(self._answer.hazards[self._instant(time)])

    def computeHazardInterval(self, time: float, level: float = 0.95) -> ot.Interval:
        """Return a confidence interval of :meth:`computeHazard`.

        Parameters
        ----------
        time : float
            From the first instant to the last.
        level : float
            Confidence level, for this time alone.
        """
        return ot.Interval(*self._band(True, level)[self._instant(time)].tolist())

    def computeReliabilityIndex(self, time: float) -> float:
        """Return :meth:`computeProbability` as a reliability index.

        Parameters
        ----------
        time : float
            From the first instant to the last.
        """
        return float(-special.ndtri(self.computeProbability(time)))

    def computeReliabilityIndexInterval(self, time: float, level: float = 0.95) -> ot.Interval:
        """Return a confidence interval of :meth:`computeReliabilityIndex`.

        Parameters
        ----------
        time : float
            From the first instant to the last.
        level : float
            Confidence level, for this time alone.
        """
        return between(-special.ndtri(self._band(False, level)[self._instant(time), ::-1]))

    def computeHazardIndex(self, time: float) -> float:
        """Return :meth:`computeHazard` as a reliability index.

        Parameters
        ----------
        time : float
            From the first instant to the last.
        """
        return float(-special.ndtri(self.computeHazard(time)))

    def computeHazardIndexInterval(self, time: float, level: float = 0.95) -> ot.Interval:
        """Return a confidence interval of :meth:`computeHazardIndex`.

        Parameters
        ----------
        time : float
            From the first instant to the last.
        level : float
            Confidence level, for this time alone.
        """
        return between(-special.ndtri(self._band(True, level)[self._instant(time), ::-1]))

    def computeTime(self, probability: float, ofHazard: bool = False) -> float:
        """Return the first instant at which the curve passes a limit; infinite if it never does.

        Parameters
        ----------
        probability : float
            The limit.
        ofHazard : bool
            Whether it is a limit on the hazard.
        """
        return self._first_above(self._values(ofHazard), probability)

    def computeTimeInterval(
        self, probability: float, ofHazard: bool = False, level: float = 0.95
    ) -> ot.Interval:
        """Return the instants at which the two ends of the curve's interval pass a limit.

        Parameters
        ----------
        probability : float
            The limit.
        ofHazard : bool
            Whether it is a limit on the hazard.
        level : float
            Confidence level. An end that lies beyond the life is infinite.
        """
        lower, upper = self._band(ofHazard, level).T
        return between(np.array([self._first_above(one, probability) for one in (upper, lower)]))

    def getImportanceFactors(self) -> ot.PointWithDescription:
        """Return each input's share in how unusual the instant is at which a life fails.

        They come from the surrogate's failing lives, and are measured against the inputs' law
        before any data.
        """
        return described(self._answer.factors, input_space(self._event).names)

    def getDesignPoint(self) -> ot.PointWithDescription:
        """Return the likeliest physical inputs at which the surrogate fails at any one instant.

        Given a service history, it is the mean standard point at which lives fail.
        """
        space = input_space(self._event)
        return described(space.to_physical(self._answer.design_point[None])[0], space.names)

    def getDesignInstant(self) -> float:
        """Return the instant of :meth:`getDesignPoint`."""
        return float(self._instants[self._answer.design_instant])

    def getGridError(self) -> float:
        """Return about the share by which the probability would be higher in continuous time.

        It is extrapolated from coarser grids, on the surrogate. It is NaN if an input is new at
        each instant, since the instants are then part of the question.
        """
        return float(self._answer.grid_error)

    def getTable(self, level: float = 0.95) -> ot.Sample:
        """Return the curve and the hazard at each instant, which ``exportToCSVFile`` can save.

        Parameters
        ----------
        level : float
            Confidence level of the intervals.
        """
        columns = [self._values(False), self._band(False, level)]
        columns += [self._values(True), self._band(True, level)]
        table = ot.Sample(np.column_stack([self._instants, *columns]))
        table.setDescription(["time", *_COLUMNS])
        return table

    def draw(self, level: float = 0.95, ofIndex: bool = False) -> ot.Graph:
        """Draw the probability of any failure up to each time, with its band.

        Parameters
        ----------
        level : float
            Confidence level of the band, at each time alone.
        ofIndex : bool
            Whether to draw it as a reliability index.
        """
        return self._drawn("Failure up to each time", False, level, ofIndex)

    def drawHazard(self, level: float = 0.95, ofIndex: bool = False) -> ot.Graph:
        """Draw the hazard, with its band.

        Parameters
        ----------
        level : float
            Confidence level of the band, at each time alone.
        ofIndex : bool
            Whether to draw it as a reliability index.
        """
        return self._drawn("Hazard: failure in one step, having survived", True, level, ofIndex)

    def drawImportanceFactors(self) -> ot.Graph:
        """Draw :meth:`getImportanceFactors`."""
        names = input_space(self._event).names
        series = {"importance": self._answer.factors}
        return self._marked(graphs.bars("Importance over the life", "share", names, series))

    @cached_property
    def _answer(self) -> Lifetime:
        answer = self._record.findings.get(Lifetime)
        if answer is None:
            raise RuntimeError(f"The run gave no curve (status: {self.getStatus()}).")
        return answer

    @property
    def _smallest_probability(self) -> float:
        answer = self._record.findings.get(Lifetime)
        return float(answer.probabilities[-1]) if answer else 0.0

    def _instant(self, time: float) -> int:
        first, last = self._instants[[0, -1]]
        slack = 1e-9 * (last - first)
        if not first - slack <= _checks.number("time", time) <= last + slack:
            raise ValueError(f"The time {time} is outside the life, {first:g} to {last:g}.")
        return int(np.searchsorted(self._instants, time + slack, side="right") - 1)

    def _values(self, of_hazard: bool) -> Array:
        is_hazard = _checks.flag("hazard setting", of_hazard)
        return self._answer.hazards if is_hazard else self._answer.probabilities

    def _band(self, of_hazard: bool, level: float) -> Array:
        """Return the intervals, of shape (instants, 2). A survived instant has exactly 0."""
        answer = self._answer
        values = self._values(of_hazard)
        variations = answer.hazard_variations if of_hazard else answer.variations
        known = np.maximum(values, 1e-100)
        freedom = np.full(len(values), answer.freedom)
        band = bounds(known, (variations * known) ** 2, freedom, _checks.level(level))
        floor = DEPTH * answer.probabilities[-1]
        is_under = answer.probabilities < floor
        band[is_under, 0] = 0.0
        band[is_under, 1] = np.maximum(band[is_under, 1], floor)
        # Where no life of a pool fails first, the hazard is only known to be small.
        band[(values == 0) & ~is_under] = 0.0, floor
        band[: answer.first_instant] = 0.0
        return band

    def _first_above(self, values: Array, probability: float) -> float:
        if not 0 < _checks.number("probability", probability) < 1:
            raise ValueError(f"The probability must be within 0 and 1, not {probability}.")
        return float(self._instants[values > probability].min(initial=np.inf))

    def _drawn(self, title: str, of_hazard: bool, level: float, of_index: bool) -> ot.Graph:
        values = self._values(of_hazard)
        rows = (self._answer.probabilities >= DEPTH * self._smallest_probability) & (values > 0)
        rows = rows if rows.sum() > 1 else values >= 0
        least = values[rows & (values > 0)].min() / 10
        curves = [values[rows].clip(least), self._band(of_hazard, level)[rows].clip(least)]
        is_index = _checks.flag("index setting", of_index)
        if is_index:
            curves = [-special.ndtri(one.clip(max=1 - 1e-12)) for one in curves]
        quantity = "reliability index" if is_index else "probability"
        names = self._name, quantity, f"{100 * level:g} % interval"
        times = self._instants[rows]
        return self._marked(
            graphs.exceedance(title, names, times, curves[0], curves[1], not is_index)
        )

    def _figures(self) -> dict[str, Any]:
        rows = [
            dict(zip(("time", *_COLUMNS), row, strict=True)) for row in np.array(self.getTable())
        ]
        names = input_space(self._event).names
        return {
            "curve": rows,
            "importance factors": dict(zip(names, self._answer.factors, strict=True)),
            "design point": dict(zip(names, self.getDesignPoint(), strict=True)),
            "design instant": self.getDesignInstant(),
            "grid error": self.getGridError(),
        }

    def _notes(self) -> list[str]:
        error = self._answer.grid_error if self._smallest_probability else 0.0
        return [grid_text(error)] * (
            _SMALL_GRID_ERROR < error <= LARGE_GRID_ERROR
        ) + super()._notes()

    def _subject(self) -> Subject:
        first, last = self._instants[[0, -1]]
        life = (
            f"at any of {len(self._instants)} instants of {self._name} from {first:g} to {last:g}"
        )
        judged = []
        if probability := self._smallest_probability:
            name = "The reliability index for the whole life"
            judged.append(Judged(name, probability, *self._band(False, 0.95)[-1]))
        return Subject(
            [*criterion(self._event), f"A life fails if that holds {life}."],
            self._event,
            input_space(self._event),
            judged,
            [self.draw, self.drawHazard, self.drawImportanceFactors],
            checked="the probability for the whole life",
        )

    def _report(self) -> Report:
        tables = [Table(["quantity", "value"], self._run_rows())]
        if self._smallest_probability:
            table = np.array(self.getTable())[self._answer.first_instant :]
            shown = np.unique(np.linspace(0, len(table) - 1, _SHOWN_TIMES).round().astype(int))
            rows = [[f"{row[0]:g}", *_cells(*row[1:4]), *_cells(*row[4:])] for row in table[shown]]
            header = [self._name, "failed by then", "95 % interval", "hazard", "its interval"]
            tables += [Table(header, rows), self._input_table()]
        return Report(self._record.method, self._record.warnings, tables, self._notes())

    def _input_table(self) -> Table:
        factors, point = self._answer.factors, self.getDesignPoint()
        rows = [
            [point.getDescription()[at], f"{factors[at]:.2f}", f"{point[at]:.4g}"]
            for at in np.argsort(-factors)[:_SHOWN_INPUTS].tolist()
        ]
        place = f"design point, at {self.getDesignInstant():g}"
        return Table(["input", "importance", place], rows)

    def _state(self) -> dict[str, Any]:
        own = {"event": self._event, "instants": self._instants, "name": self._name}
        return own | {"record": self._record, "duration": self._duration}

    def _load(self, state: dict[str, Any]) -> None:
        keys = "record", "event", "instants", "name"
        LifetimeResult.__init__(self, *(state[key] for key in keys))
        self._duration = state["duration"]


def _cells(value: float, lower: float, upper: float) -> list[str]:
    return [f"{value:.2e}", span(lower, upper, ".2e")] if lower else ["", f"below {upper:.1e}"]
