"""A model with a time limit. The limit acts in the worker, so waiting in a queue does not count."""

import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any


class CallTimedOut(TimeoutError):
    """The model did not return in time."""

    @classmethod
    def after(cls, seconds: float) -> "CallTimedOut":
        return cls(
            f"The model did not return within the timeout of {seconds:g} s. Raise the timeout or "
            "the retries, or count such points with the algorithm's setNaNPolicy."
        )


class _Alarm(BaseException):
    """An alarm is no Exception, since a model might catch one and go on."""


@dataclass(frozen=True)
class Timed:
    model: Callable[[list[float]], Any]
    seconds: float

    def __call__(self, point: list[float]) -> Any:
        is_main = threading.current_thread() is threading.main_thread()
        return (
            self._interrupting(point)
            if is_main and hasattr(signal, "setitimer")
            else self._leaving(point)
        )

    def _interrupting(self, point: list[float]) -> Any:
        """Call the model, and unwind it as Ctrl-C would when the time is up."""

        rings = []

        def ring(*_: object) -> None:
            rings.append(True)
            raise _Alarm

        before = signal.signal(signal.SIGALRM, ring)
        try:
            signal.setitimer(signal.ITIMER_REAL, self.seconds)
            try:
                value = self.model(point)
            finally:
                signal.setitimer(signal.ITIMER_REAL, 0)
        except BaseException:
            # On its way out, the alarm may have become another exception, or even a value.
            if not rings:
                raise
        finally:
            signal.signal(signal.SIGALRM, before)
        if rings:
            raise CallTimedOut.after(self.seconds)
        return value

    def _leaving(self, point: list[float]) -> Any:
        """A thread cannot be interrupted. The model runs in one that can be left behind."""
        outcome: Future[Any] = Future()

        def call() -> None:
            try:
                outcome.set_result(self.model(point))
            except BaseException as error:
                outcome.set_exception(error)

        thread = threading.Thread(target=call, daemon=True)
        thread.start()
        thread.join(self.seconds)
        if not outcome.done():
            raise CallTimedOut.after(self.seconds)
        return outcome.result()
