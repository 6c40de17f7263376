"""Lets a time limit reach work that calls no model, such as a fit among thousands of inputs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# One core of a usual machine does about this much arithmetic on large matrices.
_OPERATIONS_PER_SECOND = 2e10
_ASK: ContextVar[Callable[[float], None]] = ContextVar("ask", default=lambda seconds: None)


def seconds_for(operations: float) -> float:
    return operations / _OPERATIONS_PER_SECOND


def ask_for_time(operations: float = 0.0) -> None:
    """Announce this many operations that nothing can interrupt. Raises if the run must end."""
    _ASK.get()(seconds_for(operations))


@contextmanager
def granting_time(ask: Callable[[float], None]) -> Iterator[None]:
    """In this block, ``ask`` receives the seconds that are asked for."""
    token = _ASK.set(ask)
    try:
        yield
    finally:
        _ASK.reset(token)
