"""
A random field, with an adjoint
===============================

A pipeline rests on soil whose stiffness varies along it, and carries a load at each of two places.
It fails if it settles too much anywhere. The soil has 300 random values, and the solver's adjoint
gives the gradient in them all for one more solve.
"""

# %%
# **The model.** Finite differences for a beam on springs, EI w'''' + k w = q, in kN and m. The
# inputs are the logarithms of the springs' stiffnesses.
import numpy as np
import openturns as ot
import openturns.viewer as otv
from scipy import sparse
from scipy.sparse.linalg import splu

import otdirectional as otd

ot.RandomGenerator.SetSeed(0)
size, step = 300, 0.2
places = step * np.arange(size)
curvature = sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], (size - 2, size)) / step**2
bending = 2e4 * curvature.T @ curvature
load = 20.0 + 150.0 * (np.abs(places - 15) < 1) + 145.0 * (np.abs(places - 42) < 1)


def solve(log_stiffness):
    springs = np.exp(log_stiffness)
    factors = splu(sparse.csc_matrix(bending + sparse.diags(springs)))
    return springs, factors, factors.solve(load)


def settlement(log_stiffness):
    return [solve(log_stiffness)[2].max()]


def gradient(log_stiffness):
    springs, factors, deflections = solve(log_stiffness)
    adjoint = factors.solve(1.0 * (np.arange(size) == deflections.argmax()), trans="T")
    return (-adjoint * springs * deflections)[:, None]


model = ot.PythonFunction(size, 1, settlement, gradient=gradient)
covariance = ot.MaternModel([3.0], [0.35], 1.5).discretize(ot.RegularGrid(0.0, step, size))
soil = ot.Normal([np.log(5e3)] * size, covariance)
event = ot.ThresholdEvent(
    ot.CompositeRandomVector(model, ot.RandomVector(soil)), ot.Greater(), 0.06
)

# %%
# **The run** takes fewer calls than there are inputs.
algo = otd.GuidedDirectionalSampling(event)
algo.setUseGradient(True)
algo.run()
result = algo.getResult()
print(result)

# %%
# **What matters** is soft soil under one load or the other.
graph = ot.Graph("Directions that matter", "place (m)", "change of the log-stiffness", True)
directions, shares = result.getPhysicalSpaceDirections(), result.getDirectionShares()
for at in range(2):
    graph.add(ot.Curve(places, directions[at], f"direction {at} ({shares[at]:.0%})"))
graph.setLegendPosition("lower right")
view = otv.View(graph)

otv.View.ShowAll()
