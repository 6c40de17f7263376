"""The probability of an event, given what has been measured or seen."""

from typing import Any, ClassVar

from otdirectional._core.engine.question import Question
from otdirectional._core.estimates.estimate import Estimate
from otdirectional._core.questions.given_data.question import GivenData
from otdirectional._core.questions.given_data.surprises import surprises
from otdirectional._core.questions.probability import OneEvent
from otdirectional._model.events import data as reading
from otdirectional._model.events.data import Datum
from otdirectional._model.events.margins import as_event, input_space, simple_events
from otdirectional._model.events.members import name_of
from otdirectional._model.events.possible import require_possible, require_reachable
from otdirectional._results import diagnosis
from otdirectional._results.conditional import ConditionalResult
from otdirectional._run.engine import Fallback
from otdirectional._run.method import Run

from .guided import GuidedDirectionalSampling
from .updating import UpdatingSimulation

_SURPRISE = (
    "The model can hardly explain {!r}. Check its value, its units and its error against the "
    "inputs' law and any other data: the probability rests on their all being right."
)
_NO_VALUE = (
    "The model gave NaN for the data's outputs too, so those points cannot count as failures, and "
    "the estimate may be too low. Where it collapses, return NaN for the event's outputs alone."
)


class ConditionalProbability(GuidedDirectionalSampling, UpdatingSimulation[Any]):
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
    _NO_FALLBACK = "No other method takes data, so a run that has some cannot hand over."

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

    @property
    def _data(self) -> tuple[Datum, ...]:
        return tuple(self._settings["data"])

    def _add(self, datum: Datum) -> None:
        self._settings["data"] = (*self._data, datum)
        self._keep_the_calls()

    def _check_settings(self) -> None:
        super()._check_settings()
        if self._data and self._settings["hand_over"]:
            raise ValueError(f"{self._NO_FALLBACK} Call setHandOver(False).")

    @property
    def _question(self) -> Question:
        if not self._data:
            return OneEvent()
        margin = reading.margin_of(self._event, self._data)
        space = input_space(self._event)
        facts = [one.description for one in self._data]
        return GivenData(repr(facts), reading.core_data(self._data, margin, space))

    @property
    def _fallback(self) -> Fallback | None:
        return None if self._data else super()._fallback

    def _own_warnings(self, estimate: Estimate, status: str) -> list[str]:
        question = self._question
        state = self._driver.memory.engine
        if not (isinstance(question, GivenData) and state):
            return []
        is_over = status not in (diagnosis.WAITING, diagnosis.INTERRUPTED, diagnosis.TIME_LIMIT)
        if bundles := self._driver.memory.bundles:
            question = question.with_logics(tuple(map(bundles.reduced, question.logics)))
        data = question.data.in_scenarios(state.scenarios)
        names = surprises(data, state.forecast) if state.forecast and is_over else []
        is_blind = self.getNaNPolicy() == "failed" and not state.table.is_known.all()
        return [*map(_SURPRISE.format, names), *[_NO_VALUE] * is_blind]

    def _provenance(self, run: Run) -> dict[str, Any]:
        return super()._provenance(run) | {"data": [one.description for one in self._data]}
