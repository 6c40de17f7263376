"""The run that the algorithms share: stopping, interruption and the result."""

import contextlib
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, TypeVar, cast

import numpy as np
import openturns as ot

from otdirectional._core.clock import granting_time
from otdirectional._core.estimates.estimate import Doubt, Estimate
from otdirectional._core.estimates.findings import Findings
from otdirectional._core.estimates.unknown import Bounds, Retries, do_gather
from otdirectional._core.protocols import Array
from otdirectional._core.verify.interval import bounds
from otdirectional._model.calls.errors import as_raised
from otdirectional._model.calls.limit_state import (
    CLIP_SHARE,
    CallCapReached,
    Ledger,
    LimitState,
    StartAgain,
)
from otdirectional._model.calls.queues import PendingBatch, Queue, Study, Waiting
from otdirectional._model.calls.rechecks import Rechecks, Witness, rechecking
from otdirectional._model.calls.threads import one_thread
from otdirectional._model.events.margins import simple_events
from otdirectional._model.openturns.defaults import openturns_version, versions
from otdirectional._model.openturns.seeding import draw_seed
from otdirectional._model.openturns.strategies import needs_every_bit
from otdirectional._results import diagnosis, graphs
from otdirectional._results.interval import confidence_level
from otdirectional._results.outcome import Outcome
from otdirectional._results.printing import Printed, Report, Table
from otdirectional._results.record import Record
from otdirectional._results.result import DirectionalResult
from otdirectional._storage.codec import stored
from otdirectional._storage.sealed import sealed, unsealed

from .monitor import Monitor, RunStopped
from .samples import BOTH, EVENT0, EVENT1, Evaluations
from .settings import UNLIMITED, SimulationSettings

_Result = TypeVar("_Result", bound=Outcome)
# A run starts again at most twice: with a wider clip, and with no rounding.
_MOST_STARTS = 3
# With fewer degrees of freedom, Student's law has no variance.
_LEAST_FREEDOM = 3.0
# The settings that a result records, by their getters, if its algorithm has them.
_RECORDED = (
    *("MaximumOuterSampling", "BlockSize", "MaximumCoefficientOfVariation", "MaximumCallsNumber"),
    *("NaNPolicy", "UseGradient"),
    *("MaximumStandardDeviation", "MaximumTimeDuration", "SearchSize", "HandOver", "WorkersNumber"),
    *("ExplorationSize", "InitialMagnification", "ChainLength", "Move", "PartialStratification"),
    *(
        "WeightsCoefficientOfVariation",
        "MaximumStratificationDimension",
        "RemainingInputsTreatment",
    ),
)


@stored
@dataclass(frozen=True)
class Checkpoint:
    """Where a run stood. Another attempt starts there, and replays the calls that came after."""

    ledger: Ledger
    latest: Estimate | None = None
    history: tuple[tuple[float, ...], ...] = ()
    draws: tuple[int, ...] = ()


class DirectionalSimulation(Printed, SimulationSettings, Generic[_Result]):
    """Exhausts the estimates that a subclass yields, and turns the last one into a result."""

    _RESULT: ClassVar[type[DirectionalResult]] = DirectionalResult
    _result: _Result | None = None
    _evaluations: Evaluations | None = None
    # Of a run that may be tried again: its seed, its last checkpoint and the memory there (or at
    # its start), its models' logs since, and how it ended.
    _attempt: dict[str, Any] | None = None
    _witnesses: Sequence[tuple[Witness | None, bool]] = ()
    _confirmed: set[Hashable] | None = None

    EVENT0, EVENT1, BOTH = EVENT0, EVENT1, BOTH

    def run(self) -> None:
        """Estimate the probability.

        A model's exception and Ctrl-C pass through, and :meth:`getResult` then gives what was
        learned so far. The next run is then the same run again, and pays for no finished call.
        It solves one of them again, and stops if the model has changed: see :meth:`setRecheck`.

        With a :class:`QueuedFunction`, it goes on from that one's file, until it must wait.
        """
        self._check_settings()
        is_retry = bool(self._attempt and self._attempt["status"] == diagnosis.INTERRUPTED)
        # A script that has only paused, for a limit, has the model that it had.
        has_paused = self._attempt is not None and not is_retry
        self._confirmed = (self._confirmed if has_paused else None) or set()
        with rechecking(Rechecks(self.getRecheck(), is_retry, self._confirmed)):
            self._run()

    def _run(self) -> None:
        pending_batch = self._pending_batch()
        attempt = self._queued_attempt(pending_batch) if pending_batch else self._next_attempt()
        first_cap = attempt.get("cap", 0) if self._is_replayed_whole else 0
        attempt = attempt | {"cap": max(first_cap, self.getMaximumCallsNumber())}
        guards = replace(self._guards, planned_calls=attempt["cap"])
        # A queue takes a whole round at once.
        guards = replace(guards, batch_size=None) if pending_batch else guards
        monitor = Monitor(
            Estimate.unknown(self._dimension),
            self.getMaximumTimeDuration(),
            self._settings["should_stop"],
            self._settings["on_progress"],
            self.getClassName() if self.getProgressBar() else None,
        )
        monitor.is_catching_up = bool(attempt["logs"])
        model = LimitState(self._event, guards, monitor.checkpoint, attempt["logs"], pending_batch)
        if needs_every_bit(self._settings["root_strategy"]):
            model.grid = 0.0
        self._begin(model, monitor, attempt.get("checkpoint"))
        if attempt["logs"] or self._has_earlier_calls:
            model.take_witnesses(self._witnesses, self.getRecheck())
        status = diagnosis.INTERRUPTED
        self._attempt = attempt = attempt | {"status": status}
        try:
            with as_raised(), one_thread(), granting_time(monitor.grant), _settling(model):
                self._exhaust(model, monitor, attempt["seed"])
            status = self._normal_status(monitor.latest)
        except CallCapReached:
            searched_in_vain = model.calls and not model.failures
            status = diagnosis.NO_FAILURE if searched_in_vain else diagnosis.MAXIMUM_CALLS
        except Waiting:
            status = diagnosis.WAITING
        except RunStopped as stop:
            status = stop.args[0]
        finally:
            if pending_batch:
                pending_batch.post(self._round(model), self._study(attempt, pending_batch))
            self._keep_attempt(attempt, model, status)
            with one_thread():
                self._finish(model, monitor, status, attempt["seed"])
        if status != diagnosis.WAITING:
            monitor.advance(100.0)

    def getInputSample(self, select: int = BOTH) -> ot.Sample:
        """Return the points that the last run evaluated, if :meth:`setKeepSample` was on.

        They are where the method chose to look: far out, along rays and near the limit state. So
        they are no sample of the inputs' law, given failure or not. The result's
        ``getEventSample`` is one.

        Parameters
        ----------
        select : int
            ``EVENT1`` for those that fail, ``EVENT0`` for the others, or ``BOTH``.
        """
        return self._selected(False, select)

    def getOutputSample(self, select: int = BOTH) -> ot.Sample:
        """Return the model's outputs at those points. Several models' go side by side.

        Parameters
        ----------
        select : int
            As for :meth:`getInputSample`.
        """
        return self._selected(True, select)

    def getResult(self) -> _Result:
        """Return the result of the last run."""
        if self._result is None:
            raise RuntimeError("There is no result yet: call run() before getResult().")
        return self._result

    def drawProbabilityConvergence(self, level: float | None = None) -> ot.Graph:
        """Draw the convergence history against the outer iterations, as OpenTURNS does.

        Parameters
        ----------
        level : float, optional
            Confidence level of the bounds, 0.95 by default. They are the result's interval.
        """
        level, result = confidence_level(level), cast(DirectionalResult, self.getResult())
        history, blocks = (
            np.array(self.getConvergenceStrategy().getSample()),
            result.getOuterSampling(),
        )
        if not history.size:
            history = np.empty((0, 3))
        # The history may come from a pickle made with another version of OpenTURNS.
        if history.shape[1] == 2:
            history = np.column_stack([history, self._outer_iterations(len(history), blocks)])
        record, rows = result._record, history[history[:, 1] >= 0]
        last = [result.getProbabilityEstimate(), result.getVarianceEstimate()]
        if last[0] and rows[-1:, :2].tolist() != [last]:
            # A compact history can drop its last row.
            rows = np.vstack([rows, [*last, max(blocks, *rows[-1:, 2] + 1, 0)]])
        # A row inside a batch takes its share of the last one's degrees of freedom.
        known = {(estimate, variance): freedom for _, estimate, variance, freedom in record.history}
        shares = np.maximum(
            record.freedom * np.maximum(rows[:, 2], 1) / max(blocks, 1), _LEAST_FREEDOM
        )
        freedom = [
            known.get((row[0], row[1]), share) for row, share in zip(rows, shares, strict=True)
        ]
        band = bounds(rows[:, 0], rows[:, 1], np.array(freedom), level)
        title = f"{self.getClassName()}\nconvergence graph at level {level:g}"
        graph = graphs.convergence(title, "outer iteration", rows[:, 2], rows[:, 0], band)
        return result._marked(graph)

    def __repr__(self) -> str:
        settings = " ".join(f"{name}={value}" for name, value in self._described())
        return f"class={self.getClassName()} {settings}"

    def _estimates(self, model: LimitState, rng: np.random.Generator) -> Iterator[Estimate]:
        raise NotImplementedError

    def _check_settings(self) -> None:
        """Refuse, before any model call, settings that do not work together."""

    def _kept(self) -> Evaluations:
        if self._evaluations is None:
            raise RuntimeError("The samples were not kept: call setKeepSample(True) before run().")
        return self._evaluations

    def _selected(self, of_outputs: bool, select: int) -> ot.Sample:
        return self._kept().sample(of_outputs, select)

    def _is_tried_again(self, status: str) -> bool:
        """Whether the run after one that ended so is the same run again."""
        return status == diagnosis.INTERRUPTED

    @property
    def _is_replayed_whole(self) -> bool:
        """Whether another attempt must ask for the same points, as it has no later checkpoint."""
        return True

    @property
    def _has_earlier_calls(self) -> bool:
        """Whether the run that has begun rests on calls of another."""
        return self._goes_on

    def _next_attempt(self) -> dict[str, Any]:
        attempt = self._attempt
        if attempt and (attempt.get("is_held_back") or self._is_tried_again(attempt["status"])):
            self._recall(attempt["before"])
            return attempt
        return {"seed": draw_seed(), "logs": [], "before": self._memory()}

    def _keep_attempt(self, attempt: dict[str, Any], model: LimitState, status: str) -> None:
        """Keep what the next run could replay. A lowered cap may be raised again."""
        is_lowered = model.is_replaying or attempt["cap"] > self.getMaximumCallsNumber()
        is_held_back = is_lowered and status in (diagnosis.MAXIMUM_CALLS, diagnosis.NO_FAILURE)
        is_kept = (is_held_back or self._is_tried_again(status)) and not model.pending_batch
        logs = model.logs() if is_kept else None
        ending = {"logs": logs, "status": status, "is_held_back": is_held_back}
        self._attempt = None if logs is None else attempt | ending
        # An exception is just when users edit their model.
        has_raised = status == diagnosis.INTERRUPTED
        self._witnesses = [
            (one, has_raised or is_in_doubt) for one, is_in_doubt in model.witnesses()
        ]

    def _pending_batch(self) -> PendingBatch | None:
        parts = [part for one in self._events if Queue.exists for part in simple_events(one)]
        return PendingBatch.of([part.getFunction().getEvaluation() for part in parts])

    def _queued_attempt(self, pending_batch: PendingBatch) -> dict[str, Any]:
        """A method that has no checkpoints replays its run from the file's seed."""
        self._forget()
        queue = pending_batch.queues[0]
        attempt = {"seed": queue.seed(draw_seed()), "logs": [], "before": self._memory()}
        for study in queue.studies(self.getClassName().encode())[:1]:
            cap = unsealed(study.state)["cap"]
            attempt |= {"cap": cap, "stored cap": (study.row, cap)}
        return attempt

    def _study(self, attempt: dict[str, Any], pending_batch: PendingBatch) -> Study | None:
        """What the queue must keep of this attempt: here, the cap that it has planned for."""
        row, cap = attempt.get("stored cap", (None, 0))
        state = sealed({"cap": attempt["cap"]})
        return Study(row, self.getClassName().encode(), state) if attempt["cap"] > cap else None

    def _round(self, model: LimitState) -> int:
        return model.batches + 1

    def _calls_to_come(self, estimate: Estimate, model: LimitState) -> float | None:
        """After the round that waits. None if there is no telling."""
        return model.runs * (1 / estimate.progress - 1) if estimate.progress > 0 else None

    def _begin(self, model: LimitState, monitor: Monitor, checkpoint: Checkpoint | None) -> None:
        """Take over the counts of an earlier run, if this one goes on from it."""
        self._goes_on = checkpoint is not None
        if checkpoint is None:
            self._start_afresh()
            self._evaluations = None
            return
        model.resume(checkpoint.ledger)
        monitor.resume(checkpoint.history, checkpoint.draws)
        monitor.latest = checkpoint.latest or monitor.latest

    def _keep_checkpoint(
        self, model: LimitState, monitor: Monitor, rows: int | None = None
    ) -> None:
        """For a method whose memory now holds all that the rest of its run depends on."""
        self._keep_evaluations(model)
        model.forget_calls()
        past = monitor.latest, tuple(monitor.history[:rows]), tuple(monitor.draws[:rows])
        checkpoint, logs = Checkpoint(model.ledger(), *past), model.logs()
        if self._attempt is not None:
            self._attempt.update(checkpoint=checkpoint, before=self._memory(), logs=logs)

    def _keep_evaluations(self, model: LimitState) -> None:
        keeps = self._settings["keep_evaluations"]
        self._evaluations = Evaluations.of(model, self._evaluations) if keeps else None

    def _drop_progress(self) -> None:
        """Drop the steps that rest on how the points were clipped and rounded."""

    def _start_afresh(self) -> None:
        """Drop all that a later run could have gone on from."""
        self._drop_progress()

    def _forget(self) -> None:
        self._start_afresh()
        self._attempt = None

    def _exhaust(self, model: LimitState, monitor: Monitor, seed: list[int]) -> None:
        # A run that goes on must not repeat its directions, even after the same SetSeed.
        seed = seed + ([model.calls] if model.calls else [])
        # Keeping the seed keeps a new start from selecting luck.
        for _ in range(_MOST_STARTS):
            try:
                for estimate in self._estimates(model, np.random.default_rng(seed)):
                    monitor.record(estimate, model.runs)
                return
            except StartAgain:
                monitor.forget()
                self._drop_progress()

    def _normal_status(self, estimate: Estimate) -> str:
        if estimate.probability == 0:
            return diagnosis.NO_FAILURE
        return diagnosis.ACCURACY_REACHED if self._goal.met(estimate) else diagnosis.MAXIMUM_DRAWS

    def _finish(self, model: LimitState, monitor: Monitor, status: str, seed: list[int]) -> None:
        monitor.close(model.runs)
        estimate, space = _with_retries(monitor.latest, model), model.space
        if 0 < CLIP_SHARE * self._least_relevant(estimate) < space.misplaced_mass():
            estimate = replace(estimate, doubts=estimate.doubts | {Doubt.CUT_OFF})
        if model.pending_batch and status == diagnosis.WAITING:
            calls = self._calls_to_come(estimate, model)
            warnings = diagnosis.while_waiting(
                estimate, model.pending_batch.waiting, self._round(model), calls
            )
        else:
            warnings = self._warnings(estimate, status, model)
        record = Record(
            self.getClassName(),
            status,
            warnings,
            model.runs,
            model.nan_points,
            float(estimate.freedom),
            estimate.rays,
            space.clip,
            space.pinned,
            np.array(monitor.history, dtype=float).reshape(-1, 4),
            self._findings(estimate, model),
            model.grid,
            provenance=self._provenance(seed),
            gradients=model.gradients,
        )
        result = self._result_of(estimate, record)
        result.setTimeDuration(monitor.elapsed)
        self._result = result
        self._keep_evaluations(model)
        self._store_history(self._history(monitor))
        if record.warnings:
            ot.Log.Warn(f"{self.getClassName()}: {' '.join(record.warnings)}")

    def _provenance(self, seed: list[int]) -> dict[str, Any]:
        """As plain data. A run that goes on adds its seed to those before it."""
        getters = (name for name in _RECORDED if hasattr(self, f"get{name}"))
        settings = {name: getattr(self, f"get{name}")() for name in getters}
        helps = {
            "InitialDesign": "design_inputs",
            "CheapModel": "cheap_model",
            "Density": "density",
        }
        settings |= {
            name: True for name, key in helps.items() if self._settings.get(key) is not None
        }
        earlier = self._result._record.provenance if self._goes_on and self._result else {}
        return {
            "settings": settings | {"RootStrategy": dict(self._described())["rootStrategy"]},
            "seeds": [*(one for one in earlier.get("seeds", []) if one != seed), seed],
            "versions": versions(),
        }

    def _least_relevant(self, estimate: Estimate) -> float:
        """The smallest probability that the answer must resolve."""
        return estimate.probability

    def _warnings(self, estimate: Estimate, status: str, model: LimitState) -> list[str]:
        return diagnosis.warnings_for(estimate, status, model.runs, model.failures)

    def _findings(self, estimate: Estimate, model: LimitState) -> Findings:
        return estimate.findings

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
        columns = 3 if openturns_version() >= (1, 27) else 2
        strategy.setDimension(columns)
        strategy.clear()
        if len(rows):
            strategy.store(ot.Sample(np.ascontiguousarray(rows[:, :columns])))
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

    def _memory(self) -> dict[str, Any]:
        """What a run changes."""
        return {"result": self._result, "evaluations": self._evaluations}

    def _recall(self, state: dict[str, Any]) -> None:
        self._result, self._evaluations = state["result"], state.get("evaluations")

    def _state(self) -> dict[str, Any]:
        own = {"attempt": self._attempt, "witnesses": self._witnesses}
        return super()._state() | self._memory() | own

    def _load(self, state: dict[str, Any]) -> None:
        super()._load(state)
        self._recall(state)
        self._attempt, self._witnesses = state.get("attempt"), state.get("witnesses", ())
        if self._attempt:
            # The model of a stored run that was cut may have been edited since.
            self._witnesses = [(witness, True) for witness, _ in self._witnesses]


@contextlib.contextmanager
def _settling(model: LimitState) -> Iterator[None]:
    """Rechecks what is still in doubt when a run ends, unless it may start no call or must wait."""
    try:
        yield
    except (CallCapReached, RunStopped) as end:
        if end.args not in ((diagnosis.TIME_LIMIT,), (diagnosis.STOPPED,)):
            model.settle()
        raise
    model.settle()


def _with_retries(estimate: Estimate, model: LimitState) -> Estimate:
    """With what the neighbours of unanswered points say of the bounds, and of their cause."""
    retries, probability = model.retries, estimate.probability
    if retries == Retries():
        return estimate
    answered, known = retries.safe + retries.failed, model.calls - model.nan_points
    gather = retries.unanswered or do_gather(retries.failed, model.failures, answered, known)
    lower = 0.0 if retries.unanswered else probability
    bounds = Bounds.around(probability, lower, probability, answered / max(known, 1))
    findings = estimate.findings.adding(replace(bounds, retries=retries))
    doubts = estimate.doubts | {Doubt.GATHERED} if gather else estimate.doubts
    return replace(estimate, findings=findings, doubts=doubts)
