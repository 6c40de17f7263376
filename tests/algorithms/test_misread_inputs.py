"""Inputs that are right or refused, and never misread, slow without end, or fatal."""

import importlib
import time

import numpy as np
import openturns as ot
import pytest
from scipy import integrate, special, stats

import otdirectional as otd
from otdirectional._model.laws import inputs
from otdirectional._model.laws.inputs import InputSpace
from otdirectional._model.laws.maps import choice, trial
from tests.problems import standard_normal
from tests.studies import (
    CLASSES,
    DIS,
    DS,
    Guided,
    Phi,
    assert_agree,
    assert_estimates,
    covers,
    formula,
    formula_event,
    run,
)


def openturns_class(*names):
    """Under the name that this version gives it."""
    modules = [ot]
    if not any(hasattr(ot, name) for name in names):
        # On 1.25, importing it spoils the classes of OpenTURNS' own results for later tests.
        modules = [importlib.import_module("openturns.experimental")] * (ot.__version__ >= "1.26")
    found = [getattr(m, name) for name in names for m in modules if hasattr(m, name)]
    return found[0] if found else pytest.skip(f"this OpenTURNS has no {names[0]}")


def compound_vector(*arguments):
    return openturns_class("CompoundRandomVector", "DeconditionedRandomVector")(*arguments)


def compound(conditioned, conditioning, link):
    build = openturns_class("CompoundDistribution", "DeconditionedDistribution")
    return build(conditioned, conditioning, formula(link, conditioning.getDimension()))


def combination(terms, weights):
    build = openturns_class("LinearCombinationDistribution", "RandomMixture")
    return build(terms, ot.Matrix(weights))


def above(vector, text, threshold):
    output = ot.CompositeRandomVector(formula(text, vector.getDimension()), ot.RandomVector(vector))
    return ot.ThresholdEvent(output, ot.Greater(), threshold)


def image(law, scores):
    space = InputSpace(ot.Distribution(law))
    space.verify()
    return space.to_physical(np.array(scores, dtype=float)[:, None])[:, 0]


@pytest.mark.parametrize("is_linked", [False, True])
def test_a_vector_with_random_parameters_has_their_spread_too(is_linked):
    theta = ot.RandomVector(ot.JointDistribution([ot.Normal(), ot.Dirac(1.0)]))
    if is_linked:
        theta = ot.CompositeRandomVector(formula(["x0", "1"], 1), ot.RandomVector(ot.Normal()))
    event = above(compound_vector(ot.Normal(), ot.RandomVector(theta)), "x0", 5.0)
    assert_estimates(Guided, event, Phi(-5 / 2**0.5))


class Drawn(ot.PythonRandomVector):
    def getRealization(self):
        return [ot.DistFunc.rNormal()]


@pytest.mark.parametrize(
    "vector",
    [
        lambda: ot.RandomVector(Drawn(1)),
        lambda: ot.RandomWalkMetropolisHastings(ot.Normal(0.0, 2.0), [0.0], ot.Normal()),
        lambda: ot.IndependentMetropolisHastings(ot.Normal(0.0, 2.0), [0.0], ot.Normal()),
        lambda: ot.Gibbs([ot.RandomWalkMetropolisHastings(ot.Normal(), [0.0], ot.Normal())]),
    ],
)
def test_a_vector_with_no_law_is_refused(vector):
    with pytest.raises(TypeError, match="random vector of a distribution"):
        Guided(above(vector(), "x0", 5.0))


def test_a_function_of_a_function_of_the_inputs():
    doubled = ot.CompositeRandomVector(formula("2 * x0", 1), ot.RandomVector(ot.Normal()))
    assert_estimates(Guided, above(doubled, "x0", 5.0), Phi(-2.5))


@pytest.mark.parametrize("deviation", [1.0, 0.05, 0.02])
@pytest.mark.parametrize("unit", [1.0, 1e-9])
def test_a_compound_law_has_its_true_tails(deviation, unit):
    law = compound(ot.Normal(), ot.Normal(), [f"{unit} * x0", f"{unit * deviation}"])
    scores = [-5.0, -1.3, 0.4, 4.1, 5.5]
    assert image(law, scores) / unit / np.hypot(1, deviation) == pytest.approx(scores, abs=0.005)


def test_a_compound_law_of_two_parameters_under_a_copula():
    spreads = ot.JointDistribution([ot.Normal(), ot.Uniform(0.2, 0.3)])
    law = compound(ot.Normal(), spreads, ["x0", "x1"])
    truth = integrate.quad(lambda s: Phi(-4.1 / np.hypot(1, s)), 0.2, 0.3)[0] / 0.1
    copula = ot.NormalCopula(ot.CorrelationMatrix(2, [1.0, 0.5, 0.5, 1.0]))
    event = above(ot.RandomVector(ot.JointDistribution([ot.Normal(), law], copula)), "x1", 4.1)
    assert_estimates(Guided, event, truth)


def test_a_compound_law_with_a_wrong_density_gives_no_derivative():
    law = compound(ot.Normal(), ot.Normal(), ["x0", "0.05"])
    result = assert_estimates(Guided, above(ot.RandomVector(law), "x0", 4.1), 2.112e-5)[0]
    with pytest.raises(ValueError, match="no sound density"):
        result.getEventProbabilitySensitivity()


@pytest.mark.parametrize(
    "law",
    [
        lambda: compound(ot.Normal(), ot.Normal(), ["x0", "1e-4"]),
        lambda: compound(ot.Normal(2), ot.Normal(), ["x0", "0.05", "x0", "0.05", "0"]),
    ],
)
def test_a_compound_law_out_of_reach_is_refused_with_a_way_round(law):
    with pytest.raises(ValueError, match="JointByConditioningDistribution"):
        Guided(above(ot.RandomVector(law()), "x0", 4.1))


def common_factor():
    """Its first input is exponential, and the sum of both is a Gamma variable."""
    return combination([ot.Exponential()] * 3, [[1.0, 0.0, 0.0], [0.0, 1.0, 1.0]])


@pytest.mark.parametrize("cls", CLASSES.values(), ids=CLASSES)
def test_a_linear_combination_is_mapped_through_its_terms(cls):
    event = above(ot.RandomVector(common_factor()), "x0 + x1", 10.0)
    result = assert_estimates(cls, event, stats.gamma(3).sf(10), KeepSample=True)[0]
    sample = np.array(result.getEventSample(50))
    assert (sample.shape, sample.sum(axis=1).min() > 9) == ((50, 2), True)
    assert len(result.getMeanPointInEventDomain()) == 2
    assert "hidden 1" in str(result)


def test_a_combination_beside_other_inputs_keeps_their_places():
    law = ot.BlockIndependentDistribution([common_factor(), ot.Normal(5.0, 1.0)])
    algorithm = Guided(above(ot.RandomVector(law), "x2", 8.0))
    result = run(algorithm, KeepSample=True, CheapModel=formula("1.1 * x2", 3))
    assert_agree([result, run(algorithm)], Phi(-3))
    assert result.getImportanceFactors()[2] > 0.95
    assert algorithm.getInputSample().getDimension() == 3
    with pytest.raises(ValueError, match="construction in the model"):
        algorithm.setInitialDesign([[1.0, 1.0, 5.0]], [[5.0]])


def test_importance_goes_to_the_input_and_not_to_the_term_in_its_place():
    law = combination([ot.Uniform(), ot.Logistic()], [[0.0, 1.0], [1.0, 0.0]])
    event = above(ot.RandomVector(law), "x0", 8.0)
    assert assert_estimates(Guided, event, special.expit(-8))[0].getImportanceFactors()[0] > 0.95


@pytest.mark.parametrize("texts", [["exp(x0)", "x0 + x1"], ["exp(x0)"]])
def test_a_law_pushed_forward_is_mapped_through_its_function(texts):
    function = formula(texts, len(texts))
    law = openturns_class("PushForwardDistribution")(function, ot.Normal(len(texts)))
    assert_estimates(Guided, above(ot.RandomVector(law), "x0", np.exp(3.5)), Phi(-3.5))


@pytest.mark.slow
def test_a_law_that_is_too_slow_to_transform_is_refused():
    law = ot.TruncatedDistribution(ot.Normal(2), ot.Interval([-1.0] * 2, [6.0] * 2))
    assert (trial.has_formulas(ot.Distribution(law)), trial.is_too_slow(law)) == (False, False)
    assert not trial.has_formulas(ot.Distribution(ot.Mixture([common_factor(), ot.Normal(2)])))

    class Slow(ot.PythonDistribution):
        def __init__(self):
            super().__init__(2)

        def getRange(self):
            return ot.Interval(2)

        def computeCDF(self, point):
            return float(np.prod(np.clip(point, 0, 1)))

        def computePDF(self, point):
            __import__("time").sleep(0.05)
            return 1.0

    with pytest.raises(ValueError, match="takes too long"):
        Guided(above(ot.RandomVector(ot.Distribution(Slow())), "x0", 0.99))


def test_a_time_limit_reaches_a_slow_transformation(monkeypatch):
    law = ot.TruncatedDistribution(ot.Normal(2), ot.Interval([-1.0] * 2, [6.0] * 2))
    monkeypatch.setattr(choice, "is_too_slow", lambda law: False)
    algorithm, mapped = DIS(above(ot.RandomVector(law), "x0", 3.0)), []
    to_physical = choice.Native.to_physical

    def counted(self, points, clip):
        mapped.extend(points)
        return to_physical(self, points, clip)

    monkeypatch.setattr(choice.Native, "to_physical", counted)
    monkeypatch.setattr(time, "perf_counter", lambda: float(len(mapped)))
    assert run(algorithm, MaximumTimeDuration=10).getStatus() == "time limit"
    assert len(mapped) <= 20


@pytest.mark.parametrize(
    ("name", "low"), [("MarginalDistribution", -1.0), ("MarginalUniformOrderStatistics", 0.0)]
)
def test_a_law_that_lists_no_parameters_does_not_crash(name, low):
    scores = np.array([-3.0, 0.3, 3.0])
    assert image(openturns_class(name)(), scores) == pytest.approx(low + (1 - low) * Phi(scores))


def test_the_largest_of_a_million_is_mapped_once_and_without_listing_them(monkeypatch):
    built, map_of = [], inputs.map_of
    monkeypatch.setattr(inputs, "map_of", lambda law: built.append(law) or map_of(law))
    monkeypatch.setattr(ot, "MarginalTransformationEvaluation", None)
    law = ot.JointDistribution([ot.MaximumDistribution(ot.Normal(1, 0.3), 10**6), ot.Normal()])
    event = above(ot.RandomVector(law), "x0", 2.8)
    str(assert_estimates(Guided, event, 1 - Phi(6.0) ** 10**6)[0])
    assert len(built) == 1


def test_a_law_that_is_changed_gets_a_new_map():
    law = ot.Distribution(ot.Gumbel())
    before = InputSpace(law).to_physical(np.zeros((1, 1)))
    law.setParameter([1.0, 5.0])
    assert InputSpace(law).to_physical(np.zeros((1, 1))) == pytest.approx(before + 5)


@pytest.mark.parametrize(
    "domain",
    [
        lambda: ot.Interval([3.0], [np.nan]),
        lambda: ot.DomainComplement(ot.Interval([np.nan], [3.0])),
    ],
)
@pytest.mark.parametrize("is_process", [False, True])
def test_a_nan_bound_is_refused(domain, is_process):
    output = ot.CompositeRandomVector(formula("x0"), ot.RandomVector(standard_normal(2)))
    process = ot.GaussianProcess(ot.SquaredExponential(), ot.RegularGrid(0.0, 1.0, 3))
    event = ot.ProcessEvent(process, domain()) if is_process else ot.DomainEvent(output, domain())
    with pytest.raises(ValueError, match="NaN"):
        DIS(event)


def test_another_law_with_the_names_in_another_order_warns():
    def law(names):
        marginals = ot.Normal(2)
        marginals.setDescription(names)
        return marginals

    result = run(Guided(formula_event("3 - x0", law(["R", "S"]))))
    assert (
        "'S' in another place" in result.computeProbabilityUnder(law(["S", "R"])).getWarnings()[0]
    )
    assert result.computeProbabilityUnder(law(["a", "b"])).isReliable()


@pytest.mark.slow
@pytest.mark.parametrize("cls", [Guided, DS], ids=["Guided", "DS"])
@pytest.mark.parametrize(("threshold", "deviation"), [(-2, 0.5), (-4, 0.7)])
def test_another_law_near_a_probability_of_one(cls, threshold, deviation):
    event, law = formula_event("x0 + x1", 2, ot.Greater(), threshold), ot.Normal(0.0, deviation)
    results = [run(cls(event)) for _ in range(20)]
    new = [result.computeProbabilityUnder(ot.JointDistribution([law] * 2)) for result in results]
    assert sum(covers(one, Phi(-threshold / deviation / 2**0.5)) for one in new) >= 16


@pytest.mark.parametrize("cls", CLASSES.values(), ids=CLASSES)
@pytest.mark.parametrize("setting", ["CoefficientOfVariation", "StandardDeviation", "TimeDuration"])
@pytest.mark.parametrize("value", [1e300, np.inf, 1e-300])
def test_an_extreme_limit_overflows_nothing(cls, setting, value):
    limits = {f"Maximum{setting}": value, "MaximumCallsNumber": 300 if cls is Guided else 4000}
    result = run(cls(formula_event("3 - x0")), **limits)
    assert result.getProbabilityEstimate() > 0 or result.getStatus() == "time limit"


def test_the_metamodel_keeps_nan_and_the_outputs_names():
    model = ot.SymbolicFunction(["x", "y"], ["stress", "sag"], "stress := x; sag := y")
    output = ot.CompositeRandomVector(model, ot.RandomVector(standard_normal(2)))
    event = ot.DomainEvent(output, ot.DomainComplement(ot.Interval([-9.0] * 2, [3.0] * 2)))
    metamodel = run(Guided(event)).getMetaModel()
    assert list(metamodel.getOutputDescription()) == ["stress", "sag"]
    values = np.array(metamodel([[np.nan, 1.0], [3.0, 1.0]]))
    assert (np.isnan(values[0]).all(), values[1]) == (True, pytest.approx([3, 1], abs=0.05))


def test_an_empty_design_must_have_the_right_width():
    algorithm = Guided(formula_event("3 - x0"))
    algorithm.setInitialDesign(ot.Sample(0, 2), [])
    with pytest.raises(ValueError, match="dimension 2"):
        algorithm.setInitialDesign(ot.Sample(0, 5), ot.Sample(0, 1))


def test_openturns_cannot_copy_an_algorithm_into_an_empty_one():
    algorithm = otd.GuidedDirectionalSampling(formula_event("3 - x0"))
    with pytest.raises(TypeError):
        ot.EventSimulation(algorithm)
    assert run(algorithm).isReliable()
