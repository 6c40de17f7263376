"""A reference to an executor that can be pickled."""

import os
import uuid
import warnings
import weakref
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any

_ALIVE: "weakref.WeakValueDictionary[str, Workers]" = weakref.WeakValueDictionary()


class Workers:
    """An executor that is pickled as a token, and found again in the process that owns it.

    OpenTURNS 1.25 deep-copies by pickling, so dropping the executor would make copies serial.
    """

    def __init__(self, executor: Executor | None, token: str | None = None) -> None:
        self._executor = executor
        self._owner = os.getpid()
        self._token = token or uuid.uuid4().hex
        _ALIVE[self._token] = self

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
        return executor.get_executor(pure=False)
    if not isinstance(executor, Executor):
        raise TypeError(
            "executor must be a concurrent.futures.Executor or a Dask client, "
            f"got {type(executor).__name__}"
        )
    return executor


def _find(token: str) -> Workers:
    # Keeping the token tells that the copies in one pickle are of one function.
    return _ALIVE.get(token) or Workers(None, token)


class _InlineExecutor(Executor):
    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(fn(*args, **kwargs))
        return future
