"""Spread each batch of a point-by-point model over an executor's workers."""

import contextlib
import numbers
import queue
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Executor, Future
from contextvars import ContextVar
from typing import Any, ClassVar

import numpy as np
import openturns as ot

from otdirectional._wrappers.workers import Workers, as_executor
from otdirectional._wrappers.wrapping import Array, BatchEvaluation, WrapperFunction

Model = Callable[[list[float]], Any]
# Takes points that have finished, and their values. May be called from any thread.
Listener = Callable[[Array, Array], None]

# OpenTURNS' C++ lies between a caller and the evaluation, so no argument can carry the listener.
_LISTENER: ContextVar[Listener | None] = ContextVar("listener", default=None)


class ParallelFunction(WrapperFunction):
    """A function that spreads each batch of points over the workers of an executor.

    Parameters
    ----------
    inputDimension : int
        Number of inputs of the model.
    outputDimension : int
        Number of outputs of the model.
    model : callable
        Takes one point, as a list of floats, and returns a sequence of `outputDimension` floats,
        or a bare float if there is one output. With processes or Dask it must be picklable.
    executor : concurrent.futures.Executor or distributed.Client
        The workers. You start them and shut them down.

    See Also
    --------
    JournaledFunction : Keeps the evaluations in a file as they finish.

    Notes
    -----
    Values come back in the order of the points, so a result does not depend on the number of
    workers. When the model raises, or on Ctrl-C, the points that have not started are cancelled
    and the exception reaches the caller (as a `RuntimeError` before OpenTURNS 1.28).

    Copies share the executor. A pickle holds the model but not the executor: reopened in another
    process, the function warns and evaluates one point at a time.

    Examples
    --------
    >>> from concurrent.futures import ThreadPoolExecutor
    >>> import otdirectional as otd
    >>> with ThreadPoolExecutor(4) as executor:
    ...     function = otd.ParallelFunction(2, 1, lambda x: [x[0] - x[1]], executor)
    ...     print(function([[3.0, 1.0], [5.0, 1.0]]).asPoint())
    [2,4]
    """

    def __init__(
        self, inputDimension: int, outputDimension: int, model: Model, executor: Executor
    ) -> None:
        inputs = _dimension("inputDimension", inputDimension)
        outputs = _dimension("outputDimension", outputDimension)
        if not callable(model):
            raise TypeError(f"model must be callable, got {type(model).__name__}")
        workers = Workers(as_executor(executor))
        super().__init__(ParallelEvaluation(inputs, outputs, model, workers))


class ParallelEvaluation(BatchEvaluation):
    _STORED: ClassVar[dict[str, str]] = {"_model": "_model", "_workers": "_workers"}

    def __init__(self, inputs: int, outputs: int, model: Model, workers: Workers) -> None:
        super().__init__(inputs, outputs)
        self._model = model
        self._workers = workers

    def wrapped(self) -> tuple[Hashable, object]:
        return self._workers, self._model

    def evaluate(self, points: Array) -> Array:
        batch = _Batch(points, self.getOutputDimension(), _LISTENER.get())
        # A model that runs in this thread and calls another ParallelFunction must not report.
        with reporting_to(None):
            return batch.run(self._model, self._workers.executor())


def is_parallel(function: ot.Function) -> bool:
    """Recognise a ParallelFunction, even after OpenTURNS made a plain ``Function`` of it."""
    prefix = f"class=PythonEvaluation name={ParallelEvaluation.__name__} "
    return repr(function.getEvaluation()).startswith(prefix)


@contextlib.contextmanager
def reporting_to(listener: Listener | None) -> Iterator[None]:
    """Have a ParallelFunction called in this block report its points as they finish."""
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


class _Batch:
    """One batch on its way through an executor."""

    def __init__(self, points: Array, outputs: int, listener: Listener | None) -> None:
        self._points = points
        self._values = np.empty((len(points), outputs))
        self._listener = listener
        self._unreported: dict[Future[Any], int] = {}
        # Unlike `as_completed`, callbacks also fire when a shutdown cancels the futures.
        self._finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()

    def run(self, model: Model, executor: Executor) -> Array:
        try:
            for row, point in enumerate(self._points.tolist()):
                future = executor.submit(model, point)
                self._unreported[future] = row
                future.add_done_callback(self._finished.put)
                if not self._finished.empty():
                    self._collect()
            while self._unreported:
                self._collect()
        except BaseException:
            self._abandon()
            raise
        return self._values

    def _collect(self) -> None:
        """Wait for one point, and take with it all those that have finished."""
        futures = [self._finished.get()]
        futures += [self._finished.get() for _ in range(self._finished.qsize())]
        rows = [self._unreported[future] for future in futures]
        for future, row in zip(futures, rows, strict=True):
            if future.cancelled():
                raise RuntimeError("The executor cancelled a point: was it shut down in mid-run?")
            self._values[row] = self._checked(future.result(), row)
        if self._listener is not None:
            self._listener(self._points[rows], self._values[rows])
        for future in futures:
            del self._unreported[future]

    def _abandon(self) -> None:
        """Cancel what has not started. The rest is paid for: report it whenever it ends."""
        started = [future for future in self._unreported if not future.cancel()]
        for future in started:
            future.add_done_callback(self._report_late)

    def _report_late(self, future: Future[Any]) -> None:
        if self._listener is None or future.cancelled() or future.exception() is not None:
            return
        row = self._unreported[future]
        try:
            value = self._checked(future.result(), row)
        except (TypeError, ValueError):
            return  # The caller already has an exception for this batch.
        self._listener(self._points[[row]], value[np.newaxis])

    def _checked(self, output: Any, row: int) -> Array:
        expected = self._values.shape[1]
        try:
            value = np.array(output)
        except ValueError:
            value = np.array(None)
        # A plain conversion would turn a forgotten `return` into NaN.
        if value.dtype.kind not in "fiub" or value.ndim > 1:
            raise TypeError(
                f"The model must return a flat sequence of {expected} float(s), "
                f"but returned {output!r} at the point {self._points[row].tolist()}"
            )
        if value.size != expected:
            raise ValueError(
                f"The model returned {value.size} value(s) at the point "
                f"{self._points[row].tolist()}, but outputDimension is {expected}"
            )
        return value.astype(float).reshape(expected)


def _dimension(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if value < 1:
        raise ValueError(f"{name} must be at least 1, got {value}")
    return int(value)
