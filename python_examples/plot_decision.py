"""
From a probability to a decision
================================

A steel floor beam can fail in bending, in shear, or by deflecting more than 30 mm. We find the mode
that governs, size the beam for a probability of 1e-4, and confirm the design with a new run.
"""

# %%
# The beam is simply supported over 6 m, and carries a uniform load. Units are N and mm. The section
# is a plated I of a given depth, with flanges of 200 x 12 and a web 6 thick.
import json

import numpy as np
import openturns as ot
import openturns.viewer as otv

import otdirectional as otd

ot.RandomGenerator.SetSeed(0)
inputs = ot.JointDistribution(
    [
        ot.LogNormalMuSigma(300.0, 21.0).getDistribution(),  # yield strength
        ot.Normal(210e3, 6e3),  # Young's modulus
        ot.Normal(12.0, 1.2),  # permanent load
        ot.GumbelMuSigma(12.0, 3.6).getDistribution(),  # largest imposed load in 50 years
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
# **What to change?** The same run gives the effect of each input's mean and spread on the
# reliability index, with its error bar.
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

# %%
# **Partial factors.** Each mode has its own design point. These are the factors on the
# characteristic values for the target's index of 3.72. Shear is too rare to have been sampled.
# The target and the imposed load's law are for 50 years, so the load's yearly quantile of 0.98 is
# raised to the power of 50.
characteristic = {"fy": 0.05, "q": 0.98**50}
for mode in confirmed.getPartResults():
    print(mode, end="\n\n")
    if mode.isSampled():
        print("Partial factors:", mode.computePartialFactors(characteristic, 3.72), end="\n\n")

# %%
# **For the file.** One call gives the tables, laws, settings and versions as plain data.
print(json.dumps(confirmed.asDict()["summary"], indent=2))

# %%
# **A field.** Does it matter that the stiffness varies along the span? Its logarithm is a Gaussian
# field, given by its first Karhunen-Loeve terms. By virtual work, the deflection is the mean of the
# compliance, weighted by the two bending moments. The terms count as one group.
mesh = ot.IntervalMesher([60]).build(ot.Interval(0.0, 1.0))
expansion = ot.KarhunenLoeveP1Algorithm(mesh, ot.AbsoluteExponential([0.3], [0.1]), 0.0)
expansion.setNbModes(12)
expansion.run()
modes = np.array([np.ravel(one) for one in expansion.getResult().getScaledModesAsProcessSample()])
places = np.ravel(mesh.getVertices())
work = places * (1 - places) * np.minimum(places, 1 - places)


def sag_margin(sample):
    x = np.array(sample)
    compliance = np.exp(-x[:, 3:] @ modes) @ work / work.sum() / x[:, 0]
    return (
        30 - (5 * (x[:, 1] + x[:, 2]) * 6000**4 / (384 * inertia_of(depth)) * compliance)[:, None]
    )


laws = [inputs.getMarginal(index) for index in (1, 2, 3)] + [ot.Normal()] * len(modes)
model = ot.PythonFunction(len(laws), 1, func_sample=sag_margin)
sag = ot.CompositeRandomVector(model, ot.RandomVector(ot.JointDistribution(laws)))
algo = otd.GuidedDirectionalSampling(ot.ThresholdEvent(sag, ot.Less(), 0.0))
algo.run()
groups = {"E": [0], "g": [1], "q": [2], "field": range(3, len(laws))}
view = otv.View(algo.getResult().drawImportanceFactors(groups))

otv.View.ShowAll()
