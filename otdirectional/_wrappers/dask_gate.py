"""Lets Dask hold a whole batch, and still start no call once the run has stopped.

An adaptive cluster grows only if tasks wait, and only the scheduler knows which workers may take
them. Dask's futures do not say whether they run, so each task says so itself.
"""

import contextlib
import time
import uuid
from collections.abc import Callable, Collection
from concurrent.futures import Future
from typing import Any

# The scheduler is asked which tasks have started no more often than this.
_POLL_SECONDS = 0.1


def is_dask(executor: Any) -> bool:
    return type(executor).__module__.startswith("distributed.") and hasattr(executor, "_client")


class Gate:
    """A task notes its worker in the scheduler's metadata, and then looks whether it may go on."""

    def __init__(self, executor: Any) -> None:
        self._executor = executor
        self._name = f"otdirectional-{uuid.uuid4().hex}"
        self._numbers: dict[Future[Any], str] = {}
        self._started: dict[str, str] = {}
        self._workers: Collection[str] = ()
        self._polled = -float("inf")
        self._is_closed = False

    def submit(self, model: Callable[..., Any], point: list[float]) -> Future[Any]:
        name = self._name
        number = str(len(self._numbers))

        # A closure travels by value, so the workers need not have this package.
        def model_call(point: list[float]) -> Any:
            dask = __import__("distributed")
            client = dask.get_client()
            client.set_metadata([name, "started", number], dask.get_worker().address)
            return None if client.get_metadata([name, "closed"], False) else model(point)

        call: Future[Any] = self._executor.submit(model_call, point)
        self._numbers[call] = number
        return call

    def has_started(self, call: Future[Any]) -> bool:
        """Tell whether a call has started. One of an earlier batch always has."""
        if not self._is_closed and time.monotonic() > self._polled + _POLL_SECONDS:
            self._poll()
        return call not in self._numbers or self._numbers[call] in self._started

    def worker_of(self, call: Future[Any]) -> str | None:
        """Return the call's worker, or None while it waits, as it does once its worker is lost."""
        if call not in self._numbers:
            return "an earlier batch's"
        worker = self._started[self._numbers[call]] if self.has_started(call) else None
        return worker if worker in self._workers else None

    def close(self) -> None:
        """A task that has not noted its start by now will never call the model."""
        self._is_closed = True
        # The client may be gone, and its tasks with it.
        with contextlib.suppress(Exception):
            self._executor._client.set_metadata([self._name, "closed"], True)
            self._poll()

    def tidy(self) -> None:
        self._executor._client.set_metadata([self._name], None)

    def _poll(self) -> None:
        self._started = self._executor._client.get_metadata([self._name, "started"], {})
        self._workers = self._executor._client.nthreads()
        self._polled = time.monotonic()
