"""
Replace OpenTURNS' directional sampling
=======================================

Only the module's name changes. The limit state is a parabola, and both classes make 500 draws.
"""

# %%
import openturns as ot
import openturns.viewer as otv

import otdirectional as otd

ot.RandomGenerator.SetSeed(0)
margin = ot.SymbolicFunction(["x", "y"], ["3 - y + 0.3 * (x - 1)^2"])
inputs = ot.Normal(2)
inputs.setDescription(["x", "y"])
output = ot.CompositeRandomVector(margin, ot.RandomVector(inputs))
event = ot.ThresholdEvent(output, ot.Less(), 0.0)


def study(algo, label):
    algo.setMaximumOuterSampling(500)
    algo.setMaximumCoefficientOfVariation(0.0)
    before = margin.getEvaluationCallsNumber()
    algo.run()
    calls = margin.getEvaluationCallsNumber() - before
    result = algo.getResult()
    estimate, variation = result.getProbabilityEstimate(), result.getCoefficientOfVariation()
    print(f"{label:24}{estimate:.2e}, error {variation:.0%}, {calls} calls")
    return algo


# %%
# With no root strategy, calls go only where the radial probability can matter.
study(ot.DirectionalSampling(event), "built-in")
algo = study(otd.DirectionalSampling(event), "otdirectional")

# %%
# OpenTURNS' strategies and solvers keep their meaning.
strategies = ot.MediumSafe(ot.Secant()), ot.OrthogonalDirection(2, 1)
explicit = study(otd.DirectionalSampling(event, *strategies), "explicit strategies")

# %%
# The roots outline the limit state.
view = otv.View(algo.getResult().drawRoots("x", "y"))

# %%
view = otv.View(algo.drawProbabilityConvergence())

otv.View.ShowAll()
