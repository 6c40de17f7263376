"""The cheapest design that is verified safe."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from scipy import special

import otdirectional as otd
from otdirectional._core.questions.design import question as questions
from otdirectional._model.calls.limit_state import LimitState
from otdirectional._wrappers.parallel import ParallelEvaluation
from tests.core.engine.runs import knowing
from tests.designs import DESIGNS, DesignCase
from tests.problems import Counter
from tests.studies import Phi, configured, formula, run

# The optimum has both parameters at the root of 3.
PRODUCT = DesignCase(
    lambda u, v, a, b: [a * b - (u + v) / 2**0.5],
    *(ot.Normal(2), "d0 + d1", [1.0] * 2, [4.0] * 2, Phi(-3), 2 * 3**0.5),
)


def assert_optimal(case, result=None):
    result = result or run(case.algorithm())
    assert result.isVerified(), result.getWarnings()
    assert result.getOptimalValue()[0] == pytest.approx(case.optimum, rel=0.03)
    truths = case.true_probabilities(list(result.getOptimalPoint()))
    for found, truth in zip(result.getConstraintResults(), truths, strict=True):
        assert truth < 1.35 * case.target and found.getProbabilityEstimate() <= case.target
        allowed = 4 * found.getStandardDeviation() + 0.02 * case.target
        assert abs(found.getProbabilityEstimate() - truth) < allowed
    return result


def of_formula(function):
    return ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(2)))


def product_function(text="x2 * x3 - (x0 + x1) / sqrt(2)"):
    return ot.ParametricFunction(formula(text, 4), [2, 3], [1.0, 1.0])


@pytest.fixture(scope="module")
def product():
    ot.RandomGenerator.SetSeed(0)
    return run(PRODUCT.algorithm(output=of_formula(product_function())))


@pytest.mark.slow
@pytest.mark.parametrize("name", DESIGNS)
def test_the_standard_problems(name):
    counter = Counter()
    result = assert_optimal(DESIGNS[name], run(DESIGNS[name].algorithm(counter)))
    assert result.getCallsNumber() == counter.calls < 400


def test_the_result_speaks_of_the_reported_design(product):
    assert_optimal(PRODUCT, product)
    (constraint,) = product.getConstraintResults()
    assert constraint.getEvent().getFunction().getParameter() == product.getOptimalPoint()
    assert list(constraint.getImportanceFactors()) == pytest.approx([0.5, 0.5], abs=0.1)
    assert list(product.getActiveConstraints()) == [0]
    assert "aims at 91%" in str(product) and "class=DesignResult" in repr(product)
    assert str(pickle.loads(pickle.dumps(product))) == str(product)
    record = json.loads(json.dumps(product.asDict()))
    assert (record["verified"], record["cost"]) == (True, product.getOptimalValue()[0])
    assert record["constraints"][0]["summary"]["probability"] == constraint.getProbabilityEstimate()


def test_the_cost_of_a_tenfold_safer_design(product):
    safer = 2 * np.sqrt(-special.ndtri(Phi(-3) / 11))
    assert product.computeSaferCost() == pytest.approx(safer, rel=0.02)


def test_the_pictures(product):
    pieces = list(product.drawFeasibleSet().getDrawables())[:-2]
    feasible = np.vstack([one.getData() for one in pieces])
    assert 2.7 < feasible.prod(axis=1).min() < 3.3
    assert product.drawHistory().getYTitle() == "cost"
    last = product.drawHistory().getDrawables()[-1].getData()
    assert last[0, 1] == product.getOptimalValue()[0]


def test_an_active_bound_and_an_ordinary_constraint():
    bounded = assert_optimal(replace(PRODUCT, upper=[1.2, 4.0], optimum=3.7))
    assert bounded.getOptimalPoint()[0] == 1.2
    first, second = assert_optimal(
        replace(PRODUCT, inequality="d0 - 2 * d1", optimum=3 * 1.5**0.5)
    ).getOptimalPoint()
    assert first >= 2 * second * (1 - 1e-4)


def test_a_design_that_is_far_safer_than_its_limit_is_verified():
    result = run(replace(PRODUCT, lower=[5.0] * 2, upper=[6.0] * 2).algorithm())
    assert result.isVerified() and list(result.getOptimalPoint()) == [5.0, 5.0]


def test_a_parameter_with_no_effect_and_a_constraint_that_is_idle():
    case = replace(PRODUCT, outputs=lambda u, v, a, b: [a - u, 6 + a - v], optimum=4.0)
    result = assert_optimal(case)
    assert result.getOptimalPoint()[1] == 1.0 and list(result.getActiveConstraints()) == [0]


@pytest.mark.slow
def test_five_parameters():
    weights = np.arange(1.0, 6.0)
    case = DesignCase(
        lambda u, v, *d: [np.exp(0.2 * u) - np.exp(0.1 * v) * sum(map(np.divide, weights, d))],
        *(ot.Normal(2), "d0 + d1 + d2 + d3 + d4", [5.0] * 5, [80.0] * 5, Phi(-3)),
        np.sqrt(weights).sum() ** 2 * np.exp(3 * np.hypot(0.2, 0.1)),
    )
    assert_optimal(case)


@pytest.mark.slow
def test_a_mode_that_matters_only_near_the_optimum():
    def margin(u, v, a, b):
        return [np.minimum(a * b - u, 2.0 + 4 * ((a - 3**0.5) ** 2 + (b - 3**0.5) ** 2) - v)]

    result = run(replace(PRODUCT, outputs=margin).algorithm())
    a, b = result.getOptimalPoint()
    truth = Phi(-a * b) + Phi(-2 - 4 * ((a - 3**0.5) ** 2 + (b - 3**0.5) ** 2))
    assert result.isVerified() and truth < 1.35 * Phi(-3)


def test_a_mode_at_the_checked_design_counts_once_the_surrogate_has_moved_on(rng, monkeypatch):
    algorithm = PRODUCT.algorithm()
    run(algorithm)
    task = algorithm._method().task(LimitState(algorithm._event))
    state = algorithm._driver.memory.engine
    design = state.verification.frozen.cases[0].centre
    points = np.column_stack(
        [2 * rng.standard_normal((150, 2)), design + rng.normal(0, 0.3, (150, 2))]
    )
    hidden = 2.2 + points[:, 0] + 8 * ((points[:, 2:] - design) ** 2).sum(axis=1)
    margins = np.minimum(state.forecast.predictor.parts(points)[:, 0], hidden)
    monkeypatch.setattr(questions, "best_design", lambda *_: (design + 1.5, True))
    assert knowing(task, state, points, margins).verification.is_discredited


def test_the_reported_design_is_searched_itself():
    algorithm = PRODUCT.algorithm()
    result = run(algorithm, KeepSample=True)
    points = np.array(algorithm.getInputSample())
    own = points[np.isclose(points[:, 2:], result.getOptimalPoint(), rtol=0.03).all(axis=1), :2]
    # Checks lie along the known mode, and a mode that matters here alone could lie anywhere.
    assert (np.array([own.max(axis=0), -own.min(axis=0)]) > 3).all()


def test_a_catalogue():
    algorithm = PRODUCT.algorithm()
    algorithm.setCatalogue(0, [1.0, 1.3, 2.0, 3.5])
    assert assert_optimal(replace(PRODUCT, optimum=3.5), run(algorithm)).getOptimalPoint()[0] == 2
    algorithm.setCatalogue(1, [1.1, 1.4, 2.4, 3.3])
    result = run(algorithm)
    assert list(result.getOptimalPoint()) == [1.3, 2.4] and result.isVerified()


@pytest.mark.slow
def test_a_domain_of_outputs():
    function = product_function(["x0 / x2", "x1 / x3"])
    algorithm = otd.DesignOptimization(
        formula("x0 + x1"), of_formula(function), ot.Interval([0.5] * 2, [4.0] * 2)
    )
    algorithm.addConstraint(ot.Interval([1.0] * 2, [1e9] * 2), Phi(-2) ** 2)
    algorithm.addConstraint(0, ot.Greater(), 1.0, Phi(-2))
    algorithm.addConstraint(1, ot.Greater(), 1.0, Phi(-1.5))
    result = run(algorithm)
    a, b = result.getOptimalPoint()
    assert result.isVerified() and 0.65 < Phi(-a) * Phi(-b) / Phi(-2) ** 2 < 1.3
    assert a + b == pytest.approx(3.92, abs=0.1)


def test_with_no_feasible_design_the_nearest_is_given():
    result = run(replace(PRODUCT, upper=[1.5, 1.5]).algorithm())
    assert not result.isVerified() and "No design within the bounds" in result.getWarnings()[0]
    assert list(result.getOptimalPoint()) == [1.5, 1.5]
    found = result.getConstraintResults()[0].getProbabilityEstimate()
    assert found == pytest.approx(Phi(-2.25), rel=0.3)


def test_ordinary_constraints_that_no_design_meets():
    result = run(replace(PRODUCT, inequality="d0 - 5").algorithm())
    assert not result.isVerified() and "No design within the bounds" in result.getWarnings()[0]


def test_a_surrogate_that_does_not_learn_verifies_nothing():
    result = run(replace(PRODUCT, outputs=lambda u, v, a, b: [np.sign(a * b - u)]).algorithm())
    assert result.getStatus() == "not learned" and not result.isVerified()
    assert "verified" in str(result)
    with pytest.raises(RuntimeError, match="no design"):
        result.getOptimalPoint()


def with_no_value_below_two(policy):
    def outputs(u, v, a, b):
        return [np.where(a < 2.0, np.nan, a * b - u)]

    algorithm = replace(PRODUCT, outputs=outputs).algorithm()
    return run(algorithm, NaNPolicy=policy, MaximumCallsNumber=300)


def test_a_design_among_crashes_is_not_verified():
    result = with_no_value_below_two("unknown")
    assert not result.isVerified() and "fill a region" in str(result)


@pytest.mark.slow
def test_a_design_keeps_out_of_a_range_that_collapses():
    results = [with_no_value_below_two("failed") for _ in range(6)]
    verified = [result.getOptimalPoint()[0] for result in results if result.isVerified()]
    assert verified and min(verified) >= 2


def test_a_cut_run_goes_on_from_its_pickle():
    algorithm = PRODUCT.algorithm(output=of_formula(product_function()))
    first = run(algorithm, MaximumCallsNumber=40)
    assert first.getCallsNumber() <= 40
    again = pickle.loads(pickle.dumps(algorithm))
    assert_optimal(PRODUCT, run(again, MaximumCallsNumber=500, MaximumCoefficientOfVariation=0.08))


def test_a_cheap_model_and_an_initial_design():
    earlier = PRODUCT.algorithm()
    run(earlier, KeepSample=True)
    algorithm = configured(
        PRODUCT.algorithm(), CheapModel=product_function("1.1 * x2 * x3 - 0.7 * (x0 + x1)")
    )
    assert earlier.getInputSample().getDimension() == 4
    algorithm.setInitialDesign(earlier.getInputSample(), earlier.getOutputSample())
    assert_optimal(PRODUCT, run(algorithm))


@pytest.mark.parametrize("nesting", ["fjp", "jfp", "jpf", "pf"])
@pytest.mark.parametrize("places", [[2, 3], [3, 0]])
@pytest.mark.filterwarnings("ignore:The ParallelFunction is inside")
def test_a_round_reaches_the_workers_as_one_batch(nesting, places, tmp_path, monkeypatch):
    """From the outside in: f makes the parameters, j is a journal, and p is parallel."""
    sizes, evaluate = [], ParallelEvaluation.evaluate
    monkeypatch.setattr(
        ParallelEvaluation, "evaluate", lambda one, x: sizes.append(len(x)) or evaluate(one, x)
    )
    u, v = sorted({0, 1, 2, 3} - set(places))
    function = formula(f"x{places[0]} * x{places[1]} - (x{u} + x{v}) / sqrt(2)", 4)
    with ThreadPoolExecutor(1) as pool:
        wrappers = {
            "f": lambda f: ot.ParametricFunction(f, places, [1.0, 1.0]),
            "j": lambda f: otd.JournaledFunction(f, tmp_path / "journal", "model"),
            "p": lambda f: otd.ParallelFunction(f.getInputDimension(), 1, f, pool),
        }
        for letter in reversed(nesting):
            function = wrappers[letter](function)
        assert_optimal(PRODUCT, run(PRODUCT.algorithm(output=of_formula(function))))
        assert sizes[0] == 48 and len(sizes) < 8
        if "j" in nesting:
            other = replace(PRODUCT, cost="d0 + 2 * d1").algorithm(output=of_formula(function))
            assert "points of other runs" in str(run(other))


def test_the_mean_of_an_input_as_a_parameter():
    whole = ot.SymbolicFunction(["ratio", "load", "mean"], ["mean * ratio - load"])
    law = ot.JointDistribution([ot.LogNormal(0.0, 0.1), ot.LogNormal(5.0, 0.2)])
    output = ot.CompositeRandomVector(ot.ParametricFunction(whole, [2], [1]), ot.RandomVector(law))
    algorithm = otd.DesignOptimization(formula("x0", 1), output, ot.Interval(100.0, 900.0))
    algorithm.addConstraint(0, ot.Less(), 0.0, Phi(-4))
    best = run(algorithm).getOptimalPoint()
    assert best[0] == pytest.approx(np.exp(5 + 4 * np.hypot(0.1, 0.2)), rel=0.02)
    assert list(best.getDescription()) == ["mean"]


def test_what_is_refused():
    output, cost, box = PRODUCT.output(), formula("x0"), ot.Interval(2)
    for arguments, message in [
        ((cost, ot.ThresholdEvent(output, ot.Less(), 0.0), box), "not an event"),
        ((cost, of_formula(formula("x0")), box), "ParametricFunction"),
        ((cost, output, ot.Interval(3)), "2 parameters"),
        ((cost, output, ot.Interval([0, 0], [1, 1], [True, False], [True] * 2)), "finite"),
        ((formula("x0", 3), output, box), "3 inputs"),
        ((formula(["x0", "x1"]), output, box), "one output"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            otd.DesignOptimization(*arguments)
    algorithm = otd.DesignOptimization(cost, output, box)
    for action, message in [
        (algorithm.run, "addConstraint"),
        (lambda: algorithm.addConstraint(1, ot.Less(), 0.0, 0.01), "index"),
        (lambda: algorithm.addConstraint(0, "<", 0.0, 0.01), "operator"),
        (lambda: algorithm.addConstraint(0, ot.Less(), 0.0, 0.9), "probability"),
        (lambda: algorithm.addConstraint(ot.Interval(2), 0.01), "dimension"),
        (lambda: algorithm.setCatalogue(0, [2.0]), "within its bounds"),
    ]:
        with pytest.raises((TypeError, ValueError, IndexError), match=message):
            action()


def test_a_nearest_design_gives_way_to_a_feasible_one(monkeypatch):
    best, calls = questions.best_design, []

    def at_first_stuck(*arguments):
        calls.append(arguments)
        return best(*arguments) if len(calls) > 1 else (np.full(2, -2.0), False)

    monkeypatch.setattr(questions, "best_design", at_first_stuck)
    assert_optimal(PRODUCT)
