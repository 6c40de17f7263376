"""How a run reaches the wrappers inside its model. OpenTURNS lies between, so no argument can."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class Watch:
    """``checkpoint`` raises if no further call may start.

    The wrappers count the points that they have ``started``, and those that timed out and are
    ``unanswered``: NaN, if the run ``accepts_nan``.
    """

    checkpoint: Callable[[], None] = lambda: None
    accepts_nan: bool = False
    started: int = 0
    unanswered: int = 0


_WATCH: ContextVar[Watch | None] = ContextVar("watch", default=None)


def current_watch() -> Watch:
    """Outside a run, one that never stops anything."""
    return _WATCH.get() or Watch()


@contextlib.contextmanager
def watching(watch: Watch) -> Iterator[Watch]:
    token = _WATCH.set(watch)
    try:
        yield watch
    finally:
        _WATCH.reset(token)
