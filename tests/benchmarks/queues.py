"""A queued study beside a direct one, and the time that its files take."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import openturns as ot

import otdirectional as otd
from otdirectional._wrappers.sheets import points_text
from tests.problems import Counter, counted_function
from tests.studies import run
from tests.wrappers.kills import killed_study
from tests.wrappers.mornings import PROBLEMS, morning, queue, solve, to_the_end

from .cells import Cell
from .tables import rounded

_RUNS = 20


def queued_calls():
    for question in ("probability", "curve"):
        for model in ("direct", "queued", "queued, 5 digits"):
            row = {"question": question, "model": model}
            yield Cell(row, model, (_calls, question == "curve", model), _RUNS)


def queued_time():
    for name in ("first morning", "slowest morning", "last morning"):
        yield Cell({"step": name}, "mornings", (_mornings,), 2, _column(name), is_timed=True)
    for rows in (10_000, 100_000):
        yield Cell(
            {"step": f"import of {rows:,} rows"}, "import", (_import, rows), 2, is_timed=True
        )


def queued_kills():
    yield Cell({"problem": "oscillator"}, "kills", (_kills,), 10)


def _kills(seeds):
    """``killed_study`` raises if a kill loses a result, or leaves a part of an import."""
    kills = []
    for seed in seeds:
        ot.RandomGenerator.SetSeed(seed)
        with tempfile.TemporaryDirectory() as folder:
            kills.append(killed_study(Path(folder, "queue"), np.random.default_rng(seed)))
    return {"studies that ended whole": str(len(kills)), "kills": str(sum(kills))}


def _column(name):
    return lambda seconds: {"seconds": f"{seconds[name]:.1f}"}


def _calls(is_curve, model, seeds):
    problem, batches = PROBLEMS["oscillator"], []
    for seed in seeds:
        ot.RandomGenerator.SetSeed(seed + 1000 * (model != "direct"))
        if model == "direct":
            function = counted_function(problem.margin, problem.dimension, counter := Counter())
            output = ot.CompositeRandomVector(function, ot.RandomVector(problem.distribution))
            curve = otd.ExceedanceCurve(output, ot.Less(), 1e-6)
            run(curve if is_curve else otd.GuidedDirectionalSampling(problem.event(counter)))
            batches.append(counter.batches)
            continue
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "queue")
            solver = queue(path, problem.dimension), problem.margin, 5 if "5" in model else 17
            batches.append(to_the_end(lambda p=path: morning(p, "oscillator", is_curve), solver)[1])
    calls, rounds = list(map(sum, batches)), list(map(len, batches))
    error = np.std(calls, ddof=1) / np.sqrt(len(seeds))
    return {"calls": f"{rounded(np.mean(calls))} ± {error:.0f}", "rounds": f"{np.mean(rounds):.1f}"}


def _mornings(_):
    problem, seconds = PROBLEMS["two-planes-10"], []
    with tempfile.TemporaryDirectory() as folder:
        model = queue(path := Path(folder, "queue"), problem.dimension)
        for _ in range(50):
            start = time.perf_counter()
            command = [sys.executable, "-m", "tests.wrappers.mornings", path, problem.name]
            subprocess.run(command, capture_output=True, check=True)
            seconds.append(time.perf_counter() - start)
            if not len(solve(model, problem.margin)):
                break
    return {
        "first morning": seconds[0],
        "slowest morning": max(seconds),
        "last morning": seconds[-1],
    }


def _import(rows, _):
    with tempfile.TemporaryDirectory() as folder:
        model, table = queue(Path(folder, "queue"), 10), np.random.default_rng(0).random((rows, 11))
        model._file().post(map(bytes, table[:, :10].copy()), 1, None)
        names, path = [*model.getInputDescription(), "g"], Path(folder, "done.csv")
        path.write_text(points_text(names, model.getPendingPoints()[0], table))
        start = time.perf_counter()
        assert model.importResults(path) == rows
        return {"seconds": f"{time.perf_counter() - start:.1f}"}


TABLES = queued_calls, queued_time, queued_kills
