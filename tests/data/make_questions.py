"""Store the engine's other questions, and a journal that holds a parameter and a gradient.

Run ``python -m tests.data.make_questions`` as for ``make_pickles``.
"""

import gzip
import pickle

import openturns as ot

import otdirectional as otd
from otdirectional._storage import FORMAT_VERSION
from otdirectional._wrappers import journal_file
from tests.problems import Counter, counted_function
from tests.studies import Guided, formula, formula_event, run

from .make_pickles import FOLDER


def journal(path, counter):
    product = counted_function(lambda x: x.prod(axis=1), 2, counter, gradient=lambda x: x[::-1])
    return otd.JournaledFunction(ot.ParametricFunction(product, [0], [2.0]), path, "product")


def main():
    ot.RandomGenerator.SetSeed(0)
    inputs = ot.RandomVector(ot.Normal(1))
    output = ot.CompositeRandomVector(ot.ParametricFunction(formula("x1 - x0"), [1], [3.0]), inputs)
    event = ot.ThresholdEvent(output, ot.Less(), 0.0)
    design = otd.DesignOptimization(formula("x0", 1), output, ot.Interval(1.0, 5.0))
    design.addConstraint(0, ot.Less(), 0.0, 1e-3)
    conditional = otd.ConditionalProbability(event)
    conditional.addMeasurement(inputs, 1.0, ot.Normal())
    gradient = Guided(formula_event("3 - x0", 14))
    run(gradient, UseGradient=True, MaximumCallsNumber=60)
    run(conditional)
    samples = {"gradient": gradient, "conditional": conditional, "design": run(design)}
    samples["fragility"] = run(otd.FragilityCurve(event, 0, 2.0, 4.0))
    packed = gzip.compress(pickle.dumps(samples, protocol=4), mtime=0)
    (FOLDER / f"questions_format_{FORMAT_VERSION}.pkl.gz").write_bytes(packed)
    if not (path := FOLDER / f"journal_format_{journal_file.FORMAT_VERSION}.sqlite").exists():
        function = journal(path, Counter())
        function([3.0]), function.gradient([3.0])


if __name__ == "__main__":
    main()
