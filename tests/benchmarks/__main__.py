"""Measure the benchmark tables, or some of their cells."""

import argparse
import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import openturns as ot

from . import (
    answers,
    cheap_models,
    designs,
    directional,
    fields,
    gradients,
    guided,
    hand_over,
    importance,
    lifetimes,
    measurements,
    modes,
    queues,
    scenarios,
    sequential,
    sizes,
    solvers,
    speed,
    surprises,
    workers,
)
from .cells import be_quiet
from .tables import Table

TABLES = {
    table.__name__: table
    for module in (
        guided,
        hand_over,
        gradients,
        solvers,
        surprises,
        answers,
        modes,
        designs,
        measurements,
        lifetimes,
        scenarios,
        cheap_models,
        fields,
        queues,
        importance,
        sequential,
        directional,
        speed,
        sizes,
        workers,
    )
    for table in module.TABLES
}


def _pool(jobs):
    return ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), be_quiet)


def _values(cells, options, known):
    """Each distinct job is run once, whatever its tables. Timed ones have the machine alone."""
    counts = [max(round(options.share * cell.runs), 2) for cell in cells]
    first = options.first_seed
    jobs = [
        (*cell.job, range(first, first + size)) for cell, size in zip(cells, counts, strict=True)
    ]
    with _pool(1 if any(cell.is_timed for cell in cells) else options.jobs) as pool:
        futures = {job: pool.submit(*job) for job in dict.fromkeys(jobs) if job not in known}
        known.update({job: future.result() for job, future in futures.items()})
    return [known[job] for job in jobs]


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}; all by default")
    parser.add_argument("--only", action="append", default=[], help="a problem or a method")
    parser.add_argument("--save", type=Path, help="directory of the CSV files to write or update")
    parser.add_argument("--share", type=float, default=1.0, help="share of the usual runs")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options, known = parser.parse_args(arguments), {}
    if unknown := set(options.tables) - set(TABLES):
        parser.error(f"no such table: {', '.join(sorted(unknown))}")
    print(f"OpenTURNS {ot.__version__}\n")
    for name in options.tables or TABLES:
        every, start = list(TABLES[name]()), time.perf_counter()
        cells = [cell for cell in every if cell.is_named_by(options.only)]
        if not cells:
            continue
        path = options.save and options.save / f"{name}.csv"
        table = Table([cell.row for cell in every], path if options.only else None)
        for cell, value in zip(cells, _values(cells, options, known), strict=True):
            table.update(cell.row, cell.columns(value))
        print(f"== {name}, in {time.perf_counter() - start:.0f} s\n{table.text()}\n", flush=True)
        if path:
            table.save(path)
    if not known:
        parser.error(f"no cell of these tables is for {' and '.join(options.only)}")


if __name__ == "__main__":
    main()
