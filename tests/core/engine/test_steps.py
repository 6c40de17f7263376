"""The engine's steps, on a bare margin."""

from dataclasses import astuple, replace

import numpy as np
import pytest
from scipy import special

from otdirectional._core.differences import stencil
from otdirectional._core.engine.checks import check_density, draw_checks, predicted_checks, verified
from otdirectional._core.engine.guidance import doubts_of, is_finished
from otdirectional._core.engine.pool import Pool
from otdirectional._core.engine.search import search_points
from otdirectional._core.engine.state import Fit, Obstacle
from otdirectional._core.engine.steps import propose
from otdirectional._core.engine.table import Purpose
from otdirectional._core.estimates.estimate import Doubt, Goal
from otdirectional._core.guides.kriging import guide
from otdirectional._core.guides.kriging.notes import Stage
from otdirectional._core.guides.kriging.probes import answered, next_probes
from otdirectional._core.proposals.point_density import PointDensity
from otdirectional._core.questions.exceedance import EveryLevel
from otdirectional._core.questions.probability import OneEvent
from otdirectional._core.verify.prediction import Prediction
from tests.core.helpers import assert_mean
from tests.studies import Guided, formula_event, run

from .runs import AMPLE, blank, knowing, states_of, task_of, told

TASK = task_of(4)
SURPRISE = np.array([[0.0, 5.0, 0.0, 0.0]])


def plane(u):
    return 3 - u[:, 0]


def searched(margin, rng, task=TASK):
    points = np.vstack([np.zeros(task.dimension), search_points(60, task.dimension, rng)])
    return knowing(task, blank(task.dimension, rng), points, margin(points))


def test_the_steps_depend_on_their_arguments_alone(rng):
    state = searched(plane, rng)
    first, second = (propose(TASK, state, AMPLE) for _ in range(2))
    assert first.points.tolist() == second.points.tolist()
    after = [told(TASK, state, first, plane(first.points)).verification.tally for _ in range(2)]
    assert after[0].probabilities == after[1].probabilities
    assert (len(state.table), state.verification) == (61, None)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "repeats"), [(None, 400), (2000, 25)], ids=["default", "large"])
@pytest.mark.parametrize("spoilt", ["shifted out", "shifted in", "shuffled"])
def test_a_spoilt_surrogate_does_not_move_the_mean(spoilt, size, repeats, rng):
    task, truth, estimates = task_of(2), special.ndtr(-2), []
    wrong = {
        "shifted out": lambda u: 2.5 - u[:, 0],
        "shifted in": lambda u: 1.5 - u[:, 0],
        "shuffled": lambda u: rng.permutation(2 - u[:, 0]),
    }
    state = searched(wrong[spoilt], rng, task)
    size = size or int(np.clip(predicted_checks(task, state.forecast.prediction), 15, 2000))
    for _ in range(repeats):
        points, draw = draw_checks(task, state, state.forecast, False, lambda _: size, rng)
        tally = verified(task, state, draw, points, 2 - points[:, :1]).tally
        estimates.append(tally.probabilities[0] / truth)
    assert abs(state.forecast.prediction.integrals[0] / truth - 1) > 0.5
    assert np.std(estimates) / np.sqrt(repeats) < 0.1
    assert_mean(estimates, 1.0)


def test_a_sure_surrogate_is_checked_just_outside_its_failure_set_and_anywhere(rng):
    scores = np.concatenate([np.full(500, -100.0), np.linspace(100, 10_000, 15_000)])
    # With no doubt at all, the checks for errors would themselves go anywhere.
    scores[499] = -0.5
    points, surrogate = rng.standard_normal((15_500, 4)), searched(plane, rng).forecast.predictor
    pool = Pool(surrogate, points, np.full(15_500, 1e-3), scores, 1.0)
    picks, _ = check_density(TASK, pool, scores[None])
    assert picks.sum() == pytest.approx(1)
    assert picks[500:800].sum() > 0.15
    assert picks.min() > 0.01 / len(picks)


@pytest.mark.parametrize(("dimension", "least", "most"), [(2, 0.08, 0.3), (12, 0.0, 0.04)])
def test_checks_go_to_the_unseen_side_where_that_could_matter(dimension, least, most, rng):
    """The surrogate is sure of a half ring among two inputs, or of a plane among twelve."""
    task = task_of(dimension)
    points, weights = PointDensity(3 * np.eye(dimension)[:1], np.ones(1)).sample(20_000, rng)
    radii = np.linalg.norm(points, axis=1)
    margins = np.maximum(3 - radii, -points[:, 0]) if dimension == 2 else plane(points)
    surrogate = searched(plane, rng, task).forecast.predictor
    pool = Pool(surrogate, points, weights, margins, np.full(len(points), 1e-3))
    selection, _ = check_density(task, pool, pool.scores(np.zeros(1)))
    assert least < selection[(points[:, 0] < -1) & (radii > 3)].sum() < most


def test_a_tighter_target_adds_checks_to_the_same_surrogate(rng):
    first = states_of(TASK, blank(4, rng), plane)[-1]
    second = states_of(replace(TASK, goal=Goal(0.03, 0.0)), first, plane)[-1]
    assert second.verification.frozen is first.verification.frozen
    assert second.verification.tally.checks == second.checks > 2 * first.checks


def test_a_few_good_checks_are_not_trusted(rng):
    state = searched(plane, rng)
    request = propose(replace(TASK, goal=Goal(10.0, 0.0), most_checks=5), state, AMPLE)
    state = told(TASK, state, request, plane(request.points))
    assert Doubt.FEW_RAYS in doubts_of(TASK, state, state.verification)


def test_a_later_region_discredits_the_checks_and_the_run_checks_anew(rng):
    def both(u):
        return np.minimum(plane(u), 3 - u[:, 1])

    task = task_of(2)
    state = states_of(task, blank(2, rng), plane)[-1]
    assert is_finished(task, state)
    table = state.table[np.flatnonzero(both(state.table.points) == plane(state.table.points))]
    points = search_points(47, 2, rng)
    state = knowing(task, replace(state, table=table), points, both(points))
    assert state.verification.is_discredited
    last = states_of(task, state, both)[-1]
    assert (last.verifications > 1, is_finished(task, last)) == (True, True)
    assert last.verification.tally.probabilities[0] == pytest.approx(2 * special.ndtr(-3), rel=0.3)


def test_a_curve_that_proves_too_short_is_frozen_anew(rng):
    task = replace(task_of(2), question=EveryLevel(1e-3))
    state = searched(plane, rng, task)
    short = replace(state.forecast, levels=state.forecast.levels[:-6])
    forecast = replace(short, prediction=Prediction(*np.array(astuple(short.prediction))[:, :-6]))
    request = propose(task, replace(state, forecast=forecast), AMPLE)
    state = told(task, state, request, plane(request.points))
    assert state.verification.is_discredited
    assert states_of(task, state, plane)[-1].verification.tally.probabilities[-1] < 1e-3


def test_a_run_does_not_end_on_a_failing_point_that_it_cannot_explain(rng):
    state = states_of(TASK, blank(4, rng), plane)[-1]
    verification, row = state.verification, len(state.table)
    state = replace(knowing(TASK, state, SURPRISE, np.array([-1.0])), verification=verification)
    assert Doubt.DISCREDITED in doubts_of(TASK, state, verification)
    request = propose(TASK, state, AMPLE)
    assert [probe.row for probe in request.follow_ups] == [row]
    assert [0.0, 3.5, 0.0, 0.0] in request.points[request.purposes == Purpose.FOLLOW].tolist()


@pytest.mark.parametrize(("steepness", "jumps"), [(np.inf, True), (3.0, False)])
def test_a_jump_is_told_from_a_steep_mode(steepness, jumps, rng):
    def margin(u):
        other = np.where(u[:, 1] > 4.5, -1.0, 9.0) if jumps else steepness * (4.5 - u[:, 1])
        return np.minimum(plane(u), other)

    points = 1.2 * rng.standard_normal((60, 4)).clip(-2, 2)
    points = np.vstack([np.zeros(4), points, SURPRISE])
    last = states_of(TASK, knowing(TASK, blank(4, rng), points, margin(points)), margin)[-1]
    assert last.notes.probes
    assert (last.obstacle is Obstacle.JUMP) == jumps


def test_the_plane_of_a_gradient_is_visited_if_the_surrogate_lacks_its_mode(rng):
    task, normal = task_of(16), np.eye(16)[1]
    state = searched(plane, rng, task)
    row = int(state.table.points[:, :2].max(axis=1).argmin())
    # A mode that is as high as the known one at this point, and fails beyond 3 along the normal.
    height = state.table.parts[row, 0] / (3 - state.table.points[row] @ normal)
    vectors, gradient_points = -height * normal[None, None], state.table.points[[row]]
    gradients = state.gradients.with_adjoint(
        task.logic, state.table, gradient_points, vectors, state.table[:0]
    )
    (probe,) = next_probes(task, replace(state, gradients=gradients), state.forecast, False)
    assert probe.asked[1] == pytest.approx(3 * normal)


def test_a_probe_asks_for_the_design_point_of_a_mode_that_it_found_far_out(rng):
    normal = np.array([0.0, 0.6, 0.8, 0.0])

    def margin(u):
        return np.minimum(plane(u), 8 * (3 - u @ normal))

    points = np.vstack([np.zeros(4), [-3.0, 7.0, -0.5, 7.0]])
    state = knowing(TASK, searched(plane, rng), points, margin(points))
    probe = next_probes(TASK, state, state.forecast, is_learned=False)[0]
    for _ in range(4):
        if probe.stage is Stage.SLOPE:
            probe = replace(probe, asked=stencil(probe.points[0], 4, 0.02))
        if probe.stage is not Stage.PLANE:
            probe = answered(state, (probe,), margin(probe.asked))[0]
    assert probe.asked[1] == pytest.approx(3 * normal, abs=1e-6)


def test_learning_is_given_up_only_once_it_looks_dearer_than_dis(rng):
    state = searched(plane, rng)
    forecast, prediction = state.forecast, state.forecast.prediction
    hopeless = replace(
        forecast, prediction=replace(prediction, check_variances=1e6 * prediction.integrals)
    )

    def verdict(forecast, calls):
        training_size = replace(
            state.table[np.ones(calls, int)], purposes=np.full(calls, Purpose.LEARN)
        )
        return TASK.guide.obstacle(
            TASK, replace(state, table=state.table + training_size), forecast
        )

    assert (verdict(hopeless, 100), verdict(hopeless, 400)) == (None, Obstacle.SLOW)
    # A surrogate that always looks nearly good enough must not go on for ever either.
    assert (verdict(forecast, 400), verdict(forecast, 10_000)) == (None, Obstacle.SLOW)


def test_one_good_round_does_not_take_back_the_verdict_on_a_slow_learner(rng):
    state = replace(searched(plane, rng), obstacle=Obstacle.SLOW)
    verdicts = [
        TASK.guide.obstacle(TASK, replace(state, fits=(Fit(61, excess, 1e-3),)), state.forecast)
        for excess in (2000.0, 20.0)
    ]
    assert verdicts == [Obstacle.SLOW, None]


def test_a_full_surrogate_that_still_lacks_a_mode_is_given_up(rng):
    def verdict(state):
        training_size = replace(
            state.table[np.ones(600, int)], purposes=np.full(600, Purpose.LEARN)
        )
        table = state.table + replace(training_size, in_training_set=np.zeros(600, bool))
        full = replace(state, table=table, fits=(Fit(1004, 1.0, 1e-3),))
        return TASK.guide.obstacle(TASK, full, state.forecast)

    complete = searched(plane, rng)
    lacking = knowing(TASK, complete, SURPRISE, np.array([-1.0]))
    lacking = replace(
        lacking, forecast=replace(lacking.forecast, prediction=complete.forecast.prediction)
    )
    assert (verdict(complete), verdict(lacking)) == (None, Obstacle.SLOW)


def test_a_surrogate_that_can_learn_no_more_is_not_checked_until_it_passes(monkeypatch):
    monkeypatch.setattr(OneEvent, "falls_short", lambda *_: True)
    monkeypatch.setattr(guide, "LARGEST_TRAINING_SET", 45)
    result = run(Guided(formula_event("3 - x0")), HandOver=False, MaximumCallsNumber=5000)
    assert (result.getStatus(), result.getVerificationsNumber()) == ("not handed over", 1)
