"""Algorithms, results and densities survive pickle, copy and deepcopy whole."""

import copy
import pickle

import numpy as np
import openturns as ot
import pytest

from tests.model.test_events import EVENTS
from tests.studies import (
    ADS,
    DIS,
    DS,
    PLANE,
    SDIS,
    Guided,
    configured,
    figures,
    formula,
    formula_event,
    run,
    seeded,
)


def repickled(value):
    return pickle.loads(pickle.dumps(value))


clones = pytest.mark.parametrize("clone", [repickled, copy.copy, copy.deepcopy])
SHARED = {
    "MaximumOuterSampling": 40,
    "BlockSize": 2,
    "MaximumCoefficientOfVariation": 0.2,
    "MaximumStandardDeviation": 1e-9,
    "MaximumTimeDuration": 500.0,
    "MaximumCallsNumber": 50_000,
    "MaximumBatchSize": 64,
    "NaNPolicy": "failed",
    "Name": "study",
}
OWN = {
    DS: {"SamplingStrategy": ot.OrthogonalDirection(3, 2)},
    ADS: {
        "SamplingStrategy": ot.OrthogonalDirection(3, 2),
        "Gamma": [0.4, 0.6],
        "PartialStratification": True,
        "MaximumStratificationDimension": 2,
        "TStatisticFunction": np.sqrt,
    },
    SDIS: {"Move": "independent", "ChainLength": 3, "InitialMagnification": 2.5},
    DIS: {"Density": [[2.5, 0, 0]], "ExplorationSize": 30},
    Guided: {"WorkersNumber": 16, "CheapModel": formula("2.4 - x0", 3)},
}


@clones
def test_settings_survive(cls, clone, seed):
    strategy = ot.MediumSafe(ot.Bisection(1e-3, 1e-4, 1e-6, 30), 7.0, 1.5)
    algorithm = configured(cls(formula_event("2.5 - x0", 3)), **SHARED, **OWN[cls])
    algorithm.setRootStrategy(strategy)
    other = clone(algorithm)
    assert type(other) is cls
    assert {name: getattr(other, f"get{name}")() for name in SHARED} == SHARED
    assert seeded(seed, other) == seeded(seed, algorithm)
    other.setMaximumCallsNumber(7)
    other.setBlockSize(7)
    assert (algorithm.getMaximumCallsNumber(), algorithm.getBlockSize()) == (50_000, 2)


@clones
def test_results_survive(cls, clone, seed):
    algorithm = cls(formula_event("2.5 - x0", 3))
    result = run(algorithm)
    for other in (clone(result), clone(algorithm).getResult()):
        assert type(other) is type(result)
        assert (figures(other), str(other)) == (figures(result), str(result))
        assert other.getTimeDuration() == result.getTimeDuration()
        samples = []
        for source in (other, result):
            ot.RandomGenerator.SetSeed(seed)
            samples.append(source.getEventSample(5))
        assert samples[0] == samples[1]
    history = algorithm.getConvergenceStrategy().getSample()
    assert np.allclose(clone(algorithm).getConvergenceStrategy().getSample(), history, atol=0)


@clones
def test_running_a_copy_leaves_the_original_alone(cls, clone):
    algorithm = cls(formula_event("2.5 - x0", 3))
    before = figures(run(algorithm)), algorithm.getConvergenceStrategy().getSample()
    run(clone(algorithm), MaximumCoefficientOfVariation=0.05)
    assert (
        figures(algorithm.getResult()),
        algorithm.getConvergenceStrategy().getSample(),
    ) == before


@clones
def test_warnings_survive(cls, clone):
    result = run(cls(formula_event("1")), MaximumCallsNumber=200)
    assert clone(result).getWarnings() == result.getWarnings() != []


@pytest.mark.parametrize("name", EVENTS)
def test_every_kind_of_event_survives(name, seed):
    algorithm = DS(EVENTS[name][0]())
    assert seeded(seed, repickled(algorithm)) == pytest.approx(seeded(seed, algorithm))
    assert str(repickled(algorithm.getResult())) == str(algorithm.getResult())


def test_a_python_model_survives(cls, seed):
    pytest.importorskip("dill")
    algorithm = cls(PLANE.event())
    assert seeded(seed, repickled(algorithm)) == seeded(seed, algorithm)


def always():
    return True


@clones
def test_callbacks_survive(cls, clone):
    algorithm = configured(cls(formula_event("2.5 - x0")), StopCallback=always)
    assert run(clone(algorithm)).getStatus() == "stopped"


@clones
def test_lambdas_survive_as_they_do_in_a_model(clone):
    pytest.importorskip("dill")
    algorithm = ADS(formula_event("2.5 - x0"))
    configured(algorithm, StopCallback=lambda: True, TStatisticFunction=lambda p: 2 * p)
    other = clone(algorithm)
    assert other.getTStatisticFunction()(1.0) == 2
    assert run(other).getStatus() == "stopped"


@clones
def test_a_density_survives(clone, seed):
    density = run(DIS(PLANE.event())).getDensity()
    assert seeded(seed, DIS(PLANE.event(), clone(density))) == seeded(
        seed, DIS(PLANE.event(), density)
    )


class Labelled(DS):
    def __init__(self, event, label):
        super().__init__(event)
        self.label = label


@clones
def test_a_subclass_keeps_its_type_and_attributes(clone):
    other = clone(Labelled(formula_event("2.5 - x0"), "beam"))
    assert (type(other), other.label) == (Labelled, "beam")


def test_a_newer_format_is_refused(cls):
    restore, (kind, version, state) = cls(formula_event("2.5 - x0")).__reduce__()[:2]
    with pytest.raises(ValueError, match=f"format {version + 1}.*Upgrade"):
        restore(kind, version + 1, state)
