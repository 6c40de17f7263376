"""The probability of failing at any time in a life, against closed forms."""

import json
import pickle
from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from scipy import stats

import otdirectional as otd
from otdirectional._core.questions.lifetime.question import EveryTime
from tests import lifetimes
from tests.problems import Counter, counted_function, threshold_event
from tests.studies import Phi, configured, formula, run

YEARS = np.arange(1.0, 21.0)
STRENGTHS = np.linspace(-8, 8, 4001)
PRIOR = stats.norm.pdf(STRENGTHS) / stats.norm.pdf(STRENGTHS).sum()


def in_time(margin, inputs=2, outputs=1, counter=None):
    function = counted_function(margin, inputs + 1, counter or Counter(), outputs)
    return ot.ParametricFunction(function, [inputs], [0.0])


def wearing(x):
    return 5.5 + 0.6 * x[:, 0] - 0.05 * x[:, -1] - x[:, 1]


def life(margin=wearing, counter=None, instants=YEARS):
    event = threshold_event(in_time(margin, counter=counter), ot.Normal(2))
    algorithm = otd.LifetimeProbability(event, 0, instants)
    algorithm.setVarying(1)
    return algorithm


def wearing_curve(likelihood=1.0, survived=0):
    """The load is new each year, so given the strength the years are independent."""
    standing = np.cumprod(Phi(5.5 + 0.6 * STRENGTHS[:, None] - 0.05 * YEARS), axis=1)
    alive = (PRIOR * likelihood) @ np.column_stack([np.ones(len(PRIOR)), standing])
    return np.maximum(1 - alive[1:] / alive[survived], 0.0)


def agrees(result, curve, instants=YEARS):
    """Whether intervals of about four deviations hold the whole curve and its hazard."""
    table = np.array(result.getTable(0.9999))
    assert table[:, 0] == pytest.approx(instants)
    pairs = (curve, table[:, 2:4]), (lifetimes.hazard(curve), table[:, 5:7])
    return all(((band[:, 0] <= one) & (one <= band[:, 1])).all() for one, band in pairs)


@pytest.fixture(scope="module")
def finished():
    ot.RandomGenerator.SetSeed(0)
    algorithm = life()
    run(algorithm, KeepSample=True)
    return algorithm


def test_one_run_gives_the_curve_the_hazard_and_their_times(finished):
    result, curve = finished.getResult(), wearing_curve()
    assert result.isReliable() and agrees(result, curve) and result.getCallsNumber() < 300
    assert result.getCoefficientOfVariation() <= 0.1
    assert result.computeProbability(10.5) == result.computeProbability(10)
    assert Phi(-result.computeReliabilityIndex(20)) == pytest.approx(result.computeProbability(20))
    assert Phi(-result.computeHazardIndex(20)) == pytest.approx(result.computeHazard(20))
    assert result.computeTimeInterval(curve[11], level=0.9999).contains([12.0])
    assert result.computeTime(0.5) == np.inf and result.computeTime(1e-5, True) < 20
    assert result.computeHazardIndexInterval(20).contains([result.computeHazardIndex(20)])
    assert np.isnan(result.getGridError())


def test_the_design_point_is_that_of_the_weakest_instant(finished):
    result = finished.getResult()
    assert result.getDesignInstant() == 20
    assert np.array(result.getDesignPoint()) == pytest.approx(
        4.5 * np.array([-0.6, 1]) / 1.36, 0.02
    )
    assert result.getImportanceFactors()[1] == pytest.approx(1 / 1.36, abs=0.06)


def test_the_model_is_called_at_the_instants_alone(finished):
    assert set(np.array(finished.getInputSample())[:, -1]) <= set(YEARS)


def test_the_result_prints_draws_and_is_stored(finished):
    result = finished.getResult()
    copy = pickle.loads(pickle.dumps(result))
    assert str(copy) == str(result) and "hazard" in str(result)
    assert json.loads(json.dumps(copy.asDict()))["varying"] == {"X1": "afresh"}
    for graph in (result.draw(), result.drawHazard(ofIndex=True), result.drawImportanceFactors()):
        assert graph.getDrawables()


def test_a_history_is_added_to_a_pickle_and_reuses_its_calls(finished):
    algorithm = pickle.loads(pickle.dumps(finished))
    inputs = algorithm.getEvent().getAntecedent()
    strength = ot.CompositeRandomVector(ot.SymbolicFunction(["r", "s"], ["r"]), inputs)
    algorithm.addSurvival(8)
    algorithm.addMeasurement(strength, -1.5, ot.Normal(0.0, 0.4), 8)
    result = run(algorithm)
    assert agrees(result, wearing_curve(stats.norm.pdf(STRENGTHS, -1.5, 0.4), survived=8))
    assert result.computeProbability(8) == 0 < result.computeProbability(9)
    assert result.getCallsNumber() < finished.getResult().getCallsNumber()


@pytest.mark.slow
@pytest.mark.parametrize("is_formula", [True, False])
def test_an_inspection_that_found_nothing(is_formula):
    """What it looks at grows with the time, and may be an output of the model itself."""
    model = in_time(lambda x: np.column_stack([wearing(x), 0.1 * x[:, -1] - x[:, 0]]), outputs=2)
    inputs = ot.RandomVector(ot.Normal(2))
    event = ot.ThresholdEvent(ot.CompositeRandomVector(model.getMarginal(0), inputs), ot.Less(), 0)
    formula = ot.ParametricFunction(ot.SymbolicFunction(["r", "s", "t"], ["t/10 - r"]), [2], [0.0])
    crack = ot.CompositeRandomVector(formula if is_formula else model.getMarginal(1), inputs)
    algorithm = otd.LifetimeProbability(event, 0, YEARS)
    algorithm.setVarying("X1")
    run(algorithm)
    algorithm.addObservedEvent(ot.ThresholdEvent(crack, ot.Less(), 2.0), 10)
    assert agrees(run(algorithm), wearing_curve(STRENGTHS > -1.0))


@pytest.mark.slow
def test_a_sharp_measurement_costs_few_more_calls():
    algorithm = life()
    inputs = algorithm.getEvent().getAntecedent()
    strength = ot.CompositeRandomVector(ot.SymbolicFunction(["r", "s"], ["r"]), inputs)
    algorithm.addMeasurement(strength, -1.0, ot.Normal(0.0, 0.01), 5)
    result = run(algorithm)
    assert agrees(result, wearing_curve(stats.norm.pdf(STRENGTHS, -1.0, 0.01)))
    assert result.getCallsNumber() < 400


def measure(algorithm, text, value, deviation, date):
    inputs = algorithm.getEvent().getAntecedent()
    output = ot.CompositeRandomVector(formula(text, inputs.getDimension()), inputs)
    algorithm.addMeasurement(output, value, ot.Normal(0.0, deviation), date)


def first_checks(monkeypatch, algorithm):
    """Run it, and return its question, its task and its first draw of checks."""
    seen, judged = [], EveryTime.judged
    monkeypatch.setattr(EveryTime, "judged", lambda *given: seen.append(given) or judged(*given))
    run(algorithm)
    return seen[0][:3]


def test_a_call_with_no_value_spoils_a_check_only_if_its_failing_would_show(monkeypatch):
    """Each of two lives fails at the first instant solved: the earliest, or the latest."""
    question, task, draw = first_checks(monkeypatch, life())
    details = np.array([[2, 0, 1.0], [2, 19, 0.5], [2, 19, 1.0], [2, 0, 0.5]])
    checks = replace(draw.checks, rows=draw.checks.rows[:2])
    draw = replace(draw, checks=checks, rows=np.array([0, 2]), details=details)
    answers = np.array([[-1.0], [np.nan], [-1.0], [np.nan]])
    assert np.isnan(question.judged(task, draw, answers).margins).tolist() == [False, True]


@pytest.mark.slow
def test_failing_lives_that_prove_far_likelier_were_unforeseen(monkeypatch, rng):
    algorithm = life()
    measure(algorithm, "x0", -1.0, 0.5, 5)
    question, _, draw = first_checks(monkeypatch, algorithm)
    frozen = draw.frozen
    pool = question.pool(frozen.predictor, frozen.proposal, 500, rng)
    assert not question.unforeseen(frozen, pool).any()
    likelier = replace(pool, log_guesses=pool.log_guesses + 10)
    assert question.unforeseen(frozen, likelier)[-1].mean() > 0.1


@pytest.mark.slow
def test_good_news_among_many_inputs_moves_failure_far_from_where_it_was():
    def margin(x):
        return wearing(np.column_stack([x[:, 1:-1].sum(axis=1) / 4, x[:, 0], x[:, -1]]))

    event = threshold_event(in_time(margin, 17), ot.Normal(17))
    algorithm = otd.LifetimeProbability(event, 0, YEARS)
    algorithm.setVarying(0)
    measure(algorithm, "+".join(f"x{at} / 4" for at in range(1, 17)), 1.0, 0.2, 5)
    result = run(algorithm)
    assert agrees(result, wearing_curve(stats.norm.pdf(STRENGTHS, 1.0, 0.2)))
    assert result.getCallsNumber() < 400


@pytest.mark.slow
def test_a_small_likelihood_does_not_make_failure_look_too_rare():
    algorithm = life()
    measure(algorithm, "x0", 3.5, 0.1, 5)
    result = run(algorithm)
    assert result.isReliable()
    assert agrees(result, wearing_curve(stats.norm.pdf(STRENGTHS, 3.5, 0.1)))


def test_two_measurements_that_contradict_each_other_give_no_curve():
    algorithm = life()
    for value in (0.0, -2.0):
        measure(algorithm, "x0", value, 0.1, 5)
    assert "can give the data" in run(algorithm).getWarnings()[0]


def test_sharp_measurements_of_a_correlated_load_condition_its_path(rng):
    algorithm = life()
    algorithm.setVarying(1, ot.SquaredExponential([8.0]))
    dates, values = [2, 7], [1.0, 1.5]
    for date, value in zip(dates, values, strict=True):
        measure(algorithm, "x1", value, 0.05, YEARS[date])
    prior = np.exp(-(((YEARS[:, None] - YEARS) / 8) ** 2) / 2)
    gains = prior[:, dates] @ np.linalg.inv(prior[dates][:, dates] + 0.05**2 * np.eye(2))
    loads = rng.multivariate_normal(gains @ values, prior - gains @ prior[dates], 200_000)
    truth = Phi(((loads + 0.05 * YEARS).max(axis=1) - 5.5) / 0.6).mean()
    result = run(algorithm)
    assert result.computeProbabilityInterval(20, 0.9999).contains([truth])
    assert result.getCallsNumber() < 400 and not result.getWarnings()


@pytest.mark.slow
def test_sharp_data_that_hardly_depend_on_a_load_still_tell_of_it():
    algorithm = life()
    for value, date in ((0.02, 3), (-0.02, 5)):
        measure(algorithm, "x0 + 0.03 * x1", value, 0.002, date)
    # The two years whose loads are now known hold under 1 % of the probability.
    truth = wearing_curve(stats.norm.pdf(STRENGTHS, 0.0, 0.021))[-1]
    assert run(algorithm).computeProbabilityInterval(20, 0.9999).contains([truth])


def test_an_unusual_state_may_have_been_seen_at_a_date():
    law = ot.JointDistribution([ot.Normal(), ot.Bernoulli(0.2)])
    event = threshold_event(in_time(lambda x: 4.5 - x[:, 0] - x[:, 1]), law)
    algorithm = otd.LifetimeProbability(event, 0, YEARS[:5])
    for index in (0, 1):
        algorithm.setVarying(index)
    measure(algorithm, "x1", 1.0, 0.01, 3)
    struck = np.array([0.2, 0.2, 1.0, 0.2, 0.2])
    curve = 1 - np.cumprod(struck * Phi(3.5) + (1 - struck) * Phi(4.5))
    assert run(algorithm).computeProbabilityInterval(5, 0.9999).contains([curve[-1]])


@pytest.mark.slow
@pytest.mark.parametrize("is_absolute", [True, False])
def test_the_target_is_met_after_a_proof_load_that_most_would_fail(is_absolute):
    def margin(x):
        return x[:, 0] - 0.3 - 0.001 * x[:, -1]

    algorithm = otd.LifetimeProbability(threshold_event(in_time(margin), ot.Normal(2)), 0, YEARS)
    algorithm.addSurvival(10)
    measure(algorithm, "x1", 0.0, 0.5, 1)
    if is_absolute:
        configured(algorithm, MaximumCoefficientOfVariation=0.0, MaximumStandardDeviation=0.001)
    result = run(algorithm)
    allowed = 0.001 / result.getProbabilityEstimate() if is_absolute else 0.1
    assert result.getCoefficientOfVariation() <= allowed and result.getCallsNumber() < 1000
    assert result.computeProbabilityInterval(20, 0.9999).contains([1 - Phi(-0.32) / Phi(-0.31)])


@pytest.mark.slow
def test_a_measured_output_of_another_model_is_checked():
    algorithm = life()
    gauge = in_time(lambda x: x[:, 0] + 0.1 * x[:, -1])
    reading = ot.CompositeRandomVector(gauge, algorithm.getEvent().getAntecedent())
    algorithm.addMeasurement(reading, 1.5, ot.Normal(0.0, 0.5), 5)
    assert agrees(run(algorithm), wearing_curve(stats.norm.pdf(STRENGTHS, 1.0, 0.5)))


def test_with_nothing_varying_a_life_fails_at_its_worst_instant():
    def margin(x):
        return 4.0 - x[:, 0] - np.exp(-(((x[:, -1] - 9) / 4) ** 2))

    event = threshold_event(in_time(margin), ot.Normal(2))
    result = run(otd.LifetimeProbability(event, 0, YEARS[::-1]))
    at_each = Phi(np.exp(-(((YEARS - 9) / 4) ** 2)) - 4.0)
    assert agrees(result, np.maximum.accumulate(at_each)) and result.getDesignInstant() == 9


def test_a_system_with_no_time_in_its_model_and_two_fresh_loads():
    inputs = ot.RandomVector(ot.JointDistribution([ot.Gumbel(1.0, 0.0), ot.Normal()]))
    outputs = [ot.SymbolicFunction(["a", "b"], [text]) for text in ("11 - a", "4.2 - b")]
    vectors = [ot.CompositeRandomVector(one, inputs) for one in outputs]
    event = ot.UnionEvent([ot.ThresholdEvent(one, ot.Less(), 0.0) for one in vectors])
    algorithm = otd.LifetimeProbability(event, None, ot.RegularGrid(1.0, 1.0, 20))
    for index in (0, 1):
        algorithm.setVarying(index)
    gauge = ot.CompositeRandomVector(in_time(wearing), inputs)
    with pytest.raises(ValueError, match="has no time"):
        algorithm.addMeasurement(gauge, 1.0, ot.Normal(), 5)
    assert agrees(run(algorithm), 1 - (np.exp(-np.exp(-11.0)) * Phi(4.2)) ** YEARS)


def test_a_rare_accident_may_come_in_any_year():
    law = ot.JointDistribution([ot.Normal(), ot.Bernoulli(1e-5)])
    event = threshold_event(in_time(lambda x: 4.5 - x[:, 0] - 4.5 * x[:, 1]), law)
    algorithm = otd.LifetimeProbability(event, 0, YEARS)
    for index in (0, 1):
        algorithm.setVarying(index)
    assert agrees(run(algorithm), 1 - (1 - Phi(-4.5) - 0.5e-5) ** YEARS)


@pytest.mark.parametrize(("count", "is_coarse"), [(21, True), (201, False)])
def test_the_grid_error_leads_to_rices_formula(count, is_coarse):
    event = threshold_event(in_time(lambda x: 4.0 - x[:, 1]), ot.Normal(2))
    algorithm = otd.LifetimeProbability(event, 0, np.linspace(0, 20, count))
    algorithm.setVarying(1, ot.SquaredExponential([1.0], [3.0]))
    result = run(algorithm)
    rice = Phi(-4.0) + 20 / (2 * np.pi) * np.exp(-8.0)
    corrected = result.getProbabilityEstimate() * (1 + result.getGridError())
    assert corrected == pytest.approx(rice, rel=0.35)
    assert any("far apart" in text for text in result.getWarnings()) == is_coarse


def test_a_model_that_no_surrogate_learns_gives_no_curve():
    result = run(life(lambda x: np.sign(wearing(x))))
    assert not result.isReliable() and result.getProbabilityEstimate() == 0
    with pytest.raises(RuntimeError, match="no curve"):
        result.computeProbability(20)


def test_a_queue_and_a_cut_run_go_on(tmp_path):
    ot.RandomGenerator.SetSeed(3)
    whole = run(life())
    ot.RandomGenerator.SetSeed(3)
    counter = Counter()
    algorithm = life(counter=counter)
    assert run(algorithm, StopCallback=lambda: counter.calls > 0).getStatus() == "stopped"
    algorithm.setStopCallback(lambda: False)
    assert run(pickle.loads(pickle.dumps(algorithm))).getTable() == whole.getTable()
    for _ in range(12):
        queue = otd.QueuedFunction(["r", "s", "t"], ["g"], tmp_path / "queue.db", "bar")
        model = ot.ParametricFunction(queue, [2], [0.0])
        algorithm = otd.LifetimeProbability(threshold_event(model, ot.Normal(2)), 0, YEARS)
        algorithm.setVarying(1)
        if not (result := run(algorithm)).isWaiting():
            break
        ids, points = queue.getPendingPoints()
        queue.addResults(ids, wearing(np.array(points))[:, None])
    assert agrees(result, wearing_curve())


@pytest.mark.parametrize(
    ("change", "text"),
    [
        (lambda: life(instants=[1, 2, 2, 3]), "repeated"),
        (lambda: life(instants=[1]), "from 2 to"),
        (lambda: life(instants=[1, np.nan]), "instants"),
        (lambda: life(instants=np.arange(6000)), "from 2 to"),
        (lambda: life().setVarying(2), "input index"),
        (lambda: life().setVarying("load"), "input name"),
        (lambda: life().setVarying(0, ot.SquaredExponential([1.0, 1.0])), "one input"),
        (lambda: life().setVarying(0, 3.0), "covariance model"),
        (lambda: life().addSurvival(2.5), "not one of the instants"),
        (lambda: life().addSurvival(20), "no life left"),
        (lambda: otd.LifetimeProbability(life().getEvent(), None, YEARS), "must be a parameter"),
        (lambda: of_law(ot.Normal([0] * 2, ot.CovarianceMatrix(2, [1, 0.5, 0.5, 1]))), "copula"),
        (lambda: of_law(ot.JointDistribution([ot.Poisson(2.0)] * 2)), "discrete"),
    ],
)
def test_bad_input_is_refused(change, text):
    with pytest.raises((TypeError, ValueError, IndexError), match=text):
        change()


def of_law(law):
    algorithm = otd.LifetimeProbability(threshold_event(in_time(wearing), law), 0, YEARS)
    algorithm.setVarying(0, ot.SquaredExponential([1.0]))


@pytest.mark.slow
def test_the_end_of_a_life_is_unbiased_and_its_interval_holds():
    bar = lifetimes.wearing_bar()
    truth = bar.reference()[-1]
    results = []
    for seed in range(30):
        ot.RandomGenerator.SetSeed(seed)
        results.append(run(bar.algorithm()))
    ratios = np.array([one.getProbabilityEstimate() for one in results]) / truth
    assert abs(ratios.mean() - 1) < 3 * ratios.std() / np.sqrt(30) + 0.01
    assert sum(one.computeProbabilityInterval(50).contains([truth]) for one in results) >= 26


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_an_inspection_of_a_sound_girder_is_weighed_far_from_failure(seed):
    """Most lives that agree with the measurement are nowhere near failing."""
    girder = lifetimes.girder_inspected()
    ot.RandomGenerator.SetSeed(seed)
    result = run(girder.algorithm())
    assert result.computeProbabilityInterval(50, 0.9999).contains([girder.reference()[-1]])
    assert result.getCallsNumber() < 700
