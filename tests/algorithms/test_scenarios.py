"""Discrete inputs as strata, in every question."""

import copy
import json
import pickle
from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from scipy import integrate, stats

import otdirectional as otd
from tests import scenarios
from tests.measurements import Updated, columns
from tests.problems import Counter, Problem
from tests.scenarios import WithStates, accident, joint, table
from tests.studies import Guided, Phi, assert_agree, assert_estimates, assert_near, formula, run

PROBLEMS = scenarios.problems()


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_probability_with_states_is_right_and_stays_guided(name):
    problem = PROBLEMS[name]
    for result in assert_estimates(Guided, problem.event(), problem.probability, runs=3):
        assert result.isGuided() and result.isReliable()
        assert result.getCallsNumber() < 250


@pytest.mark.parametrize("name", ["dike", "lorries", "soils", "tied accident"])
def test_the_model_sees_every_level_and_no_other_value(name):
    problem = PROBLEMS[name]
    algorithm = Guided(problem.event())
    run(algorithm, KeepSample=True)
    law, inputs = problem.distribution, np.array(algorithm.getInputSample())
    for at in range(law.getDimension()):
        if (marginal := law.getMarginal(at)).isDiscrete():
            support = np.ravel(marginal.getSupport())
            masses = np.ravel(marginal.computePDF(support[:, None]))
            assert set(support[masses > 1e-12]) <= set(inputs[:, at]) <= set(support)


@pytest.mark.parametrize(
    "name", [name for name, one in PROBLEMS.items() if isinstance(one, WithStates)]
)
def test_each_state_has_its_weight_its_probability_and_its_share(name):
    problem = PROBLEMS[name]
    result = run(Guided(problem.event()))
    found = {str([*map(float, one.getState())]): one for one in result.getStateResults()}
    for values, weight, given in problem.states:
        if weight < 1e-12:
            continue
        state, share = found[str([*map(float, values)])], weight * given / problem.probability
        assert state.getStateProbability() == pytest.approx(weight, rel=1e-6)
        assert state.getProbabilityInterval(0.9999).contains([given])
        assert state.getShareInterval(0.9999).contains([share])
        assert state.isSampled() or share < 0.03
    shares = [one.getShare() for one in result.getStateResults()]
    assert shares == sorted(shares, reverse=True) and sum(shares) == pytest.approx(1, abs=0.02)


def test_a_states_design_point_is_that_given_the_state():
    result = run(Guided(accident().event()))
    usual, rare = sorted(result.getStateResults(), key=lambda one: one.getState()[0])
    assert list(usual.getPhysicalSpaceDesignPoint()) == pytest.approx([7, 7, 0], abs=0.05)
    # Given the accident, the median strength and load already fail.
    assert list(rare.getPhysicalSpaceDesignPoint()) == pytest.approx([10, 4, 1], abs=0.05)
    assert list(usual.getInfluenceFactors()) == pytest.approx([0.707, -0.707, 0], abs=0.02)
    assert usual.computeDesignValues(3.8)[2] == 0
    again = pickle.loads(pickle.dumps(rare))
    assert (again.getName(), again.getShare()) == ("X2 = 1", rare.getShare())
    with pytest.raises(TypeError, match="is no state"):
        result.getPartResults()[0].getState()


def test_the_print_the_picture_and_the_data_show_the_states():
    result = run(Guided(PROBLEMS["dike"].event()))
    assert "failure, given it" in str(result) and "visited states" in str(result)
    assert result.drawStateShares().getDrawables()
    rows = json.loads(json.dumps(result.asDict()))["states"]
    assert sum(row["state probability"] for row in rows) == pytest.approx(1)
    assert result.getMetaModel()([0, 0, 3, 1, 1, 2])[0] == pytest.approx(1.55, abs=0.5)
    checks = np.array(result.getChecks())
    redone = result.getPredictedProbability() + checks[:, -3] @ (checks[:, -1] - checks[:, -2])
    assert redone == pytest.approx(result.getProbabilityEstimate())
    assert ((PROBLEMS["dike"].margin(checks) < 0) == checks[:, -1]).all()
    assert (PROBLEMS["dike"].margin(np.array(result.getEventSample(200))) < 0).mean() > 0.95


def test_a_category_in_the_middle_gets_its_importance():
    factors = run(Guided(PROBLEMS["soils"].event())).getTailImportanceFactors()
    assert factors[1] > 0.45 and sum(factors) == pytest.approx(1)


def test_states_that_were_never_visited_are_stated_as_a_bound():
    algorithm = Guided(PROBLEMS["20 faulty parts"].event())
    result = run(algorithm, KeepSample=True)
    faults = np.unique(np.array(algorithm.getInputSample())[:, 2:], axis=0).sum(axis=1)
    unvisited = 1 - (0.02**faults * 0.98 ** (20 - faults)).sum()
    assert f"states of a total probability of {unvisited:.1e}" in str(result)
    assert "never called" not in str(run(Guided(accident().event())))


def test_a_level_that_gives_no_value_is_a_warning():
    problem = accident()
    crashing = replace(problem, margin=lambda x: np.where(x[:, 2], np.nan, problem.margin(x)))
    result = run(Guided(crashing.event()), NaNPolicy="unknown", HandOver=False)
    assert any("some level of a discrete input" in warning for warning in result.getWarnings())


def test_the_detection_probability_is_that_of_the_least_searched_state(rng):
    algorithm = Guided(PROBLEMS["unrelated states"].event())
    result = run(algorithm, KeepSample=True)
    inputs, normals = np.array(algorithm.getInputSample()), rng.standard_normal((4, 4000))
    normals /= np.linalg.norm(normals, axis=0)
    met = [
        (inputs[inputs[:, 4] == state, :4] @ normals > stats.norm.isf(1e-9 / weight))
        .any(axis=0)
        .mean()
        for (state,), weight, _ in PROBLEMS["unrelated states"].states
    ]
    assert result.computeDetectionProbability(1e-9) == pytest.approx(min(met), abs=0.04)


@pytest.mark.parametrize(
    "copula", [ot.GumbelCopula(1.5), ot.ClaytonCopula(2.0), ot.FrankCopula(-4.0)]
)
@pytest.mark.parametrize("place", [0, 1])
def test_a_state_that_any_copula_ties_to_a_load(copula, place):
    """The copulas are symmetric, so the order of the two inputs does not change the answer."""
    laws = [ot.Normal()]
    laws.insert(place, ot.Bernoulli(1e-4))

    def integrand(load):
        usual = copula.computeConditionalCDF(1 - 1e-4, [Phi(load)])
        given = Phi(np.array([-6.0, -2.0]) + load)
        return stats.norm.pdf(load) * (usual * given[0] + (1 - usual) * given[1])

    truth = integrate.quad(integrand, -7, 7, points=range(-6, 7), epsabs=1e-10)[0]
    law = ot.BlockIndependentDistribution([joint(*laws, copula=copula), ot.Normal()])
    problem = Problem("tied", lambda x: 6 - x[:, 1 - place] - x[:, 2] - 4 * x[:, place], law, truth)
    assert all(one.isGuided() for one in assert_estimates(Guided, problem.event(), truth, runs=3))


def test_two_states_that_are_tied_to_each_other():
    matrix = ot.CorrelationMatrix(3)
    matrix[0, 1] = 0.8
    law = joint(ot.Bernoulli(1e-3), ot.Bernoulli(1e-3), ot.Normal(), copula=ot.NormalCopula(matrix))
    both = stats.multivariate_normal.cdf([stats.norm.ppf(1e-3)] * 2, cov=[[1, 0.8], [0.8, 1]])
    truth = np.dot([1 - 2e-3 + both, 2 * (1e-3 - both), both], Phi(np.array([-5, -3, -1])))
    problem = Problem("pair", lambda x: 5 - 2 * x[:, 0] - 2 * x[:, 1] - x[:, 2], law, truth)
    first = assert_estimates(Guided, problem.event(), truth, runs=3)[0].getStateResults()[0]
    assert first.getStateProbability() == pytest.approx(both, rel=0.02)


def test_only_discrete_inputs():
    law = joint(ot.Poisson(2.0), ot.Bernoulli(1e-3))
    truth = 0.999 * stats.poisson.sf(11, 2) + 1e-3 * stats.poisson.sf(5, 2)
    problem = Problem("counts", lambda x: 11.5 - x[:, 0] - 6 * x[:, 1], law, truth)
    assert all(one.isGuided() for one in assert_estimates(Guided, problem.event(), truth, runs=3))


def test_a_state_with_one_margin_is_no_flat_model():
    law = joint(ot.Bernoulli(0.01), ot.Normal(), ot.Normal())
    problem = Problem(
        "idle", lambda x: 3 - x[:, 0] * (x[:, 1] + x[:, 2]), law, 0.01 * Phi(-3 / 2**0.5)
    )
    results = assert_estimates(Guided, problem.event(), problem.probability, runs=3)
    assert all(one.isGuided() for one in results)


def test_a_hand_over_goes_on_in_the_standard_space():
    problem = accident(1e-2)
    result = run(Guided(replace(problem, margin=lambda x: np.sign(problem.margin(x))).event()))
    assert not result.isGuided()
    assert_near(result, problem.probability)


def test_a_stored_run_goes_on_with_its_tied_states():
    problem = PROBLEMS["tied accident"]
    law = problem.distribution
    output = ot.CompositeRandomVector(formula("x0 - x1 - 5 * x2", 3), ot.RandomVector(law))
    algorithm = Guided(ot.ThresholdEvent(output, ot.Less(), 0.0))
    run(algorithm)
    result = run(pickle.loads(pickle.dumps(algorithm)), MaximumCoefficientOfVariation=0.03)
    assert result.getVerificationsNumber() == 1
    assert_near(result, problem.probability)


def test_an_initial_design_a_cheap_model_and_an_adjoint_take_states():
    problem = accident(more=14)
    inputs = np.array(problem.distribution.getSample(30))
    inputs[::2, 2] = 1
    algorithm = Guided(problem.with_adjoint().event())
    algorithm.setInitialDesign(inputs, problem.margin(inputs)[:, None])
    result = run(algorithm, UseGradient=True, CheapModel=formula("x0 - x1 - 6 * x2", 17))
    assert result.isGuided() and result.isReliable()
    assert_near(result, problem.probability)


def test_an_exceedance_curve():
    problem = accident(1e-3)
    output = ot.CompositeRandomVector(
        problem.event().getFunction(), ot.RandomVector(problem.distribution)
    )
    result = run(otd.ExceedanceCurve(output, ot.Less(), 1e-5))
    assert result.isGuided()
    for level in (4.0, 2.0, 0.0, -3.0):
        truth = np.dot([0.999, 1e-3], Phi((level + np.array([-6, 1])) / 2**0.5))
        assert result.computeProbabilityInterval(level, 0.9999).contains([truth])


@pytest.mark.slow
def test_a_fragility_curve():
    case = scenarios.weak_layer()
    result = run(case.algorithm())
    assert result.isReliable()
    for level in (3.0, 4.0, 5.0, 8.0):
        assert result.computeProbabilityInterval(level, 0.9999).contains([case.probability(level)])


def test_a_design():
    result = run(scenarios.crowd().algorithm())
    assert result.isVerified() and result.computeSaferCost() > result.getOptimalValue()[0]
    assert 0.7e-4 < scenarios.crowd_probability(result.getOptimalPoint()[0]) < 1.15e-4
    assert result.getConstraintResults()[0].getStateResults()


def test_an_update():
    case = scenarios.survived_layer()
    assert_agree([run(case.algorithm()) for _ in range(3)], case.probability)


def test_a_measurement_makes_a_rare_state_likely():
    odds = 1e-4 / (1 - 1e-4) * stats.norm.pdf(0.7) / stats.norm.pdf(4.3)
    truth = (Phi(-4.0) + odds * Phi(-2.0)) / (1 + odds)
    outputs = columns(lambda a, b, s: 4 - a - 2 * s, lambda a, b, s: 0.8 * b + 5 * s)
    law = joint(ot.Normal(), ot.Normal(), ot.Bernoulli(1e-4))
    case = Updated("crack", law, outputs, truth, ((1, 4.3, ot.Normal(0.0, 0.6)),))
    results = [run(case.algorithm()) for _ in range(3)]
    assert_agree(results, truth)
    first = results[0].getStateResults()[0]
    assert first.getStateProbability() == pytest.approx(odds / (1 + odds), abs=0.04)


def test_data_that_come_later_reuse_the_calls():
    case, counter = scenarios.survived_layer(), Counter()
    vector = case.vectors(counter)
    algorithm = otd.ConditionalProbability(ot.ThresholdEvent(vector(0), ot.Less(), 0.0))
    first = run(algorithm).getCallsNumber()
    algorithm = copy.copy(algorithm)
    algorithm.addObservedEvent(ot.ThresholdEvent(vector(1), ot.Greater(), 0.0))
    assert_near(run(algorithm), case.probability)
    assert counter.calls < 1.8 * first


def test_a_queue_does_not_take_other_weights_for_the_same_study(tmp_path):
    def solved(chance):
        problem = accident(chance)
        for _ in range(10):
            function = otd.QueuedFunction(
                ["r", "s", "a"], ["g"], tmp_path / "queue.sqlite", "accident"
            )
            output = ot.CompositeRandomVector(function, ot.RandomVector(problem.distribution))
            result = run(Guided(ot.ThresholdEvent(output, ot.Less(), 0.0)))
            if not result.isWaiting():
                return result
            ids, points = function.getPendingPoints()
            function.addResults(ids, problem.margin(np.array(points))[:, None])

    for chance in (1e-5, 1e-3):
        assert_near(solved(chance), accident(chance).probability)


def test_a_table_of_many_values_is_a_continuous_input():
    values = stats.norm.ppf((np.arange(400) + 0.5) / 400)
    law = joint(table(values, np.full(400, 1 / 400)), ot.Normal())
    problem = Problem("tests", lambda x: 5 - x[:, 0] - x[:, 1], law, Phi(values - 5).mean())
    result = run(Guided(problem.event()))
    assert_near(result, problem.probability)
    assert result.getStateResults() == []
