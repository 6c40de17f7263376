"""Keeps a process pool whole: through Ctrl-C, and through an exception that cannot come back."""

import pickle
import signal
import traceback
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from multiprocessing import forkserver
from typing import Any

from .interrupts import holding_back_ctrl_c


def submit_sheltered(
    pool: ProcessPoolExecutor, model: Callable[..., Any], point: list[float]
) -> Future[Any]:
    """A pool starts its workers as it is given calls, and an idle one would die of Ctrl-C."""
    if pool._mp_context and pool._mp_context.get_start_method() == "forkserver":
        # That server outlives the pool, and would hold Ctrl-C back from all its later workers.
        forkserver.ensure_running()
    with holding_back_ctrl_c():
        return pool.submit(_sheltered, model, point)


def _sheltered(model: Callable[..., Any], point: list[float]) -> Any:
    # The worker and its solvers ignore Ctrl-C for good: the script decides what it means.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        # An OpenTURNS function would set a handler of its own.
        with holding_back_ctrl_c():
            return model(point)
    except Exception as error:
        if _can_come_back(error):
            raise
        stand_in = RuntimeError(f"{type(error).__name__}: {error}")
        stand_in.__cause__ = RuntimeError(traceback.format_exc())
    # It is raised outside the handler, since with Dask an exception's context is pickled too.
    raise stand_in


def _can_come_back(error: Exception) -> bool:
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return False
    return True
