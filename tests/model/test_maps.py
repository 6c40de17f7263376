"""The map from the standard space gives the user's law, or the law is refused."""

import numpy as np
import openturns as ot
import pytest
from scipy import special, stats

from otdirectional._model.laws.inputs import InputSpace, mass_beyond
from tests.studies import DIS, Phi, assert_estimates, formula_event

Sum = getattr(ot, "LinearCombinationDistribution", None) or ot.RandomMixture
SCORES = np.array([-6.0, -4, -1, 0.1, 2, 4, 6])
POINTS = np.random.default_rng(0).normal(size=(20, 5))


def correlation(value):
    return ot.CorrelationMatrix(2, [1, value, value, 1])


def normals(copula):
    return ot.JointDistribution([ot.Normal()] * copula.getDimension(), copula)


def mapped(law, points):
    space = InputSpace(law)
    space.verify()
    return space.to_physical(np.reshape(points, (-1, law.getDimension())))


def assert_maps_back(law, points):
    space = InputSpace(law)
    for point, physical in zip(points, mapped(law, points), strict=True):
        assert space.to_standard(physical) == pytest.approx(point, abs=2e-3)


def mixture(unit, offset=0.0):
    return ot.Mixture([ot.Normal(offset, unit), ot.Gumbel(unit, offset + unit)], [0.7, 0.3])


def composite(text, argument):
    return ot.CompositeDistribution(ot.SymbolicFunction("x", text), argument)


SOLVED = {
    "mixture": mixture,
    "kernels": lambda c, o: ot.KernelMixture(ot.Normal(), [c], [[o], [o + 3 * c]]),
    "truncated": lambda c, o: ot.TruncatedDistribution(mixture(c, o), o - c),
    "sum": lambda c, o: Sum([ot.Exponential(), ot.Normal()], [c, c], o),
    "function": lambda c, o: composite(f"{o} + {c} * exp(x / 3)", ot.Normal()),
    "argument": lambda c, o: composite(f"{o} + x + x * (x / {c})^2", ot.Normal(0, c)),
    "maximum": lambda c, o: ot.MaximumDistribution([ot.Normal(o, c), ot.Gumbel(c, o)]),
}


@pytest.mark.parametrize("name", SOLVED)
@pytest.mark.parametrize(("unit", "offset"), [(1e-20, 0.0), (1e20, 0.0), (1.0, 1e9)])
def test_unit_and_offset_change_nothing(name, unit, offset):
    values = (mapped(SOLVED[name](unit, offset), SCORES) - offset) / unit
    assert values == pytest.approx(mapped(SOLVED[name](1.0, 0.0), SCORES), rel=1e-3, abs=1e-3)


def test_a_product_in_small_units():
    small, usual = (
        ot.ProductDistribution(ot.LogNormal(np.log(unit), 0.2), ot.Uniform(1, 2))
        for unit in (1e-20, 1.0)
    )
    assert mapped(small, SCORES) * 1e20 == pytest.approx(mapped(usual, SCORES), rel=1e-3)


def test_a_sum_keeps_its_far_tail():
    values = mapped(SOLVED["sum"](1.0, 0.0), [5.0, 6.0])[:, 0]
    assert stats.exponnorm.sf(values, 1) == pytest.approx(Phi([-5, -6]), rel=2e-3)


@pytest.mark.parametrize("unit", [1e-20, 1.0, 1e20])
def test_atoms_come_back_exactly(unit):
    atoms = ot.Mixture([ot.Dirac(0.0), ot.Dirac(0.3 * unit)])
    law = ot.Mixture([atoms, ot.Uniform(0, unit)], [0.6, 0.4])
    values = mapped(law, special.ndtri([1e-9, 0.299, 0.43, 0.719, 0.9]))[:, 0]
    assert list(values[:4]) == [0, 0, 0.3 * unit, 0.3 * unit]
    assert values[4] == pytest.approx(0.75 * unit, abs=1e-6 * unit)
    mean_score = -stats.norm.pdf(special.ndtri(0.3)) / 0.3
    assert InputSpace(law).to_standard(np.zeros(1)) == pytest.approx(mean_score)


def test_a_truncation_keeps_the_atoms_of_a_discrete_part():
    law = ot.Mixture([ot.TruncatedDistribution(ot.Poisson(2), 0.5), ot.Uniform(0, 1)])
    assert list(mapped(law, [1.0, 5.0])[:, 0] % 1) == [0, 0]


@pytest.mark.parametrize("copula", [ot.ClaytonCopula(2), ot.StudentCopula(4, correlation(0.5))])
def test_small_units_under_a_copula(copula):
    small, usual = (ot.JointDistribution([mixture(c), ot.Gumbel()], copula) for c in (1e-20, 1.0))
    points = POINTS[:, :2]
    assert mapped(small, points) * [1e20, 1] == pytest.approx(mapped(usual, points), abs=1e-6)
    assert_maps_back(small, points)


def test_a_multivariate_mixture_in_small_units():
    small, usual = (
        ot.Mixture([ot.Normal([0, 0], [c, 1], correlation(0.5)), ot.Normal([2 * c, 1], [c, 2])])
        for c in (1e-20, 1.0)
    )
    points = POINTS[:, :2]
    assert mapped(small, points) * [1e20, 1] == pytest.approx(mapped(usual, points), abs=1e-6)
    assert_maps_back(small, points)


@pytest.mark.parametrize("order", [[0, 2, 1, 3], [3, 0, 2, 1], [2, 0, 3]])
def test_reordered_blocks(order):
    blocks = ot.BlockIndependentCopula([ot.NormalCopula(correlation(0.8)), ot.ClaytonCopula(2)])
    law = normals(ot.MarginalDistribution(blocks, order))
    expected = mapped(normals(blocks), POINTS[:, :4])[:, order]
    assert mapped(law, POINTS[:, order]) == pytest.approx(expected)
    assert_maps_back(law, POINTS[:, order])


def test_a_dirichlet_law():
    law, points = ot.Dirichlet([2, 3, 4]), POINTS[:, :2]
    first = stats.beta.ppf(Phi(points[:, 0]), 2, 7)
    second = (1 - first) * stats.beta.ppf(Phi(points[:, 1]), 3, 4)
    assert mapped(law, points) == pytest.approx(np.column_stack([first, second]))
    assert_maps_back(law, points)


def test_a_discrete_marginal_over_a_core():
    law = ot.JointDistribution([ot.Poisson(3), ot.Normal()], ot.Dirichlet([2, 3, 4]))
    expected = stats.poisson.ppf(stats.beta.ppf(Phi(POINTS[:, 0]), 2, 7), 3)
    assert list(mapped(law, POINTS[:, :2])[:, 0]) == list(expected)


@pytest.mark.parametrize(
    "copula",
    [ot.IndependentCopula(2), ot.NormalCopula(correlation(0.5)), ot.GumbelCopula(2)],
)
def test_ordinary_laws_keep_the_points_of_openturns(copula):
    law, points = ot.JointDistribution([ot.Gumbel(), mixture(1.0)], copula), POINTS[:, :2].copy()
    expected = law.getInverseIsoProbabilisticTransformation()(points)
    assert np.array_equal(mapped(law, points), expected)


@pytest.mark.parametrize(
    "law",
    [
        ot.GeneralizedExtremeValue(),
        normals(ot.Mixture([ot.ClaytonCopula(2), ot.GumbelCopula(2)])),
        normals(ot.EmpiricalBernsteinCopula(ot.Sample(POINTS[:, :2].copy()), 5)),
    ],
    ids=["extreme value", "mixture of copulas", "bernstein"],
)
def test_awkward_laws_are_accepted_without_drawing(law):
    state = repr(ot.RandomGenerator.GetState())
    InputSpace(law).verify()
    assert repr(ot.RandomGenerator.GetState()) == state


class Defective(ot.PythonDistribution):
    def getRange(self):
        return ot.Interval(0.0, 1.0)

    def computeCDF(self, x):
        return 0.5 * x[0]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: ot.Distribution(Defective(1)), "CDF"),
        (lambda: normals(ot.MinCopula(2)), "singular"),
        (lambda: ot.Wishart(ot.CovarianceMatrix(2), 5), "conditional laws"),
    ],
)
def test_a_refusal_names_the_input_and_the_cause(make, cause):
    law = ot.BlockIndependentDistribution([ot.Normal(), make()])
    law.setDescription(["other", "load", "b", "c"][: law.getDimension()])
    with pytest.raises(ValueError, match=f"The inputs? 'load'.*{cause}"):
        DIS(formula_event("3 - x0", law))


def test_an_atom_on_the_threshold(cls):
    law = ot.JointDistribution([ot.Mixture([ot.Dirac(0), ot.Exponential()], [6, 4]), ot.Normal()])
    event = formula_event("max(x0, 2 - x1)", law, ot.LessOrEqual())
    assert_estimates(cls, event, 0.6 * Phi(-2))


def test_an_overflow_in_a_corner_gives_no_warning(cls):
    event = formula_event("6.6 - max(x0, x1)", normals(ot.GumbelCopula(2)))
    results = assert_estimates(cls, event, 2.9073e-11)
    assert not any("cut off" in " ".join(result.getWarnings()) for result in results)


def test_an_overflow_along_an_axis_counts_in_full(monkeypatch):
    space = InputSpace(ot.Normal(20))
    monkeypatch.setattr(space._map, "to_physical", lambda u, clip: np.where(u > 5.1, np.inf, u))
    space.to_physical(np.array([[7.0] + [2.0] * 19]))
    assert space.misplaced_mass() == mass_beyond(5.0, 20)


def test_a_tail_that_the_law_does_not_resolve_counts():
    space = InputSpace(composite("exp(x)", ot.Normal()), clip=10.5)
    assert 1e-14 < space.misplaced_mass() < 1e-12
