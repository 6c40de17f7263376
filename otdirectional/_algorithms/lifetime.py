"""The probability of failing at any time in a service life."""

import hashlib
from typing import Any, ClassVar

import numpy as np
import openturns as ot

from otdirectional import _checks
from otdirectional._core.estimates.estimate import Estimate
from otdirectional._core.questions.lifetime.curve import Lifetime
from otdirectional._core.questions.lifetime.lives import LifeLaw, Varying
from otdirectional._core.questions.lifetime.question import EveryTime
from otdirectional._model.events import lifetimes
from otdirectional._model.events.data import Datum, measured_datum, require_same_inputs
from otdirectional._model.events.margins import as_event, input_space, simple_events
from otdirectional._model.events.members import name_of
from otdirectional._model.events.parameters import (
    Parameters,
    lifted_event,
    lifted_inputs,
    parameter_names,
)
from otdirectional._model.laws.scenarios import scenarios_of
from otdirectional._results.lifetime import LARGE_GRID_ERROR, LifetimeResult, grid_text
from otdirectional._results.record import Record
from otdirectional._run.method import Run

from .parametric import ParametricSimulation
from .updating import UpdatingSimulation


class LifetimeProbability(ParametricSimulation[LifetimeResult], UpdatingSimulation[LifetimeResult]):
    """The probability that an event occurs at any instant up to each time, and its hazard.

    A call solves one instant. One surrogate learns the model over the inputs and the time, and each
    check solves a few instants of a whole life. Inputs last for life, unless :meth:`setVarying`
    says otherwise. It has the settings of :class:`GuidedDirectionalSampling`, but never hands over.
    An initial design, and the kept samples, have the time as a last column.

    Parameters
    ----------
    event : :class:`openturns.RandomVector`
        Failure at one instant, whose model is an :class:`openturns.ParametricFunction`.
    timeIndex : int or None
        Which of its parameters is the time. None if the model has no parameter.
    instants : sequence of float or :class:`openturns.RegularGrid`
        From 2 to 5,000 distinct times, in any order.

    Notes
    -----
    The target, a coefficient of variation of 0.1 by default, holds at the end of the life. Nearly
    twice that holds wherever the curve is above a hundredth of its end.
    """

    _DEFAULTS: ClassVar[dict[str, Any]] = ParametricSimulation._DEFAULTS | {
        "event": None,
        "instants": None,
        "varying": {},
        "survived": -1,
        "dated": (),
    }

    def __init__(self, event: Any, timeIndex: int | None, instants: Any) -> None:
        event = as_event(event)
        if not simple_events(event):
            raise TypeError(
                "A process event is already of a whole history: give it to "
                "GuidedDirectionalSampling. Here the event is failure at one instant."
            )
        names = max((parameter_names(one.getFunction()) for one in simple_events(event)), key=len)
        if (timeIndex is None) == bool(names):
            raise ValueError(
                "The time must be a parameter of an ot.ParametricFunction, given by its index. "
                "The index is None if, and only if, the model has no parameter."
            )
        index = _checks.index("time index", timeIndex, len(names)) if names else 0
        times = lifetimes.read_instants(instants)
        name = names[index] if names else "time"
        time = Parameters((index,), (name,), times[:1], times[-1:], np.array([False]))
        super().__init__(lifted_event(event, time, lifted_inputs(event, time)))
        self._settings.update(parameters=time, event=event, instants=times)

    def getEvent(self) -> ot.RandomVector:
        """Return the event."""
        return ot.RandomVector(self._settings["event"])

    def getInstants(self) -> ot.Point:
        """Return the instants, in order."""
        return ot.Point(self._settings["instants"])

    def setVarying(self, input: int | str, covarianceModel: Any = None) -> None:
        """Let an input vary in time. At each instant it keeps its own law.

        Parameters
        ----------
        input : int or str
            Its index or its name. It must be independent of the other inputs.
        covarianceModel : :class:`openturns.CovarianceModel`, optional
            The correlation in time of the Gaussian process that its law transforms; the amplitude
            plays no part. By default, and always if it is discrete, it is new at each instant.
        """
        space = input_space(self._settings["event"])
        if isinstance(input, str):
            input = space.names.index(_checks.choice("input name", input, space.names))
        index = _checks.index("input index", input, space.dimension)
        lifetimes.require_independent(space, index)
        if covarianceModel is not None:
            lifetimes.correlation_of(covarianceModel, self._settings["instants"][:50])
            if any(one.index == index for one in scenarios_of(space).discrete):
                raise ValueError(
                    f"The input {space.names[index]} is discrete, and can only be new at each "
                    "instant. For a state that persists, let the model cut a continuous input."
                )
            covarianceModel = ot.CovarianceModel(covarianceModel)
        self._settings["varying"] = self._settings["varying"] | {index: covarianceModel}
        self._keep_the_calls()

    def addSurvival(self, date: float) -> None:
        """Add that the structure has not failed up to a date. The curve then starts there.

        Parameters
        ----------
        date : float
            One of the instants, before the last.
        """
        instant = lifetimes.instant_of(self._settings["instants"], date)
        if instant == len(self._settings["instants"]) - 1:
            raise ValueError("A structure that has survived its last instant has no life left.")
        self._settings["survived"] = max(instant, self._settings["survived"])
        self._keep_the_calls()

    def addObservedEvent(self, event: Any, date: float) -> None:
        """Add what an inspection saw, such as no crack above some size.

        Parameters
        ----------
        event : :class:`openturns.ThresholdEvent`
            Of the same random vector as the event of interest. If its function has parameters, the
            time has the same index.
        date : float
            One of the instants.
        """
        event = as_event(event)
        require_same_inputs(self._settings["event"], event, self._is_copy)
        self._add(Datum(name_of(simple_events(event)[0]), event), date)

    def addMeasurement(
        self, outputVector: Any, value: Any, errorDistribution: Any, date: float
    ) -> None:
        """Add a measurement, as :meth:`ConditionalProbability.addMeasurement` does, at a date.

        Parameters
        ----------
        outputVector : :class:`openturns.RandomVector`
            A function of the event's own random vector, or a marginal of that. If it has
            parameters, the time has the same index.
        value : float or sequence of float
            What was read, for each of its components.
        errorDistribution : :class:`openturns.Distribution`
            A continuous law of the same dimension.
        date : float
            One of the instants.
        """
        arguments = outputVector, value, errorDistribution
        self._add(measured_datum(self._settings["event"], *arguments, self._is_copy), date)

    def _add(self, datum: Datum, date: float) -> None:
        instant = lifetimes.instant_of(self._settings["instants"], date)
        parts = simple_events(self._settings["event"])
        has_time = any(one.getFunction().getParameterDimension() for one in parts)
        if not has_time and any(
            one.getFunction().getParameterDimension() for one in simple_events(datum.event)
        ):
            raise ValueError(
                "The event's model has no time, so there is no telling which parameter of this "
                "function is. Give a function with no parameter, as it is at that date."
            )
        inputs = simple_events(self._event)[0].getAntecedent()
        dated = instant, datum, lifetimes.over_time(datum, inputs, self._parameters)
        self._settings["dated"] = (*self._settings["dated"], dated)
        self._keep_the_calls()

    @property
    def _data(self) -> tuple[Datum, ...]:
        return tuple(datum for _, _, datum in self._settings["dated"])

    @property
    def _question(self) -> EveryTime:
        instants = self._settings["instants"]
        varying = tuple(
            Varying(index, None if model is None else lifetimes.correlation_of(model, instants))
            for index, model in sorted(self._settings["varying"].items())
        )
        law = LifeLaw(self._parameters.coordinates(instants[:, None])[:, 0], varying)
        survived, dated = self._settings["survived"], self._settings["dated"]
        history = lifetimes.history_of(survived, dated, input_space(self._event))
        facts = repr([instants.tolist(), self._life()])
        return EveryTime(hashlib.sha256(facts.encode()).hexdigest(), law, history)

    def _life(self) -> dict[str, Any]:
        """Return how the inputs vary, and the service history, as plain data."""
        instants = self._settings["instants"].tolist()
        names = input_space(self._event).names
        varying = sorted(self._settings["varying"].items())
        data = [one.description | {"date": instants[at]} for at, one, _ in self._settings["dated"]]
        if self._settings["survived"] >= 0:
            data.append({"name": "survival", "date": instants[self._settings["survived"]]})
        laws = {names[at]: "afresh" if model is None else str(model) for at, model in varying}
        return {"varying": laws, "data": data}

    def _provenance(self, run: Run) -> dict[str, Any]:
        return super()._provenance(run) | self._life()

    def _own_warnings(self, estimate: Estimate, status: str) -> list[str]:
        answer = estimate.findings.get(Lifetime)
        is_coarse = answer is not None and answer.grid_error > LARGE_GRID_ERROR
        return [grid_text(answer.grid_error)] if answer and is_coarse else []

    def _result_of(self, estimate: Estimate, record: Record) -> LifetimeResult:
        name = self._parameters.names[0]
        return LifetimeResult(record, self.getEvent(), self._settings["instants"], name)
