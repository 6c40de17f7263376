"""Every kind of input law and of function gives the right probability, on every class."""

import numpy as np
import openturns as ot
import pytest
from scipy import stats

from tests.problems import standard_normal, threshold_event
from tests.studies import DIS, DS, Phi, assert_estimates, formula, formula_event, python_event, run

CORRELATION = ot.CorrelationMatrix(2, [1, 0.6, 0.6, 1])


def joint(*marginals, copula=None):
    return ot.JointDistribution(marginals, copula or ot.IndependentCopula(len(marginals)))


def corner(copula):
    """Both inputs in their lowest 2 %, which the copula's own CDF gives."""
    marginals = ot.Gumbel(), ot.Uniform(0, 1)
    edge = marginals[0].computeQuantile(0.02)[0]
    margin = f"max(x0 - ({edge!r}), x1 - 0.02)"
    return margin, joint(*marginals, copula=copula), copula.computeCDF([0.02, 0.02])


class Exponential(ot.PythonDistribution):
    def __init__(self):
        super().__init__(1)

    def getRange(self):
        return ot.Interval([0.0], [40.0], [True], [False])

    def computeCDF(self, x):
        return float(-np.expm1(-max(x[0], 0.0)))

    def computeQuantile(self, probability, tail=False):
        return [float(-np.log(max(probability if tail else 1 - probability, 1e-17)))]


CASES = {
    "one input": lambda: ("3 - x0", ot.Normal(), Phi(-3)),
    "one input, two sides": lambda: ("(3 - x0) * (x0 + 2.8)", ot.Normal(), Phi(-3) + Phi(-2.8)),
    "correlated normal": lambda: (
        "9 - x0 - x1",
        ot.Normal([1, 0], [1, 2], CORRELATION),
        Phi(-8 / np.sqrt(7.4)),
    ),
    "bounded": lambda: ("1.9 - x0 - x1", joint(ot.Uniform(0, 1), ot.Uniform(0, 1)), 0.005),
    "gumbel": lambda: ("12 - x0", joint(ot.Gumbel(), ot.Gamma()), stats.gumbel_r.sf(12)),
    "student marginal": lambda: ("x0 + 30", joint(ot.Student(3), ot.Normal()), stats.t.sf(30, 3)),
    "student law": lambda: ("8 - x1", ot.Student(4, [0, 0], [1, 1], CORRELATION), stats.t.sf(8, 4)),
    "student copula": lambda: (
        "3 - x1",
        joint(ot.Uniform(), ot.Normal(), copula=ot.StudentCopula(4, CORRELATION)),
        Phi(-3),
    ),
    "student copula, corner": lambda: corner(ot.StudentCopula(4, CORRELATION)),
    "copula of a student law": lambda: (
        "3 - x1",
        joint(
            ot.Poisson(), ot.Normal(), copula=ot.Student(4, [0, 0], [1, 1], CORRELATION).getCopula()
        ),
        Phi(-3),
    ),
    "normal copula": lambda: corner(ot.NormalCopula(CORRELATION)),
    "clayton copula": lambda: corner(ot.ClaytonCopula(2)),
    "gumbel copula": lambda: corner(ot.GumbelCopula(2)),
    "dirac": lambda: ("x0 - x1", joint(ot.Dirac(3), ot.Normal()), Phi(-3)),
    "poisson": lambda: ("7.5 - x0", joint(ot.Poisson(2), ot.Normal()), stats.poisson.sf(7, 2)),
    "poisson alone": lambda: ("7 - x0", ot.Poisson(2), stats.poisson.sf(7, 2)),
    "poisson, lower tail": lambda: ("x0 - 7.5", ot.Poisson(20), stats.poisson.cdf(7, 20)),
    "binomial": lambda: ("9.5 - x0", ot.Binomial(20, 0.2), stats.binom.sf(9, 20, 0.2)),
    "table": lambda: ("5 - x0", ot.UserDefined([[1e7], [0.0], [3.0]], [1e-3, 0.6, 0.399]), 1e-3),
    "atom in a continuous law": lambda: (
        "2.5 - x0",
        joint(ot.Mixture([ot.Dirac(0.0), ot.Normal()], [0.7, 0.3]), ot.Normal()),
        0.3 * Phi(-2.5),
    ),
    "bernoulli": lambda: (
        "4 - 2 * x0 - x1",
        joint(ot.Bernoulli(0.1), ot.Normal()),
        0.1 * Phi(-2) + 0.9 * Phi(-4),
    ),
    "python distribution": lambda: (
        "6 - x0",
        joint(ot.Distribution(Exponential()), ot.Normal()),
        np.exp(-6),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_input_laws(cls, name):
    margin, inputs, truth = CASES[name]()
    result = assert_estimates(cls, formula_event(margin, inputs), truth)[-1]
    assert sum(result.getImportanceFactors()) == pytest.approx(1)


def test_each_correlation_of_a_student_copula_goes_to_its_own_pair():
    shape = ot.CorrelationMatrix(4)
    shape[3, 0], shape[2, 1], shape[2, 0] = 0.8, -0.5, 0.2
    inputs = joint(*[ot.Uniform(0, 1)] * 4, copula=ot.StudentCopula(4, shape))
    sample = run(DS(formula_event("-1", inputs))).getEventSample(2000)
    expected = 2 / np.pi * np.arcsin(np.array(shape))
    assert np.array(sample.computeKendallTau()) == pytest.approx(expected, abs=0.2)


def test_discrete_marginal_under_a_copula_is_right(cls):
    inputs = joint(ot.Poisson(2), ot.Normal(), copula=ot.NormalCopula(CORRELATION))
    assert_estimates(cls, formula_event("7.5 - x0", inputs), stats.poisson.sf(7, 2))


def test_an_idle_discrete_input_has_no_importance():
    result = run(DIS(formula_event("3 - x1", joint(ot.Bernoulli(0.02), ot.Normal()))))
    assert result.getImportanceFactors()[0] < 0.1


def test_dependent_discrete_law_is_refused(cls):
    with pytest.raises(ValueError, match="discrete"):
        cls(formula_event("3 - x0", ot.Multinomial(5, [0.3, 0.3])))


@pytest.mark.parametrize(
    "function",
    [
        ot.ParametricFunction(formula("x1 - x0", 3), [1], [3.0]),
        ot.MemoizeFunction(formula("3 - x0")),
        ot.ComposedFunction(formula("3 - x0", 1), formula("x0")),
    ],
    ids=["parametric", "memoize", "composed"],
)
def test_kinds_of_function(cls, function):
    assert_estimates(cls, threshold_event(function, standard_normal(2)), Phi(-3))


def test_function_of_a_function_of_the_inputs(cls):
    inner = ot.CompositeRandomVector(formula("x0 + x1"), ot.RandomVector(standard_normal(2)))
    event = ot.ThresholdEvent(ot.CompositeRandomVector(formula("2 * x0", 1), inner), ot.Less(), -8)
    assert_estimates(cls, event, Phi(-4 / np.sqrt(2)))


def test_memoize_function_sees_every_call(cls):
    function = ot.MemoizeFunction(formula("3 - x0"))
    result = run(cls(threshold_event(function, standard_normal(2))))
    assert len(function.getInputHistory()) == result.getCallsNumber()


def test_a_thousand_inputs_never_build_the_slow_transformation(cls, monkeypatch):
    for name in ("getIsoProbabilisticTransformation", "getInverseIsoProbabilisticTransformation"):
        monkeypatch.setattr(ot.Distribution, name, lambda self: pytest.fail("takes a minute"))
    function = python_event(lambda u: 1 - u[:, 0], 1000).getFunction()
    result = run(cls(threshold_event(function, ot.Normal(1000))), MaximumCallsNumber=1040)
    assert 0 < result.getCallsNumber() <= 1040
    assert "X0" in str(result) or not result.isReliable()


def test_a_probability_of_1e_minus_19(cls):
    assert_estimates(cls, formula_event("9 - x0"), Phi(-9))


def test_a_probability_beyond_the_transformation_is_flagged(cls):
    assert not run(cls(formula_event("12 - x0")), MaximumCallsNumber=20_000).isReliable()


@pytest.mark.parametrize("algorithm", [DS, DIS])
def test_a_bounded_input_never_leaves_its_range(algorithm):
    seen = []
    function = ot.PythonFunction(2, 1, lambda x: seen.append(list(x)) or [0.999 - x[0]])
    run(algorithm(threshold_event(function, joint(ot.Uniform(0, 1), ot.Beta(2, 2, 0, 1)))))
    assert 0 <= np.min(seen) <= np.max(seen) <= 1
