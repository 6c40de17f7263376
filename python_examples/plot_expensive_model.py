"""
Run an external solver in parallel, and resume after a crash
============================================================

``ParallelFunction`` spreads the model's calls over workers. ``JournaledFunction`` stores each one
as it finishes, so a study that is started again pays only for what is left.
"""

# %%
# This program stands in for a solver. It reads a file in its working folder, and writes the margin
# of a bar in tension, in MPa. Past collapse it diverges, and exits with status 3.
import itertools
import math
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import openturns as ot

import otdirectional as otd

PROGRAM = """
strength, force, diameter = map(float, open("input.txt").read().split())
margin = strength - force / (0.7853981633974483 * diameter**2)
if margin < -10:
    raise SystemExit(3)
open("output.txt", "w").write(repr(margin))
"""
DIVERGED = 3


# %%
# The model takes one point. Each call has a folder of its own, so calls can run side by side, and
# none can read an earlier one's output. Divergence is a NaN, and any other trouble an exception.
# This one can also lose its licence after a number of calls.
class Solver:
    def __init__(self, licensed_calls=math.inf):
        self.licensed_calls, self.tickets = licensed_calls, itertools.count()

    def __call__(self, x):
        if next(self.tickets) >= self.licensed_calls:
            raise RuntimeError("licence lost")
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "input.txt").write_text(" ".join(map(repr, x)))
            process = subprocess.run([sys.executable, "-c", PROGRAM], cwd=folder, timeout=600)
            if process.returncode == DIVERGED:
                return [math.nan]
            process.check_returncode()
            return [float(Path(folder, "output.txt").read_text())]


inputs = ot.JointDistribution(
    [
        ot.LogNormalMuSigma(300.0, 25.0).getDistribution(),
        ot.Normal(55e3, 7e3),
        ot.Normal(20.0, 0.4),
    ]
)


# %%
# The journal goes around the parallel function. Threads suit a model that waits for another
# program. The seed makes every attempt ask for the same points.
def study(solver, journal, seed=0):
    ot.RandomGenerator.SetSeed(seed)
    with ThreadPoolExecutor(8) as executor:
        parallel = otd.ParallelFunction(3, 1, solver, executor)
        function = otd.JournaledFunction(parallel, journal, "bar in tension, version 1")
        margin = ot.CompositeRandomVector(function, ot.RandomVector(inputs))
        algo = otd.GuidedDirectionalSampling(ot.ThresholdEvent(margin, ot.Less(), 0.0))
        algo.setNaNPolicy("failed")
        algo.setWorkersNumber(8)
        algo.run()
    result = algo.getResult()
    print(f"Failure probability: {result.getProbabilityEstimate():.6e}")
    print(f"The run needed {result.getCallsNumber()} values and paid for {next(solver.tickets)}.")


# %%
# The first attempt stops after 30 calls. A real study would keep its journal in a lasting place.
directory = tempfile.TemporaryDirectory()
journal = Path(directory.name, "bar.sqlite")
try:
    study(Solver(licensed_calls=30), journal)
except RuntimeError as error:
    print("Stopped:", error)

# %%
# The second attempt reads those values from the journal, and goes on.
study(Solver(), journal)

# %%
# A third one gives the same result without calling the solver.
study(Solver(), journal)

# %%
# With another seed, the run learns from the journal, and pays mostly for new checks.
study(Solver(), journal, seed=1)
directory.cleanup()
