"""One batch on its way through an executor.

A point is handed over only when a worker is free for it. So there is no queue to cancel when the
run must stop, which process pools and Dask cannot do cleanly.
"""

import contextlib
import queue
import time
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from otdirectional._model.calls.errors import RunEnded, note_point
from otdirectional._model.calls.running import Watch, watching
from otdirectional._wrappers.timeouts import CallTimedOut, Timed
from otdirectional._wrappers.workers import Workers
from otdirectional._wrappers.wrapping import Array

Model = Callable[[list[float]], Any]
# Takes points that have finished, and their values. May be called from any thread.
Listener = Callable[[Array, Array], None]

# While it waits, a batch looks this often at the clock and at the number of workers.
_POLL_SECONDS = 0.1
# A worker that has not ended its own call after twice the timeout and these seconds never will.
_GRACE_SECONDS = 10.0


@dataclass(frozen=True)
class Task:
    """What is done at each point."""

    model: Model
    outputs: int
    timeout: float | None
    retries: int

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


class Batch:
    """If it ends early, its calls are left with the ``workers`` for the next batch to take over."""

    def __init__(
        self, task: Task, workers: Workers, points: Array, listener: Listener | None, watch: Watch
    ) -> None:
        self._task, self._workers, self._executor = task, workers, workers.executor()
        self._points, self._listener, self._watch = points, listener, watch
        self._values = np.full((len(points), task.outputs), np.nan)
        self._waiting = deque(range(len(points)))
        self._failures: Counter[int] = Counter()
        self._calls: dict[int, Future[Any]] = {}
        self._unreported: dict[Future[Any], int] = {}
        self._running_since: dict[Future[Any], float] = {}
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
        return self._values

    def _take_over(self) -> None:
        for row in list(self._waiting) if self._workers.left_over else ():
            call = self._workers.left_over.pop(self._points[row].tobytes(), None)
            if call is not None and not (call.done() and self._error_of(call, row) is not None):
                self._waiting.remove(row)
                self._follow(call, row)

    def _start_calls(self) -> None:
        task, free = self._task, self._workers.free(self._executor)
        model = task.model if task.timeout is None else Timed(task.model, task.timeout)
        if free is None and not self._waiting and not all(map(_has_started, self._unreported)):
            self._watch.checkpoint()
        while self._waiting and (free is None or len(self._unreported) < free):
            if not self._finished.empty():
                return
            self._watch.checkpoint()
            row = self._waiting.popleft()
            self._watch.started += row not in self._failures
            self._follow(self._executor.submit(model, self._points[row].tolist()), row)

    def _follow(self, call: Future[Any], row: int) -> None:
        self._calls[row], self._unreported[call] = call, row
        call.add_done_callback(self._finished.put)

    def _collect(self) -> None:
        """Wait a moment for one call, and take with it all those that have finished."""
        calls = []
        with contextlib.suppress(queue.Empty):
            calls.append(self._finished.get(timeout=_POLL_SECONDS))
        calls += [self._finished.get() for _ in range(self._finished.qsize())]
        calls = [call for call in calls if call in self._unreported]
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
        for call, error in errors.items():
            if error is not None:
                self._fail(call, error)
        self._give_up_on_stuck_calls()

    def _error_of(self, call: Future[Any], row: int) -> BaseException | None:
        if call.cancelled():
            return RuntimeError("The executor cancelled a point: was it shut down in mid-run?")
        if (raised := call.exception()) is not None:
            return raised
        try:
            self._task.checked(call.result(), self._points[row])
        except (TypeError, ValueError) as error:
            return error
        return None

    def _give_up_on_stuck_calls(self) -> None:
        timeout, now = self._task.timeout, time.monotonic()
        if timeout is None:
            return
        for call in [call for call in self._unreported if call.running()]:
            if now - self._running_since.setdefault(call, now) > 2 * timeout + _GRACE_SECONDS:
                self._workers.stuck.append(call)
                self._fail(call, CallTimedOut.after(timeout))

    def _fail(self, call: Future[Any], error: BaseException) -> None:
        row = self._unreported.pop(call)
        del self._calls[row]
        self._failures[row] += 1
        is_the_executors = call.cancelled() or isinstance(error, BrokenExecutor)
        is_the_models = isinstance(error, Exception) and not is_the_executors
        if is_the_models and self._failures[row] <= self._task.retries:
            self._waiting.appendleft(row)
        elif isinstance(error, CallTimedOut) and self._watch.accepts_nan:
            self._watch.unanswered += 1
        else:
            if is_the_models:
                note_point(error, self._points[row].tolist())
            raise error

    def _abandon(self, error: BaseException) -> None:
        """What has started is paid for: report it whenever it ends."""
        if self._workers.size(self._executor) is None:
            for call in self._unreported:
                call.cancel()
        left = {self._points[row].tobytes(): call for row, call in self._calls.items()}
        self._workers.left_over |= left
        reported: queue.SimpleQueue[None] = queue.SimpleQueue()
        # A run that was told to stop does not wait out a journal's lock.
        is_stopped = isinstance(error, RunEnded | KeyboardInterrupt)
        watch = Watch(_stop_waiting) if is_stopped else Watch()
        for call, row in self._unreported.items():
            call.add_done_callback(partial(self._report_late, row, watch, reported))
        # After a limit the script goes on to its end, and a Dask client takes its calls with it.
        if isinstance(error, RunEnded) or (isinstance(error, Exception) and self._workers.is_dask):
            timeout = self._task.timeout
            with contextlib.suppress(queue.Empty):
                for _ in self._unreported:
                    reported.get(timeout=timeout and 2 * timeout + _GRACE_SECONDS)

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


def _has_started(call: Future[Any]) -> bool:
    return call.running() or call.done()
