"""
From a probability to a decision
================================

A steel floor beam can fail in bending, in shear, or by deflecting more than 30 mm. We find the mode
that governs, size the beam for a probability of 1e-4, and confirm the design with a new run.
"""

# %%
# The beam is simply supported over 6 m, and carries a uniform load. Units are N and mm. The section
# is a plated I of a given depth, with flanges of 200 x 12 and a web 6 thick.
import openturns as ot
import openturns.viewer as otv

import otdirectional as otd

ot.RandomGenerator.SetSeed(0)
inputs = ot.JointDistribution(
    [
        ot.LogNormalMuSigma(300.0, 21.0).getDistribution(),  # yield strength
        ot.Normal(210e3, 6e3),  # Young's modulus
        ot.Normal(12.0, 1.2),  # permanent load
        ot.GumbelMuSigma(12.0, 3.6).getDistribution(),  # imposed load
    ]
)
inputs.setDescription(["fy", "E", "g", "q"])
random_inputs = ot.RandomVector(inputs)
TARGET = 1e-4


def inertia_of(depth):
    return 2 * 200 * 12 * (depth / 2) ** 2 + 6 * depth**3 / 12


def margins(depth):
    inertia = inertia_of(depth)
    formulas = {
        "bending": f"fy * {2 * inertia / depth} - (g + q) * 6000^2 / 8",
        "shear": f"fy / sqrt(3) * {6 * depth} - (g + q) * 6000 / 2",
        "deflection": f"30 - 5 * (g + q) * 6000^4 / (384 * E * {inertia})",
    }
    return {name: ot.SymbolicFunction(inputs.getDescription(), [f]) for name, f in formulas.items()}


def assess(depth):
    modes = []
    for name, margin in margins(depth).items():
        mode = ot.ThresholdEvent(ot.CompositeRandomVector(margin, random_inputs), ot.Less(), 0.0)
        mode.setName(name)
        modes.append(mode)
    algo = otd.GuidedDirectionalSampling(ot.UnionEvent(modes))
    # More checks than the default needs, since the questions below rest on them too.
    algo.setMaximumCoefficientOfVariation(0.03)
    algo.run()
    return algo.getResult()


# %%
# **Which part?** A depth of 280 mm misses the target, and deflection governs.
result = assess(280.0)
print(result)
view = otv.View(result.drawPartShares())

# %%
# **What to change?** The same run gives the effect of each parameter, with its error bar.
view = otv.View(result.drawEventProbabilitySensitivity())

# %%
# **What if?** Taking 1 N/mm off the permanent load would help, but not enough. This costs no call.
marginals = [inputs.getMarginal(index) for index in range(4)]
marginals[2] = ot.Normal(11.0, 1.2)
lighter = result.computeProbabilityUnder(ot.JointDistribution(marginals))
print(f"With a lighter floor: {lighter.getProbabilityEstimate():.1e}")

# %%
# **What capacity?** One curve gives the moment of inertia that deflection needs, for any
# probability. We leave a fifth of the target to the other modes, and take the interval's safe end.
needed = ot.SymbolicFunction(inputs.getDescription(), ["5 * (g + q) * 6000^4 / (384 * E * 30)"])
needed.setOutputDescription(["inertia needed"])
algo = otd.ExceedanceCurve(ot.CompositeRandomVector(needed, random_inputs), ot.Greater(), 1e-5)
algo.run()
curve = algo.getResult()
least_inertia = curve.computeThresholdInterval(0.8 * TARGET).getUpperBound()[0]
view = otv.View(curve.draw())

# %%
# **Confirm.** The least depth, in steps of 10 mm, that has this inertia is checked by a new run.
depth = next(depth for depth in range(280, 1000, 10) if inertia_of(depth) >= least_inertia)
confirmed = assess(float(depth))
upper = confirmed.getProbabilityDistribution().computeQuantile(0.975)[0]
print(f"Depth {depth} mm: {confirmed.getProbabilityEstimate():.1e}, and at most {upper:.1e}")
print("The target is met." if confirmed.isReliable() and upper < TARGET else "Go deeper.")

otv.View.ShowAll()
