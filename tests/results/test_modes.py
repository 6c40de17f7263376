"""Failure modes, partial factors, tail importance, derivatives by moments, and the record."""

import json
import pickle

import numpy as np
import openturns as ot
import pytest
from scipy import special, stats

import otdirectional as otd
from tests import questions
from tests.problems import normals, standard_normal
from tests.studies import DIS, SDIS, Guided, Phi, formula, formula_event, run
from tests.test_stored_formats import load

precise = {"MaximumCoefficientOfVariation": 0.03}


def system(kind, texts, dimension=3):
    inputs = ot.RandomVector(standard_normal(dimension))
    outputs = (ot.CompositeRandomVector(formula(text, dimension), inputs) for text in texts)
    return kind([ot.ThresholdEvent(output, ot.Less(), 0.0) for output in outputs])


def holds(mode, probability):
    return mode.getProbabilityInterval(1 - 1e-4).contains([probability])


@pytest.mark.parametrize("cls", [Guided, DIS], ids=["Guided", "DIS"])
def test_close_parts_keep_their_own_design_points(cls):
    event = questions.twin_modes()
    result = run(cls(event), **precise)
    parts, truth = result.getPartResults(), questions.twin_probability()
    assert [part.getName() for part in parts] == ["stress", "deflection"]
    for part, point in zip(parts, ([278.8, 299.0], [299.0, 278.8]), strict=True):
        assert list(part.getPhysicalSpaceDesignPoint())[:2] == pytest.approx(point, abs=0.3 * 24)
        assert (holds(part, truth), part.isSufficient()) == (True, True)
        assert part.getGeneralisedReliabilityIndex() == pytest.approx(
            -special.ndtri(truth), abs=0.1
        )
    assert list(result.getRegionShares()) == pytest.approx([0.5, 0.5], abs=0.1)
    assert ("surrogate's" in result.getFullText()) == (cls is Guided)


@pytest.mark.parametrize("cls", [Guided, DIS], ids=["Guided", "DIS"])
def test_a_load_that_acts_either_way_has_two_regions_and_its_importance(cls):
    result = run(cls(questions.either_way()), **precise)
    sides = sorted(mode.getInfluenceFactors()[2] for mode in result.getRegionResults())
    assert sides == pytest.approx([-0.37, 0.37], abs=0.1)
    # The reference is from a million weighted points.
    assert result.getTailImportanceFactors()[2] == pytest.approx(0.177, abs=0.05)


def test_tail_factors_on_a_plane_are_alpha_squared(cls):
    result = run(cls(formula_event("3 - 0.8 * x0 + 0.6 * x1", 4)), **precise)
    assert list(result.getTailImportanceFactors()) == pytest.approx([0.64, 0.36, 0, 0], abs=0.05)
    groups = result.getTailImportanceFactors({"both": ["X0", 1], "idle": np.arange(2, 4)})
    assert list(groups.getDescription()) == ["both", "idle"]
    assert list(groups) == pytest.approx([1, 0], abs=0.02)


def test_an_input_that_acts_only_by_its_square_matters():
    result = run(Guided(formula_event("4 - x0 - 0.08 * x1^2", 3)))
    assert 0.03 < result.getTailImportanceFactors()[1] < 0.2


@pytest.mark.slow
def test_noise_does_not_inflate_a_field():
    results = [run(Guided(questions.weak_field())) for _ in range(3)]
    factors = [result.getTailImportanceFactors([range(2, 52)])[0] for result in results]
    assert factors == pytest.approx([0.0116] * 3, abs=0.01)


@pytest.mark.parametrize("groups", [["X0", "X1"], [["X9"]], [[5]], 3])
def test_wrong_groups(groups):
    with pytest.raises((TypeError, ValueError)):
        run(Guided(formula_event("3 - x0"))).getTailImportanceFactors(groups)


def test_partial_factors_on_a_plane_are_forms():
    means, deviations = np.array([300.0, 100.0, 60.0]), np.array([25.0, 10.0, 20.0])
    result = run(Guided(formula_event("x0 - x1 - x2", normals(means, deviations))))
    (mode,), alphas = result.getPartResults(), [1, -1, -1] * deviations / np.linalg.norm(deviations)
    typical = means + deviations * special.ndtri([0.05, 0.5, 0.98])
    assert list(mode.getInfluenceFactors()) == pytest.approx(alphas, abs=0.01)
    for index in (None, 3.8):
        design = means - alphas * (index or 140 / np.linalg.norm(deviations)) * deviations
        factors = mode.computePartialFactors({"X0": 0.05, 2: 0.98}, index)
        assert list(mode.computeDesignValues(index)) == pytest.approx(design, rel=0.01)
        assert list(factors) == pytest.approx((design / typical) ** [-1, 1, 1], rel=0.02)
    for wrong in ({"X0": 1.0}, {"load": 0.5}, [0.5]):
        with pytest.raises(ValueError, match=r"quantiles|input name"):
            mode.computePartialFactors(wrong)


def test_an_inputs_role_does_not_come_from_its_quantile():
    """A strength, a load of 50 years, a weight that helps, and a model error of median zero."""
    means, deviations = np.array([300.0, 200.0, 50.0, 0.0]), np.array([25.0, 30.0, 5.0, 8.0])
    result = run(Guided(formula_event("x0 - x1 + x2 - x3", normals(means, deviations))))
    (mode,), quantiles = result.getPartResults(), [0.05, 0.98**50, 0.5, 0.5]
    design = means - 3.8 * deviations**2 * [1, -1, 1, -1] / np.linalg.norm(deviations)
    ratios = design[:3] / (means + deviations * special.ndtri(quantiles))[:3]
    factors = mode.computePartialFactors(quantiles, 3.8, actions=["X2"])
    assert list(factors.getDescription()) == ["X0", "X1", "X2"]
    assert list(factors) == pytest.approx(ratios ** [-1, 1, 1], rel=0.01)
    assert factors[1] > 1 > factors[2]
    assert mode.computePartialFactors(quantiles, 3.8)[2] == pytest.approx(1 / factors[2])


def test_a_part_too_rare_to_be_sampled_has_a_bound(cls):
    result = run(cls(system(ot.UnionEvent, ["3 - x0", "7 - x1"])))
    rare = result.getPartResults()[1]
    assert (rare.isSampled(), np.isnan(rare.getProbabilityEstimate())) == (False, True)
    assert Phi(-7) < rare.getProbabilityInterval().getUpperBound()[0] < 0.5 * Phi(-3)
    assert ("not sampled" in str(result), "upper bound" in str(rare)) == (True, True)
    with pytest.raises(RuntimeError, match="too rare"):
        rare.getInfluenceFactors()


def test_parts_of_an_intersection_say_that_they_are_not_alone():
    result = run(Guided(system(ot.IntersectionEvent, ["2 - x0", "2 - x1"])))
    part = result.getPartResults()[1]
    assert (part.isSufficient(), holds(part, Phi(-2) ** 2)) == (False, True)
    assert (result.getRegionsNumber(), "with the event" in str(result)) == (1, True)
    assert list(part.getStandardSpaceDesignPoint()) == pytest.approx([2, 2, 0], abs=0.3)


def test_a_part_inside_another_has_its_own_design_point():
    parts = run(Guided(system(ot.UnionEvent, ["3 - x0", "3.4 - x0"]))).getPartResults()
    assert [part.getStandardSpaceDesignPoint()[0] for part in parts] == pytest.approx(
        [3, 3.4], 0.02
    )


def test_among_many_inputs_the_design_point_is_not_a_noisy_ray():
    (mode,) = run(SDIS(formula_event("3 - x0", 30)), MaximumOuterSampling=400).getPartResults()
    assert mode.getInfluenceFactors()[0] < -0.95


def lognormal(mean, deviation):
    square = np.log1p((deviation / mean) ** 2)
    return stats.lognorm(np.sqrt(square), scale=mean * np.exp(-square / 2))


def gumbel(mean, deviation):
    scale = deviation * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def weibull(mean, deviation):
    scale, shape, _ = ot.WeibullMinMuSigma(mean, deviation, 0.0).evaluate()
    return stats.weibull_min(shape, scale=scale)


@pytest.mark.parametrize(
    ("law", "build"),
    [
        (ot.Normal(100.0, 20.0), stats.norm),
        (ot.LogNormalMuSigma(100.0, 20.0).getDistribution(), lognormal),
        (ot.ParametrizedDistribution(ot.LogNormalMuSigma(100.0, 20.0, 0.0)), lognormal),
        (ot.GumbelMuSigma(100.0, 20.0).getDistribution(), gumbel),
        (ot.WeibullMinMuSigma(100.0, 20.0).getDistribution(), weibull),
    ],
)
def test_derivatives_by_moments_agree_with_closed_forms(law, build):
    threshold = build(100.0, 20.0).isf(1e-4)
    event = formula_event(f"{threshold} - x0", ot.JointDistribution([law, ot.Uniform()]))
    result = run(Guided(event), MaximumCoefficientOfVariation=0.015)
    steps = 1e-3 * np.array([[1, 0], [0, 1], [0, 100]])
    slopes = np.array([build(100 + a, 20 + b).sf(threshold) for a, b in [*steps, *-steps]])
    truth = (slopes[:3] - slopes[3:]) / 2e-3
    found = np.array(result.getProbabilitySensitivityByMoments())
    errors = np.array(result.getProbabilitySensitivityByMomentsError())
    assert (np.abs(found[0] - truth) < 4 * errors[0]).all()
    assert (errors[0] < 0.04 * np.abs(truth)).all()
    index = np.array(result.getReliabilityIndexSensitivityByMoments())
    assert index[0] == pytest.approx(-truth / stats.norm.pdf(special.ndtri(1e-4)), rel=0.04)
    assert np.isnan([found[1], result.getReliabilityIndexSensitivityByMomentsError()[1]]).all()


def test_the_picture_of_derivatives_does_not_change_with_the_units(seed):
    def bars(unit):
        ot.RandomGenerator.SetSeed(seed)
        graph = run(Guided(questions.twin_modes(unit))).drawEventProbabilitySensitivity()
        return sorted(np.array(one.getData())[2, 0] for one in list(graph.getDrawables())[:6])

    assert bars(1e6) == pytest.approx(bars(1.0), abs=0.005)


def test_a_reweighted_result_has_the_modes_of_its_own_law():
    result = run(Guided(formula_event("3 - x0")), **precise)
    moved = result.computeProbabilityUnder(normals([0.4, 0.0], [1.0, 1.0]))
    (mode,) = moved.getPartResults()
    assert mode.getStandardSpaceDesignPoint()[0] == pytest.approx(2.6, abs=0.1)
    assert mode.getPhysicalSpaceDesignPoint()[0] == pytest.approx(3.0, abs=0.1)


def test_the_record_is_plain_data(cls, seed):
    result = run(cls(questions.twin_modes()), MaximumCallsNumber=50_000)
    record = pickle.loads(pickle.dumps(result)).asDict()
    assert json.loads(json.dumps(record, allow_nan=False)) == record == result.asDict()
    summary = record["summary"]
    assert summary["lower index"] < summary["index"] < summary["upper index"]
    assert f"{summary['lower index']:.3f} to" in str(result)
    assert [(row["input"], row["law"]) for row in record["inputs"]][2] == ("L", "Gumbel")
    assert (len(record["parts"]), len(record["derivatives"])) == (2, 9)
    assert record["settings"]["MaximumCallsNumber"] == 50_000
    assert record["versions"]["otdirectional"] == otd.__version__
    ot.RandomGenerator.SetSeed(seed)
    assert (
        run(cls(questions.twin_modes()), MaximumCallsNumber=1).asDict()["seeds"] == record["seeds"]
    )


def test_a_mode_can_be_stored():
    mode = run(Guided(questions.twin_modes())).getPartResults()[1]
    assert str(pickle.loads(pickle.dumps(mode))) == str(mode)


def test_a_process_has_a_record():
    process = ot.GaussianProcess(ot.ExponentialModel([3.0], [1.0]), ot.RegularGrid(0.0, 1.0, 5))
    record = run(DIS(ot.ProcessEvent(process, ot.Interval([3.0], [99.0])))).asDict()
    assert (len(record["parts"]), record["derivatives"]) == (5, [])


@pytest.mark.parametrize(("version", "name"), [(1, "DIS"), (2, "SDIS"), (2, "Guided")])
def test_results_of_older_formats_have_a_record(version, name):
    record = load(version)[f"{name} result"].asDict()
    assert (record["versions"], bool(record["design points"])) == (None, True)
