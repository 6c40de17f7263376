"""
Compare methods on the cantilever beam
======================================

How likely is the tip of OpenTURNS' cantilever beam to deflect by more than 0.30 m? The four
inputs are bounded, and two of them are dependent. The answer is about 4.65e-7.
"""

# %%
# The event is an ordinary OpenTURNS one. The same object serves every method.
import openturns as ot
from openturns.usecases import cantilever_beam

import otdirectional as otd

ot.RandomGenerator.SetSeed(0)
beam = cantilever_beam.CantileverBeam()
model = beam.model
deflection = ot.CompositeRandomVector(model, ot.RandomVector(beam.distribution))
event = ot.ThresholdEvent(deflection, ot.Greater(), 0.30)

# %%
# The directional classes need no settings.
guided = otd.GuidedDirectionalSampling(event)
importance = otd.DirectionalImportanceSampling(event)
sdis = otd.SequentialDirectionalImportanceSampling(event)

subset = ot.SubsetSampling(event)
subset.setMaximumOuterSampling(10)
subset.setBlockSize(100)

# Cobyla needs no gradient, which a real solver would not give.
solver = ot.Cobyla()
solver.setStartingPoint(beam.distribution.getMean())
form = ot.FORM(solver, event)


# %%
# Run each one, and count its calls in the model.
def summary(algo):
    before = model.getEvaluationCallsNumber()
    algo.run()
    calls = model.getEvaluationCallsNumber() - before
    result = algo.getResult()
    if isinstance(result, ot.FORMResult):
        return result.getEventProbability(), "none", calls
    law = result.getProbabilityDistribution()
    lower, upper = (law.computeQuantile(level)[0] for level in (0.025, 0.975))
    return result.getProbabilityEstimate(), f"{lower:.2e} to {upper:.2e}", calls


methods = {
    "GuidedDirectionalSampling": guided,
    "DirectionalImportanceSampling": importance,
    "SDIS": sdis,
    "FORM": form,
    "SubsetSampling": subset,
}
print(f"{'method':31}{'estimate':10}{'95 % interval':22}{'calls':>6}")
for name, algo in methods.items():
    estimate, interval, calls = summary(algo)
    print(f"{name:31}{estimate:<10.2e}{interval:22}{calls:6d}")

# %%
# A result says whether it can be trusted, and why the beam fails.
print()
print(guided.getResult())
