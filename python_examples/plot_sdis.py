"""
Follow the levels of SDIS
=========================

A nonlinear oscillator with six inputs fails with a probability of about 6.4e-6. SDIS magnifies the
inputs until failure is common, then shrinks them back.
"""

# %%
import openturns as ot
import openturns.viewer as otv

import otdirectional as otd

ot.RandomGenerator.SetSeed(0)
names = ["m", "c1", "c2", "r", "F", "t"]
margin = ot.SymbolicFunction(
    names, ["3 * r - abs(2 * F / (c1 + c2) * sin(sqrt((c1 + c2) / m) * t / 2))"]
)
inputs = ot.Normal([1.0, 1.0, 0.1, 0.5, 0.3, 1.0], [0.05, 0.1, 0.01, 0.05, 0.2, 0.2])
inputs.setDescription(names)
output = ot.CompositeRandomVector(margin, ot.RandomVector(inputs))
event = ot.ThresholdEvent(output, ot.Less(), 0.0)

algo = otd.SequentialDirectionalImportanceSampling(event)
# Magnified inputs can make the mass negative, where the formula has no value.
algo.setNaNPolicy("failed")
algo.run()
result = algo.getResult()
print(result)

# %%
# The estimate is the product of one factor a level.
print("calls:", algo.getCallsNumberPerStep())
print("acceptance:", algo.getAcceptanceRatePerStep())
view = otv.View(result.drawLevels())

# %%
# The force matters most.
view = otv.View(result.drawImportanceFactors())

# %%
# With an accuracy target, independent passes are pooled until it is met.
algo.setMaximumCoefficientOfVariation(0.1)
algo.run()
result = algo.getResult()
print(f"{result.getProbabilityEstimate():.2e} from {result.getPassesNumber()} passes")

otv.View.ShowAll()
