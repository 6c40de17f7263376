"""
A calculation note
==================

A steel beam may yield and buckle. One call writes the study up, beside FORM and subset
simulation. The note is shown at the end of this page.
"""

# %%
# **The study.** The names, with their units, go into the note.
import html
import tempfile
from pathlib import Path

import openturns as ot

import otdirectional as otd

ot.RandomGenerator.SetSeed(0)
law = ot.JointDistribution(
    [
        ot.LogNormalMuSigma(280.0, 20.0).getDistribution(),
        ot.GumbelMuSigma(14.0, 2.5).getDistribution(),
        ot.Normal(210.0, 8.0),
    ]
)
law.setDescription(["strength (MPa)", "load (kN/m)", "stiffness (GPa)"])
model = ot.SymbolicFunction(["fy", "q", "E"], ["fy * 0.5 / (4.5 * q) * (E / 210)^0.3"])
model.setOutputDescription(["safety factor"])
event = ot.ThresholdEvent(ot.CompositeRandomVector(model, ot.RandomVector(law)), ot.Less(), 1.0)
event.setName("the beam gives way")

algo = otd.GuidedDirectionalSampling(event)
algo.run()
result = algo.getResult()
print(result)

# %%
# **A second opinion, and the note.**
subsets = ot.SubsetSampling(event)
subsets.run()
solver = ot.AbdoRackwitz()
solver.setStartingPoint(law.getMean())
form = ot.FORM(solver, event)
form.run()

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "beam.html"
    result.writeReport(path, targetIndex=3.3, others=[form.getResult(), subsets.getResult()])
    text = path.read_text(encoding="utf-8")


# %%
# You would open the file in a browser. Here it is shown in a frame.
class Frame:
    def _repr_html_(self):
        return f'<iframe srcdoc="{html.escape(text)}" width="100%" height="1000"></iframe>'


Frame()
