"""Keeps our own linear algebra on one thread, and leaves the user's model all of its own.

Our matrices are small. Beside a busy solver, threads that wait for each other make them many
times slower.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


class _Limit:
    """The limit on threads is the process's, so it holds only while no run is inside a model."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._runs = 0
        self._models = 0
        self._users_counts: list[int] | None = None

    def count(self, runs: int, models: int) -> None:
        with self._lock:
            self._runs, self._models = self._runs + runs, self._models + models
            holds = self._runs > 0 and not self._models
            if holds and self._users_counts is None:
                self._users_counts = [library.num_threads for library in _libraries()]
                for library in _libraries():
                    library.set_num_threads(1)
            elif not holds and self._users_counts is not None:
                for library, count in zip(_libraries(), self._users_counts, strict=True):
                    library.set_num_threads(count)
                self._users_counts = None


_LIMIT = _Limit()


@contextmanager
def one_thread() -> Iterator[None]:
    _LIMIT.count(1, 0)
    try:
        yield
    finally:
        _LIMIT.count(-1, 0)


@contextmanager
def users_threads() -> Iterator[None]:
    _LIMIT.count(0, 1)
    try:
        yield
    finally:
        _LIMIT.count(0, -1)


@cache
def _libraries() -> list[Any]:
    """Find the linear algebra libraries once: NumPy's and SciPy's are loaded before any run."""
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)
