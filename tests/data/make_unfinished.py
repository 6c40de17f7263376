"""Store unfinished studies: runs of DIS that were cut short, and models behind the wrappers.

Run ``python -m tests.data.make_unfinished`` beside ``make_pickles``, and on the same terms.
"""

import gzip
import os
import pickle
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import openturns as ot

import otdirectional as otd
from otdirectional._storage import FORMAT_VERSION
from tests.problems import standard_normal, threshold_event
from tests.studies import DIS, DS, formula, formula_event, run

FOLDER = Path(__file__).parent
TWO_SIDES = "min(3 - x0, 3.2 + x0)"
LABEL = "3 - x0"


def journaled(function):
    """With a path that means the same on any machine: a file in the working directory."""
    with mock.patch.object(Path, "resolve", lambda path: path):
        return otd.JournaledFunction(function, "journal.sqlite", LABEL)


def main():
    ot.RandomGenerator.SetSeed(0)
    samples = {}
    for name, cap in (("DIS, exploring", 200), ("DIS, sampling", 2500)):
        samples[name] = DIS(formula_event(TWO_SIDES, 6))
        run(samples[name], MaximumCallsNumber=cap, MaximumCoefficientOfVariation=0.02)
    with ThreadPoolExecutor(2) as executor:
        # A built-in, because the byte code of a lambda is tied to one version of Python.
        parallel = otd.ParallelFunction(2, 1, sum, executor)
        samples["parallel"] = parallel
        event = threshold_event(parallel, standard_normal(2), ot.Greater(), 3.0)
        samples["parallel study"] = DS(event)
        run(samples["parallel study"], MaximumOuterSampling=20)
        samples["journaled"] = journaled(formula(LABEL))
        samples["journaled parallel"] = journaled(parallel)
        packed = {name: pickle.dumps(sample, protocol=4) for name, sample in samples.items()}
    path = FOLDER / f"unfinished_format_{FORMAT_VERSION}.pkl.gz"
    path.write_bytes(gzip.compress(pickle.dumps(packed, protocol=4), mtime=0))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        main()
        os.chdir(FOLDER)
