"""One batch on its way through an executor.

A point is handed over only when a worker is free for it. So there is no queue to cancel when the
run must stop, which process pools cannot do cleanly. Dask gets them all, behind a gate.
"""

import contextlib
import itertools
import os
import queue
import signal
import time
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from otdirectional._model.calls.errors import RunEnded, note_point
from otdirectional._model.calls.rechecks import ModelChanged
from otdirectional._model.calls.running import Watch, watching
from otdirectional._model.openturns.signals import let_python_handle_ctrl_c
from otdirectional._wrappers.dask_gate import Gate, is_dask
from otdirectional._wrappers.interrupts import group_interrupts
from otdirectional._wrappers.pools import submit_sheltered
from otdirectional._wrappers.timeouts import CallTimedOut, Timed
from otdirectional._wrappers.workers import Workers
from otdirectional._wrappers.wrapping import Array, jacobian_entries

Model = Callable[[list[float]], Any]
# A listener takes finished points and their values, and may be called from any thread.
Listener = Callable[[Array, Array], None]

# While it waits, a batch looks this often at the clock and at the number of workers.
_POLL_SECONDS = 0.1
# A worker that has not ended its own call after twice the timeout and these seconds never will.
_GRACE_SECONDS = 10.0
# A call that ends this soon after Ctrl-C has reached its solver may have been ended by it.
_DYING_SECONDS = 30.0
_BROKEN = (
    "A worker died, which breaks its pool. Give the ParallelFunction another with setExecutor, or "
    "a function that makes one, and run again. The points that were running: {}."
)


class _Redo(Exception):
    """A call of an earlier batch has given nothing to keep."""


class WorkerDied(RuntimeError):
    """The model took its process down."""


@dataclass(frozen=True)
class Task:
    """A task says what a worker does at each point."""

    model: Model
    outputs: int
    timeout: float | None
    retries: int

    @property
    def mark(self) -> bytes:
        """Return the bytes that tell this task's calls from another's at the same point."""
        return b""

    def checked(self, output: Any, point: Array) -> Array:
        try:
            value = np.array(output)
        except ValueError:
            value = np.array(None)
        # A plain conversion would turn a forgotten `return` into NaN.
        if value.dtype.kind not in "fiub" or value.ndim > 1:
            raise TypeError(
                f"The model must return a flat sequence of {self.outputs} float(s), "
                f"but returned {output!r} at the point {point.tolist()}"
            )
        if value.size != self.outputs:
            raise ValueError(
                f"The model returned {value.size} value(s) at the point "
                f"{point.tolist()}, but outputDimension is {self.outputs}"
            )
        return value.astype(float).reshape(self.outputs)


@dataclass(frozen=True)
class GradientTask(Task):
    """This task's ``outputs`` are the entries of a Jacobian, output by output."""

    @property
    def mark(self) -> bytes:
        return b"g"

    def checked(self, output: Any, point: Array) -> Array:
        place = f"at the point {point.tolist()}"
        return jacobian_entries(output, len(point), self.outputs // len(point), place)


class Batch:
    """A batch that ends early leaves its calls with the ``workers``, for the next to take over."""

    def __init__(
        self, task: Task, workers: Workers, points: Array, listener: Listener | None, watch: Watch
    ) -> None:
        self._task = task
        self._workers = workers
        self._executor = workers.executor()
        self._points = points
        self._listener = listener
        self._watch = watch
        self._values = np.full((len(points), task.outputs), np.nan)
        self._waiting = deque(range(len(points)))
        self._failures: Counter[int] = Counter()
        # This counts the pool's breaks while each point ran. After two, a point runs alone, to show
        # whether it is the cause.
        self._breaks: Counter[int] = Counter()
        self._gate = Gate(self._executor) if is_dask(self._executor) else None
        self._interrupts = group_interrupts()
        self._calls: dict[int, Future[Any]] = {}
        self._unreported: dict[Future[Any], int] = {}
        self._running_since: dict[tuple[Future[Any], object], float] = {}
        # Unlike `as_completed`, callbacks also fire when a shutdown cancels the futures.
        self._finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()

    def run(self) -> Array:
        try:
            self._take_over()
            # Each turn finishes a call or waits for one, and a point has a last retry.
            while self._waiting or self._unreported:
                self._start_calls()
                self._collect()
        except BaseException as error:
            self._abandon(error)
            raise
        if self._gate:
            self._gate.tidy()
        return self._values

    def _key(self, row: int) -> bytes:
        return self._points[row].tobytes() + self._task.mark

    def _take_over(self) -> None:
        for row in list(self._waiting) if self._workers.left_over else ():
            call = self._workers.left_over.pop(self._key(row), None)
            if call is not None and not (call.done() and self._error_of(call, row) is not None):
                self._waiting.remove(row)
                self._follow(call, row)

    def _start_calls(self) -> None:
        free = self._workers.free(self._executor)
        if free is None and not self._waiting and not all(map(self._has_started, self._unreported)):
            self._watch.checkpoint()
        while self._waiting and (free is None or len(self._unreported) < free):
            rows = self._waiting[0], *itertools.islice(self._unreported.values(), 1)
            must_wait = self._unreported and any(self._breaks[row] > 1 for row in rows)
            if must_wait or not self._finished.empty():
                return
            self._watch.checkpoint()
            row = self._waiting.popleft()
            self._watch.started += row not in self._failures and not self._breaks[row]
            self._follow(self._submit(self._points[row].tolist()), row)

    def _submit(self, point: list[float]) -> Future[Any]:
        task = self._task
        executor = self._executor
        model = task.model if task.timeout is None else Timed(task.model, task.timeout)
        try:
            if isinstance(executor, ProcessPoolExecutor):
                return submit_sheltered(executor, model, point)
            return (self._gate or executor).submit(model, point)
        except BrokenExecutor as error:
            broken: Future[Any] = Future()
            broken.set_exception(error)
            return broken

    def _has_started(self, call: Future[Any]) -> bool:
        if self._gate and not call.done():
            return self._gate.has_started(call)
        return call.running() or call.done()

    def _follow(self, call: Future[Any], row: int) -> None:
        self._calls[row] = call
        self._unreported[call] = row
        call.add_done_callback(self._finished.put)

    def _collect(self) -> None:
        """Wait a moment for one call, and take with it all those that have finished."""
        calls = []
        # An OpenTURNS function that starts in a worker's thread takes over the process's Ctrl-C.
        let_python_handle_ctrl_c()
        with contextlib.suppress(queue.Empty):
            calls.append(self._finished.get(timeout=_POLL_SECONDS))
        calls += [self._finished.get() for _ in range(self._finished.qsize())]
        calls = [call for call in calls if call in self._unreported]
        if self._is_interrupted() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            # A model in this process has swallowed it, as ``os.system`` does.
            raise KeyboardInterrupt
        errors = {call: self._error_of(call, self._unreported[call]) for call in calls}
        good = [call for call in calls if errors[call] is None]
        rows = [self._unreported[call] for call in good]
        for call, row in zip(good, rows, strict=True):
            self._values[row] = self._task.checked(call.result(), self._points[row])
        if rows and self._listener is not None:
            with watching(self._watch):
                self._listener(self._points[rows], self._values[rows])
        for call in good:
            del self._unreported[call]
        breaks = [error for error in errors.values() if isinstance(error, BrokenExecutor)]
        for call, error in errors.items():
            if error is not None and error not in breaks:
                self._fail(call, error)
        if breaks:
            self._mend(breaks[0])
        self._give_up_on_stuck_calls()

    def _is_interrupted(self) -> bool:
        return group_interrupts() > self._interrupts

    def _mend(self, error: BrokenExecutor) -> None:
        """All the calls in a broken pool fail, so only one that ran alone is to blame."""
        lost = [call for call in self._unreported if not call.done() or call.exception()]
        if not self._workers.renew():
            points = [self._points[self._unreported[call]].tolist() for call in lost]
            raise type(error)(_BROKEN.format(points)) from error
        self._executor = self._workers.executor()
        for call in lost:
            row = self._unreported[call]
            self._breaks[row] += 1
            # A pool can also break while it is idle.
            if len(lost) == 1 and self._breaks[row] > 1:
                self._fail(call, WorkerDied("The worker died during this call."))
            else:
                del self._unreported[call], self._calls[row]
                self._waiting.appendleft(row)

    def _error_of(self, call: Future[Any], row: int) -> BaseException | None:
        if call.cancelled():
            return RuntimeError("The executor cancelled a point: was it shut down in mid-run?")
        if (raised := call.exception()) is not None:
            # Dask has tried this point on several workers, and each has died.
            is_fatal = self._gate and type(raised).__name__ == "KilledWorker"
            return WorkerDied("The workers died during this call.") if is_fatal else raised
        try:
            self._task.checked(call.result(), self._points[row])
        except (TypeError, ValueError) as error:
            return error
        return None

    def _running_at(self, call: Future[Any]) -> object:
        """Return a true value if the call runs, which changes if Dask begins it elsewhere."""
        return not call.done() and (self._gate.worker_of(call) if self._gate else call.running())

    def _give_up_on_stuck_calls(self) -> None:
        timeout = self._task.timeout
        now = time.monotonic()
        if timeout is None:
            return
        for call, place in [(call, self._running_at(call)) for call in self._unreported]:
            since = self._running_since.setdefault((call, place), now) if place else now
            if now - since > 2 * timeout + _GRACE_SECONDS:
                self._workers.stuck.append(call)
                self._fail(call, CallTimedOut.after(timeout))

    def _fail(self, call: Future[Any], error: BaseException) -> None:
        row = self._unreported.pop(call)
        del self._calls[row]
        if isinstance(error, _Redo):
            return self._waiting.appendleft(row)
        self._failures[row] += 1
        is_the_models = isinstance(error, Exception) and not call.cancelled()
        if is_the_models and self._failures[row] <= self._task.retries:
            self._waiting.appendleft(row)
        elif isinstance(error, CallTimedOut | WorkerDied) and self._watch.accepts_nan:
            self._watch.unanswered += 1
        else:
            if is_the_models:
                note_point(error, self._points[row].tolist())
            raise error

    def _abandon(self, error: BaseException) -> None:
        """Leave the batch. The calls that have started are paid for, and report when they end."""
        if self._gate:
            self._gate.close()
        if self._workers.size(self._executor) is None:
            for call in [call for call in self._unreported if not self._has_started(call)]:
                self._watch.started -= call.cancel()
        is_trusted = self._trust_after(error)
        self._workers.is_left_in_doubt = not isinstance(error, RunEnded)
        for row, call in self._calls.items():
            kept: Future[Any] = Future()
            kept.set_running_or_notify_cancel()
            if not isinstance(error, ModelChanged):
                self._workers.left_over[self._key(row)] = kept
            call.add_done_callback(
                partial(_relay, kept, is_trusted if call in self._unreported else None)
            )
            if call in self._unreported:
                self._unreported[kept] = self._unreported.pop(call)
        reported: queue.SimpleQueue[None] = queue.SimpleQueue()
        # A run that was told to stop does not wait out a journal's lock.
        is_stopped = isinstance(error, RunEnded | KeyboardInterrupt)
        watch = Watch(_stop_waiting) if is_stopped else Watch()
        for call, row in self._unreported.items():
            call.add_done_callback(partial(self._report_late, row, watch, reported))
        # After a limit the script goes on to its end, and a Dask client takes its calls with it.
        if isinstance(error, RunEnded) or (isinstance(error, Exception) and self._gate):
            timeout = self._task.timeout
            with contextlib.suppress(queue.Empty):
                for _ in self._unreported:
                    reported.get(timeout=timeout and 2 * timeout + _GRACE_SECONDS)

    def _trust_after(self, error: BaseException) -> Callable[[Any], bool]:
        """Return a test of whether to keep a value that comes in from now on."""
        if not isinstance(error, KeyboardInterrupt):
            return lambda value: value is not None
        is_exposed = not isinstance(self._executor, ProcessPoolExecutor)
        is_hit = is_exposed and (os.name != "posix" or self._is_interrupted())
        end = time.monotonic() + is_hit * _DYING_SECONDS
        return lambda value: time.monotonic() >= end and bool(np.isfinite(value).all())

    def _report_late(
        self, row: int, watch: Watch, reported: queue.SimpleQueue[None], call: Future[Any]
    ) -> None:
        # The caller already has an exception, and a journal keeps what it cannot write.
        with contextlib.suppress(ValueError, OSError, RunEnded), watching(watch):
            if self._listener is not None and self._error_of(call, row) is None:
                value = self._task.checked(call.result(), self._points[row])
                self._listener(self._points[[row]], value[np.newaxis])
        reported.put(None)


def _stop_waiting() -> None:
    raise RunEnded


def _relay(kept: Future[Any], is_trusted: Callable[[Any], bool] | None, call: Future[Any]) -> None:
    """A call that failed, or whose value is in doubt, is made again when it is next needed."""
    with contextlib.suppress(TypeError, ValueError):
        is_done = not call.cancelled() and call.exception() is None
        if is_done and (is_trusted is None or is_trusted(call.result())):
            return kept.set_result(call.result())
    kept.set_exception(_Redo())
