"""Ctrl-C in a terminal signals a whole process group: the workers and their solvers too.

A model whose solver is killed may still return something, so such values must be known.
"""

import atexit
import contextlib
import os
import shutil
import signal
import subprocess
import threading
from collections.abc import Iterator


class _Canary:
    """A program in our process group that does nothing but echo, and dies as a solver would."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._owner = 0
        self.deaths = 0

    def count(self) -> int:
        """Count the canary's deaths by Ctrl-C. A signal that is on its way stops the echo."""
        program = shutil.which("cat") if os.name == "posix" and not self._process else None
        if self._process and self._owner != os.getpid():
            return self.deaths
        with _LOCK, contextlib.suppress(OSError):
            if self._process and not _echoes(self._process):
                self.deaths += self.release() == -signal.SIGINT
            if program and not self._process:
                pipe = subprocess.PIPE
                self._owner = os.getpid()
                self._process = subprocess.Popen([program], bufsize=0, stdin=pipe, stdout=pipe)
        return self.deaths

    def release(self) -> int | None:
        process, self._process = self._process, None
        if process is None or self._owner != os.getpid():
            return None
        with process:
            process.kill()
        return process.returncode


def _echoes(process: subprocess.Popen[bytes]) -> bool:
    with contextlib.suppress(OSError):
        return bool(
            process.stdin
            and process.stdin.write(b".")
            and process.stdout
            and process.stdout.read(1)
        )
    return False


_LOCK = threading.Lock()
_CANARY = _Canary()
atexit.register(_CANARY.release)


def group_interrupts() -> int:
    """Return a count that rises when Ctrl-C reaches the programs that we have started."""
    return _CANARY.count()


@contextlib.contextmanager
def minding_ctrl_c() -> Iterator[None]:
    """Raise a Ctrl-C that the block has swallowed, as ``os.system`` does."""
    before = group_interrupts()
    yield
    if (
        group_interrupts() > before
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    ):
        raise KeyboardInterrupt


@contextlib.contextmanager
def holding_back_ctrl_c() -> Iterator[None]:
    """Deliver Ctrl-C after the block, and never to a process that is started inside it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
