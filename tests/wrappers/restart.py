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


def main(directory, *seeds):
    ot.Log.Show(ot.Log.NONE)
    shape = ot.CorrelationMatrix(0.7 * np.eye(8) + 0.3)
    dependent = ot.JointDistribution([ot.Normal()] * 8, ot.NormalCopula(shape))
    for name, cls in CLASSES.items():
        for seed in seeds:
            counter, law = Counter(), dependent if int(seed) % 2 else standard_normal(8)
            model = counted_function(margin, 8, counter)
            function = otd.JournaledFunction(
                model, f"{directory}/{name}{seed}", "margin", vectorized=True
            )
            ot.RandomGenerator.SetSeed(int(seed))
            run(cls(threshold_event(function, law)), MaximumCallsNumber=5000)
            print(name, counter.calls)


if __name__ == "__main__":
    main(*sys.argv[1:])
