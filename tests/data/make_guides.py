"""Store a life, a run with scenarios, a bundled field, and a run that a cheap model guides.

Run ``python -m tests.data.make_guides`` as for ``make_pickles``.
"""

import gzip
import pickle

import numpy as np
import openturns as ot

import otdirectional as otd
from otdirectional._storage import FORMAT_VERSION
from tests.fields import any_negative
from tests.problems import threshold_event
from tests.studies import Guided, formula, formula_event, run

from .make_pickles import FOLDER


def main():
    ot.RandomGenerator.SetSeed(0)
    model = ot.ParametricFunction(formula("4 - x0 - x1 / 10"), [1], [0.0])
    life = otd.LifetimeProbability(threshold_event(model, ot.Normal(1)), 0, [1.0, 2.0, 3.0])
    life.setVarying(0)
    run(life, MaximumCoefficientOfVariation=0.3)
    law = ot.JointDistribution([ot.Normal(), ot.Bernoulli(1e-3)])
    states = Guided(formula_event("3.5 - x0 - 3.5 * x1", law))
    run(states, MaximumCoefficientOfVariation=0.3)
    field = ot.LinearFunction([0.0], np.linspace(3, 5, 1001), ot.Matrix(-np.ones((1001, 1))))
    bundled = Guided(any_negative(field, ot.RandomVector(ot.Normal(1))))
    run(bundled, MaximumCoefficientOfVariation=0.3)
    scored = Guided(formula_event("2.5 - x0", 50))
    scored.setCheapModel(formula("2.6 - x0 + 0.02 * x1", 50), 1e-4)
    run(scored, MaximumCoefficientOfVariation=0.3)
    samples = {"life": life, "states": states, "bundled": bundled, "scored": scored}
    packed = gzip.compress(pickle.dumps(samples, protocol=4), mtime=0)
    (FOLDER / f"guides_format_{FORMAT_VERSION}.pkl.gz").write_bytes(packed)


if __name__ == "__main__":
    main()
