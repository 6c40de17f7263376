"""The run that the algorithms share: stopping, interruption and the result."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import openturns as ot
from scipy import special

from otdirectional import _checks
from otdirectional._core.estimates.estimate import Doubt, Estimate
from otdirectional._core.protocols import Array
from otdirectional._model.errors import original_exception
from otdirectional._model.limit_state import CLIP_SHARE, CallCapReached, ClipWidened, LimitState
from otdirectional._model.seeding import draw_seed
from otdirectional._results import diagnosis, graphs
from otdirectional._results.outcome import Outcome
from otdirectional._results.printing import Report, Table
from otdirectional._results.record import Record
from otdirectional._results.result import DirectionalResult

from .monitor import Monitor, RunStopped
from .settings import UNLIMITED, SimulationSettings

_Result = TypeVar("_Result", bound=Outcome)
_HISTORY_COLUMNS = 3 if tuple(map(int, ot.__version__[:4].split("."))) >= (1, 27) else 2


class DirectionalSimulation(SimulationSettings, Generic[_Result]):
    """Exhausts the estimates that a subclass yields, and turns the last one into a result."""

    _RESULT: ClassVar[type[DirectionalResult]] = DirectionalResult
    _result: _Result | None = None

    def run(self) -> None:
        """Estimate the probability.

        A model's exception and Ctrl-C pass through, and :meth:`getResult` then gives what was
        learned so far.
        """
        self._check_settings()
        monitor = Monitor(
            Estimate.unknown(self._dimension),
            self.getMaximumTimeDuration(),
            self._settings["should_stop"],
            self._settings["on_progress"],
            self.getClassName() if self.getProgressBar() else None,
        )
        model = LimitState(self._event, self._guards, monitor.checkpoint)
        self._begin(model, monitor)
        try:
            self._exhaust(model, monitor)
            status = self._normal_status(monitor.latest)
        except CallCapReached:
            searched_in_vain = model.calls and not model.failures
            status = diagnosis.NO_FAILURE if searched_in_vain else diagnosis.MAXIMUM_CALLS
        except RunStopped as stop:
            status = stop.args[0]
        except BaseException as error:
            cause = original_exception(error)
            self._finish(model, monitor, diagnosis.INTERRUPTED)
            if cause is error:
                raise
            raise cause from None
        self._finish(model, monitor, status)
        monitor.advance(100.0)

    def getResult(self) -> _Result:
        """Return the result of the last run."""
        if self._result is None:
            raise RuntimeError("There is no result yet: call run() before getResult().")
        return self._result

    def drawProbabilityConvergence(self, level: float = 0.95) -> ot.Graph:
        """Draw the convergence history against the outer iterations, as OpenTURNS does.

        Parameters
        ----------
        level : float
            Confidence level of the bounds.
        """
        level, blocks = _checks.level(level), self.getResult().getOuterSampling()
        history = np.array(self.getConvergenceStrategy().getSample())
        if not history.size:
            history = np.empty((0, 3))
        # The history may come from a pickle made with another version of OpenTURNS.
        if history.shape[1] == 2:
            history = np.column_stack([history, self._outer_iterations(len(history), blocks)])
        estimate, variance, outer = history[history[:, 1] >= 0].T
        # Errors are factors, as in the result's interval, so the band stays positive.
        width = np.sqrt(np.log1p((np.sqrt(variance) / estimate) ** 2))
        factor = np.exp(special.ndtri((1 + level) / 2) * width)
        bounds = np.column_stack([estimate / factor, np.minimum(estimate * factor, 1.0)])
        title = f"{self.getClassName()}\nconvergence graph at level {level:g}"
        return graphs.convergence(title, "outer iteration", outer, estimate, bounds)

    def __repr__(self) -> str:
        settings = " ".join(f"{name}={value}" for name, value in self._described())
        return f"class={self.getClassName()} {settings}"

    def __str__(self, offset: str = "") -> str:
        return self._report().text()

    def __repr_markdown__(self) -> str:
        return self._report().markdown()

    def _repr_html_(self) -> str:
        return self._report().html()

    def _estimates(self, model: LimitState, rng: np.random.Generator) -> Iterator[Estimate]:
        raise NotImplementedError

    def _check_settings(self) -> None:
        """Refuse, before any model call, settings that do not work together."""

    def _begin(self, model: LimitState, monitor: Monitor) -> None:
        """Take over the counts of an earlier run, if this one goes on from it."""

    def _exhaust(self, model: LimitState, monitor: Monitor) -> None:
        # A run that goes on must not repeat its directions, even after the same SetSeed.
        seed = draw_seed() + ([model.calls] if model.calls else [])
        # The clip widens at most once. Keeping the seed keeps the restart from selecting luck.
        for _ in range(2):
            try:
                for estimate in self._estimates(model, np.random.default_rng(seed)):
                    monitor.record(estimate, model.calls)
                return
            except ClipWidened:
                monitor.forget()
                self._forget()

    def _normal_status(self, estimate: Estimate) -> str:
        if estimate.probability == 0:
            return diagnosis.NO_FAILURE
        return diagnosis.ACCURACY_REACHED if self._goal.met(estimate) else diagnosis.MAXIMUM_DRAWS

    def _finish(self, model: LimitState, monitor: Monitor, status: str) -> None:
        monitor.close(model.calls)
        estimate, space = monitor.latest, model.space
        if 0 < CLIP_SHARE * estimate.probability < space.misplaced_mass():
            estimate = replace(estimate, doubts=estimate.doubts | {Doubt.CUT_OFF})
        record = Record(
            self.getClassName(),
            status,
            diagnosis.warnings_for(estimate, status, model.calls, model.failures),
            model.calls,
            model.nan_points,
            float(estimate.freedom),
            estimate.rays,
            space.clip,
            space.pinned,
            np.array(monitor.history, dtype=float).reshape(-1, 4),
            estimate.details,
        )
        result = self._result_of(estimate, record)
        result.setTimeDuration(monitor.elapsed)
        self._result = result
        self._store_history(self._history(monitor))
        if record.warnings:
            ot.Log.Warn(f"{self.getClassName()}: {' '.join(record.warnings)}")

    def _result_of(self, estimate: Estimate, record: Record) -> Any:
        block = self.getBlockSize()
        outer = -(-estimate.draws // block)
        return self._RESULT(
            self._event, estimate.probability, estimate.variance, outer, block, record
        )

    def _history(self, monitor: Monitor) -> Array:
        """Rows of (estimate, variance, outer iteration): the last word on each iteration."""
        rows = np.array(monitor.history, dtype=float).reshape(-1, 4)[:, 1:3]
        outer = np.ceil(np.array(monitor.draws) / self.getBlockSize())
        least_later = np.minimum.accumulate(np.append(outer, np.inf)[::-1])[::-1][1:]
        return np.column_stack([rows, outer])[outer < least_later]

    def _outer_iterations(self, rows: int, blocks: int) -> Array:
        """Evenly spaced ones, for a history that does not hold them."""
        return np.linspace(0, blocks, rows + 1)[1:]

    def _store_history(self, rows: Array) -> None:
        # As in OpenTURNS, a variance of -1 marks a row that has no estimate yet.
        rows[rows[:, 0] == 0, 1] = -1.0
        strategy = self.getConvergenceStrategy()
        strategy.setDimension(_HISTORY_COLUMNS)
        strategy.clear()
        if len(rows):
            strategy.store(ot.Sample(np.ascontiguousarray(rows[:, :_HISTORY_COLUMNS])))
        self.setConvergenceStrategy(strategy)

    def _described(self) -> list[tuple[str, str]]:
        strategy = self._settings["root_strategy"]
        settings = {
            "inputs": self._dimension,
            "maximumOuterSampling": self.getMaximumOuterSampling(),
            "blockSize": self.getBlockSize(),
            "maximumCoefficientOfVariation": self.getMaximumCoefficientOfVariation(),
            "maximumStandardDeviation": self.getMaximumStandardDeviation(),
            "maximumCallsNumber": self.getMaximumCallsNumber(),
            "rootStrategy": (
                "automatic" if strategy is None else strategy.getImplementation().getClassName()
            ),
        }
        return [(name, "none" if v == UNLIMITED else str(v)) for name, v in settings.items()]

    def _report(self) -> Report:
        return Report(self.getClassName(), [], [Table(["setting", "value"], self._described())])

    def _state(self) -> dict[str, Any]:
        return super()._state() | {"result": self._result}

    def _load(self, state: dict[str, Any]) -> None:
        super()._load(state)
        self._result = state["result"]
