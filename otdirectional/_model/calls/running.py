"""How a run reaches the wrappers inside its model. OpenTURNS lies between, so no argument can."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

_Value = TypeVar("_Value")


@dataclass
class Watch:
    """A watch lets a run stop the wrappers: ``checkpoint`` raises if no further call may start.

    The wrappers count the points that they have ``started``, and those that timed out and are
    ``unanswered``: NaN, if the run ``accepts_nan``.
    """

    checkpoint: Callable[[], None] = lambda: None
    accepts_nan: bool = False
    started: int = 0
    unanswered: int = 0


_WATCH: ContextVar[Watch | None] = ContextVar("watch", default=None)


def current_watch() -> Watch:
    """Return the watch of the run in progress, or else one that never stops anything."""
    return _WATCH.get() or Watch()


def watching(watch: Watch) -> contextlib.AbstractContextManager[Watch]:
    return holding(_WATCH, watch)


@contextlib.contextmanager
def holding(variable: ContextVar[Any], value: _Value) -> Iterator[_Value]:
    """Give a context variable this value until the block ends."""
    token = variable.set(value)
    try:
        yield value
    finally:
        variable.reset(token)
