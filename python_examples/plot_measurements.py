"""
An old bridge, before and after tests
=====================================

The drawings of a steel bridge of 18 m are lost, and rust has taken an unknown share of its section.
Is it safe for today's traffic? We ask before any test, after it has carried a proof load, and after
its deflection has been measured.
"""

# %%
# **The model** gives three outputs from one call, in kN and m: the margins under traffic and under
# a proof load of 1,000 kN, and the deflection in mm under a lorry of 300 kN.
import openturns as ot
import openturns.viewer as otv

import otdirectional as otd

ot.RandomGenerator.SetSeed(0)
law = ot.JointDistribution(
    [
        ot.LogNormalMuSigma(270e3, 27e3).getDistribution(),  # yield strength
        ot.Normal(205e6, 6e6),  # Young's modulus
        ot.Beta(4.0, 2.0, 0.5, 1.0),  # share of the section that is left
        ot.Normal(55.0, 4.0),  # own weight
        ot.GumbelMuSigma(600.0, 90.0).getDistribution(),  # heaviest traffic of a year
    ]
)
law.setDescription(["fy", "E", "section", "weight", "traffic"])


def bridge(x):
    strength, modulus, section, weight, traffic = x
    spare = strength * 0.04 * section - weight * 18**2 / 8
    deflection = 1000 * 300 * 18**3 / (48 * modulus * 0.02 * section)
    return [spare - traffic * 18 / 4, spare - 1000 * 18 / 4, deflection]


model = ot.PythonFunction(5, 3, bridge)
model.setOutputDescription(["margin", "proof margin", "deflection"])
inputs = ot.RandomVector(law)
margin, proof, deflection = (
    ot.CompositeRandomVector(model.getMarginal(i), inputs) for i in range(3)
)
algo = otd.ConditionalProbability(ot.ThresholdEvent(margin, ot.Less(), 0.0))


def report(stage):
    algo.run()
    result = algo.getResult()
    print(f"{stage}: {result.getProbabilityEstimate():.1e}, for {result.getCallsNumber()} calls")
    return result


result = report("Before any test")

# %%
# **It survives the proof load.** The calls made so far are used again.
algo.addObservedEvent(ot.ThresholdEvent(proof, ot.Greater(), 0.0))
result = report("After the proof load")

# %%
# **It deflects by 9.6 mm**, on a gauge that is good to 0.2 mm. That is less than feared.
algo.addMeasurement(deflection, 9.6, ot.Normal(0.0, 0.2))
result = report("After the deflection")
print(result)

# %%
# The deflection tells of the section, and the proof load only cuts off a far tail. Neither says
# anything of the traffic, which is now what matters.
view = otv.View(result.drawUpdatedInputs(), figure_kw={"figsize": (10, 6)})
view = otv.View(result.drawImportanceFactors())

otv.View.ShowAll()
