"""Print the benchmark tables: ``python -m tests.benchmarks [part ...]``."""

import argparse
import os
from pathlib import Path

import openturns as ot

from .answers import answers, curves
from .cells import Cells
from .directional import directional
from .engineering import engineering
from .guided import guided, guided_speed, handover
from .importance import importance
from .robustness import robustness
from .sequential import sdis
from .speed import speed
from .workers import workers

PARTS = {
    part.__name__: part
    for part in (
        guided,
        handover,
        guided_speed,
        answers,
        curves,
        importance,
        engineering,
        sdis,
        directional,
        robustness,
        speed,
        workers,
    )
}


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--save", type=Path, help="directory in which to write CSV files")
    parser.add_argument("--share", type=float, default=1.0, help="share of the usual runs")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    if options.save:
        options.save.mkdir(parents=True, exist_ok=True)

    ot.Log.Show(ot.Log.NONE)
    cells = Cells(options.jobs, options.share, options.first_seed)
    print(f"OpenTURNS {ot.__version__}\n")
    for part in options.parts or PARTS:
        for table in PARTS[part](cells):
            print(table.text(), flush=True)
            if options.save:
                table.save(options.save)


if __name__ == "__main__":
    main()
