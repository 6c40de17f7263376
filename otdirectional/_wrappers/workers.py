"""A reference to an executor that can be pickled, and what its workers are busy with."""

import os
import time
import uuid
import warnings
import weakref
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any

_ALIVE: "weakref.WeakValueDictionary[str, Workers]" = weakref.WeakValueDictionary()
# A cluster's workers come and go, and are counted again after this many seconds.
_RECOUNT_SECONDS = 1.0


class Workers:
    """An executor that is pickled as a token, and found again in the process that owns it.

    OpenTURNS 1.25 deep-copies by pickling, so dropping the executor would make copies serial.
    """

    def __init__(self, executor: Executor | None, token: str | None = None) -> None:
        self._executor = executor
        self._owner = os.getpid()
        self._token = token or uuid.uuid4().hex
        # The calls of batches that ended early, by point, and calls that will never end.
        self.left_over: dict[bytes, Future[Any]] = {}
        self.stuck: list[Future[Any]] = []
        self._threads, self._counted = 0, -float("inf")
        _ALIVE[self._token] = self

    @property
    def is_dask(self) -> bool:
        return _is_dask(self._executor)

    def size(self, executor: Any) -> int | None:
        """The calls that it can run at once; None if it does not say."""
        if not _is_dask(executor):
            size = getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None)
            return size if isinstance(size, int) and size > 0 else None
        if time.monotonic() > self._counted + _RECOUNT_SECONDS:
            self._threads = sum(executor._client.nthreads().values())
            self._counted = time.monotonic()
        # With no worker yet, one waiting call makes an adaptive cluster start some.
        return max(self._threads, 1)

    def free(self, executor: Executor) -> int | None:
        """Its ``size``, less the workers that are stuck."""
        size, self.stuck = self.size(executor), [call for call in self.stuck if not call.done()]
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
            "at a time. Build a new ParallelFunction to use workers.",
            stacklevel=2,
        )
        return _InlineExecutor()

    def __reduce__(self) -> tuple[Any, ...]:
        return _find, (self._token,)


def as_executor(executor: Any) -> Executor:
    """Accept an executor, or a Dask client without importing Dask."""
    if isinstance(executor, type):
        raise TypeError(f"executor must be an instance, such as {executor.__name__}(), not a class")
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor()
    if _is_dask(executor):
        # Dask would answer a point that once raised with the same error, and not run it again.
        return executor._client.get_executor(**executor._kwargs | {"pure": False})
    if not isinstance(executor, Executor):
        raise TypeError(
            "executor must be a concurrent.futures.Executor or a Dask client, "
            f"got {type(executor).__name__}"
        )
    return executor


def _is_dask(executor: Any) -> bool:
    return type(executor).__module__.startswith("distributed.") and hasattr(executor, "_client")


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
