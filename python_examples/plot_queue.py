r"""
A study over several nights
===========================

The solver runs in a batch queue, and Python cannot call it. Each morning, one short script reads
the night's results and writes the next points. Here a loop plays the mornings and the nights.

With SLURM, a night is one job array for each list of folders that the morning has made. The jobs
write only into their own folders, and the morning alone opens the queue's file: on a shared disk,
locks may not reach from one node to another.

.. code-block:: bash

    #!/bin/bash
    #SBATCH --time=02:00:00
    # Submit each new list with: sbatch --array=1-$(wc -l < "$list") night.sh "$list"
    set -eu
    folder=$(sed -n "${SLURM_ARRAY_TASK_ID}p" "$1")
    cd "${folder:?The list has no such line}"
    python ../solver.py
"""

# %%
# The solver is a separate program. In its own folder it reads one point, and writes the margin of
# a bar in tension. It repeats the inputs, so that the import can check them, and names its table
# only once that is whole.
import csv
import subprocess
import sys
import tempfile
from pathlib import Path

import openturns as ot

import otdirectional as otd

# SLURM's usual limit on an array's size.
MOST_JOBS = 1000
SOLVER = """
import os
name, strength, force, diameter = open("input.txt").read().split()
margin = float(strength) - float(force) / (0.785398 * float(diameter) ** 2)
with open("draft.csv", "w") as file:
    print("id,strength,force,diameter,margin", file=file)
    print(name, strength, force, diameter, f"{margin:.5e}", sep=",", file=file)
os.replace("draft.csv", "done.csv")
"""
directory = tempfile.TemporaryDirectory()
home = Path(directory.name)
(home / "solver.py").write_text(SOLVER)


# %%
# The morning's script. It keeps nothing in memory from one day to the next, and sets no seed. It
# lists only the points that have no folder yet, so it is safe to run while jobs still wait.
def morning():
    names = ["strength", "force", "diameter"]
    model = otd.QueuedFunction(names, ["margin"], home / "bar.sqlite", "bar, version 1")
    for table in home.glob("p*/done.csv"):
        model.importResults(table)

    strength = ot.LogNormalMuSigma(300.0, 25.0).getDistribution()
    inputs = ot.JointDistribution([strength, ot.Normal(55e3, 7e3), ot.Normal(20.0, 0.4)])
    margin = ot.CompositeRandomVector(model, ot.RandomVector(inputs))
    algo = otd.GuidedDirectionalSampling(ot.ThresholdEvent(margin, ot.Less(), 0.0))
    algo.run()

    model.exportPendingPoints(home / "todo.csv")
    _, *rows = csv.reader((home / "todo.csv").read_text().splitlines())
    rows = [row for row in rows if not (home / row[0]).exists()]
    for row in rows:
        (home / row[0]).mkdir()
        (home / row[0] / "input.txt").write_text(" ".join(row))
    job_lists = []
    for start in range(0, len(rows), MOST_JOBS):
        ids = [row[0] for row in rows[start : start + MOST_JOBS]]
        job_lists.append(home / f"jobs-{ids[0]}.txt")
        job_lists[-1].write_text("\n".join(ids) + "\n")
    return algo.getResult(), job_lists


def night(job_list):
    for job in job_list.read_text().split():
        subprocess.run([sys.executable, home / "solver.py"], cwd=home / job, check=True)


# %%
# While it waits, the result says what for.
for day in range(1, 11):
    result, job_lists = morning()
    if not result.isWaiting():
        break
    print(f"Day {day}: {result.getWarnings()[0]}")
    for job_list in job_lists:
        night(job_list)

# %%
print(result)
directory.cleanup()
