"""Time and memory with very many inputs or outputs."""

import pickle
import time

import openturns as ot

from tests.sizes import field_event, plane_event
from tests.studies import CLASSES

from .cells import Cell, be_quiet
from .speed import in_new_process, peak_megabytes
from .tables import rounded

# Each has a method, and its numbers of inputs and outputs.
_CASES = (
    ("DS", 5, 5_000),
    ("DS", 5, 50_000),
    ("ADS", 5, 5_000),
    ("ADS", 5, 20_000),
    ("SDIS", 5, 5_000),
    ("SDIS", 5, 20_000),
    ("SDIS", 10_000, 1),
    ("SDIS", 30_000, 1),
)
_MOST_CALLS = 3000


def sizes():
    for method, inputs, outputs in _CASES:
        row = {"method": method, "inputs": f"{inputs:,}", "outputs": f"{outputs:,}"}
        yield Cell(row, method, (_measured, method, inputs, outputs), 1, is_timed=True)


def _measured(method, inputs, outputs, seeds):
    return in_new_process(_footprint, method, inputs, outputs, seeds[0])


def _timed(function, *arguments):
    start = time.process_time()
    value = function(*arguments)
    return value, f"{time.process_time() - start:.1f}"


def _footprint(method, inputs, outputs, seed):
    be_quiet()
    ot.RandomGenerator.SetSeed(seed)
    event = field_event(outputs, inputs=inputs) if outputs > 1 else plane_event(inputs)
    before = peak_megabytes()
    algorithm, building = _timed(CLASSES[method], event)
    if method != "SDIS":
        algorithm.setMaximumCallsNumber(_MOST_CALLS)
    _, running = _timed(algorithm.run)
    result = algorithm.getResult()
    _, printing = _timed(str, result)
    columns = {
        "calls": rounded(result.getCallsNumber()),
        "build, s": building,
        "run, s": running,
        "print, s": printing,
        "peak, MB": rounded(peak_megabytes() - before),
    }
    if outputs > 1:
        columns["stored, MB"] = f"{len(pickle.dumps(result)) / 2**20:.1f}"
    return columns


TABLES = (sizes,)
