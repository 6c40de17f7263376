"""Spread each batch of a point-by-point model over an executor's workers."""

import contextlib
import numbers
from collections.abc import Callable, Hashable
from concurrent.futures import Executor
from contextvars import ContextVar
from typing import Any

import numpy as np
import openturns as ot

from otdirectional import _checks
from otdirectional._model.calls.rechecks import Witness, current_rechecks, has_witness
from otdirectional._model.calls.running import Watch, current_watch, holding, watching
from otdirectional._model.openturns.python_objects import python_model
from otdirectional._wrappers.batch import Batch, GradientTask, Listener, Model, Task
from otdirectional._wrappers.parameters import (
    AtParameter,
    with_parameter_as_inputs,
    with_parameter_of,
)
from otdirectional._wrappers.workers import Workers
from otdirectional._wrappers.wrapping import Array, BatchEvaluation, WrapperFunction

# Three years. The system's timers overflow on much longer timeouts.
_LONGEST = 1e8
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
        The parameter of an OpenTURNS function becomes that of this one.
    executor : concurrent.futures.Executor, distributed.Client or callable
        The workers, which you start and shut down. Or a function with no argument that makes them:
        it is called again whenever a worker's crash breaks a process pool, and the run goes on.
    timeout : float, optional
        Seconds that one call may take. A call that takes longer raises `TimeoutError` or, in a run
        whose NaN policy is not ``"error"``, counts as a NaN. It is never journaled.
    retries : int
        How many more times a point is tried after an exception, a timeout or a crash.
    gradient : callable, optional
        Takes one point, and returns a row for each input and a column for each output, as for
        :class:`openturns.PythonFunction`; a flat sequence will do for one output. It runs on the
        workers as the model does. Any parameter of the model counts as last inputs.

    See Also
    --------
    JournaledFunction : Keeps the evaluations in a file as they finish.

    Notes
    -----
    Values come back in the order of the points, so a result does not depend on the number of
    workers. When the model raises, or on Ctrl-C, no further point starts and the exception reaches
    the caller (as a `RuntimeError` before OpenTURNS 1.28; 1.25 also drops its message if the call
    was for a single point). The values of that batch are kept for the next one.

    In a process pool, a timeout interrupts the model as Ctrl-C would. Threads, which Dask uses too,
    cannot be killed: the call is left to run unheeded. Nor can compiled code be interrupted, or a
    program that the model has started, so give `subprocess.run` a timeout of its own.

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
        self,
        inputDimension: int,
        outputDimension: int,
        model: Model,
        executor: Executor | Callable[[], Executor],
        timeout: float | None = None,
        retries: int = 0,
        *,
        gradient: Model | None = None,
    ) -> None:
        inputs = _dimension("inputDimension", inputDimension)
        outputs = _dimension("outputDimension", outputDimension)
        if not callable(model):
            raise TypeError(f"model must be callable, got {type(model).__name__}")
        if not (gradient is None or callable(gradient)):
            raise TypeError(f"gradient must be callable, got {type(gradient).__name__}")
        seconds = None if timeout is None else min(_checks.positive("timeout", timeout), _LONGEST)
        function = model if isinstance(model, ot.Function | ot.FunctionImplementation) else None
        count = function.getParameterDimension() if function else 0
        model = AtParameter(function) if count else model
        task = Task(model, outputs, seconds, _checks.count("number of retries", retries, least=0))
        evaluation = ParallelEvaluation(inputs + count, task, Workers(executor), gradient)
        super().__init__(with_parameter_of(function, evaluation) if count else evaluation)

    def setExecutor(self, executor: Executor | Callable[[], Executor]) -> None:
        """Give other workers to this function, its copies, and the events that hold it.

        Parameters
        ----------
        executor : concurrent.futures.Executor, distributed.Client or callable
            As for the constructor. After a pool has broken, ``run()`` then goes on.
        """
        evaluation = python_model(with_parameter_as_inputs(self).getEvaluation())
        if not isinstance(evaluation, ParallelEvaluation):
            raise RuntimeError("This function's evaluation is no longer its workers'.")
        evaluation._workers.use(executor)


class ParallelEvaluation(BatchEvaluation):
    # Older pickles lack these attributes.
    _timeout: float | None = None
    _retries = 0
    _adjoint: Model | None = None

    def __init__(self, inputs: int, task: Task, workers: Workers, adjoint: Model | None) -> None:
        super().__init__(inputs, task.outputs)
        self._model = task.model
        self._timeout = task.timeout
        self._retries = task.retries
        self._workers = workers
        self._adjoint = adjoint
        self.has_gradient = adjoint is not None

    def wrapped(self) -> tuple[Hashable, object]:
        return self._workers, self._model

    def evaluate(self, points: Array) -> Array:
        task = Task(self._model, self.getOutputDimension(), self._timeout, self._retries)
        if _LISTENER.get() and isinstance(self._model, AtParameter) and self._model.has_moved:
            raise ValueError(
                "The parameter of the model inside this ParallelFunction has been changed, which "
                "its journal cannot see. Call setParameter on the outermost function instead."
            )
        left_over = self._workers.left_over
        rechecks = current_rechecks()
        if has_witness():
            left_over.pop(points[0].tobytes(), None)
        elif rechecks and rechecks.is_on and self._workers.is_left_in_doubt:
            return self._run_with_recheck(task, points, rechecks.is_retry)
        return self._run(task, points)

    def _run_with_recheck(self, task: Task, points: Array, is_retry: bool) -> Array:
        """A point that an interrupted batch has solved is in this one twice, and solved again.

        If it differs, the run that was interrupted stops, and any other solves all those anew.
        """
        left_over = self._workers.left_over
        calls = ((row, left_over.get(point.tobytes())) for row, point in enumerate(points))
        solved = [row for row, call in calls if call and not (call.done() and call.exception())]
        if not solved:
            return self._run(task, points)
        values = self._run(task, np.vstack([points, points[solved[0]]]))
        usual = values[np.isfinite(values).all(axis=1)]
        witness = Witness(points[solved[0]], values[solved[0]], usual)
        if np.isfinite(witness.outputs).all() and witness.disagreement(values[-1]):
            if is_retry:
                witness.confirm(values[-1])
            values[solved] = self._run(task, points[solved])
        return values[:-1]

    def jacobians(self, points: Array) -> Array:
        assert self._adjoint is not None
        shape = self.getOutputDimension(), self.getInputDimension()
        task = GradientTask(self._adjoint, shape[0] * shape[1], self._timeout, self._retries)
        return self._run(task, points).reshape(-1, *shape)

    def _run(self, task: Task, points: Array) -> Array:
        batch = Batch(task, self._workers, points, _LISTENER.get(), current_watch())
        # A model that runs in this thread and calls another ParallelFunction must not report.
        with reporting_to(None), watching(Watch()):
            return batch.run()


def is_parallel(function: ot.Function) -> bool:
    """Recognise a ParallelFunction, even after OpenTURNS made a plain ``Function`` of it."""
    prefix = f"class=PythonEvaluation name={ParallelEvaluation.__name__} "
    return repr(with_parameter_as_inputs(function).getEvaluation()).startswith(prefix)


def reporting_to(listener: Listener | None) -> contextlib.AbstractContextManager[object]:
    """Have a ParallelFunction called in this block report its points as they finish."""
    return holding(_LISTENER, listener)


def _dimension(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if value < 1:
        raise ValueError(f"{name} must be at least 1, got {value}")
    return int(value)
