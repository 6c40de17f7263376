"""The options and the per-step accessors of SDIS."""

import numpy as np
import openturns as ot
import pytest

from tests.problems import Counter, linear, normals
from tests.studies import PLANE, SDIS, Phi, assert_estimates, configured, formula_event, run

DEEP = linear(6, 4.0)


def test_steps_account_for_the_estimate_and_the_calls():
    algorithm = SDIS(DEEP.event())
    result = run(algorithm)
    sigmas, ratios = map(
        np.array, (algorithm.getMagnificationPerStep(), algorithm.getRatioPerStep())
    )
    assert len(sigmas) == len(ratios) == algorithm.getStepsNumber() > 2
    assert (sigmas[0], sigmas[-1]) == (3, 1)
    assert (np.diff(sigmas) < 0).all()
    running = np.array(algorithm.getProbabilityEstimatePerStep())
    assert running == pytest.approx(np.cumprod(ratios))
    assert running[-1] == pytest.approx(result.getProbabilityEstimate())
    assert sum(algorithm.getCallsNumberPerStep()) == result.getCallsNumber()
    rates = np.array(algorithm.getAcceptanceRatePerStep())[1:-1]
    assert ((rates > 0.1) & (rates < 0.9)).all()
    variations = np.array(algorithm.getCoefficientOfVariationPerStep())
    assert (np.diff(variations[:-1]) > 0).all()
    assert variations[-2] < result.getIndependentCoefficientOfVariation()
    assert variations[-1] == result.getCoefficientOfVariation()


@pytest.mark.parametrize(("margin", "operator"), [("x0", ot.Greater()), ("14 - x0", ot.Less())])
@pytest.mark.parametrize("target", [0.0, 0.1])
def test_the_last_step_is_the_result_as_in_subset_sampling(margin, operator, target):
    event = formula_event(margin, normals([4.0, 0.0], [1.0, 1.0]), operator, 7.0)
    for algorithm in (SDIS(event), ot.SubsetSampling(event)):
        settings = {"MaximumCoefficientOfVariation": target} if isinstance(algorithm, SDIS) else {}
        result = run(algorithm, **settings)
        steps = algorithm.getStepsNumber()
        last = {
            "Threshold": 7.0,
            "ProbabilityEstimate": result.getProbabilityEstimate(),
            "CoefficientOfVariation": result.getCoefficientOfVariation(),
        }
        for name, value in last.items():
            values = getattr(algorithm, f"get{name}PerStep")()
            assert len(values) == steps
            assert values[-1] == pytest.approx(value)


def test_step_samples_are_failing_physical_points():
    algorithm = SDIS(formula_event("107 - x0", normals([100, 5], [2, 1])))
    run(algorithm, MaximumOuterSampling=60, KeepSample=True)
    for step in range(algorithm.getStepsNumber()):
        sample = algorithm.getInputSample(step, algorithm.EVENT1)
        assert list(sample.getDescription()) == ["X0", "X1"]
        assert sample.getMin()[0] > 106.5
    with pytest.raises(ValueError, match="step"):
        algorithm.getInputSample(99)


@pytest.mark.parametrize(
    "settings",
    [
        {"InitialMagnification": 0.5},
        {"InitialMagnification": 1.0},
        {"InitialMagnification": 6.0},
        {"ChainLength": 1},
        {"WeightsCoefficientOfVariation": 0.5},
        {"Move": "independent"},
        {"Move": "independent", "MixtureComponentsNumber": 1},
        {"Move": "independent", "MixtureComponentsNumber": 200},
    ],
    ids=str,
)
def test_options(settings):
    algorithm = configured(SDIS(PLANE.event()), **settings)
    assert {name: getattr(algorithm, f"get{name}")() for name in settings} == settings
    assert_estimates(SDIS, formula_event("3.5 - x0", 4), Phi(-3.5), runs=6, **settings)


def test_a_smaller_spread_of_the_weights_gives_more_steps():
    steps = []
    for target in (0.4, 1.5):
        algorithm = SDIS(DEEP.event())
        run(algorithm, WeightsCoefficientOfVariation=target)
        steps.append(algorithm.getStepsNumber())
    assert steps[0] > steps[1]


def test_passes_are_pooled_only_for_a_target():
    assert run(SDIS(PLANE.event())).getPassesNumber() == 1
    target = {"MaximumCoefficientOfVariation": 0.05}
    for result in assert_estimates(SDIS, PLANE.event(), PLANE.probability, **target):
        assert result.getPassesNumber() > 2
        assert result.getOuterSampling() == 100 * result.getPassesNumber()


def test_a_run_cut_short_never_offers_a_level_as_the_answer():
    for batches in range(1, 40, 2):
        counter = Counter()
        algorithm = SDIS(DEEP.event(counter))
        result = run(algorithm, StopCallback=lambda c=counter, n=batches: len(c.batches) >= n)
        if result.getStatus() == "stopped" and 1 not in algorithm.getMagnificationPerStep():
            assert not result.isReliable()
            assert result.getCoefficientOfVariation() >= 0.5
            # The first level is 3,000 times the answer.
            assert result.getProbabilityEstimate() < 100 * DEEP.probability
            running = list(algorithm.getProbabilityEstimatePerStep())
            assert result.getProbabilityEstimate() not in running


def test_too_few_directions():
    with pytest.raises(ValueError, match="directions per level"):
        run(SDIS(PLANE.event()), MaximumOuterSampling=1)
