"""A queued study whose processes are killed."""

import multiprocessing
import os
import signal
import time

import numpy as np

from .mornings import PROBLEMS, morning, queue


def forked(action):
    process = multiprocessing.get_context("fork").Process(target=action)
    process.start()
    return process


def killed_study(path, rng):
    """Kills each run and each import at random moments, until one ends. Returns the kills."""
    problem, kills, solved = PROBLEMS["oscillator"], 0, 0
    model = queue(path, problem.dimension)

    def until_done(action, seconds, is_sound):
        nonlocal kills
        for attempt in range(100):
            process = forked(action)
            time.sleep(rng.uniform(0, seconds) * 1.3**attempt)
            os.kill(process.pid, signal.SIGKILL)
            process.join()
            assert is_sound()
            if not process.exitcode:
                return
            kills += 1
        raise AssertionError("It never ends.")

    for _ in range(15):
        until_done(
            morning(path, "oscillator").run, 0.1, lambda n=solved: len(model.getInputSample()) == n
        )
        ids, points = model.getPendingPoints()
        if not ids:
            break
        values, counts = problem.margin(np.array(points)), (solved, solved := solved + len(ids))
        until_done(
            lambda ids=ids, values=values: model.addResults(ids, values),
            0.01,
            lambda counts=counts: len(model.getInputSample()) in counts,
        )
    (last := morning(path, "oscillator")).run()
    assert last.getResult().isReliable() and last.getResult().getCallsNumber() == solved
    return kills
