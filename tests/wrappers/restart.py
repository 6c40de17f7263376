"""A journaled study that prints what it paid for. Tests run it as if on two processors."""

import sys

import numpy as np
import openturns as ot

import otdirectional as otd
from tests.problems import Counter, counted_function, standard_normal, threshold_event
from tests.studies import CLASSES, run


def margin(x):
    """By columns, with no BLAS of its own."""
    return 3.5 - 0.6 * x[:, 0] - 0.5 * x[:, 1] - 0.4 * x[:, 2] + 0.05 * x[:, 3] * x[:, 3]


def curve(event):
    output = ot.CompositeRandomVector(event.getFunction(), event.getAntecedent())
    return otd.ExceedanceCurve(output, ot.Less(), 1e-4)


def main(directory, *seeds):
    ot.Log.Show(ot.Log.NONE)
    shape = ot.CorrelationMatrix(0.7 * np.eye(8) + 0.3)
    dependent = ot.JointDistribution([ot.Normal()] * 8, ot.NormalCopula(shape))
    # Among few inputs a surrogate is nearly exact, and its matrices nearly singular.
    laws = standard_normal(8), dependent, standard_normal(4)
    for name, cls in (CLASSES | {"curve": curve}).items():
        for seed in seeds:
            counter, law = Counter(), laws[int(seed) % len(laws)]
            model = counted_function(margin, law.getDimension(), counter)
            function = otd.JournaledFunction(
                model, f"{directory}/{name}{seed}", "margin", vectorized=True, recheck=False
            )
            ot.RandomGenerator.SetSeed(int(seed))
            run(cls(threshold_event(function, law)), MaximumCallsNumber=5000)
            print(name, counter.calls)


if __name__ == "__main__":
    main(*sys.argv[1:])
