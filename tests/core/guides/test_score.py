"""How a cheap model is calibrated and judged."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from otdirectional._core.borrowed import lending
from otdirectional._core.engine.state import USUAL_GOAL, Task
from otdirectional._core.engine.table import Purpose, Table
from otdirectional._core.guides.score.guide import Score
from otdirectional._core.guides.score.search import unexplained_rows
from otdirectional._core.logic import Logic
from otdirectional._core.questions.probability import OneEvent
from otdirectional._core.surrogates.calibration import Calibration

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
