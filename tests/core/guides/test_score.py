"""How a cheap model is calibrated and judged."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from otdirectional._core.borrowed import lending
from otdirectional._core.engine import planning, turns
from otdirectional._core.engine.state import (
    USUAL_GOAL,
    Fit,
    Forecast,
    Obstacle,
    State,
    Task,
    Verification,
)
from otdirectional._core.engine.table import LARGEST_TRAINING_SET, Purpose, Table
from otdirectional._core.guides.kriging.guide import Kriging
from otdirectional._core.guides.score.guide import Score, _is_calibrated
from otdirectional._core.guides.score.search import unexplained_rows
from otdirectional._core.logic import Logic
from otdirectional._core.questions.probability import OneEvent
from otdirectional._core.surrogates.calibration import Calibration
from otdirectional._core.verify.prediction import Prediction
from otdirectional._core.verify.tally import Tally

LOGIC = Logic.part(0)
GUIDE = Score(is_last=True)
TASK = Task(OneEvent(), GUIDE, LOGIC, 2, USUAL_GOAL, 10**6, 48)


def score(points):
    return 4 - points[:, 0]


def calibrated(scores, margins):
    return Calibration.fitted(np.empty((len(scores), 0)), scores, margins, logic=LOGIC, inputs=2)


def table_of(points, margins, purpose):
    table = Table.given(points, margins[:, None])
    return replace(table, purposes=np.full(len(points), purpose))


def forecast_of(check_variance, candidates=None):
    """A forecast of 1e-4, with this relative variance of one check."""
    prediction = Prediction(*np.array([[1e-4], [0.0], [1e-8 * check_variance], [0.0]]))
    return Forecast(None, None, np.zeros(1), prediction, candidates, None)


def checked(forecast, outcomes, is_discredited=False):
    weights = np.full(len(outcomes), 1e-4)
    tally = Tally.of(forecast.prediction, 1, weights, outcomes[None], 0 * outcomes[None])
    return Verification(forecast, None, tally, (), (), None, is_discredited)


def state_of(rows=0, **others):
    return State(0, table_of(np.ones((rows, 2)), np.ones(rows), Purpose.CHECK), **others)


def test_few_rows_do_not_bend_a_calibration_to_their_noise(rng):
    """With a bend at every knot, the error is a half larger than that of a line."""
    errors = []
    for _ in range(300):
        scores = rng.uniform(-1, 1, 30)
        found = calibrated(scores, scores + 0.3 * rng.standard_normal(30))
        errors.append(np.mean((found.margins - found.knots) ** 2))
    assert np.sqrt(np.mean(errors)) < 0.105


def test_a_calibration_follows_a_score_on_another_scale(rng):
    margins = rng.uniform(-1, 1, 30)
    found = calibrated(np.exp(4 * margins), margins)
    assert found.margins == pytest.approx(np.log(found.knots) / 4, abs=0.05)


def test_a_large_error_beside_a_known_mode_is_no_missing_mode():
    line = np.linspace(-1, 1, 30)
    forecast = SimpleNamespace(predictor=calibrated(line, line), levels=[0.0])
    table = table_of(np.array([[3.6, 0.0], [0.0, 5.0]]), np.full(2, -1.0), Purpose.SEARCH)
    with lending(score=score):
        assert unexplained_rows(TASK, SimpleNamespace(forecast=forecast, table=table)) == [1]


def test_another_guides_rows_near_failure_do_not_make_a_fair_score_look_unrelated(rng):
    wide = 3 * rng.standard_normal((24, 2))
    near = rng.normal([4.0, 0.0], [0.3, 1.0], (1000, 2))
    table = table_of(wide, score(wide) + 0.3 * wide[:, 1], Purpose.SEARCH)
    table += table_of(near, 0.01 * near[:, 1], Purpose.LEARN)
    state = SimpleNamespace(table=table, forecast=None, fits=(), cheap_cost=1e-6)
    with lending(score=score, time_shares=np.zeros_like):
        assert GUIDE.refusal(TASK, state) is None


def test_one_heavy_check_at_most_doubles_the_checks():
    """So many earlier checks were set aside that the run will not start again."""
    forecast = forecast_of(1.0)
    verification = checked(forecast, 22.0 * (np.arange(120) == 60))
    state = state_of(verification=verification, checks=10**5)
    assert planning.missing_checks(TASK, verification.tally) > 160
    assert planning.next_plan(TASK, state, forecast, planning.Budget(1e6)).checks == 126
    last_round = planning.Budget(1e6, last_round=True)
    assert planning.next_plan(TASK, state, forecast, last_round).checks > 160


def test_an_earlier_guides_checks_calibrate_nothing():
    forecast = forecast_of(1.0)
    earlier = checked(forecast, np.zeros(60), is_discredited=True)
    assert not _is_calibrated(TASK, state_of(60, verification=earlier), forecast)


def test_the_next_guide_is_shown_no_more_rows_than_it_can_fit():
    [state] = turns._later_turns(state_of(3000, turns=("score", "kriging")))
    assert len(state.table) == 3000
    assert 0 < state.table.in_training_set.sum() < LARGEST_TRAINING_SET


@pytest.mark.parametrize(("calls", "turn"), [(500, "score"), (5000, "kriging")])
def test_a_cap_is_not_spent_on_a_guide_that_could_not_learn_the_cheap_model(calls, turn, rng):
    task = replace(TASK, guides={"score": GUIDE, "kriging": Kriging()})
    points = rng.standard_normal((30, 2))
    state = state_of(forecast=forecast_of(1.0), obstacle=Obstacle.SLOW, turns=tuple(task.guides))
    state = replace(state, table=table_of(points, score(points), Purpose.SEARCH))
    after = turns.with_next_guide(task, state, planning.Budget(calls), lambda _, same: same)
    assert after.turns[0] == turn


def is_dear(is_last, cost, margin=lambda u: 4 - np.abs(u).max(axis=1), is_checked=True):
    """Judge a score of 200 inputs at this cost, after a first fit that was far too high."""
    guide = Score(is_last)
    task = replace(TASK, guide=guide, dimension=200)
    forecast = forecast_of(1.0, np.random.default_rng(0).standard_normal((50, 200)))
    verification = checked(forecast, np.zeros(60)) if is_checked else None
    state = state_of(forecast=forecast, verification=verification, fits=(Fit(24, 0.0, 0.3),))
    with lending(score=margin):
        return guide._is_dear(task, state, forecast, cost)


def test_the_last_guide_may_cost_as_much_as_subset_simulation():
    assert not is_dear(True, 40_000) and is_dear(True, 70_000)


def test_a_forecast_that_no_check_has_tried_has_the_benefit_of_the_doubt():
    assert is_dear(False, 4000) and not is_dear(False, 4000, is_checked=False)


def test_the_smoother_the_score_the_sooner_it_gives_way():
    def curved(u):
        return 30 - np.exp(u / 2).sum(axis=1)

    def plane(u):
        return 4 - u.sum(axis=1)

    assert not is_dear(False, 2000) and is_dear(False, 2000, curved)
    assert not is_dear(False, 350, curved) and is_dear(False, 350, plane)
