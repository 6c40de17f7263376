"""What a result says about failure, and how it prints."""

import html

import numpy as np
import openturns as ot
import pytest
from scipy import stats

from tests.problems import Counter, normals
from tests.studies import DS, PLANE, SDIS, Phi, formula_event, run


def accurate(cls, event):
    size = 1000 if cls is SDIS else 10**5
    return run(cls(event), MaximumOuterSampling=size, MaximumCoefficientOfVariation=0.03)


def test_event_sample_and_mean_point_follow_the_law_given_failure(cls):
    inputs = normals([10, -5], [2, 3])
    inputs.setDescription(["load", "other"])
    result = accurate(cls, formula_event("16 - x0", inputs))
    sample = result.getEventSample(4000)
    assert (len(sample), list(sample.getDescription())) == (4000, ["load", "other"])
    standard = (np.array(sample) - [10, -5]) / [2, 3]
    assert np.mean(standard[:, 0] > 2.95) > 0.98
    tail = stats.truncnorm(3, np.inf)
    # At least 200 effective rays: each bound is over 5 standard errors.
    assert standard.std(axis=0) == pytest.approx([tail.std(), 1], rel=0.3)
    for mean in (
        standard.mean(axis=0),
        (np.array(result.getMeanPointInEventDomain()) - [10, -5]) / [2, 3],
    ):
        assert mean[0] == pytest.approx(tail.mean(), abs=0.1)
        assert mean[1] == pytest.approx(0, abs=0.35)
    assert len(result.getEventSample(0)) == 0


def test_importance_factors_weigh_the_regions(cls):
    factors = accurate(cls, formula_event("min(3 - x0, 4 - x1)")).getImportanceFactors()
    assert list(factors) == pytest.approx([0.999, 0.001], abs=0.015)
    assert list(factors.getDescription()) == ["X0", "X1"]


def test_importance_factors_are_in_standard_space(cls):
    inputs = ot.JointDistribution([ot.Normal(0, 100), ot.Normal(5, 1), ot.Dirac(2)])
    result = accurate(cls, formula_event("7 - x0 / 100 - 2 * (x1 - 5)", inputs))
    assert list(result.getImportanceFactors()) == pytest.approx([0.2, 0.8, 0], abs=0.08)


def test_reading_a_result_calls_no_model(cls):
    counter = Counter()
    result = run(cls(PLANE.event(counter)))
    arguments = {"getEventSample": [10], "drawPartMap": [[0.0]]}
    for name in dir(result):
        if name.startswith(("get", "draw", "is")) and name != "drawStateShares":
            getattr(result, name)(*arguments.get(name, []))
    with pytest.raises(RuntimeError, match="No input is discrete"):
        result.drawStateShares()
    str(result)
    assert counter.calls == result.getCallsNumber()


@pytest.mark.parametrize("margin", ["3 - x0", "x0 - 2.5"])
def test_the_figures_agree_with_each_other(cls, margin):
    result = run(cls(formula_event(margin)))
    probability, law = result.getProbabilityEstimate(), result.getProbabilityDistribution()
    assert Phi(-result.getGeneralisedReliabilityIndex()) == pytest.approx(probability)
    deviation = result.getCoefficientOfVariation() * probability
    assert result.getStandardDeviation() == pytest.approx(deviation)
    for level in (0.8, 0.95):
        interval = law.computeBilateralConfidenceInterval(level)
        lower, upper = interval.getLowerBound()[0], interval.getUpperBound()[0]
        assert 0 < lower <= upper <= 1
        assert result.getConfidenceLength(level) == pytest.approx(upper - lower, rel=1e-5)
    assert lower <= probability <= upper


def test_a_tiny_probability_has_a_true_interval(cls):
    result = run(cls(formula_event("9 - x0")))
    length = result.getConfidenceLength() / result.getStandardDeviation()
    assert 3.5 < length < 12


def test_no_failure_leaves_nothing_to_explain(cls):
    result = run(cls(formula_event("1")), MaximumCallsNumber=300)
    assert result.getGeneralisedReliabilityIndex() == np.inf
    assert "inf" not in str(result)
    for method in (result.getMeanPointInEventDomain, result.getImportanceFactors, result.drawRoots):
        with pytest.raises(RuntimeError, match="no failure found"):
            method()


def test_printed_forms_show_names_interval_and_calls(cls):
    names = ["<script>alert(1)</script>", "a|b *c* $d$\n[e](f)", "σ_y"]  # noqa: RUF001
    inputs = ot.Normal(3)
    inputs.setDescription(names)
    algorithm = cls(formula_event("3 - x0 - x1", inputs))
    result = run(algorithm)
    text, markdown, page = str(result), result.__repr_markdown__(), result._repr_html_()
    lower = result.getProbabilityDistribution().computeQuantile(0.025)[0]
    for form in (text, markdown, page):
        for part in (names[2], f"{lower:.3e}", str(result.getCallsNumber()), cls.__name__):
            assert part in form
    assert names[0] in text
    assert "$d$ [e](f)" in text
    assert html.escape(names[0]) in page
    assert "<script>" not in page + markdown
    assert r"a\|b \*c\* \$d\$ \[e\](f)" in markdown
    for form in (str, repr, cls._repr_html_, cls.__repr_markdown__):
        assert cls.__name__ in form(algorithm)


def test_many_inputs_print_briefly():
    result = run(DS(formula_event("1 - x33", 40)))
    assert "X33" in str(result)
    assert "and 35 more" in str(result)
    assert "and 28 more" in result.getFullText()


def test_factors_of_regions_that_face_each_other_come_with_a_note(cls):
    assert "says little" in str(accurate(cls, formula_event("3 - abs(x0)")))
    assert "says little" not in str(accurate(cls, formula_event("3 - x0")))
