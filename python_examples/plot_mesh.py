"""
From a mesh to a map
====================

A steel strip with two holes is pulled along its length. Its strength varies from place to place,
and it fails if any element yields. The model is solved by scikit-fem, and returns the margin of
every element.
"""

# %%
# **The mesh.** Lengths are in millimetres, and stresses in MPa.
import numpy as np
import openturns as ot
import openturns.viewer as otv
import skfem
from scipy import spatial
from skfem.helpers import sym_grad
from skfem.models.elasticity import linear_elasticity, linear_stress, plane_stress

import otdirectional as otd

ot.RandomGenerator.SetSeed(0)
holes = np.array([[90.0, 56.0], [210.0, 44.0]])
radius = 18.0

grid = np.mgrid[0:300:21j, 0:100:8j].reshape(2, -1).T
grid = grid[spatial.distance.cdist(grid, holes).min(axis=1) > 1.6 * radius]
angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
circle = radius * np.column_stack([np.cos(angles), np.sin(angles)])
vertices = np.vstack([grid, *(hole + size * circle for hole in holes for size in (1, 1.3))])
triangles = spatial.Delaunay(vertices).simplices
centres = vertices[triangles].mean(axis=1)
is_steel = spatial.distance.cdist(centres, holes).min(axis=1) > radius
triangles = triangles[is_steel]
centres = centres[is_steel]

# %%
# **The solver.** The left end is held, and the right end is pulled and bent.
mesh = skfem.MeshTri(vertices.T.copy(), triangles.T.copy())
basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP1()))
right_end = basis.boundary(lambda x: np.isclose(x[0], 300))
held = basis.get_dofs(lambda x: np.isclose(x[0], 0))
steel = plane_stress(210e3, 0.3)
stiffness = linear_elasticity(*steel).assemble(basis)
pull = skfem.LinearForm(lambda v, w: v[0]).assemble(right_end)
bend = skfem.LinearForm(lambda v, w: v[0] * (w.x[1] / 50 - 1)).assemble(right_end)

# The logarithm of the strength is a Gaussian field, of which ten terms are kept.
correlations = np.exp(-spatial.distance.cdist(centres, centres, "sqeuclidean") / 100**2)
variances, shapes = np.linalg.eigh(correlations)
modes = shapes[:, -10:] * np.sqrt(variances[-10:])


def margins(x):
    """Return the strength less the von Mises stress, in each element."""
    x = np.asarray(x)
    displacement = skfem.solve(*skfem.condense(stiffness, x[0] * pull + x[1] * bend, D=held))
    stress = linear_stress(*steel)(sym_grad(basis.interpolate(displacement)))
    (xx, xy), (_, yy) = stress.mean(axis=-1)
    strength = 355 * np.exp(0.08 * modes @ x[2:])
    return strength - np.sqrt(xx**2 - xx * yy + yy**2 + 3 * xy**2)


# %%
# **The event** is that any margin is negative.
loads = [ot.GumbelMuSigma(50.0, 6.0).getDistribution(), ot.Normal(0.0, 15.0)]
inputs = ot.JointDistribution(loads + [ot.Normal()] * 10)
inputs.setDescription(["pull", "bending", *(f"strength {at}" for at in range(10))])
size = len(triangles)
model = ot.PythonFunction(12, size, margins)
model.setOutputDescription([f"element {at}" for at in range(size)])
safe = ot.Interval([0.0] * size, [1.0] * size, [True] * size, [False] * size)
outputs = ot.CompositeRandomVector(model, ot.RandomVector(inputs))
event = ot.DomainEvent(outputs, ot.DomainComplement(safe))

algo = otd.GuidedDirectionalSampling(event)
algo.run()
result = algo.getResult()
print(result)

# %%
# **The map** colours each element by its own probability, and names each zone at its worst element.
places = ot.Sample(vertices)
places.setDescription(["x (mm)", "y (mm)"])
graph = result.drawPartMap(ot.Mesh(places, triangles.tolist()))
view = otv.View(graph, figure_kw={"figsize": (9, 5)})

# %%
# **Your own zones**, here the two halves of the strip, have the same figures as those found.
is_left = centres[:, 0] < 150
halves = {"left half": np.flatnonzero(is_left), "right half": np.flatnonzero(~is_left)}
for zone in result.getZoneResults(halves):
    place = centres[zone.getWorstPart()].round()
    print(f"{zone.getName()}: {zone.getProbabilityEstimate():.1e}, worst at {place}")

# %%
otv.View.ShowAll()
