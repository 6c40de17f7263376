"""
A corroding girder, and the year to repair it
=============================================

A steel girder starts to rust when its coating fails, and must carry each year's heaviest traffic.
Its owner accepts a yearly risk of 1e-4. In which year does it pass that target, and what does an
inspection in year 20 change?
"""

# %%
# **The model** gives the margin at one instant, in kN m. The time is its parameter.
import math

import openturns as ot
import openturns.viewer as otv

import otdirectional as otd

ot.RandomGenerator.SetSeed(0)
law = ot.JointDistribution(
    [
        ot.LogNormalMuSigma(1000.0, 100.0).getDistribution(),  # resistance when new
        ot.LogNormalMuSigma(0.1, 0.05).getDistribution(),  # rate of corrosion
        ot.Normal(0.8, 0.05),  # its power of the time
        ot.LogNormalMuSigma(8.0, 3.0).getDistribution(),  # years that the coating lasts
        ot.Normal(250.0, 25.0),  # own weight
        ot.GumbelMuSigma(200.0, 40.0).getDistribution(),  # heaviest traffic of a year
    ]
)
names = ["resistance", "rate", "power", "coating", "weight", "traffic"]
law.setDescription(names)


def girder(x):
    resistance, rate, power, coating, weight, traffic, year = x
    left = math.exp(-rate * max(year - coating, 0.0) ** power / 12)
    return [resistance * left - weight - traffic]


inputs = ot.RandomVector(law)
model = ot.ParametricFunction(ot.PythonFunction(7, 1, girder), [6], [0.0])
event = ot.ThresholdEvent(ot.CompositeRandomVector(model, inputs), ot.Less(), 0.0)

# %%
# **Fifty years.** The traffic is new each year, and the other inputs last for life.
algo = otd.LifetimeProbability(event, 0, range(1, 51))
algo.setVarying("traffic")
algo.run()
result = algo.getResult()
print(result)

# %%
# The first curve is the probability of any failure so far. The second is the hazard: the chance of
# failing in a year, having survived the earlier ones. A yearly target is for the hazard.
view = otv.View(result.draw())
view = otv.View(result.drawHazard())


def report(result):
    year = result.computeTime(1e-4, ofHazard=True)
    years = result.computeTimeInterval(1e-4, ofHazard=True)
    print(f"The yearly risk passes 1e-4 in year {year:.0f}")
    print(f"95 % interval: {years.getLowerBound()[0]:.0f} to {years.getUpperBound()[0]:.0f}")
    print(f"Calls: {result.getCallsNumber()}")


report(result)

# %%
# **An inspection in year 20** finds the girder standing, and 8 % of its section lost, give or take
# 1 %. The loss is a formula, which costs no call, and the calls made so far are used again.
formula = ot.SymbolicFunction(
    [*names, "year"], ["1 - exp(-rate * max(year - coating, 0)^power / 12)"]
)
loss = ot.CompositeRandomVector(ot.ParametricFunction(formula, [6], [0.0]), inputs)
algo.addSurvival(20)
algo.addMeasurement(loss, 0.08, ot.Normal(0.0, 0.01), 20)
algo.run()
result = algo.getResult()
report(result)

# %%
# The loss is a little above the average, yet the repair can wait longer: most of the risk came from
# girders that rust much faster, and this is not one of them.
view = otv.View(result.drawHazard())
view = otv.View(result.drawImportanceFactors())

otv.View.ShowAll()
