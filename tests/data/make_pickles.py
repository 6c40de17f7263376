"""Store one sample of each pickled class, in the present format, with what it must give back.

Run ``python -m tests.data.make_pickles`` with the oldest supported OpenTURNS when the format
version changes. Keep the files of every released format: later releases must still open them.
"""

import gzip
import json
import pickle
from pathlib import Path

import openturns as ot

import otdirectional as otd
from otdirectional._storage import FORMAT_VERSION
from tests.studies import CLASSES, formula, formula_event, run

FOLDER = Path(__file__).parent


def describe(value):
    """Figures that are stored, not worked out again from the rays."""
    if isinstance(value, otd.DirectionalDensity):
        names = ["Dimension"]
    elif isinstance(value, otd.ExceedanceResult):
        names = ["CallsNumber", "Status", "Warnings"]
    elif isinstance(value, otd.DirectionalResult):
        names = ["ProbabilityEstimate", "VarianceEstimate", "CallsNumber", "Status", "Warnings"]
    else:
        names = ["MaximumCallsNumber", "MaximumOuterSampling", "BlockSize", "NaNPolicy"]
    return {"class": type(value).__name__} | {n: getattr(value, f"get{n}")() for n in names}


def main():
    ot.RandomGenerator.SetSeed(0)
    samples = {}
    for name, cls in CLASSES.items():
        samples[name] = cls(formula_event("2.5 - x0", 3))
        if name == "DS":
            samples[name].setRootStrategy(ot.MediumSafe(ot.Secant(), 7.0, 1.5))
            samples[name].setSamplingStrategy(ot.OrthogonalDirection(3, 2))
        settings = {"MaximumCallsNumber": 50_000, "BlockSize": 2, "NaNPolicy": "failed"}
        small = {"MaximumOuterSampling": 30, "ConvergenceStrategy": ot.Full()}
        samples[f"{name} result"] = run(samples[name], **settings, **small)
    samples["density"] = samples["DIS result"].getDensity()
    output = ot.CompositeRandomVector(formula("x0"), ot.RandomVector(ot.Normal(2)))
    samples["curve"] = otd.ExceedanceCurve(output, ot.Greater(), 1e-3)
    samples["curve result"] = run(samples["curve"])
    stem = f"pickle_format_{FORMAT_VERSION}"
    packed = gzip.compress(pickle.dumps(samples, protocol=4), mtime=0)
    (FOLDER / f"{stem}.pkl.gz").write_bytes(packed)
    expected = {name: describe(value) for name, value in samples.items()}
    (FOLDER / f"{stem}.json").write_text(json.dumps(expected, indent=2) + "\n")


if __name__ == "__main__":
    main()
