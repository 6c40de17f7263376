"""
Run an expensive model in parallel, and resume after a crash
============================================================

``ParallelFunction`` spreads the model's calls over workers. ``JournaledFunction`` stores each one
as it finishes, so a study that is started again pays only for what is left.
"""

# %%
# The model takes one point. This one stands in for a solver: it waits a little, then returns the
# margin of a bar in tension, in MPa. It can also lose its licence after a number of calls.
import math
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import openturns as ot

import otdirectional as otd


class Solver:
    def __init__(self, licensed_calls=math.inf):
        self.licensed_calls = licensed_calls
        self.calls = 0
        self.lock = threading.Lock()

    def __call__(self, x):
        with self.lock:
            if self.calls >= self.licensed_calls:
                raise RuntimeError("licence lost")
            self.calls += 1
        time.sleep(0.005)
        strength, force, diameter = x
        return [strength - force / (math.pi * diameter**2 / 4)]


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
def study(solver, journal):
    ot.RandomGenerator.SetSeed(0)
    with ThreadPoolExecutor(8) as executor:
        parallel = otd.ParallelFunction(3, 1, solver, executor)
        function = otd.JournaledFunction(parallel, journal, "bar in tension, version 1")
        margin = ot.CompositeRandomVector(function, ot.RandomVector(inputs))
        algo = otd.DirectionalImportanceSampling(ot.ThresholdEvent(margin, ot.Less(), 0.0))
        algo.run()
    result = algo.getResult()
    print(f"Failure probability: {result.getProbabilityEstimate():.6e}")
    print(f"The run needed {result.getCallsNumber()} values and paid for {solver.calls}.")


# %%
# The first attempt stops after 100 calls. A real study would keep its journal in a lasting place.
directory = tempfile.TemporaryDirectory()
journal = Path(directory.name, "bar.sqlite")
try:
    study(Solver(licensed_calls=100), journal)
except RuntimeError as error:
    print("Stopped:", error)

# %%
# The second attempt reads those 100 values from the journal, and goes on.
study(Solver(), journal)

# %%
# A third one gives the same result without calling the solver.
study(Solver(), journal)
directory.cleanup()
