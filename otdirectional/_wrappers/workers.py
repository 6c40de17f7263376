"""A reference to an executor that can be pickled, and what its workers are busy with."""

import os
import uuid
import warnings
import weakref
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any

from .dask_gate import is_dask

_ALIVE: "weakref.WeakValueDictionary[str, Workers]" = weakref.WeakValueDictionary()


class Workers:
    """An executor that is pickled as a token, and found again in the process that owns it.

    OpenTURNS 1.25 deep-copies by pickling, so dropping the executor would make copies serial.
    """

    def __init__(self, source: Any, token: str | None = None) -> None:
        self._executor: Executor | None = None
        self._make: Callable[[], Any] | None = None
        self._token = token or uuid.uuid4().hex
        # These are the calls of batches that ended early, by point, and those that never end.
        self.left_over: dict[bytes, Future[Any]] = {}
        self.stuck: list[Future[Any]] = []
        # It is true if an exception ended the last such batch, since the model may then be edited.
        self.is_left_in_doubt = False
        if not token:
            self.use(source)
        _ALIVE[self._token] = self

    def use(self, source: Any) -> None:
        """Take an executor, a Dask client, or a function that makes either."""
        is_maker = callable(source) and not isinstance(source, Executor)
        executor = _as_executor(source() if is_maker else source)
        if self._make and self._executor:
            self._executor.shutdown(wait=False)
        self._executor = executor
        self._make = source if is_maker else None
        self._owner = os.getpid()
        self.stuck = []

    def renew(self) -> bool:
        """Replace a broken executor, if there is a way to make another."""
        if self._make:
            self.use(self._make)
        return self._make is not None

    def size(self, executor: Any) -> int | None:
        """Count the calls that the executor can run at once, or return None if it does not say."""
        size = getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None)
        return size if isinstance(size, int) and size > 0 else None

    def free(self, executor: Executor) -> int | None:
        """Return the executor's size, less the workers that are stuck."""
        size = self.size(executor)
        self.stuck = [call for call in self.stuck if not call.done()]
        if size is not None and len(self.stuck) >= size:
            raise RuntimeError(
                "Every worker is stuck in a call that timed out and cannot be interrupted. Kill "
                "the workers, and start others."
            )
        return size and size - len(self.stuck)

    def executor(self) -> Executor:
        # A forked child inherits the executor object but not the threads that serve it.
        if self._executor is not None and self._owner == os.getpid():
            return self._executor
        warnings.warn(
            "This ParallelFunction was reopened without its executor, so it evaluates one point "
            "at a time. Give it one with setExecutor.",
            stacklevel=2,
        )
        return _InlineExecutor()

    def __reduce__(self) -> tuple[Any, ...]:
        return _find, (self._token,)


def _as_executor(executor: Any) -> Executor:
    """Accept an executor, or a Dask client without importing Dask."""
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor()
    if is_dask(executor):
        # Dask would answer a point that once raised with the same error, and not run it again.
        return executor._client.get_executor(**executor._kwargs | {"pure": False})
    if not isinstance(executor, Executor):
        raise TypeError(
            "executor must be a concurrent.futures.Executor, a Dask client or a function that "
            f"makes one, got {type(executor).__name__}"
        )
    return executor


def _find(token: str) -> Workers:
    # Keeping the token tells that the copies in one pickle are of one function.
    return _ALIVE.get(token) or Workers(None, token)


class _InlineExecutor(Executor):
    _max_workers = 1

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(fn(*args, **kwargs))
        except Exception as error:
            future.set_exception(error)
        return future
