r"""
A study over several nights
===========================

The solver runs in a batch queue, and Python cannot call it. Each morning, one short script reads
the night's results and writes the next points. Here a loop plays the mornings and the nights.

With SLURM, a night is one job array over the folders that the morning has made:

.. code-block:: bash

    #!/bin/bash
    # Submit with: sbatch --array=1-$(wc -l < jobs.txt) night.sh
    #SBATCH --time=02:00:00
    cd "$(sed -n "${SLURM_ARRAY_TASK_ID}p" jobs.txt)" || exit
    python ../solver.py
    python -m otdirectional import ../bar.sqlite done.csv
"""

# %%
# The solver is a separate program. In its own folder it reads one point, and writes the margin of
# a bar in tension. It repeats the inputs, so that the import can check them.
import csv
import subprocess
import sys
import tempfile
from pathlib import Path

import openturns as ot

import otdirectional as otd

SOLVER = """
name, strength, force, diameter = open("input.txt").read().split()
margin = float(strength) - float(force) / (0.785398 * float(diameter) ** 2)
with open("done.csv", "w") as file:
    print("id,strength,force,diameter,margin", file=file)
    print(name, strength, force, diameter, f"{margin:.5e}", sep=",", file=file)
"""
directory = tempfile.TemporaryDirectory()
home = Path(directory.name)
(home / "solver.py").write_text(SOLVER)


# %%
# The morning's script. It keeps nothing in memory from one day to the next, and sets no seed.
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
    for row in rows:
        (home / row[0]).mkdir(exist_ok=True)
        (home / row[0] / "input.txt").write_text(" ".join(row))
    (home / "jobs.txt").write_text("".join(f"{row[0]}\n" for row in rows))
    return algo.getResult()


def night():
    for job in (home / "jobs.txt").read_text().split():
        subprocess.run([sys.executable, home / "solver.py"], cwd=home / job, check=True)


# %%
# While it waits, the result says what for.
for day in range(1, 11):
    result = morning()
    if not result.isWaiting():
        break
    print(f"Day {day}: {result.getWarnings()[0]}")
    night()

# %%
print(result)
directory.cleanup()
