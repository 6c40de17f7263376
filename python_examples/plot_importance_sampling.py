"""
Find the failure regions with directional importance sampling
=============================================================

A series system fails in four ways, with a probability of 1.046e-5. With no design point given,
``DirectionalImportanceSampling`` says what each way contributes. Two of them hold under 2 % each,
and may get no ray until the target is tight.
"""

# %%
import openturns as ot
import openturns.viewer as otv

import otdirectional as otd

ot.RandomGenerator.SetSeed(0)
margin = ot.SymbolicFunction(
    ["x", "y"],
    ["min(5 + 0.1 * (x - y)^2 - abs(x + y) / sqrt(2), 2 + 6 / sqrt(2) - abs(x - y))"],
)
inputs = ot.Normal(2)
inputs.setDescription(["x", "y"])
output = ot.CompositeRandomVector(margin, ot.RandomVector(inputs))

algo = otd.DirectionalImportanceSampling(ot.ThresholdEvent(output, ot.Less(), 0.0))
algo.run()
result = algo.getResult()
print(result)

# %%
# Directions are drawn where failure is near.
view = otv.View(result.drawDensity("x", "y"))

# %%
# A tighter target goes on from the calls that are already paid for.
algo.setMaximumCoefficientOfVariation(0.02)
algo.run()
result = algo.getResult()
print("shares of the regions:", result.getRegionShares())
view = otv.View(result.drawConvergence())

# %%
# Failing points cost no more calls.
print(result.getEventSample(5))

# %%
# In a sweep, each run starts from the density of the one before.
density = result.getDensity()
for threshold in (0.1, 0.2, 0.3):
    algo = otd.DirectionalImportanceSampling(
        ot.ThresholdEvent(output, ot.Less(), threshold), density
    )
    algo.run()
    result = algo.getResult()
    density = result.getDensity()
    print(f"{threshold}: {result.getProbabilityEstimate():.2e} in {result.getCallsNumber()} calls")

otv.View.ShowAll()
