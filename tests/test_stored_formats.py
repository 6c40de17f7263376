"""Pickles of every format, made with the oldest supported OpenTURNS, still open and work."""

import gzip
import json
import pickle

import pytest

from otdirectional._storage import FORMAT_VERSION
from tests.data.make_pickles import FOLDER, describe
from tests.studies import CLASSES, DIS, Phi, assert_agree, assert_estimates, formula_event, run

versions = pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))


def load(version):
    return pickle.loads(gzip.decompress((FOLDER / f"pickle_format_{version}.pkl.gz").read_bytes()))


@versions
def test_stored_figures(version):
    expected = json.loads((FOLDER / f"pickle_format_{version}.json").read_text())
    assert {name: describe(value) for name, value in load(version).items()} == expected


@versions
@pytest.mark.parametrize("name", CLASSES)
def test_stored_objects_work(version, name):
    samples = load(version)
    algorithm, result = samples[name], samples[f"{name} result"]
    assert str(algorithm.getResult()) == str(result)
    assert result.getEventSample(50).computeMean()[0] > 2.5
    curve = algorithm.drawProbabilityConvergence().getDrawable(0).getData()
    assert curve[-1, 1] == pytest.approx(result.getProbabilityEstimate())
    results = [run(algorithm, MaximumCoefficientOfVariation=0.04) for _ in range(4)]
    assert_agree(results, Phi(-2.5))


@versions
def test_stored_density_guides_a_run(version):
    density = load(version)["density"]
    assert_estimates(DIS, formula_event("3 - x0", 3), Phi(-3), Density=density)
