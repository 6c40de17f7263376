"""Runs a method within the user's limits, and decides how each run follows the one before.

A run begins in one of three ways:

- It *replays* an attempt that was cut: it starts at that attempt's last checkpoint, with the same
  seed, and reads the calls made since from a log. With a queue, the attempt comes from its file.
- It *goes on* from the state in which the last run ended, if it is asked for more.
- Otherwise it starts *anew*, and is independent of the last run.
"""

import contextlib
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import openturns as ot

from otdirectional._core.borrowed import lending
from otdirectional._core.clock import granting_time
from otdirectional._core.estimates.estimate import Estimate
from otdirectional._core.estimates.unknown import Bounds, Retries
from otdirectional._model.calls.errors import as_raised
from otdirectional._model.calls.limit_state import CallCapReached, Ledger, LimitState
from otdirectional._model.calls.queues import PendingBatch, Queue, Waiting
from otdirectional._model.calls.rechecks import Rechecks, Witness, rechecking
from otdirectional._model.calls.threads import one_thread
from otdirectional._model.events.margins import input_space, simple_events
from otdirectional._model.openturns.seeding import draw_seed
from otdirectional._results import diagnosis
from otdirectional._results.outcome import Outcome
from otdirectional._results.record import Record

from . import lowered_cap
from .attempt import Attempt, Checkpoint, Memory
from .method import Method, Run, Setup
from .monitor import Monitor, RunStopped

# It gives the status of a run that no limit has stopped, from the last estimate.
NormalStatus = Callable[[Estimate], str]
# It builds the result of a run that has ended with this status.
Conclusion = Callable[[Run, Method, str], Outcome]

_CUT = diagnosis.INTERRUPTED, diagnosis.STOPPED, diagnosis.TIME_LIMIT


class Driver:
    """Makes the runs of one algorithm, and holds all that passes from each to the next."""

    def __init__(self, memory_names: tuple[str, ...]) -> None:
        self.memory = Memory()
        self._memory_names = memory_names
        self._attempt: Attempt | None = None
        # Each model has a stored point to solve again, and a flag that says whether it must.
        self._witnesses: Sequence[tuple[Witness | None, bool]] = ()
        self._confirmed_journals: set[Hashable] = set()

    def run(
        self, setup: Setup, method: Method, normal_status: NormalStatus, conclude: Conclusion
    ) -> None:
        """Make one run. However it ends, the memory then holds its result."""
        with contextlib.ExitStack() as stack:
            stack.enter_context(rechecking(self._rechecks(setup)))
            stack.enter_context(lending(scores=input_space(setup.event).scores))
            run = self._begin(setup, method)
            stack.enter_context(method.lent(run))
            status = diagnosis.INTERRUPTED
            try:
                status = _exhaust(run, method) or normal_status(run.monitor.latest)
            finally:
                if pending_batch := run.model.pending_batch:
                    pending_batch.post(method.waiting_round(run), method.study(run, pending_batch))
                self._keep_attempt(run, method, status)
                run.monitor.close(run.model.runs)
                with one_thread():
                    run.memory.result = conclude(run, method, status)
                run.keep_evaluations()
            if status != diagnosis.WAITING:
                run.monitor.advance(100.0)

    def forget(self) -> None:
        """Make the next run start anew, since a setting has changed what the last one learned."""
        self.memory.drop_states()
        self._attempt = None

    def state(self) -> dict[str, Any]:
        attempt = self._attempt and self._attempt.as_state(self._memory_names)
        own = {"attempt": attempt, "witnesses": self._witnesses}
        return self.memory.as_state(self._memory_names) | own

    def load(self, state: dict[str, Any]) -> None:
        self.memory = Memory.from_state(state)
        self._witnesses = state.get("witnesses", ())
        if state.get("attempt"):
            self._attempt = Attempt.from_state(state["attempt"])
            # The model of a stored run that was cut may have been edited since.
            self._witnesses = [(witness, True) for witness, _ in self._witnesses]

    def _rechecks(self, setup: Setup) -> Rechecks:
        is_retry = self._attempt is not None and self._attempt.status == diagnosis.INTERRUPTED
        # A script that has only paused for a limit still has the same model.
        has_paused = self._attempt is not None and not is_retry
        if not has_paused:
            self._confirmed_journals = set()
        return Rechecks(setup.rechecks, is_retry, self._confirmed_journals)

    def _begin(self, setup: Setup, method: Method) -> Run:
        pending_batch = pending_batch_of(setup.events)
        attempt = self._next_attempt(setup, method, pending_batch)
        self.memory = memory = replace(attempt.before)
        is_replayed_whole = method.is_replayed_whole(memory)
        cap = lowered_cap.planned_cap(attempt, int(setup.guards.most_calls), is_replayed_whole)
        attempt = replace(attempt, cap=cap, status=diagnosis.INTERRUPTED)

        monitor = _monitor(setup, attempt)
        model = _limit_state(setup, attempt, monitor, pending_batch)
        checkpoint = attempt.checkpoint
        if checkpoint is None and memory.result is not None:
            record = memory.result._record
            if method.can_go_on(memory) and self._asks_for_more(method, record.status):
                checkpoint = _checkpoint_at_the_end(record, model.repeats)
        memory.asked = method.targets
        if checkpoint is None:
            memory.drop_states()
            memory.evaluations = None
        else:
            model.resume(checkpoint.ledger)
            monitor.resume(checkpoint.history, checkpoint.draws)
            monitor.latest = checkpoint.latest or monitor.latest

        goes_on = checkpoint is not None
        if attempt.logs or goes_on or method.has_earlier_calls:
            model.take_witnesses(self._witnesses, setup.rechecks)
        self._attempt = attempt
        return Run(setup, model, monitor, memory, attempt, goes_on)

    def _next_attempt(
        self, setup: Setup, method: Method, pending_batch: PendingBatch | None
    ) -> Attempt:
        if pending_batch:
            self.forget()
            new = Attempt(pending_batch.queues[0].seed(draw_seed()), replace(self.memory))
            return method.queued_attempt(new, setup, pending_batch)
        last = self._attempt
        if last and (last.is_held_back or self._is_replayed(method, last.status)):
            return last
        return Attempt(draw_seed(), replace(self.memory))

    def _is_replayed(self, method: Method, status: str) -> bool:
        """Tell whether a run that ended with this status is made again by the next one."""
        now, before = method.targets, self.memory.asked
        if now is None:
            return status == diagnosis.INTERRUPTED
        # DIS that is asked for more, or for something else, goes on from its last step instead.
        is_same = before is not None and replace(now, calls=max(now.calls, before.calls)) == before
        return status in _CUT and (is_same or self.memory.progress is None)

    def _asks_for_more(self, method: Method, status: str) -> bool:
        """Tell whether this run has more to do than the last one, which ended with this status."""
        now, before = method.targets, self.memory.asked
        if now is None or before is None:
            return False
        is_tighter = now.variation < before.variation or now.deviation < before.deviation
        has_other_caps = now.rays != before.rays or now.calls != before.calls
        searches_more = now.search and before.search and now.search > before.search
        return bool(
            status in _CUT
            or is_tighter
            or has_other_caps
            or (searches_more and not self.memory.is_handed_over)
            or (status == diagnosis.NOT_HANDED_OVER and method.may_hand_over)
        )

    def _keep_attempt(self, run: Run, method: Method, status: str) -> None:
        """Keep what the next run could replay. A queue's file does that for its runs."""
        model = run.model
        cap = int(run.setup.guards.most_calls)
        is_held_back = lowered_cap.is_held_back(run.attempt, cap, model, status)
        is_kept = (is_held_back or self._is_replayed(method, status)) and not model.pending_batch
        logs = model.logs() if is_kept else None
        if logs is None:
            self._attempt = None
        else:
            self._attempt = replace(
                run.attempt, logs=logs, status=status, is_held_back=is_held_back
            )
        # Users often edit their model after an exception, so it is then in doubt.
        has_raised = status == diagnosis.INTERRUPTED
        self._witnesses = [
            (witness, has_raised or is_in_doubt) for witness, is_in_doubt in model.witnesses()
        ]


def pending_batch_of(events: list[ot.RandomVector]) -> PendingBatch | None:
    """Return an empty batch for the queues of these events' models, or None if they have none."""
    parts = [part for event in events if Queue.exists for part in simple_events(event)]
    return PendingBatch.of([part.getFunction().getEvaluation() for part in parts])


def _monitor(setup: Setup, attempt: Attempt) -> Monitor:
    bar_title = setup.name if setup.shows_progress_bar else None
    unknown = Estimate.unknown(setup.dimension)
    monitor = Monitor(unknown, setup.seconds, setup.should_stop, setup.on_progress, bar_title)
    monitor.is_catching_up = bool(attempt.logs)
    return monitor


def _limit_state(
    setup: Setup, attempt: Attempt, monitor: Monitor, pending_batch: PendingBatch | None
) -> LimitState:
    guards = replace(setup.guards, planned_calls=attempt.cap)
    if pending_batch:
        # A queue takes a whole round at once.
        guards = replace(guards, batch_size=None)
    model = LimitState(setup.event, guards, monitor.checkpoint, attempt.logs, pending_batch)
    if setup.needs_every_bit:
        model.grid = 0.0
    return model


def _checkpoint_at_the_end(record: Record, repeats: int) -> Checkpoint:
    """Rebuild where a run ended from its result. It is taken to have failed and clipped points."""
    bounds = record.findings.get(Bounds)
    ledger = Ledger(
        calls=record.calls // repeats,
        failures=1,
        nan_points=record.nan_points,
        clip=record.clip,
        grid=record.grid,
        is_clipped=True,
        retries=bounds.retries if bounds else Retries(),
        gradients=record.gradients,
        cheap_calls=record.cheap_calls,
    )
    history = tuple(record.history.tolist())
    return Checkpoint(ledger, None, history, (0,) * len(history))


def _exhaust(run: Run, method: Method) -> str | None:
    """Return the status if a limit or a queue has stopped the method, and None if it has ended."""
    model = run.model
    try:
        with as_raised(), one_thread(), granting_time(run.monitor.grant), _settling(model):
            method.exhaust(run, run.attempt.seed)
    except CallCapReached:
        searched_in_vain = model.calls and not model.failures
        return diagnosis.NO_FAILURE if searched_in_vain else diagnosis.MAXIMUM_CALLS
    except Waiting:
        return diagnosis.WAITING
    except RunStopped as stop:
        return str(stop.args[0])
    return None


@contextlib.contextmanager
def _settling(model: LimitState) -> Iterator[None]:
    """Recheck what is still in doubt when a run ends, unless it may start no call or must wait."""
    try:
        yield
    except (CallCapReached, RunStopped) as end:
        if end.args not in ((diagnosis.TIME_LIMIT,), (diagnosis.STOPPED,)):
            model.settle()
        raise
    model.settle()
