"""
From a model to a signed-off design
===================================

We size the lightest plate girder for a footbridge, with one limit on yielding and another on sag.
Then we ask how the chosen girder fares under a service vehicle of any weight.
"""

# %%
# The girder spans 12 m. Units are N and mm. The last three variables are parameters: the depth,
# the flanges' thickness, and the vehicle's weight in kN, which is 0 for now.
import openturns as ot
import openturns.viewer as otv

import otdirectional as otd

ot.RandomGenerator.SetSeed(0)
law = ot.JointDistribution(
    [
        ot.LogNormalMuSigma(390.0, 27.0).getDistribution(),  # yield strength
        ot.Normal(210e3, 6e3),  # Young's modulus
        ot.Normal(6.0, 0.6),  # permanent load
        ot.GumbelMuSigma(7.0, 2.1).getDistribution(),  # crowd
    ]
)
law.setDescription(["fy", "E", "g", "q"])
inputs = ot.RandomVector(law)
inertia = "(2 * 200 * flange * (depth / 2)^2 + 8 * depth^3 / 12)"
model = ot.SymbolicFunction(
    ["fy", "E", "g", "q", "depth", "flange", "vehicle"],
    [
        f"((g + q) * 12000^2 / 8 + vehicle * 1000 * 12000 / 4) * depth / 2 / {inertia} / fy",
        f"5 * q * 12000^4 / (384 * E * {inertia})",
    ],
)
model.setOutputDescription(["stress / fy", "sag"])

# %%
# **The design.** The cost is the section's area. Flanges come in a few thicknesses, and the web
# must not be too slender.
no_vehicle = ot.ParametricFunction(model, [6], [0.0])
outputs = ot.CompositeRandomVector(ot.ParametricFunction(no_vehicle, [4, 5], [500, 15]), inputs)
area = ot.SymbolicFunction(["depth", "flange"], ["2 * 200 * flange + 8 * depth"])

algo = otd.DesignOptimization(area, outputs, ot.Interval([300.0, 8.0], [800.0, 30.0]))
algo.addConstraint(0, ot.Greater(), 1.0, 1e-6)
algo.addConstraint(1, ot.Greater(), 48.0, 1e-2)
algo.setCatalogue(1, [8, 10, 12, 15, 20, 25, 30])
algo.setInequalityConstraint(ot.SymbolicFunction(["depth", "flange"], ["72 - depth / 8"]))
algo.run()
design = algo.getResult()
print(design)

# %%
# The design settles as the surrogate learns. The feasible set is drawn for any thickness.
view = otv.View(design.drawHistory())
view = otv.View(design.drawFeasibleSet())

# %%
# **Sign it off.** Each constraint has a result of its own, from checks at this very design.
yielding = design.getConstraintResults()[0]
print("Verified:", design.isVerified())
print(f"Reliability index against yielding: {yielding.getGeneralisedReliabilityIndex():.2f}")

# %%
# **A vehicle.** One more run gives the probability of yielding at every weight.
built = ot.ParametricFunction(model.getMarginal(0), [4, 5, 6], [*design.getOptimalPoint(), 0.0])
yields = ot.ThresholdEvent(ot.CompositeRandomVector(built, inputs), ot.Greater(), 1.0)
algo = otd.FragilityCurve(yields, 2, 0.0, 200.0)
algo.run()
curve = algo.getResult()
print(curve)
view = otv.View(curve.draw())
view = otv.View(curve.draw(logarithmic=False))

# %%
# The weight to post, the usual two numbers, and the probability if the weight is itself random.
print(f"1e-4 is reached at {curve.computeParameter(1e-4):.0f} kN")
print(curve.computeLogNormalFit())
total = curve.computeTotalProbability(ot.Triangular(10.0, 20.0, 60.0))
print(f"In all: {total.getProbabilityEstimate():.1e}")

otv.View.ShowAll()
