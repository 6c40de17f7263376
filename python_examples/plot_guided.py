"""
Let a surrogate choose the calls
================================

A nonlinear oscillator with six inputs fails with a probability of about 6.4e-6.
``GuidedDirectionalSampling`` finds that in a few rounds of calls, and reuses them for another
threshold.
"""

# %%
import openturns as ot
import openturns.viewer as otv

import otdirectional as otd

ot.RandomGenerator.SetSeed(0)
names = ["m", "c1", "c2", "r", "F", "t"]
formula = "3 * r - abs(2 * F / (c1 + c2) * sin(sqrt((c1 + c2) / m) * t / 2))"
margin = ot.MemoizeFunction(ot.SymbolicFunction(names, [formula]))
inputs = ot.Normal([1.0, 1.0, 0.1, 0.5, 0.3, 1.0], [0.05, 0.1, 0.01, 0.05, 0.2, 0.2])
inputs.setDescription(names)
output = ot.CompositeRandomVector(margin, ot.RandomVector(inputs))

algo = otd.GuidedDirectionalSampling(ot.ThresholdEvent(output, ot.Less(), 0.0))
algo.run()
result = algo.getResult()
print(result)

# %%
# Each check was predicted before it was evaluated. Those on the wrong side of the threshold
# correct the estimate.
view = otv.View(result.drawValidation())

# %%
# The calls that are paid for train the surrogate of the next study.
second = otd.GuidedDirectionalSampling(ot.ThresholdEvent(output, ot.Less(), 0.1))
second.setInitialDesign(margin.getInputHistory(), margin.getOutputHistory())
second.run()
result = second.getResult()
print(f"{result.getProbabilityEstimate():.2e} in {result.getCallsNumber()} calls")

otv.View.ShowAll()
