"""The options and the outputs of ADS."""

import numpy as np
import openturns as ot
import pytest

from tests.problems import normals
from tests.studies import ADS, PLANE, Phi, assert_estimates, formula, formula_event, run

THREE_OF_SIX = "2 - (x1 - x3 + x4) / sqrt(3)"


@pytest.mark.parametrize(
    "settings",
    [
        {"Gamma": [0.2, 0.8]},
        {"Gamma": [1, 1, 2]},
        {"QuadrantOrientation": [0, 1, 0, -1, 1, 0]},
        {"QuadrantOrientation": [-1] * 6, "PartialStratification": True},
        {"PartialStratification": False},
        {"PartialStratification": True, "MaximumStratificationDimension": 1},
        {"PartialStratification": True, "MaximumStratificationDimension": 9},
        {"TStatisticFunction": np.sqrt},
        {"TStatisticFunction": formula("x0^2", 1)},
        {"RemainingInputsTreatment": "monte-carlo"},
        {"RemainingInputsTreatment": "monte-carlo", "MaximumStratificationDimension": 1},
        {"RemainingInputsTreatment": "monte-carlo", "RootStrategy": ot.MediumSafe()},
        {"SamplingStrategy": ot.OrthogonalDirection(6, 1), "PartialStratification": True},
    ],
    ids=lambda settings: "+".join(settings),
)
def test_options(settings):
    for result in assert_estimates(ADS, formula_event(THREE_OF_SIX, 6), Phi(-2), **settings):
        strata = result.getStratumProbabilities()
        assert sum(strata) == pytest.approx(result.getProbabilityEstimate())
        assert len(strata) == len(result.getStratumSigns()) == len(result.getStratumAllocation())
        assert min(result.getStratumAllocation()) > 0
        assert not result.isConditional()


def test_partial_stratification_picks_the_active_inputs_and_their_quadrant():
    inputs = ot.JointDistribution([ot.Normal()] * 6)
    inputs.setDescription(list("abcdef"))
    algorithm = ADS(formula_event(THREE_OF_SIX, inputs))
    result = run(algorithm, PartialStratification=True, MaximumCoefficientOfVariation=0)
    assert list(algorithm.getTStatistic().getDescription()) == list("abcdef")
    assert sorted(result.getStratifiedInputs()) == [1, 3, 4]
    signs, heaviest = result.getStratumSigns(), int(np.argmax(result.getStratumProbabilities()))
    assert dict(zip(signs.getDescription(), signs[heaviest], strict=True)) == dict(b=1, d=-1, e=1)
    assert np.argmax(list(result.getStratumAllocation())) == heaviest


def test_f_is_applied_to_the_statistic(seed):
    plain = np.array(run(ADS(PLANE.event())).getTStatistic())
    ot.RandomGenerator.SetSeed(seed)
    tripled = run(ADS(PLANE.event()), TStatisticFunction=lambda p: 3 * p).getTStatistic()
    assert np.array(tripled) == pytest.approx(3 * plain)


def test_gamma_splits_the_draws():
    settings = {"MaximumOuterSampling": 400, "MaximumCoefficientOfVariation": 0}
    result = run(ADS(PLANE.event()), Gamma=[0.75, 0.25], **settings)
    assert sum(result.getStratumAllocation()) == 2 * 100


def test_conservative_values_give_a_conditional_probability():
    event = formula_event("3 - x0 - 0.1 * (x1 - 10)", normals([0, 10], [1, 2]))
    settings = {"MaximumStratificationDimension": 1, "ConservativeValues": [0.0, 15.0]}
    result = assert_estimates(ADS, event, Phi(-2.5), **settings)[-1]
    assert result.isConditional()
    assert "X1 = 15" in str(result)
    assert "conditional" in repr(result)
    assert set(np.array(result.getEventSample(20))[:, 1]) == {15.0}


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"RemainingInputsTreatment": "conservative"}, "setConservativeValues"),
        ({"RemainingInputsTreatment": "monte-carlo", "PartialStratification": False}, "partial"),
        ({"ConservativeValues": [0] * 3, "QuadrantOrientation": [1] * 3}, "orientation"),
        ({"MaximumOuterSampling": 1}, "budget"),
    ],
)
def test_settings_that_clash(settings, cause):
    with pytest.raises(ValueError, match=cause):
        run(ADS(PLANE.event()), **settings)


def test_conservative_values_need_independent_inputs():
    inputs = ot.Normal([0, 0], ot.CovarianceMatrix(2, [1, 0.5, 0.5, 1]))
    with pytest.raises(ValueError, match="independent"):
        run(ADS(formula_event("3 - x0", inputs)), ConservativeValues=[0, 0])


@pytest.mark.parametrize(("gamma", "needed"), [([0.5, 0.5], 128), ([0.3, 0.7], 214)])
def test_the_budget_that_the_error_gives_is_enough(gamma, needed):
    algorithm = ADS(formula_event(THREE_OF_SIX, 6))
    with pytest.raises(ValueError, match=f"budget of {needed} draws"):
        run(algorithm, PartialStratification=False, MaximumOuterSampling=100, Gamma=gamma)
    result = run(algorithm, MaximumOuterSampling=needed)
    assert len(result.getStratifiedInputs()) == 6
    assert result.getOuterSampling() <= needed


def test_fifty_inputs():
    event = formula_event("1.5 - x7", 50)
    for result in assert_estimates(ADS, event, Phi(-1.5)):
        assert len(result.getStratifiedInputs()) == 3
        assert np.argmax(result.getTStatistic()) == 7
    with pytest.raises(ValueError, match="budget"):
        run(ADS(event), PartialStratification=False)


@pytest.mark.slow
def test_unbiased_when_the_learning_stage_sees_nothing():
    wedge = formula_event("max(0.1 * x0 - x1, x1 - 0.3 * x0)")
    settings = {"Gamma": [0.04, 0.96], "MaximumOuterSampling": 100, "PartialStratification": False}
    truth = (np.arctan(0.3) - np.arctan(0.1)) / (2 * np.pi)
    results = assert_estimates(ADS, wedge, truth, runs=30, **settings)
    assert any(not any(result.getTStatistic()) for result in results)


def test_a_run_stopped_while_learning_has_no_strata():
    result = run(ADS(PLANE.event()), MaximumCallsNumber=20)
    assert len(result.getTStatistic()) == len(result.getStratumSigns()) == 0
    with pytest.raises(RuntimeError, match="learning"):
        result.drawStrata()
