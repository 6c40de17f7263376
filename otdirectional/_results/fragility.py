"""A fragility curve, with its band."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot
from scipy import interpolate, special

from otdirectional import _checks
from otdirectional._core.bundles import Bundles
from otdirectional._core.estimates.findings import Findings
from otdirectional._core.estimates.unknown import Bounds
from otdirectional._core.protocols import NEGLIGIBLE_SHARE, REACH, TINY, Array
from otdirectional._core.questions.fragility.question import Fragility
from otdirectional._core.verify.interval import bounds
from otdirectional._model.events.margins import EventMargin, input_space
from otdirectional._model.events.parameters import Parameters
from otdirectional._model.openturns.formulas import apply_outer

from . import graphs
from .guidance import StandaloneResult
from .note.criterion import criterion
from .note.subject import Judged, Subject
from .outcome import between, described
from .printing import Report, Table, span
from .probability import OUTSIDE
from .record import Record
from .result import DirectionalResult

# An inverse is looked for, and a hazard is summed, over this many values of the parameter.
_FINE = 2001
# Probabilities are kept within these, so that their indices are finite.
_LIMITS = 1e-30, 1 - 1e-12
# The parts of a system are drawn if there are at most so many.
_MOST_DRAWN = 30


class FragilityResult(StandaloneResult):
    """A probability against a parameter. Get one from :meth:`FragilityCurve.getResult`.

    Below the run's smallest probability, an estimate is the surrogate's alone, and its interval
    goes from 0 to at least that floor.
    """

    def __init__(
        self,
        record: Record,
        event: ot.RandomVector,
        parameters: Parameters,
        floor: float,
        row: int = 0,
    ) -> None:
        self._record = record
        self._event = event
        self._parameters = parameters
        self._floor = floor
        self._row = row

    def computeProbability(self, parameter: float) -> float:
        """Return the probability at one value of the parameter.

        Parameters
        ----------
        parameter : float
            Within the range.
        """
        return float(self._at(self._in_range(parameter))[0][0])

    def computeProbabilityInterval(self, parameter: float, level: float = 0.95) -> ot.Interval:
        """Return a confidence interval of :meth:`computeProbability`.

        Parameters
        ----------
        parameter : float
            Within the range.
        level : float
            Confidence level, for this value alone.
        """
        return ot.Interval(*self._band(self._in_range(parameter), level)[0].tolist())

    def computeParameter(self, probability: float) -> float:
        """Return the lowest value of the parameter at which the curve crosses a probability.

        Parameters
        ----------
        probability : float
            One that the curve takes, above its floor.
        """
        values = self._values(_FINE)
        logs = np.log(self._at(values)[0])
        low = max(np.exp(logs.min()), self._floor)
        high = np.exp(logs.max())
        if not low <= _checks.number("probability", probability) <= high:
            raise ValueError(
                f"The curve goes from {low:.3g} to {high:.3g}, and not to {probability}."
            )
        gaps = logs - np.log(probability)
        at = int(np.argmax(gaps[:-1] * gaps[1:] <= 0))
        return float(
            values[at] + np.ptp(values[at : at + 2]) * gaps[at] / (gaps[at] - gaps[at + 1] or 1)
        )

    def computeParameterInterval(self, probability: float, level: float = 0.95) -> ot.Interval:
        """Return the values around :meth:`computeParameter` whose intervals hold a probability.

        Parameters
        ----------
        probability : float
            One that the curve takes, above its floor.
        level : float
            Confidence level. An end that lies beyond the range is infinite.
        """
        value = self.computeParameter(probability)
        values = self._values(_FINE)
        lower, upper = self._band(values, level).T
        others = values[(probability < lower) | (probability > upper)]
        ends = (
            others[others <= value].max(initial=-np.inf),
            others[others >= value].min(initial=np.inf),
        )
        return between(ends)

    def computeTotalProbability(self, hazard: Any) -> DirectionalResult:
        """Return the probability of the event when the parameter follows a law.

        Parameters
        ----------
        hazard : :class:`openturns.Distribution`
            The law of the parameter.

        Returns
        -------
        result : :class:`DirectionalResult`
            With an interval, and no failing points. Outside its range the curve is taken as at its
            ends. ``getProbabilityBounds`` then gives the extremes, and it warns if they matter.
        """
        is_law = isinstance(hazard, ot.Distribution | ot.DistributionImplementation)
        if not is_law or hazard.getDimension() != 1:
            raise TypeError("The hazard must be an OpenTURNS Distribution of dimension 1.")
        values = self._values(_FINE)
        slack = 1e-9 * np.ptp(values)
        edges = np.concatenate(
            [values[:1] - slack, (values[1:] + values[:-1]) / 2, values[-1:] + slack]
        )
        below, above = (
            np.ravel(tail(edges[:, None]))
            for tail in (hazard.computeCDF, hazard.computeComplementaryCDF)
        )
        masses = np.where(below[1:] < 0.5, np.diff(below), -np.diff(above)).clip(0)
        outside = below[0] + above[-1]
        probabilities, variations = self._at(values)
        inside = float(masses @ probabilities)
        masses[[0, -1]] += below[0], above[-1]
        total = float(masses @ probabilities)
        is_under = probabilities < self._floor
        # Neighbouring values share their checks, so their errors are added as if all did.
        deviation = masses @ np.where(is_under, self._floor / 2, probabilities * variations)
        extremes = Bounds(inside, min(inside + outside, 1.0), outside=float(outside))
        matters = outside > NEGLIGIBLE_SHARE * total
        record = replace(
            self._record,
            method=f"{self._record.method}, under a hazard",
            warnings=self.getWarnings()
            + [OUTSIDE.format(outside, inside, extremes.upper)] * bool(matters),
            history=np.empty((0, 4)),
            findings=Findings.of(extremes if outside else None),
        )
        return DirectionalResult(self._event, min(total, 1.0), deviation**2, 1, 1, record)

    def computeLogNormalFit(self) -> ot.PointWithDescription:
        """Fit Phi(log(parameter / median) / dispersion), as seismic studies report it.

        Returns
        -------
        fit : :class:`openturns.PointWithDescription`
            The median, the dispersion, which is negative for a falling curve, and how well it fits:
            the largest difference in probability, and the largest factor above the floor.
        """
        values = self._values(101)
        probabilities = self._at(values)[0]
        rows = values > 0
        rows &= probabilities > self._floor
        scores = special.ndtri(probabilities)
        if np.count_nonzero(rows & (probabilities < 0.999)) < 3 or np.ptp(scores[rows]) < 0.2:
            raise RuntimeError("The curve hardly rises or falls where the parameter is positive.")
        # These weights give, to first order, least squares in probability: the tails count little.
        logs = np.log(values[rows])
        weights = np.exp(-(scores[rows] ** 2) / 4)
        slope, offset = np.polyfit(logs, scores[rows], 1, w=weights / weights.max())
        fitted = np.maximum(special.ndtr(slope * logs + offset), _LIMITS[0])
        factor = np.exp(np.abs(np.log(fitted / probabilities[rows])).max())
        with np.errstate(over="ignore"):
            fit = (
                np.exp(-offset / slope),
                1 / slope,
                np.abs(fitted - probabilities[rows]).max(),
                factor,
            )
        return described(
            np.array(fit), ["median", "dispersion", "largest difference", "largest factor"]
        )

    def getPartResults(self) -> list["FragilityResult"]:
        """Return the curve of each part of a system event, in the event's order.

        A part that carries little of the event has few of the checks, and a wide band.
        """
        count = len(self._curve.probabilities) - 1 if self._bundles is None else len(self._bundles)
        rows = range(1, count + 1) or [0]
        own = self._record, self._event, self._parameters, self._floor
        if self._row:
            return [self]
        parts = [FragilityResult(*own, row) for row in rows]
        for part in parts:
            # Reading an event of many parts is slow, so they all share what this result has read.
            vars(part).update(_margin=self._margin, _bundles=self._bundles)
        return parts

    def getName(self) -> str:
        """Return the name of the part that the curve is of, or ``"event"``."""
        return self._margin.member_names[self._row - 1] if self._row else "event"

    def getTable(self, size: int = 41, level: float = 0.95) -> ot.Sample:
        """Return the curve as a table, which ``exportToCSVFile`` can save.

        Parameters
        ----------
        size : int
            The number of rows, over the whole range.
        level : float
            Confidence level of the last two columns.
        """
        _checks.fits_in_memory("This table", 20 * _checks.count("size", size, least=2))
        values = self._values(int(size), are_even=True)
        table = ot.Sample(np.column_stack([values, self._at(values)[0], self._band(values, level)]))
        table.setDescription(["parameter", "probability", "lower", "upper"])
        return table

    def draw(self, level: float = 0.95, logarithmic: bool = True) -> ot.Graph:
        """Draw the curve with its band, and those of a system's parts if they are few.

        Parameters
        ----------
        level : float
            Confidence level of the band, at each value alone.
        logarithmic : bool
            Whether the probability is drawn on a logarithmic scale.
        """
        values = self._values(201)
        least = self._floor / 3
        names = self._parameters.names[0], "probability", f"{100 * level:g} % interval"
        parts = [] if self._row else [part for part in self.getPartResults() if part._row]
        if len(parts) > _MOST_DRAWN:
            # Neighbouring parts have nearly one curve, so the likeliest would hide all others.
            parts = []
        others = {part.getName(): part._at(values)[0].clip(least) for part in parts}
        curves = self._at(values)[0].clip(least), self._band(values, level).clip(least)
        is_log = _checks.flag("logarithmic setting", logarithmic)
        return self._marked(
            graphs.exceedance("Fragility curve", names, values, *curves, is_log, others)
        )

    @cached_property
    def _margin(self) -> EventMargin:
        return EventMargin(self._event, apply_outer)

    @cached_property
    def _bundles(self) -> Array | None:
        """The bundles whose curves stand for each part, if the run had no curve for each."""
        bundles = self._record.findings.get(Bundles)
        return bundles.of_members(self._margin.combine) if bundles else None

    @cached_property
    def _curve(self) -> Fragility:
        curve = self._record.findings.get(Fragility)
        if curve is None:
            raise RuntimeError(f"The run gave no curve (status: {self.getStatus()}).")
        return curve

    @property
    def _smallest_probability(self) -> float:
        curve = self._record.findings.get(Fragility)
        return max(float(curve.probabilities[0].min()), self._floor) if curve else 0.0

    def _figures(self) -> dict[str, Any]:
        names = "parameter", "probability", "lower", "upper"
        return {"curve": [dict(zip(names, row, strict=False)) for row in np.array(self.getTable())]}

    def _values(self, count: int, are_even: bool = False) -> Array:
        """Return values over the parameter's range: even, or denser where the curve is steep."""
        parameters = self._parameters
        knots = [-REACH, REACH] if are_even else self._curve.places
        places = np.interp(np.linspace(0, 1, count), np.linspace(0, 1, len(knots)), knots)
        values = parameters.values(places[:, None])
        return np.asarray(np.clip(values, parameters.lower, parameters.upper)[:, 0])

    def _in_range(self, parameter: float) -> Array:
        low = self._parameters.lower[0]
        high = self._parameters.upper[0]
        if not low <= _checks.number("parameter", parameter) <= high:
            raise ValueError(
                f"The parameter {parameter} is outside the curve's range, {low} to {high}."
            )
        return np.array([float(parameter)])

    def _at(self, values: Array) -> tuple[Array, Array]:
        """Return the probabilities, interpolated as indices, and their relative errors."""
        rows = [self._row]
        if self._row and self._bundles is not None:
            rows = [1 + at for at in self._bundles[self._row - 1] if at >= 0]
        known = self._curve.probabilities[rows].sum(axis=0)
        spreads = (self._curve.probabilities * self._curve.variations)[rows].sum(axis=0)
        variations = self._curve.variations[rows[0]] if len(rows) == 1 else spreads / (known + TINY)
        grid = self._curve.places
        places = self._parameters.coordinates(values[:, None])[:, 0]
        scores = interpolate.PchipInterpolator(grid, special.ndtri(np.clip(known, *_LIMITS)))
        return special.ndtr(scores(places)), np.interp(places, grid, variations)

    def _band(self, values: Array, level: float) -> Array:
        probabilities, variations = self._at(values)
        freedom = np.full(len(values), self._curve.freedom)
        band = bounds(
            probabilities, (variations * probabilities) ** 2, freedom, _checks.level(level)
        )
        floors = np.full(len(values), self._floor)
        if self._row:
            # The run's points suit the event, and say little of a part that is far rarer.
            whole = FragilityResult(self._record, self._event, self._parameters, self._floor)
            floors = np.maximum(floors, 1e-3 * whole._at(values)[0])
        is_under = probabilities < floors
        band[is_under] = np.column_stack([0 * floors, np.maximum(band[:, 1], floors)])[is_under]
        return band

    def _subject(self) -> Subject:
        name = self._parameters.names[0]
        rows = np.array(self.getTable()) if self._smallest_probability else ()
        part = [f"This curve is of the part {self.getName()}."] * bool(self._row)
        return Subject(
            [*criterion(self._event, self._margin), *part],
            self._event,
            input_space(self._event),
            [Judged(f"The reliability index at {name} = {x:.4g}", *rest) for x, *rest in rows],
            [self.draw],
            checked=f"the event's probability at {name} = {self._parameters.upper[0]:g}",
            at_target=self._crossing,
        )

    def _crossing(self, probability: float) -> str:
        try:
            value = self.computeParameter(probability)
        except ValueError:
            return "The verdict is for the whole range."
        interval = self.computeParameterInterval(probability)
        ends = span(interval.getLowerBound()[0], interval.getUpperBound()[0], ".4g")
        return (
            "The verdict is for the whole range. The curve first crosses the target at "
            f"{self._parameters.names[0]} = {value:.4g}, with a 95 % interval from {ends}."
        )

    def _report(self) -> Report:
        tables = [Table(["quantity", "value"], self._run_rows())]
        if self._smallest_probability:
            rows = [
                [f"{value:.4g}", f"{p:.2e}", span(lower, upper, ".2e")]
                if lower
                else [f"{value:.4g}", "", f"below {upper:.1e}"]
                for value, p, lower, upper in np.array(self.getTable(11))
            ]
            tables.append(Table([self._parameters.names[0], "probability", "95 % interval"], rows))
        title = self._record.method + (f", of {self.getName()}" if self._row else "")
        return Report(title, self._record.warnings, tables, self._notes())

    def _state(self) -> dict[str, Any]:
        own = {"event": self._event, "parameters": self._parameters, "floor": self._floor}
        return own | {"record": self._record, "row": self._row, "duration": self._duration}

    def _load(self, state: dict[str, Any]) -> None:
        keys = "record", "event", "parameters", "floor", "row"
        FragilityResult.__init__(self, *(state[key] for key in keys))
        self._duration = state["duration"]
