"""The exceptions that come out of a model: what they were, and at which point they arose."""

import contextlib
import signal
import sys
import threading
import traceback
from collections.abc import Iterator, Sequence
from typing import Any

import openturns as ot

from otdirectional._model.openturns.defaults import openturns_version

_FORMATS = openturns_version() == (1, 27)
_FORMATTED = threading.local()
_NOTE = "The model was called at the physical point "


class RunEnded(Exception):
    """A rule has ended the run. It is no fault of the model's."""


def describe_point(values: Sequence[float], names: Sequence[str] = ()) -> str:
    if not names:
        return str(list(values))
    return f"({', '.join(f'{name} = {x!r}' for name, x in zip(names, values, strict=True))})"


def note_point(error: BaseException, values: Sequence[float], names: Sequence[str] = ()) -> None:
    """Add a note of the point, which shows under the traceback, to the model's exception."""
    notes = [note for note in getattr(error, "__notes__", []) if not note.startswith(_NOTE)]
    if isinstance(error, Exception) and not isinstance(error, RunEnded):
        vars(error)["__notes__"] = [*notes, f"{_NOTE}{describe_point(values, names)}."]
        if sys.version_info < (3, 11):  # It shows no notes.
            ot.Log.Warn(vars(error)["__notes__"][-1])


def original_exception(error: BaseException) -> BaseException:
    """Return what the model raised, or Ctrl-C, where OpenTURNS has made a RuntimeError of it."""
    if type(error) is not RuntimeError:
        return error
    message = str(error)
    if message.startswith(("Interruption in", "InterruptionException")):
        # OpenTURNS throws from inside its signal handler, which leaves the signal blocked.
        if hasattr(signal, "pthread_sigmask"):
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
        return KeyboardInterrupt()
    # Before 1.27 OpenTURNS prints the model's exception, and printing stores it.
    shown = getattr(_FORMATTED, "error", None) if _FORMATS else getattr(sys, "last_value", None)
    is_the_models = ("Traceback" if _FORMATS else "Python exception") in message
    return shown if shown and is_the_models and type(shown).__name__ in message else error


class _NotingFormatter(traceback.TracebackException):
    def __init__(self, kind: Any, error: Any, *arguments: Any, **options: Any) -> None:
        super().__init__(kind, error, *arguments, **options)
        _FORMATTED.error = error


@contextlib.contextmanager
def _noting_what_is_formatted() -> Iterator[None]:
    """OpenTURNS 1.27 keeps only the text of a model's exception, which it gets from this class."""
    formatter = traceback.TracebackException
    vars(traceback)["TracebackException"] = _NotingFormatter
    try:
        yield
    finally:
        vars(traceback)["TracebackException"] = formatter


@contextlib.contextmanager
def as_raised(point: Sequence[float] | None = None, names: Sequence[str] = ()) -> Iterator[None]:
    """Let out the original of any exception, with a note of the ``point`` if it is known."""
    try:
        with _noting_what_is_formatted() if _FORMATS else contextlib.nullcontext():
            yield
    except BaseException as error:
        cause = original_exception(error)
        if point is not None:
            note_point(cause, point, names)
        if cause is error:
            raise
        raise cause from None
