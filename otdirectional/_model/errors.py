"""Recovers the exceptions that OpenTURNS turns into a RuntimeError on their way out of C++."""

import signal
import sys


def original_exception(error: BaseException) -> BaseException:
    """What the model raised, or KeyboardInterrupt for a Ctrl-C; otherwise ``error`` itself."""
    if type(error) is not RuntimeError:
        return error
    message = str(error)
    if message.startswith(("Interruption in", "InterruptionException")):
        # OpenTURNS throws from inside its signal handler, which leaves the signal blocked.
        if hasattr(signal, "pthread_sigmask"):
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
        return KeyboardInterrupt()
    # Before 1.28 OpenTURNS prints the model's exception, and printing stores it.
    printed = getattr(sys, "last_value", None)
    if printed is not None and "Python exception" in message and type(printed).__name__ in message:
        return printed
    return error
