"""The guided method's steps, on a bare model."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from otdirectional._core.estimates.corrected import Round
from otdirectional._core.estimates.estimate import Goal
from otdirectional._core.methods.context import Context
from otdirectional._core.methods.guided import decisions
from otdirectional._core.methods.guided.checking import (
    chances_of_a_check,
    check_round,
    follow_up,
    unpredicted_failures,
)
from otdirectional._core.methods.guided.learning import Pool, draw_pool, fit_surrogate
from otdirectional._core.methods.guided.state import Settings, State
from tests.core.helpers import Recorder, assert_mean

SETTINGS = Settings(Goal(0.1, 0.0), 10_000)
GOOD_ROUNDS = (Round(1e-3, 1e-9, 100, 1.0),)


def plane(u):
    return 3 - u[:, 0]


def knowing(margin, points):
    return State(points, margin(points)[:, None])


def with_one_surprise(rng):
    """A plane, and a failing point where the plane is safe."""
    state = knowing(plane, 2 * rng.standard_normal((60, 4)))
    return state.knowing(np.array([[0.0, 5.0, 0.0, 0.0]]), np.array([[-1.0]]))


def one_point_pool(probability):
    return Pool(np.zeros((1, 4)), np.array([probability]), np.array([-9.0]))


def even_pool(scores):
    return Pool(np.zeros((len(scores), 4)), np.full(len(scores), 1e-3), scores)


@pytest.mark.slow
@pytest.mark.parametrize("spoilt", ["shifted out", "shifted in", "shuffled"])
def test_a_spoilt_surrogate_does_not_move_the_mean(spoilt, rng, monkeypatch):
    monkeypatch.setattr("otdirectional._core.methods.guided.checking._UNTRIED", np.inf)
    model, estimates = Recorder(lambda u: 2 - u[:, 0], 2), []
    state = knowing(model.margin, 2 * rng.standard_normal((40, 2)))
    parts = {
        "shifted out": state.parts + 0.5,
        "shifted in": state.parts - 0.5,
        "shuffled": rng.permutation(state.parts),
    }[spoilt]
    state, surrogate = fit_surrogate(replace(state, parts=parts), model.logic)
    for _ in range(25):
        state, pool = draw_pool(state, surrogate, 20, rng)
        checked = check_round(Context(model, None, rng), SETTINGS, state, surrogate, pool, 4000)
        estimates.append(checked.rounds[0].probability / special.ndtr(-2))
    assert abs(pool.probability / special.ndtr(-2) - 1) > 0.5
    assert np.std(estimates) < 0.5
    assert_mean(estimates, 1.0)


def test_a_run_does_not_end_on_a_failing_point_that_it_cannot_explain(rng):
    model = Recorder(plane, 4)
    state, surrogate = fit_surrogate(with_one_surprise(rng), model.logic)
    state = replace(state, rounds=GOOD_ROUNDS)
    assert 60 in unpredicted_failures(state, surrogate)
    assert decisions.is_accurate(SETTINGS, state)
    assert not decisions.is_finished(SETTINGS, state, surrogate)
    assert 60 in follow_up(Context(model, None, rng), SETTINGS, state, surrogate).followed
    assert [0.0, 3.5, 0.0, 0.0] in model.points.tolist()


def test_rounds_from_before_a_new_region_are_dropped(rng):
    state = replace(with_one_surprise(rng), rounds=GOOD_ROUNDS, followed=(60,))
    assert not decisions.without_outdated_rounds(state, one_point_pool(2e-3)).rounds
    assert decisions.without_outdated_rounds(state, one_point_pool(1.05e-3)).rounds


def test_a_small_round_is_dropped_if_a_later_surrogate_doubts_far_more(rng):
    sure, large, wary = (
        Round(1e-3, 1e-9, 20, 6),
        Round(1e-3, 1e-9, 100, 6),
        Round(1e-3, 1e-9, 20, 1),
    )
    state = replace(with_one_surprise(rng), rounds=(sure, large, wary))
    doubtful, certain = (even_pool(np.linspace(-reach, reach, 2000)) for reach in (0.1, 1000))
    assert decisions.without_outdated_rounds(state, doubtful).rounds == (large, wary)
    assert decisions.without_outdated_rounds(state, certain).rounds == state.rounds


def test_a_sure_surrogate_is_checked_just_outside_its_failure_set():
    scores = np.concatenate([np.full(500, -100.0), np.linspace(100, 10_000, 1500)])
    picks = chances_of_a_check(even_pool(scores))
    assert picks.sum() == pytest.approx(1)
    assert picks[500:800].sum() > 4 * picks[-300:].sum() > 0


def test_a_surrogate_that_stays_in_doubt_is_given_up(rng):
    state = knowing(plane, 2 * rng.standard_normal((60, 4)))
    state, surrogate = fit_surrogate(state, Recorder(plane, 4).logic)
    for checks, given_up in ((100, False), (400, True)):
        late = replace(state, doubts=(50.0,) * 8, comparisons=((1.0, 1.0),) * checks)
        assert decisions.is_not_learning(late, surrogate, one_point_pool(1e-3)) == given_up


def test_a_few_good_checks_do_not_end_a_run(rng):
    few = replace(with_one_surprise(rng), rounds=(Round(1e-3, 1e-12, 20, 1.0),))
    assert not decisions.is_accurate(SETTINGS, few)
