"""The probability of an event, given what has been measured or seen."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import openturns as ot

from otdirectional._core.engine import obstacles
from otdirectional._core.engine.planning import Budget
from otdirectional._core.engine.question import Question
from otdirectional._core.engine.state import State, Task
from otdirectional._core.engine.table import Purpose, Table
from otdirectional._core.estimates.estimate import Estimate
from otdirectional._core.laws.scenarios import Scenarios
from otdirectional._core.questions.given_data.question import GivenData
from otdirectional._core.questions.given_data.surprises import surprises
from otdirectional._core.questions.probability import OneEvent
from otdirectional._model.calls.archives import CHECKED_ROWS
from otdirectional._model.calls.limit_state import Guards, LimitState
from otdirectional._model.events import data as reading
from otdirectional._model.events.data import Datum
from otdirectional._model.events.margins import as_event, input_space, simple_events
from otdirectional._model.events.members import name_of
from otdirectional._model.events.possible import require_possible, require_reachable
from otdirectional._model.laws.scenarios import engine_space
from otdirectional._results import diagnosis
from otdirectional._results.conditional import ConditionalResult

from .guided import GuidedDirectionalSampling
from .monitor import Monitor, RunStopped

# A model is taken for an earlier one if its outputs are within this share of their spread.
_SAME_OUTPUT = 0.01
_SURPRISE = (
    "The model can hardly explain {!r}. Check its value, its units and its error against the "
    "inputs' law and any other data: the probability rests on their all being right."
)
_NO_VALUE = (
    "The model gave NaN for the data's outputs too, so those points cannot count as failures, and "
    "the estimate may be too low. Where it collapses, return NaN for the event's outputs alone."
)
_NO_METHOD = "No other method takes data, so a run that has some cannot hand over."


class ConditionalProbability(GuidedDirectionalSampling):
    """The probability of an event, given measurements and events that were seen.

    It is the ratio of two integrals of the data's likelihood: over the event, and over all inputs.
    A surrogate learns the event and the measured outputs, and each integral has checks of its own.
    It has the settings of :class:`GuidedDirectionalSampling`, and with no data gives the same
    estimate. With data it never hands over: if no surrogate will do, it stops and says so.

    Parameters
    ----------
    event : :class:`openturns.RandomVector`
        The event whose probability is wanted.

    Notes
    -----
    Data that are added after a run, to this object or to a pickle of it, reuse that run's calls.
    An initial design and a cheap model have all the outputs of each model, side by side: the
    event's first, then those of any other that the data need. Formulas of the inputs are left out.
    """

    _RESULT = ConditionalResult
    _DEFAULTS: ClassVar[dict[str, Any]] = GuidedDirectionalSampling._DEFAULTS | {"data": ()}
    # The table of the last run before the data changed, and the states that its points have.
    _earlier: Table | None = None
    _earlier_scenarios = Scenarios()
    _is_copy = False

    def __init__(self, event: Any) -> None:
        super().__init__(event)

    def addMeasurement(self, outputVector: Any, value: Any, errorDistribution: Any) -> None:
        """Add a measurement, whose value is the output plus an error.

        The errors of separate measurements are independent.

        Parameters
        ----------
        outputVector : :class:`openturns.RandomVector`
            A function of the event's own random vector, that vector itself, or a marginal of it.
        value : float or sequence of float
            What was read, for each of its components.
        errorDistribution : :class:`openturns.Distribution`
            A continuous law of the same dimension. Its components may be dependent.
        """
        arguments = outputVector, value, errorDistribution
        datum = reading.measured_datum(self._event, *arguments, by_law=self._is_copy)
        if datum.is_exact:
            require_reachable(datum, input_space(self._event))
        self._add(datum)

    def addObservedEvent(self, event: Any) -> None:
        """Add an event that is known to have occurred, such as surviving a proof load.

        Parameters
        ----------
        event : :class:`openturns.RandomVector`
            Of the same random vector, or the same Gaussian process, as the event of interest.
        """
        event = as_event(event)
        reading.require_same_inputs(self._event, event, self._is_copy)
        names = [name_of(part) for part in simple_events(event)] or ["the process in a domain"]
        datum = Datum(", ".join(names) if event.getName() == "Unnamed" else event.getName(), event)
        require_possible(self._event, (*self._data, datum))
        self._add(datum)

    def getResult(self) -> ConditionalResult:
        """Return the result of the last run."""
        result = super().getResult()
        assert isinstance(result, ConditionalResult)
        return result

    def setEvent(self, event: Any) -> None:
        """Set the event, and keep the data.

        Parameters
        ----------
        event : :class:`openturns.RandomVector`
            An event of the same random vector as they.
        """
        for datum in self._data[:1]:
            reading.require_same_inputs(as_event(event), datum.event, self._is_copy)
        super().setEvent(event)
        self._earlier = None

    def getHandOver(self) -> bool:
        """Return whether a run goes on with DIS when no surrogate will do: never, with data."""
        return super().getHandOver() and not self._data

    def setHandOver(self, handOver: bool) -> None:
        """Choose whether a run with no data goes on with DIS when no surrogate will do.

        Parameters
        ----------
        handOver : bool
            True is refused once there are data.
        """
        if handOver and self._data:
            raise ValueError(_NO_METHOD)
        super().setHandOver(handOver)

    @property
    def _data(self) -> tuple[Datum, ...]:
        return tuple(self._settings["data"])

    def _add(self, datum: Datum) -> None:
        if self._engine and self._engine.rounds:
            self._earlier = self._engine.table
            self._earlier_scenarios = self._engine.scenarios
        self._settings["data"] = (*self._data, datum)
        self._forget()

    @property
    def _scenarios(self) -> Scenarios:
        return super()._scenarios if self._earlier is None else self._earlier_scenarios

    @property
    def _has_earlier_calls(self) -> bool:
        return super()._has_earlier_calls or self._earlier is not None

    @property
    def _events(self) -> list[ot.RandomVector]:
        return [self._event, *(datum.event for datum in self._data)]

    @property
    def _guards(self) -> Guards:
        return replace(super()._guards, data=self._data)

    def _check_settings(self) -> None:
        super()._check_settings()
        if self._data and self._settings["hand_over"]:
            raise ValueError(f"{_NO_METHOD} Call setHandOver(False).")

    @property
    def _question(self) -> Question:
        if not self._data:
            return OneEvent()
        margin = reading.margin_of(self._event, self._data)
        space = engine_space(input_space(self._event), self._scenarios)
        facts = [one.description for one in self._data]
        return GivenData(repr(facts), reading.core_data(self._data, margin, space))

    def _earlier_table(self, task: Task, model: LimitState) -> Table | None:
        """A new model that looks like a known one is tried at a few points, as it may be a copy."""
        if self._earlier is None:
            return None
        old = self._earlier[
            self._earlier.in_training_set | (self._earlier.purposes == Purpose.SEARCH)
        ]
        physical, margin = model.physical(old.points), model.margin
        steps, is_guessed = margin.completed(
            physical, old.outputs, may_guess=model.remaining > CHECKED_ROWS
        )
        if is_guessed:
            guessed = np.hstack(steps)
            again = task.split(model.evaluate(old.points[-CHECKED_ROWS:]))[2]
            allowed = _SAME_OUTPUT * np.nanstd(np.where(np.isinf(guessed), np.nan, guessed), axis=0)
            if not (np.abs(again - guessed[-CHECKED_ROWS:]) <= allowed).all():
                steps = margin.completed(physical, old.outputs)[0]
        parts, measured, outputs = task.split(margin.rescaled(margin.answers(steps)))
        purposes = np.where(old.purposes == Purpose.SEARCH, Purpose.SEARCH, Purpose.GIVEN)
        table = Table(
            old.points, parts, purposes, old.in_training_set, parts[:, :0], measured, outputs
        )
        return table[table.is_known]

    def _hands_over(self, task: Task, state: State, model: LimitState, monitor: Monitor) -> bool:
        if self._data and obstacles.gives_up(task, state, Budget(model.remaining)):
            raise RunStopped(diagnosis.NOT_LEARNED)
        return super()._hands_over(task, state, model, monitor)

    def _forecast(self, task: Task, state: State) -> str:
        return self._obstacle(state) if self._data else super()._forecast(task, state)

    def _warnings(self, estimate: Estimate, status: str, model: LimitState) -> list[str]:
        warnings = super()._warnings(estimate, status, model)
        question, state = self._question, self._engine
        if not (isinstance(question, GivenData) and state):
            return warnings
        is_over = status not in (diagnosis.WAITING, diagnosis.INTERRUPTED, diagnosis.TIME_LIMIT)
        names = surprises(question.data, state.forecast) if state.forecast and is_over else []
        is_blind = self.getNaNPolicy() == "failed" and not state.table.is_known.all()
        return [*map(_SURPRISE.format, names), *[_NO_VALUE] * is_blind, *warnings]

    def _provenance(self, seed: list[int]) -> dict[str, Any]:
        return super()._provenance(seed) | {"data": [one.description for one in self._data]}

    def _state(self) -> dict[str, Any]:
        return super()._state() | {"earlier": self._earlier, "scenarios": self._earlier_scenarios}

    def _load(self, state: dict[str, Any]) -> None:
        super()._load(state)
        self._earlier, self._is_copy = state["earlier"], True
        self._earlier_scenarios = state.get("scenarios", Scenarios())
