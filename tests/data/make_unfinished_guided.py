"""Store guided runs and curves that were cut short, at each stage.

Run ``python -m tests.data.make_unfinished_guided`` beside ``make_pickles``, and on the same terms.
"""

import contextlib
import gzip
import itertools
import pickle
from pathlib import Path

import openturns as ot

import otdirectional as otd
from otdirectional._storage import FORMAT_VERSION
from tests.studies import Guided, formula, formula_event, run

FOLDER = Path(__file__).parent
TWO_SIDES = "min(3 - x0, 3.2 + x0)"
CLIFF = "if(x1 > 3.2, -1, 3 - x0)"


def cut(algorithm, batches, **settings):
    """By Ctrl-C, after this many batches of at most ten points."""
    count = itertools.count()

    def interrupt():
        if next(count) == batches:
            raise KeyboardInterrupt

    with contextlib.suppress(KeyboardInterrupt):
        run(algorithm, MaximumBatchSize=10, StopCallback=interrupt, **settings)
    algorithm.setStopCallback(None)
    assert algorithm.getResult().getStatus() == "interrupted"
    return algorithm


def capped(algorithm, cap, **settings):
    assert run(algorithm, MaximumCallsNumber=cap, **settings).getStatus() == "maximum calls"
    return algorithm


def curve():
    output = ot.CompositeRandomVector(formula(TWO_SIDES, 3), ot.RandomVector(ot.Normal(3)))
    return otd.ExceedanceCurve(output, ot.Less(), 1e-4)


def main():
    ot.RandomGenerator.SetSeed(0)
    tight, cheap = {"MaximumCoefficientOfVariation": 0.02}, formula(f"1.1 * {TWO_SIDES}", 3)
    samples = {
        "first design": cut(Guided(formula_event(TWO_SIDES, 3)), 4),
        "later round": cut(Guided(formula_event(TWO_SIDES, 3)), 7),
        "capped": capped(Guided(formula_event(TWO_SIDES, 3)), 90, **tight),
        "cheap model": capped(Guided(formula_event(TWO_SIDES, 3)), 60, CheapModel=cheap, **tight),
        "handed over": cut(Guided(formula_event(CLIFF, 3)), 300, **tight),
        "curve": cut(curve(), 5),
        "curve, kept": cut(curve(), 9, KeepSample=True),
    }
    packed = {name: pickle.dumps(sample, protocol=4) for name, sample in samples.items()}
    path = FOLDER / f"unfinished_guided_format_{FORMAT_VERSION}.pkl.gz"
    path.write_bytes(gzip.compress(pickle.dumps(packed, protocol=4), mtime=0))


if __name__ == "__main__":
    main()
