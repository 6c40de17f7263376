"""The method that a surrogate guides."""

import pickle

import numpy as np
import openturns as ot
import pytest

from tests import engineering
from tests.problems import FOUR_BRANCH, Counter, counted_function, linear, normals
from tests.studies import Guided, assert_agree, covers, formula_event, run, seeded

INPUTS = normals([10, 5], [2, 1])
TRUSS = engineering.truss()


def load_event():
    return formula_event("x0 + x1", INPUTS, ot.Greater(), 23.0)


def runs(event, count=3, **settings):
    return [run(Guided(event), **settings) for _ in range(count)]


def calls(results):
    return np.median([result.getCallsNumber() for result in results])


@pytest.mark.parametrize(
    "problem", [FOUR_BRANCH, linear(10), engineering.out_crossing()], ids=lambda p: p.name
)
def test_a_smooth_problem_takes_about_a_hundred_calls(problem):
    results = runs(problem.event())
    assert_agree(results, problem.probability)
    assert calls(results) < 130


def test_a_pass_or_fail_model_is_handed_over_after_one_batch():
    problem = engineering.pass_fail(4)
    results = runs(problem.event())
    assert_agree(results, problem.probability)
    assert all("too few different values" in result.getHandOverReason() for result in results)
    assert not any(result.isGuided() for result in results)
    with pytest.raises(RuntimeError, match="no surrogate"):
        results[0].getMetaModel()


def test_the_design_point_among_many_inputs():
    result = run(Guided(formula_event("3.5 - 0.8 * x5 - 0.6 * x7", 40)))
    expected = 3.5 * (0.8 * np.eye(40)[5] + 0.6 * np.eye(40)[7])
    assert list(result.getRegionDesignPoints()[0]) == pytest.approx(expected, abs=0.05)


def test_a_mode_with_no_slope_is_not_absorbed_as_noise():
    problem = engineering.cliff(10)
    assert_agree(runs(problem.event(), 4), problem.probability)


@pytest.mark.slow
def test_the_interval_holds_where_a_jump_bounds_the_failure_set():
    problem = engineering.jump(-0.7, 3.5, 4)
    results = runs(problem.event(), 16)
    assert_agree(results, problem.probability)
    # With a coverage of 0.95, four misses or more happen for fewer than one seed in a hundred.
    assert sum(not covers(one, problem.probability) for one in results) <= 3


def test_the_result_has_the_surrogate_the_regions_and_failing_points():
    result = pickle.loads(pickle.dumps(run(Guided(load_event()))))
    assert result.isGuided()
    assert result.getMetaModel()([16.0, 7.0])[0] == pytest.approx(23.0, abs=0.05)
    assert np.mean(np.sum(result.getEventSample(100), axis=1) > 23) > 0.95
    assert list(result.getImportanceFactors()) == pytest.approx([0.8, 0.2], abs=0.06)
    assert result.getRegionsNumber() == 1
    checks = np.array(result.drawValidation().getDrawable(0).getData())
    assert checks[:, 0] == pytest.approx(checks[:, 1], abs=0.1)


@pytest.mark.parametrize(("shift", "cheaper"), [(0.0, True), (0.02, False)])
@pytest.mark.slow
def test_earlier_points_save_calls_unless_the_model_has_changed(shift, cheaper):
    first, results = Guided(TRUSS.event()), []
    run(first, KeepSample=True)
    for _ in range(5):
        algorithm = Guided(TRUSS.event())
        algorithm.setInitialDesign(first.getInputSample(), first.getOutputSample() + shift)
        results.append(run(algorithm))
    assert_agree(results, TRUSS.probability)
    assert (calls(results) < 115) == cheaper and calls(results) < 400
    assert all(len(one._guidance.points) <= one.getCallsNumber() for one in results) != cheaper


def test_bad_rows_of_a_design_are_set_aside_and_bad_sizes_refused():
    algorithm = Guided(formula_event("0.99 - x0", ot.JointDistribution([ot.Uniform(0, 1)] * 2)))
    with pytest.warns(UserWarning, match="1 rows .* NaN"):
        algorithm.setInitialDesign([[0.5, 0.5], [0.2, 0.2]], [[np.nan], [0.79]])
    with pytest.warns(UserWarning, match="support.* row 1"):
        algorithm.setInitialDesign([[0.5, 0.5], [1.5, 0.2]], [[0.49], [-0.51]])
    with pytest.raises(ValueError, match="2 input rows but 1 output"):
        algorithm.setInitialDesign([[0.5, 0.5], [0.2, 0.2]], [[0.49]])
    with pytest.raises(ValueError, match="dimension 2"):
        algorithm.setInitialDesign([[0.5]], [[0.49]])


@pytest.mark.parametrize("cheaper", [True, False])
@pytest.mark.slow
def test_a_cheap_model_saves_calls_unless_it_misleads(cheaper):
    def coarse(x):
        return 1.1 * TRUSS.margin(x) - 0.006 if cheaper else 0.1 - 1e-6 * x[:, 4]

    results = runs(TRUSS.event(), 5, CheapModel=counted_function(coarse, 10, Counter()))
    assert_agree(results, TRUSS.probability)
    assert (calls(results) < 115) == cheaper


def test_rounds_are_filled_to_the_workers():
    counter = Counter()
    run(Guided(linear(4).event(counter)), WorkersNumber=64)
    assert len(counter.batches) <= 4
    assert all(56 <= batch <= 64 for batch in counter.batches)


def test_a_run_cut_short_goes_on_like_its_pickle(seed):
    algorithm = Guided(load_event())
    assert not run(algorithm, MaximumCallsNumber=32).isReliable()
    copy, more = pickle.loads(pickle.dumps(algorithm)), {"MaximumCallsNumber": 1000}
    assert seeded(seed, copy, **more) == seeded(seed, algorithm, **more)
    assert algorithm.getResult().isReliable()
    assert algorithm.getResult().getCallsNumber() < 200
