"""Scripts written for OpenTURNS' own classes work with the class name changed."""

import numpy as np
import openturns as ot
import pytest

from tests.studies import (
    ADS,
    DS,
    PLANE,
    SDIS,
    Phi,
    assert_agree,
    assert_estimates,
    formula_event,
    run,
    seeded,
)


def read(algorithm):
    algorithm.run()
    result = algorithm.getResult()
    assert isinstance(result, ot.ProbabilitySimulationResult)
    assert algorithm.getClassName() == type(algorithm).__name__
    assert result.getOuterSampling() > 0
    assert result.getCoefficientOfVariation() > 0
    assert result.getConfidenceLength(0.9) < result.getConfidenceLength(0.99)
    assert isinstance(algorithm.drawProbabilityConvergence(0.9), ot.Graph)
    return result


def subset_script(name):
    algorithm = name(formula_event("3 - x0"))
    algorithm.setMaximumOuterSampling(5)
    algorithm.setBlockSize(100)
    algorithm.setKeepSample(True)
    result = read(algorithm)
    steps = algorithm.getStepsNumber()
    assert len(algorithm.getThresholdPerStep()) == steps
    assert len(algorithm.getProbabilityEstimatePerStep()) == steps
    assert len(algorithm.getCoefficientOfVariationPerStep()) == steps
    assert algorithm.getInputSample(steps - 1, name.EVENT1).getMin()[0] > 2.9
    assert algorithm.getInputSample(0, algorithm.BOTH).getDimension() == 2
    return result


def directional_script(name):
    algorithm = name(formula_event("3 - x0"), ot.MediumSafe(), ot.OrthogonalDirection())
    algorithm.setMaximumOuterSampling(30)
    algorithm.setBlockSize(2)
    algorithm.setMaximumCoefficientOfVariation(-1.0)
    algorithm.setConvergenceStrategy(ot.Full())
    strategy = algorithm.getRootStrategy()
    strategy.setStepSize(0.5)
    algorithm.setRootStrategy(strategy)
    assert algorithm.getRootStrategy().getStepSize() == 0.5
    assert len(algorithm.getSamplingStrategy().generate()) == 4
    result = read(algorithm)
    history = algorithm.getConvergenceStrategy().getSample()
    assert len(history) == result.getOuterSampling() == 30
    assert history[-1, 0] == pytest.approx(result.getProbabilityEstimate())
    return result


def stratification_script(name):
    algorithm = name(formula_event("3 - x0"), ot.RiskyAndFast(), ot.RandomDirection())
    algorithm.setMaximumOuterSampling(200)
    algorithm.setGamma([0.6, 0.4])
    algorithm.setQuadrantOrientation([1.0, 1.0])
    algorithm.setPartialStratification(True)
    algorithm.setMaximumStratificationDimension(1)
    assert list(algorithm.getGamma()) == pytest.approx([0.6, 0.4])
    assert list(algorithm.getQuadrantOrientation()) == [1.0, 1.0]
    assert algorithm.getPartialStratification()
    assert algorithm.getMaximumStratificationDimension() == 1
    algorithm.run()
    assert len(algorithm.getTStatistic()) == 2
    return algorithm.getResult()


@pytest.mark.parametrize(
    ("script", "theirs", "ours"),
    [
        (subset_script, ot.SubsetSampling, SDIS),
        (directional_script, ot.DirectionalSampling, DS),
        (stratification_script, ot.AdaptiveDirectionalStratification, ADS),
    ],
)
def test_the_same_script_runs_on_both(script, theirs, ours):
    script(theirs)
    assert_agree([script(ours) for _ in range(4)], Phi(-3))


@pytest.mark.parametrize(
    ("theirs", "ours"), [(ot.DirectionalSampling, DS), (ot.AdaptiveDirectionalStratification, ADS)]
)
def test_same_defaults(theirs, ours):
    event = PLANE.event()
    for name in ("MaximumOuterSampling", "BlockSize", "MaximumCoefficientOfVariation"):
        assert getattr(ours(event), f"get{name}")() == getattr(theirs(event), f"get{name}")()


@pytest.mark.parametrize("algorithm", [DS, ADS])
@pytest.mark.parametrize("root", [ot.RiskyAndFast, ot.MediumSafe, ot.SafeAndSlow])
@pytest.mark.parametrize("sampling", [ot.RandomDirection(), ot.OrthogonalDirection(3, 2)], ids=type)
def test_strategies_bare_or_wrapped(algorithm, root, sampling, seed):
    event = formula_event("2 - x0", 3)
    bare = algorithm(event, root(ot.Secant()), sampling)
    wrapped = algorithm(
        event, ot.RootStrategy(root(ot.Solver(ot.Secant()))), ot.SamplingStrategy(sampling)
    )
    assert seeded(seed, bare) == seeded(seed, wrapped)
    assert_agree([run(bare) for _ in range(4)], Phi(-2))


def test_a_strategy_edited_later_does_not_change_the_algorithm(cls):
    for strategy in (ot.SafeAndSlow(), ot.RootStrategy(ot.SafeAndSlow())):
        algorithm = cls(PLANE.event(), rootStrategy=strategy)
        strategy.setMaximumDistance(1.0)
        algorithm.getRootStrategy().setMaximumDistance(2.0)
        assert algorithm.getRootStrategy().getMaximumDistance() == 8


def test_each_class_is_an_event_simulation(cls):
    assert isinstance(cls(PLANE.event()), ot.EventSimulation)


def test_explicit_strategy_on_every_class(cls):
    assert_estimates(cls, PLANE.event(), PLANE.probability, RootStrategy=ot.SafeAndSlow())


def test_history_has_the_columns_of_openturns_and_restarts(cls):
    theirs = ot.DirectionalSampling(PLANE.event())
    theirs.setMaximumOuterSampling(2)
    theirs.run()
    algorithm = cls(PLANE.event())
    algorithm.setConvergenceStrategy(ot.Full())
    for _ in range(2):
        result = run(algorithm)
        history = np.array(algorithm.getConvergenceStrategy().getSample())
        assert history.shape[1] == theirs.getConvergenceStrategy().getSample().getDimension()
        assert list(history[-1, :2]) == [
            result.getProbabilityEstimate(),
            result.getVarianceEstimate(),
        ]
        assert (np.diff(history[:, 2:], axis=0) >= 0).all()


@pytest.mark.parametrize(
    ("strategy", "most"), [(ot.Null(), 0), (ot.Last(2), 2), (ot.Compact(4), 8)]
)
def test_other_history_strategies(cls, strategy, most):
    algorithm = cls(PLANE.event())
    run(algorithm, ConvergenceStrategy=strategy)
    assert len(algorithm.getConvergenceStrategy().getSample()) <= most
    assert algorithm.getClassName() in algorithm.drawProbabilityConvergence().getTitle()
