"""Has Python handle Ctrl-C while OpenTURNS calls a Python model.

During each call, OpenTURNS sets a handler that throws a C++ exception. That skips Python's
``except`` and ``finally`` blocks, and crashes the process if the model is waiting.
"""

import signal
import sys
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any

from .python_objects import model_running


def let_python_handle_ctrl_c() -> None:
    """Restore Python's handler until the running OpenTURNS call ends, if in the main thread."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is not None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, handler)


def heeding_ctrl_c(function: Callable[[Any], Any], argument: Any) -> Any:
    """Call an OpenTURNS function. A profiler sees when it first asks a Python model anything."""
    # A thread has one profiler, and the user's could not be put back.
    if sys.getprofile() is not None:
        return function(argument)

    def watch(frame: FrameType, event: str, _: Any) -> None:
        if event == "call" and model_running(frame) is not None:
            sys.setprofile(None)
            let_python_handle_ctrl_c()

    sys.setprofile(watch)
    try:
        return function(argument)
    finally:
        sys.setprofile(None)
