"""The probability against a parameter."""

import pickle
from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from scipy import special

import otdirectional as otd
from tests.designs import CURVES, CurveCase, parametric
from tests.problems import Counter
from tests.studies import Phi, configured, covers, run

PLANE = CurveCase(lambda u, v, d: d - (u + v) / 2**0.5, ot.Normal(2), 0.0, 4.0, lambda d: Phi(-d))
# A capacity of median 0.6 and dispersion 0.5, against a ground acceleration.
SEISMIC = CurveCase(
    lambda u, v, a: 0.6 * np.exp(0.3 * u + 0.4 * v) - a,
    *(ot.Normal(2), 0.02, 3.0, lambda a: Phi(np.log(a / 0.6) / 0.5)),
)


# Curves that fall by ten decades within a small part of their range, and the values there.
STEEP = {
    "from zero": (replace(SEISMIC, low=0.0), np.geomspace(0.02, 1.0, 25)),
    "a step": (replace(PLANE, low=-370.0, high=630.0), np.linspace(-2.0, 6.5, 25)),
}


def assert_follows(result, case, floor=1e-10, values=None):
    """Within a band of five standard deviations, which is itself narrow."""
    assert result.isReliable(), result.getWarnings()
    for value in np.linspace(case.low, case.high, 14) if values is None else values:
        truth, band = case.probability(value), result.computeProbabilityInterval(value, 1 - 1e-5)
        assert band.contains([truth]), (value, truth, band)
        assert truth < floor or 0.5 < result.computeProbability(value) / truth < 2


@pytest.fixture(scope="module")
def seismic():
    ot.RandomGenerator.SetSeed(0)
    return run(SEISMIC.algorithm(), SmallestProbability=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", CURVES)
def test_the_band_holds_the_curve_and_the_total(name):
    case, counter = CURVES[name], Counter()
    result, (hazard, total) = run(case.algorithm(counter)), case.hazard()
    assert_follows(result, case)
    found = result.computeTotalProbability(hazard)
    assert abs(found.getProbabilityEstimate() - total) < 4 * found.getStandardDeviation() < total
    assert result.getCallsNumber() == counter.calls < 700 and len(counter.batches) < 12


def test_a_curve_from_below_its_floor_to_nearly_one(seismic):
    assert_follows(seismic, SEISMIC, 1e-7)
    band = seismic.computeProbabilityInterval(0.02)
    assert band.getLowerBound()[0] == 0 and band.getUpperBound()[0] >= 1e-7


@pytest.mark.slow
@pytest.mark.parametrize("name", STEEP)
def test_the_band_holds_where_a_curve_is_steep(name):
    case, values = STEEP[name]
    result = run(case.algorithm())
    assert_follows(result, case, values=values)
    assert case.probability(result.computeParameter(1e-6)) == pytest.approx(1e-6, rel=0.4)
    assert result.getCallsNumber() < 1000


def test_a_higher_floor_is_a_bound():
    case = replace(PLANE, high=9.0)
    result = run(case.algorithm(), SmallestProbability=1e-4)
    assert_follows(result, case, 1e-4)
    assert "below 1.0e-04" in str(result)
    with pytest.raises(ValueError, match="goes from"):
        result.computeParameter(1e-6)


def test_the_inverse(seismic):
    for probability in (1e-6, 0.05, 0.5):
        value, truth = seismic.computeParameter(probability), special.ndtri(probability)
        assert seismic.computeProbability(value) == pytest.approx(probability, rel=1e-3)
        band = seismic.computeParameterInterval(probability, 0.9999)
        assert band.contains([0.6 * np.exp(0.5 * truth)]) and band.getVolume() < value


def test_the_lognormal_fit_and_its_misfit(seismic):
    median, dispersion, difference, _ = seismic.computeLogNormalFit()
    assert (median, dispersion) == pytest.approx((0.6, 0.5), rel=0.08) and difference < 0.08
    # A normal capacity has a far heavier lower tail.
    normal = replace(PLANE, margin=lambda u, v, a: 4 + u - a, low=0.2, high=7.0)
    assert run(normal.algorithm()).computeLogNormalFit()[3] > 30


def test_a_hazard_outside_the_range_is_bounded_and_warned_of(seismic):
    hazard, truth = ot.LogNormal(np.log(0.25), 0.3), Phi(np.log(0.25 / 0.6) / np.hypot(0.5, 0.3))
    inside = seismic.computeTotalProbability(hazard)
    assert inside.isReliable() and inside.getProbabilityEstimate() == pytest.approx(truth, rel=0.25)
    wide = seismic.computeTotalProbability(ot.Uniform(0.0, 6.0))
    assert "outside the curve's range" in wide.getWarnings()[0] and "outside" in str(wide)
    assert wide.getProbabilityBounds().getVolume() == pytest.approx(3.02 / 6)


def test_a_discrete_hazard(seismic):
    total = seismic.computeTotalProbability(ot.Dirac(0.3))
    assert total.getProbabilityEstimate() == pytest.approx(seismic.computeProbability(0.3), 0.02)
    assert covers(total, seismic.computeProbability(0.3))


@pytest.mark.parametrize("count", [1, 2])
def test_each_part_has_its_curve_from_the_same_calls(count):
    counter = Counter()
    output = parametric(lambda u, v, d, *_: [2 + d - u, 4 - d - v], ot.Normal(2), count, counter)
    parts = [ot.ThresholdEvent(output.getMarginal(at), ot.Less(), 0.0) for at in (0, 1)]
    parts[1].setName("<piping>")
    result = run(otd.FragilityCurve(ot.UnionEvent(parts), 0, 0.0, 2.0))
    assert counter.calls == result.getCallsNumber()
    for part, truth in zip(result.getPartResults(), [(-2, -1), (-4, 1)], strict=True):
        for value in (0.0, 0.7, 1.0, 2.0):
            band = part.computeProbabilityInterval(value, 1 - 1e-5)
            assert band.contains([Phi(truth[0] + truth[1] * value)])
        assert part.computeProbability(1.0) == pytest.approx(Phi(-3), rel=0.3)
    assert part.getName() == "<piping>" and "<piping>" not in part._repr_html_()
    assert "<piping>" in list(result.draw().getLegends())


def test_any_parameter_in_any_place():
    whole = ot.SymbolicFunction(["a", "u", "b", "v"], ["a * b - (u + v) / sqrt(2)"])
    function = ot.ParametricFunction(whole, [2, 0], [2.0, 7.0])
    output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(2)))
    result = run(otd.FragilityCurve(ot.ThresholdEvent(output, ot.Less(), 0.0), 1, 0.5, 2.0))
    assert_follows(result, replace(PLANE, low=0.5, high=2.0, probability=lambda a: Phi(-2 * a)))
    assert list(function.getParameter()) == [2.0, 7.0]


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["failed", "unknown"])
def test_no_value_on_part_of_the_range(policy):
    case = replace(PLANE, margin=lambda u, v, d: np.where(d > 3, np.nan, d - u))
    with pytest.raises(ValueError, match="NaN"):
        run(case.algorithm())
    result = run(case.algorithm(), NaNPolicy=policy, MaximumCallsNumber=600)
    is_right = policy == "failed" and result.isReliable() and result.computeProbability(3.6) > 0.9
    assert is_right or result.getWarnings()


def test_a_model_that_only_says_pass_or_fail_gives_no_curve():
    result = run(replace(PLANE, margin=lambda u, v, d: np.sign(d - u)).algorithm())
    assert result.getStatus() == "not learned" and "too few different" in str(result)
    with pytest.raises(RuntimeError, match="no curve"):
        result.computeProbability(1.0)


def test_a_cut_run_goes_on_from_its_pickle():
    whole = ot.SymbolicFunction(["u", "v", "d"], ["d - (u + v) / sqrt(2)"])
    function = ot.ParametricFunction(whole, [2], [0.0])
    output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(2)))
    algorithm = PLANE.algorithm(output=output)
    first = run(algorithm, MaximumCallsNumber=90)
    assert first.getStatus() == "maximum calls" and first.getCallsNumber() <= 90
    assert first.computeProbabilityInterval(2.0, 0.9999).contains([Phi(-2)])
    result = run(pickle.loads(pickle.dumps(algorithm)), MaximumCallsNumber=1000)
    assert_follows(result, PLANE)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


def test_the_table_and_the_pictures(seismic):
    table, last = np.array(seismic.getTable(5, 0.9)), seismic.asDict()["curve"][-1]
    assert (last["parameter"], last["probability"]) == pytest.approx(table[-1, :2])
    assert table[[0, -1], 0] == pytest.approx([0.02, 3.0])
    assert table[2, 1] == seismic.computeProbability(table[2, 0])
    assert (table[:, 2] <= table[:, 1]).all() and (table[:, 1] <= table[:, 3]).all()
    assert seismic.draw().getLogScale() != seismic.draw(logarithmic=False).getLogScale()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((1, 0.0, 1.0), "index"), ((0, 1.0, 1.0), "rise"), ((0, 0.0, np.inf), "finite")],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((ValueError, IndexError), match=message):
        otd.FragilityCurve(ot.ThresholdEvent(PLANE.output(), ot.Less(), 0.0), *arguments)


def test_what_is_refused(seismic):
    plain = ot.CompositeRandomVector(ot.SymbolicFunction("x", "x"), ot.RandomVector(ot.Normal()))
    with pytest.raises(ValueError, match="ParametricFunction"):
        PLANE.algorithm(output=plain)
    with pytest.raises(ValueError, match="hand over"):
        configured(PLANE.algorithm(), HandOver=True)
    with pytest.raises(ValueError, match="target"):
        run(PLANE.algorithm(), MaximumCoefficientOfVariation=0.0)
    with pytest.raises(ValueError, match="outside"):
        seismic.computeProbability(3.1)
    with pytest.raises(TypeError, match="dimension 1"):
        seismic.computeTotalProbability(ot.Normal(2))


@pytest.mark.slow
def test_a_range_in_which_no_point_of_the_search_need_fail():
    case = replace(CURVES["shifting plane"], low=5.5, high=6.3)
    assert_follows(run(case.algorithm(), MaximumCallsNumber=400, SearchSize=31), case)
