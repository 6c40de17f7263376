"""Derivatives, another law and the parts' shares, against exact answers."""

import pickle
import warnings

import numpy as np
import openturns as ot
import pytest
from scipy import stats

from otdirectional._core.surrogates.surrogate import Surrogate
from tests import questions
from tests.problems import Counter, linear, normals
from tests.studies import ADS, DIS, SDIS, Guided, Phi, formula, formula_event, run

RUNS = 6


def flat(collection):
    return np.concatenate([np.array(block) for block in collection])


def assert_within_errors(values, errors, truth):
    """Over several runs, with errors that are small enough to mean something."""
    error = np.sqrt(np.mean(np.square(errors), axis=0) / len(values))
    assert np.linalg.norm(error) < 0.3 * np.linalg.norm(truth)
    assert (np.abs(np.mean(values, axis=0) - truth) <= 5 * error + 0.03 * np.abs(truth)).all()


def assert_derivatives(results, truth, which=slice(None)):
    values = [flat(result.getEventProbabilitySensitivity())[which] for result in results]
    errors = [flat(result.getEventProbabilitySensitivityError())[which] for result in results]
    assert_within_errors(values, errors, truth)


@pytest.mark.parametrize("family", questions.families(), ids=lambda family: family.name)
def test_derivatives_and_another_law(cls, family):
    problem, counter = family.problem(), Counter()
    results = [run(cls(problem.event(counter))) for _ in range(RUNS)]
    calls = counter.calls
    assert_derivatives(results, family.derivatives())
    # Taking one of two equal modes away cannot divide the probability by three.
    for factor in (3, 2 / 3 if family.name == "two modes" else 1 / 3):
        law = family.law_with(0, factor)
        moved = [result.computeProbabilityUnder(law) for result in results]
        values = [result.getProbabilityEstimate() for result in moved]
        errors = [result.getStandardDeviation() for result in moved]
        assert_within_errors(values, errors, factor * problem.probability)
    assert counter.calls == calls


LAWS = {
    "normal": lambda: ot.Normal([0, 1], [1, 2], ot.CorrelationMatrix([[1, 0.3], [0.3, 1]])),
    "independent": lambda: ot.JointDistribution([ot.Gumbel(1, 1), ot.Normal()]),
    "copula": lambda: ot.JointDistribution([ot.Gumbel(1, 1), ot.Normal()], ot.FrankCopula(3)),
}


@pytest.mark.parametrize("name", LAWS)
def test_derivatives_are_laid_out_as_those_of_form(name):
    event, solver = formula_event("7 - x0 - x1", LAWS[name]()), ot.AbdoRackwitz()
    if ot.__version__.startswith("1.25"):
        form = ot.FORM(solver, event, [1.0, 1.0])
    else:
        solver.setStartingPoint([1.0, 1.0])
        form = ot.FORM(solver, event)
    form.run()
    theirs, result = form.getResult().getEventProbabilitySensitivity(), run(DIS(event))
    for ours in (
        result.getEventProbabilitySensitivity(),
        result.getEventProbabilitySensitivityError(),
    ):
        assert type(ours) is type(theirs)
        assert [list(p.getDescription()) for p in ours] == [
            list(p.getDescription()) for p in theirs
        ]
        assert [p.getName() for p in ours] == [p.getName() for p in theirs]


@pytest.mark.parametrize("copula", [ot.FrankCopula(3), ot.GumbelCopula(1.5), ot.ClaytonCopula(1)])
def test_derivatives_under_any_copula(copula):
    law = ot.JointDistribution([ot.Normal(1, 2), ot.Gumbel(1, 1)], copula)
    parameters = np.array(law.getParameter())

    def exact(values):
        law.setParameter(values)
        return 1 - law.computeCDF([6.0, 6.0])

    steps = 1e-5 * np.eye(len(parameters))
    truth = np.array([exact(parameters + h) - exact(parameters - h) for h in steps]) / 2e-5
    law.setParameter(parameters)
    event = formula_event("6 - max(x0, x1)", law)
    assert_derivatives([run(DIS(event)) for _ in range(RUNS)], truth)


@pytest.mark.parametrize(
    ("marginal", "unknown"),
    [
        (ot.Uniform(0, 1), [0, 1]),
        (ot.Exponential(2, 0), [1]),
        (ot.TruncatedNormal(0, 1, -1, 4), [2, 3]),
        (ot.Dirac(1), [0]),
        (ot.Binomial(3, 0.2), [0]),
        (ot.LogNormal(0, 0.2), []),
    ],
    ids=lambda value: getattr(value, "getClassName", str)(),
)
def test_a_parameter_that_moves_an_edge_is_nan_with_its_reason(marginal, unknown):
    result = run(DIS(formula_event("4.5 - x0 - x1", ot.JointDistribution([marginal, ot.Normal()]))))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        own, other = map(np.array, list(result.getEventProbabilitySensitivity())[:2])
    assert list(np.flatnonzero(np.isnan(own))) == unknown
    assert (other > 0).all()
    assert len(caught) == bool(unknown)
    assert all(
        "X0" in str(w.message) and ("edge" in str(w.message) or "step" in str(w.message))
        for w in caught
    )


def test_a_discrete_law_has_derivatives():
    event = formula_event("4 - x0 - x1", ot.JointDistribution([ot.Bernoulli(0.3), ot.Normal()]))
    assert_derivatives([run(DIS(event)) for _ in range(RUNS)], Phi(-3) - Phi(-4), 0)


def test_independent_blocks_have_derivatives():
    law = ot.BlockIndependentDistribution([ot.Normal(2), ot.Normal()])
    results = [run(DIS(formula_event("3 - x2", law))) for _ in range(RUNS)]
    assert_derivatives(results, stats.norm.pdf(3) * np.array([0, 0, 0, 0, 0, 1, 3]))


def test_inputs_that_are_held_fixed_change_nothing():
    settings = {"MaximumStratificationDimension": 1, "ConservativeValues": [0.0, 0.5]}
    result = run(ADS(formula_event("3 - x0 - 0.1 * x1")), **settings)
    assert list(result.getEventProbabilitySensitivity()[1]) == [0, 0]
    moved = result.computeProbabilityUnder(normals([0, 5], [1, 1]))
    assert moved.getProbabilityEstimate() == pytest.approx(result.getProbabilityEstimate())


def test_the_same_law_gives_the_same_result(cls):
    result = run(cls(formula_event("3 - x0", 3)))
    same = result.computeProbabilityUnder(normals([0] * 3, [1] * 3))
    assert same.getProbabilityEstimate() == pytest.approx(result.getProbabilityEstimate())
    assert same.getStandardDeviation() == pytest.approx(result.getStandardDeviation())
    assert same.getWarnings() == result.getWarnings()


def test_laws_written_in_python_that_look_alike():
    old, new = (
        ot.JointDistribution([ot.Distribution(ot.SciPyDistribution(stats.norm(loc=mean)))] * 2)
        for mean in (0.0, 0.3)
    )
    result = run(DIS(formula_event("4 - x0 - x1", old)))
    ratio = (
        result.computeProbabilityUnder(new).getProbabilityEstimate()
        / result.getProbabilityEstimate()
    )
    assert ratio == pytest.approx(Phi(-3.4 / np.sqrt(2)) / Phi(-4 / np.sqrt(2)), rel=0.1)


def test_a_reweighted_result_is_a_whole_result(cls):
    result = run(cls(formula_event("3 - x0 - x1")), MaximumCoefficientOfVariation=0.03)
    moved = pickle.loads(pickle.dumps(result.computeProbabilityUnder(normals([0.2, -0.2], [1, 1]))))
    mean = moved.getMeanPointInEventDomain()
    assert mean[0] - mean[1] == pytest.approx(0.4, abs=0.3)
    assert "reweighted" in str(moved)
    back = moved.computeProbabilityUnder(normals([0, 0], [1, 1]))
    assert back.getProbabilityEstimate() == pytest.approx(result.getProbabilityEstimate())


@pytest.mark.parametrize(
    ("means", "warning"),
    [
        ([2, 0], "no need to search"),
        ([-1.5, 0], "no need to search"),
        ([0, 2], "no need to search"),
        ([0, 4], "Few rays"),
    ],
)
def test_a_distant_law_warns(cls, means, warning):
    # The second mode is nothing to the run, and nearly all under the last two laws.
    result = run(cls(formula_event("min(4 - x0, 6.5 - x1)")))
    moved = result.computeProbabilityUnder(normals(means, [1, 1]))
    assert any(warning in text for text in moved.getWarnings())


@pytest.mark.parametrize(
    ("old", "new", "warns"),
    [
        (ot.Uniform(0, 1), ot.Uniform(0, 1.01), True),
        (ot.Uniform(0, 1), ot.Normal(0.5, 0.15), True),
        (ot.Mixture([ot.Uniform(0, 0.4), ot.Uniform(0.6, 1)]), ot.Uniform(0, 1), True),
        (ot.Uniform(0, 1), ot.Uniform(0.1, 0.9), False),
    ],
)
def test_a_law_that_leaves_the_support_warns(old, new, warns):
    result = run(DIS(formula_event("3.5 - x0 - x1", ot.JointDistribution([old, ot.Normal()]))))
    moved = result.computeProbabilityUnder(ot.JointDistribution([new, ot.Normal()]))
    assert any("outside the support" in text for text in moved.getWarnings()) == warns


@pytest.mark.parametrize(
    ("law", "cause"),
    [
        ("normal", "Distribution"),
        (ot.Normal(3), "dimension 3"),
        (ot.JointDistribution([ot.Dirac(0), ot.Normal()]), "'X0' must be continuous"),
    ],
)
def test_a_wrong_law_is_refused(law, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        run(DIS(formula_event("3 - x0"))).computeProbabilityUnder(law)


def test_shares_of_a_union_in_very_different_units(cls):
    problem, truth = questions.three_modes()
    results = [run(cls(problem.event())) for _ in range(12)]
    shares = np.array([result.getPartShares() for result in results])
    error = shares.std(axis=0, ddof=1) / np.sqrt(len(shares))
    assert (np.abs(shares.mean(axis=0) - truth) < 5 * error + 0.02).all()
    assert list(results[0].getPartShares().getDescription()) == [
        "stress",
        "deflection",
        "frequency",
    ]
    assert "deflection" in str(results[0])


@pytest.mark.parametrize("curved", ["exp(2 * x0 - 6.6)", "(x0 / 3.3)^5", "2 - exp(3.3 - x0)"])
def test_the_share_of_a_curved_part(curved):
    box = ot.Interval([0.0, 0.0], [3.0, 1.0], [False, False], [True, True])
    event = ot.DomainEvent(outputs(["x0", curved]), ot.DomainComplement(box))
    shares = run(DIS(event), MaximumCoefficientOfVariation=0.02).getPartShares()
    assert shares[1] == pytest.approx(Phi(-3.3) / Phi(-3), abs=0.03)


def outputs(texts):
    function = formula(texts, 3)
    function.setOutputDescription(["a", "b", "c"][: len(texts)])
    return ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(3)))


@pytest.mark.parametrize(
    "settings", [{}, {"RootStrategy": ot.RiskyAndFast()}, {"InitialMagnification": 1.0}]
)
def test_a_box_has_a_part_for_each_output(settings):
    box = ot.Interval([-3.0, -1, -1], [3.0, 1, 3], [True, False, False], [True, False, True])
    event = ot.DomainEvent(outputs(["x0", "x1", "x2"]), ot.DomainComplement(box))
    shares = run(SDIS(event), MaximumCoefficientOfVariation=0.03, **settings).getPartShares()
    assert list(shares.getDescription()) == ["a", "b", "c"]
    assert list(shares) == pytest.approx([2 / 3, 0, 1 / 3], abs=0.1)


def test_nested_events_have_their_simple_events_as_parts(cls):
    vector = outputs(["x0", "x1", "x2"])
    a, b, c = (
        ot.ThresholdEvent(
            ot.CompositeRandomVector(vector.getFunction().getMarginal(at), vector.getAntecedent()),
            ot.Greater(),
            2.0,
        )
        for at in range(3)
    )
    event = ot.UnionEvent([ot.IntersectionEvent([a, b]), ot.IntersectionEvent([a, c])])
    shares = run(
        cls(event), MaximumCoefficientOfVariation=0.04, MaximumOuterSampling=1000
    ).getPartShares()
    assert list(shares.getDescription()) == [
        f"{one.getFunction().getOutputDescription()[0]} > 2" for one in (a, b, c)
    ]
    assert list(shares) == pytest.approx([1, 0.5, 0.5], abs=0.2)


def test_shares_of_a_nearly_certain_event():
    box = ot.Interval([-9.0, -9.0], [-1.0, -0.5])
    event = ot.DomainEvent(outputs(["x0", "x1"]), ot.DomainComplement(box))
    shares = run(DIS(event), MaximumCoefficientOfVariation=0.002).getPartShares()
    assert list(shares) == pytest.approx(Phi([1, 0.5]) / (1 - Phi(-1) * Phi(-0.5)), abs=0.04)


def test_a_result_of_format_1_does_not_know_its_parts():
    result = run(DIS(questions.three_modes()[0].event()))
    restore, (kind, version, state) = result.__reduce__()
    del state["record"]["rays"]["members"], state["record"]["rays"]["units"]
    old = restore(kind, version, state)
    assert "given the event" not in str(old)
    with pytest.raises(RuntimeError, match="run the study again"):
        old.getPartShares()


@pytest.mark.slow
def test_a_spoilt_surrogate_does_not_move_the_derivatives(monkeypatch):
    predict = Surrogate.predict
    monkeypatch.setattr(
        Surrogate, "predict", lambda self, u: predict(self, u * np.array([1.05, 0.95]))
    )
    results = [run(Guided(linear(2, 3.0).event())) for _ in range(20)]
    assert_derivatives(results, stats.norm.pdf(3) / np.sqrt(2), [0, 2])
