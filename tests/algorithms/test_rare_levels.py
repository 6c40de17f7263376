"""The methods on rays sample a rare level of a discrete input, or say that they have not."""

from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from scipy import special

import otdirectional as otd
from otdirectional._core.estimates.integrals import Evidence, WeightedPoints
from otdirectional._core.geometry.rare_levels import misses_a_level
from otdirectional._core.methods.importance.reporting import Densities
from otdirectional._model.calls.limit_state import Guards, LimitState
from otdirectional._model.laws.scenarios import scenarios_of
from tests.problems import Counter, counted_function
from tests.scenarios import accident, joint, soils, table
from tests.studies import (
    ADS,
    DIS,
    DS,
    SDIS,
    Guided,
    Phi,
    assert_estimates,
    covers,
    formula_event,
    run,
)


def doubts_a_level(result):
    return "level of a discrete input" in " ".join(result.getWarnings())


@pytest.mark.parametrize("more", [0, 14])
def test_dis_samples_the_accident_in_every_run(more):
    problem = accident(more=more)
    for result in assert_estimates(DIS, problem.event(), problem.probability, runs=12):
        shares = {state.getName(): state.getShare() for state in result.getStateResults()}
        assert shares["X2 = 1"] > 0.15


def test_the_density_of_dis_has_a_plane_at_the_accident():
    result = run(DIS(accident().event()), ExplorationSize=10)
    planes = result._record.findings.get(Densities).planes
    at_the_accident = planes.distances[planes.normals[:, 2] > 0.97]
    assert at_the_accident.min() == pytest.approx(-special.ndtri(0.76e-5), abs=0.3)


@pytest.mark.parametrize("cls", [DS, ADS, SDIS, DIS])
def test_a_rare_code_that_rays_step_over_is_not_missed_in_silence(cls):
    problem = soils()
    result = run(cls(problem.event()))
    # A ray that happens to stop in the level gives an interval that is wide enough.
    assert doubts_a_level(result) or covers(result, problem.probability)


def test_a_run_that_hands_over_is_checked_too():
    problem = soils()
    verdicts = replace(problem, margin=lambda x: np.sign(problem.margin(x)))
    result = run(Guided(verdicts.event()))
    assert not result.isGuided()
    assert doubts_a_level(result)


def test_a_curve_that_hands_over_is_checked_too():
    problem = soils()
    steps = counted_function(lambda x: np.floor(2 * problem.margin(x)), 3, Counter())
    output = ot.CompositeRandomVector(steps, ot.RandomVector(problem.distribution))
    result = run(otd.ExceedanceCurve(output, ot.Less(), 1e-5))
    assert not result.isGuided()
    assert doubts_a_level(result)


@pytest.mark.parametrize("cls", [DS, ADS, SDIS, DIS])
@pytest.mark.parametrize(
    "law", [ot.Bernoulli(0.3), ot.Poisson(0.5), table([0, 1, 2], [0.7, 0.295, 0.005])]
)
def test_ordinary_discrete_inputs_raise_no_alarm(cls, law):
    event = formula_event("4 - 0.5 * x0 - x1", joint(law, ot.Normal(), ot.Normal()))
    assert not doubts_a_level(run(cls(event)))


@pytest.mark.parametrize(
    ("has_accident", "cap", "is_missed"), [(False, 99, True), (True, 99, False), (False, 0, True)]
)
def test_the_probes_judge_an_estimate(rng, has_accident, cap, is_missed):
    model = LimitState(accident().event(), Guards(most_calls=cap))
    weights = np.array([Phi(-6 / 2**0.5), 0.76e-5 * has_accident])
    sample = WeightedPoints(np.array([[-3.0, 3.0, 0.0], [0.0, 0.0, 4.5]]), weights, np.arange(2))
    evidence = Evidence(sample, weights.sum(), (0.1 * weights.sum()) ** 2, np.inf)
    assert misses_a_level(model, scenarios_of(model.space), evidence, rng) == is_missed
