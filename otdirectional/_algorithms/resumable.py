"""What the algorithms that can go on from an earlier run have in common."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import numpy as np

from otdirectional import _checks
from otdirectional._core.estimates.estimate import Estimate
from otdirectional._core.estimates.unknown import Bounds
from otdirectional._core.methods.importance import state as dis
from otdirectional._core.methods.importance.algorithm import importance_sampling
from otdirectional._core.methods.importance.exploring import Guess
from otdirectional._core.tracing.adaptive_tracer import ExploringTracer
from otdirectional._core.tracing.context import Context
from otdirectional._model.calls.limit_state import Ledger, LimitState
from otdirectional._results import diagnosis
from otdirectional._results.outcome import Outcome

from .monitor import Monitor
from .simulation import Checkpoint, DirectionalSimulation

_Result = TypeVar("_Result", bound=Outcome)
_CUT = diagnosis.INTERRUPTED, diagnosis.STOPPED, diagnosis.TIME_LIMIT


class ResumableSimulation(DirectionalSimulation[_Result]):
    """An algorithm that runs DIS, or may come to, and keeps its state between runs."""

    _DEFAULTS: ClassVar[dict[str, Any]] = DirectionalSimulation._DEFAULTS | {
        "most_calls": 1_000_000,
        "exploration_size": dis.EXPLORATION_SIZE,
    }
    _progress: dis.State | None = None
    _asked: dict[str, Any] | None = None

    def __init__(self, event: Any, rootStrategy: Any = None, *leftovers: Any) -> None:
        super().__init__(event, rootStrategy, *leftovers)
        self._use_defaults("SimulationAlgorithm", 1_000_000, 0.1)

    @property
    def _can_go_on(self) -> bool:
        return self._progress is not None

    def _warnings(self, estimate: Estimate, status: str, model: LimitState) -> list[str]:
        return diagnosis.warnings_for(estimate, status, model.runs, model.failures, is_dis=True)

    def _drop_progress(self) -> None:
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

    def _follows(self, before: dict[str, Any], status: str) -> bool:
        """Whether this run goes on from one that asked for that, and ended so."""
        now = self._request()
        return (
            status in _CUT
            or any(now[target] < before[target] for target in ("variation", "deviation"))
            or any(now[cap] != before[cap] for cap in ("rays", "calls"))
        )

    def _is_tried_again(self, status: str) -> bool:
        """DIS that is asked for more, or for something else, goes on from its last step instead."""
        request, asked = self._request(), self._asked or {}
        is_same = request | {"calls": max(request["calls"], asked.get("calls", 0))} == asked
        return status in _CUT and (is_same or self._progress is None)

    def _begin(self, model: LimitState, monitor: Monitor, checkpoint: Checkpoint | None) -> None:
        before, self._asked = self._asked, self._request()
        if checkpoint is None and self._can_go_on and before and self._result is not None:
            record = self._result._record
            if self._follows(before, record.status):
                # It found failure, and its points may have been clipped.
                calls = record.calls // model.repeats
                ledger = Ledger(calls, 1, record.nan_points, record.clip, record.grid, True)
                ledger = replace(ledger, gradients=record.gradients)
                if bounds := record.findings.get(Bounds):
                    ledger = replace(ledger, retries=bounds.retries)
                history = tuple(record.history.tolist())
                checkpoint = Checkpoint(ledger, None, history, (0,) * len(history))
        super()._begin(model, monitor, checkpoint)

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

    def _memory(self) -> dict[str, Any]:
        return super()._memory() | {"progress": self._progress, "asked": self._asked}

    def _recall(self, state: dict[str, Any]) -> None:
        super()._recall(state)
        self._progress, self._asked = state["progress"], state["asked"]
