"""What the questions that take data have in common: data added after a run reuse its calls."""

from dataclasses import replace
from typing import Any, TypeVar

import openturns as ot

from otdirectional._core.laws.scenarios import Scenarios
from otdirectional._model.calls.limit_state import Guards
from otdirectional._model.events.data import Datum
from otdirectional._results.outcome import Outcome

from .engine import EngineSimulation

_Result = TypeVar("_Result", bound=Outcome)


class UpdatingSimulation(EngineSimulation[_Result]):
    """A subclass gives its ``_data``, and calls ``_keep_the_calls`` when its question changes."""

    # A pickle copies the random vector, which must then be recognised by its law.
    _is_copy = False

    @property
    def _data(self) -> tuple[Datum, ...]:
        raise NotImplementedError

    def _keep_the_calls(self) -> None:
        """Make the next run start anew, from the table of the last one."""
        state = self._driver.memory.engine
        if state and state.rounds:
            self._earlier = state.table
            self._earlier_scenarios = state.scenarios
        self._driver.forget()

    @property
    def _events(self) -> list[ot.RandomVector]:
        return [self._event, *(datum.event for datum in self._data)]

    @property
    def _guards(self) -> Guards:
        return replace(super()._guards, data=self._data)

    def _state(self) -> dict[str, Any]:
        return super()._state() | {"earlier": self._earlier, "scenarios": self._earlier_scenarios}

    def _load(self, state: dict[str, Any]) -> None:
        super()._load(state)
        self._earlier = state["earlier"]
        self._earlier_scenarios = state.get("scenarios", Scenarios())
        self._is_copy = True
