"""
Rank the inputs with adaptive directional stratification
========================================================

Three of six inputs drive this failure, whose probability is 1.35e-3. The statistic T_k finds them
during the learning stage, and only their signs are then stratified.
"""

# %%
import openturns as ot
import openturns.viewer as otv

import otdirectional as otd

ot.RandomGenerator.SetSeed(0)
names = ["wind", "load", "snow", "strength", "span", "damping"]
margin = ot.SymbolicFunction(names, ["3 - (load - strength + span) / sqrt(3)"])
inputs = ot.Normal(6)
inputs.setDescription(names)
output = ot.CompositeRandomVector(margin, ot.RandomVector(inputs))

algo = otd.AdaptiveDirectionalStratification(ot.ThresholdEvent(output, ot.Less(), 0.0))
algo.setPartialStratification(True)
algo.run()
result = algo.getResult()
print(result)

# %%
# The three other inputs get a T_k too, but no more than noise alone can reach.
view = otv.View(result.drawTStatistic())

# %%
# One stratum holds nearly all the probability, and gets most of the directions.
view = otv.View(result.drawStrata())

# %%
# Drawing the other inputs by plain Monte Carlo leaves rays that span three inputs only.
algo.setRemainingInputsTreatment("monte-carlo")
algo.run()
result = algo.getResult()
print(f"{result.getProbabilityEstimate():.2e} in {result.getCallsNumber()} calls")

otv.View.ShowAll()
