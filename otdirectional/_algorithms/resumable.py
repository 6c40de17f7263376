"""What the algorithms that can go on from an earlier run have in common."""

from collections.abc import Iterator
from typing import Any, ClassVar, TypeVar

import numpy as np

from otdirectional import _checks
from otdirectional._core.estimates.estimate import Estimate
from otdirectional._core.methods.context import Context
from otdirectional._core.methods.importance import state as dis
from otdirectional._core.methods.importance.algorithm import importance_sampling
from otdirectional._core.methods.importance.exploring import Guess
from otdirectional._core.tracing.adaptive_tracer import ExploringTracer
from otdirectional._model.limit_state import LimitState
from otdirectional._results import diagnosis
from otdirectional._results.importance import ImportanceResult

from .monitor import Monitor
from .simulation import DirectionalSimulation

_Result = TypeVar("_Result", bound=ImportanceResult)


class ResumableSimulation(DirectionalSimulation[_Result]):
    """An algorithm that runs DIS, or may come to, and keeps its state between runs."""

    _DEFAULTS: ClassVar[dict[str, Any]] = DirectionalSimulation._DEFAULTS | {
        "most_calls": 1_000_000,
        "exploration_size": dis.EXPLORATION_SIZE,
    }
    _progress: dis.State | None = None
    _asked: dict[str, Any] | None = None

    def __init__(self, event: Any, rootStrategy: Any = None) -> None:
        super().__init__(event, rootStrategy)
        self.setMaximumOuterSampling(1_000_000)
        self.setBlockSize(1)
        self.setMaximumCoefficientOfVariation(0.1)

    @property
    def _can_go_on(self) -> bool:
        return self._progress is not None

    def _forget(self) -> None:
        self._progress = None

    def _check_settings(self) -> None:
        values = 60 * self._settings["exploration_size"] * self._dimension
        _checks.fits_in_memory("This exploration size", values)
        _checks.fits_in_memory("One block", 8 * self.getBlockSize())

    def _request(self) -> dict[str, Any]:
        goal = self._goal
        return {
            "variation": goal.variation,
            "deviation": goal.deviation,
            "rays": self._size,
            "calls": self.getMaximumCallsNumber(),
        }

    def _asks_for_more(self) -> bool:
        if not self._can_go_on or self._asked is None or self._result is None:
            return False
        now, before, status = self._request(), self._asked, self._result.getStatus()
        return (
            status in (diagnosis.INTERRUPTED, diagnosis.STOPPED, diagnosis.TIME_LIMIT)
            or any(now[target] < before[target] for target in ("variation", "deviation"))
            or any(now[cap] > before[cap] for cap in ("rays", "calls"))
        )

    def _begin(self, model: LimitState, monitor: Monitor) -> None:
        if self._asks_for_more():
            record = self.getResult()._record
            model.resume(record.calls, record.nan_points, record.clip)
            monitor.resume(record.history)
        else:
            self._forget()
        self._asked = self._request()

    def _importance_estimates(
        self, model: LimitState, rng: np.random.Generator, guess: Guess | None
    ) -> Iterator[Estimate]:
        context, size = (
            Context(model, self._tracer(ExploringTracer), rng),
            self._settings["exploration_size"],
        )
        settings = dis.Settings(self._goal, size, self._size, self.getBlockSize())
        for state, estimate in importance_sampling(context, settings, guess, self._progress):
            self._progress = state
            if estimate is not None:
                yield estimate

    def _state(self) -> dict[str, Any]:
        progress = self._progress and self._progress.stored()
        return super()._state() | {"progress": progress, "asked": self._asked}

    def _load(self, state: dict[str, Any]) -> None:
        super()._load(state)
        self._progress = state["progress"] and dis.State.from_stored(state["progress"])
        self._asked = state["asked"]
