"""What a paid call has shown, the run follows up."""

import numpy as np
import openturns as ot
import pytest
from scipy import stats

import otdirectional as otd
from otdirectional._run.monitor import Monitor
from tests import surprises
from tests.engineering import pocket, two_dof
from tests.measurements import by_quadrature, precisely_measured
from tests.problems import Counter, standard_normal
from tests.studies import Guided, Phi, assert_agree, covers, formula, formula_event, run


def with_one_hint(problem, point):
    """A run that is given one safe point on the flank of a dip."""
    algorithm, points = Guided(problem.event()), np.array([point])
    algorithm.setInitialDesign(points, problem.margin(points)[:, None])
    return algorithm


def assert_mostly(outcomes, chance):
    """As often as a true rate of this chance would give, in all but one trial of a thousand."""
    assert sum(outcomes) >= max(stats.binom.ppf(1e-3, len(outcomes), chance), 1), outcomes


def is_right(result, truth):
    return result.isReliable() and (
        covers(result, truth) or result.getProbabilityEstimate() > 0.7 * truth
    )


@pytest.mark.slow
@pytest.mark.parametrize("problem", [pocket(), surprises.curved_pocket()], ids=lambda one: one.name)
def test_a_dip_is_followed_into_its_pocket(problem):
    results = [run(Guided(problem.event())) for _ in range(10)]
    found = [one for one in results if is_right(one, problem.probability)]
    assert_mostly([one in found for one in results], 0.85)
    assert_agree(found, problem.probability)
    assert np.median([one.getCallsNumber() for one in found]) < 200


def test_a_faint_dip_beside_one_point_is_enough():
    problem, point = surprises.curved_pocket(), [0.0, 1.45, 1.7]
    assert 0.01 < 3.5 + 0.1 * 1.45**2 - 0.03 * 1.7**2 - problem.margin(np.array([point]))[0] < 0.1
    results = [run(with_one_hint(problem, point)) for _ in range(3)]
    assert_mostly([is_right(one, problem.probability) for one in results], 0.97)


@pytest.mark.slow
def test_a_broad_valley_is_left_to_the_kernel():
    """Its resonance looks like a pocket in about one run of four."""
    calls = [run(Guided(two_dof().event()), MaximumCallsNumber=480) for _ in range(6)]
    assert all(one.isReliable() for one in calls)


def test_a_run_that_is_cut_inside_a_dip_says_so():
    """A cap may leave room for the checks, and none to follow the dip."""
    hint = [0.0, 1.6, 1.7]
    for cap in (74, 78, 82, 86):
        result = run(with_one_hint(pocket(), hint), MaximumCallsNumber=cap)
        assert not result.isReliable() or is_right(result, pocket().probability)


@pytest.mark.parametrize(("dimension", "edge"), [(4, 2.5), (10, 3.0)])
def test_the_bounds_hold_a_region_of_crashes(dimension, edge):
    problem = surprises.crash_region(dimension, edge)
    for _ in range(2):
        result = run(Guided(problem.event()), NaNPolicy="unknown")
        assert "fill a region" in " ".join(result.getWarnings())
        assert Phi(-edge) < result.getProbabilityBounds().getUpperBound()[0] < 30 * Phi(-edge)
        assert result.getCallsNumber() < 400


def test_a_region_of_crashes_that_is_too_far_to_matter_is_no_doubt():
    problem = surprises.crash_region(edge=6.0)
    results = [run(Guided(problem.event()), NaNPolicy="unknown") for _ in range(3)]
    assert_mostly([one.isReliable() for one in results], 0.97)
    assert_agree(results, problem.probability)


@pytest.mark.slow
def test_a_design_beside_a_region_of_crashes_is_not_verified():
    assert not run(surprises.CRASHING_DESIGN.algorithm(), NaNPolicy="unknown").isVerified()


@pytest.mark.slow
def test_a_term_that_the_adjoint_omits_is_found():
    problem = surprises.omitted_term()
    results = [run(Guided(problem.event()), UseGradient=True) for _ in range(4)]
    assert_agree(results, problem.probability)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "values"),
    [
        (surprises.STEP, np.linspace(6.1, 6.5, 9)),
        (surprises.NARROW_RESONANCE, np.linspace(4, 8, 9)),
    ],
    ids=["step", "resonance"],
)
def test_a_band_holds_at_a_step_and_at_a_narrow_peak(case, values):
    curve = run(case.algorithm(), MaximumCallsNumber=2000)
    bands = [curve.computeProbabilityInterval(value) for value in values]
    assert curve.isReliable()
    assert_mostly(
        [one.contains([case.probability(x)]) for one, x in zip(bands, values, strict=True)], 0.98
    )
    far = curve.computeProbabilityInterval(2.0)
    assert far.getUpperBound()[0] < 2 * far.getLowerBound()[0]


@pytest.mark.slow
def test_a_window_of_cheap_designs_is_found():
    case = surprises.cheap_window()
    results = [run(case.algorithm()) for _ in range(6)]
    assert all(one.isVerified() for one in results)
    assert_mostly([one.getOptimalValue()[0] < 1.05 * case.optimum for one in results], 0.98)


@pytest.mark.slow
@pytest.mark.parametrize("error", [ot.Normal(0.0, 1e-4), ot.Uniform(-1e-9, 1e-9)], ids=str)
def test_a_precise_measurement_costs_no_more_than_another(error):
    problem = precisely_measured(error)
    result = run(problem.algorithm(), MaximumCallsNumber=300)
    assert result.isReliable()
    assert result.getProbabilityEstimate() == pytest.approx(2.456e-4, rel=0.4)
    assert "its error was widened" in str(result)


@pytest.mark.slow
def test_an_error_is_not_widened_where_the_answer_turns_on_it():
    """The measured output all but decides the margin, which the usual widening would blur."""

    inputs = ot.RandomVector(standard_normal(3))
    margin, measured = (
        ot.CompositeRandomVector(formula(text, 3), inputs)
        for text in ("1.1 - x1 - 0.03 * x2", "x1 + 0.002 * x0^2")
    )
    algorithm = otd.ConditionalProbability(ot.ThresholdEvent(margin, ot.Less(), 0.0))
    algorithm.addMeasurement(measured, 1.0, ot.Normal(0.0, 1e-8))
    truth = by_quadrature(
        lambda a: np.exp(0.002 * a**2), lambda a: Phi(-(0.1 + 0.002 * a**2) / 0.03)
    )
    result = run(algorithm, MaximumCallsNumber=200)
    assert result.isReliable()
    assert result.getProbabilityEstimate() == pytest.approx(truth, rel=0.25)


@pytest.mark.parametrize("name", surprises.MINOR_PARTS)
def test_a_minor_design_point_is_right_or_said_to_be_little_known(name):
    modes = [run(Guided(surprises.with_a_minor_part(name))).getPartResults()[1] for _ in range(4)]
    for mode in (one for one in modes if one.isSampled()):
        if mode.isDesignPointKnown():
            assert list(mode.getStandardSpaceDesignPoint()) == pytest.approx([2.1, 2.8], abs=0.2)
        else:
            assert "too little known" in str(mode)
            with pytest.warns(UserWarning, match="too little known"):
                mode.computeDesignValues(3.8)
    assert any(one.isSampled() for one in modes)


def test_a_hand_over_is_planned_without_the_time_of_the_fits(monkeypatch):
    """The fits seem to leave time for 200 calls a round, though the model takes none."""
    counter, calls_in_time = Counter(), Monitor.calls_in_time

    def as_if_slow(monitor):
        return min(calls_in_time(monitor)[0], 200.0), False

    monkeypatch.setattr(Monitor, "calls_in_time", as_if_slow)
    problem = surprises.Problem("jump", lambda u: np.where(u[:, 1] > 3, -1.0, 4 - u[:, 0]), 2, 0.0)
    result = run(Guided(problem.event(counter)), MaximumTimeDuration=600.0)
    assert result.isReliable()
    assert not result.isGuided()


def test_a_plane_pays_for_no_lead():
    assert run(Guided(formula_event("4 - x0 - 0.5 * x1", 3))).getCallsNumber() < 80


def test_points_that_crowd_around_a_jump_do_not_force_a_hand_over():
    event = surprises.crash_region().event()
    results = [run(Guided(event), NaNPolicy="safe", HandOver=False) for _ in range(5)]
    assert_mostly([one.getCallsNumber() < 250 for one in results], 0.95)
