"""Any guide serves any question, with no change to the engine."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special, stats

from otdirectional._core.engine.driver import drive
from otdirectional._core.engine.planning import Budget
from otdirectional._core.engine.table import Purpose
from otdirectional._core.estimates.exceedance import Curve
from otdirectional._core.guides.kriging.guide import Kriging
from otdirectional._core.questions.exceedance import EveryLevel
from otdirectional._core.questions.fragility.question import EveryParameter, Fragility
from otdirectional._core.questions.probability import OneEvent
from tests.core.helpers import assert_mean

from .runs import blank, states_of, task_of
from .toys import BothWays, LeastSquares


def curved(u):
    return 2.5 - u[:, 1] - 0.4 * u[:, 0] + 0.03 * u[:, 0] ** 2


def beyond(level_at):
    return integrate.quad(lambda x: stats.norm.pdf(x) * special.ndtr(-level_at(x)), -9, 9)[0]


def answer(question, guide, margin, rng):
    task = replace(task_of(2), question=question, guide=guide)
    state = states_of(task, blank(2, rng), margin)[-1]
    return question.estimate(task, state, state.verification)


@pytest.mark.parametrize("guide", [LeastSquares(), Kriging()], ids=["toy guide", "kriging"])
@pytest.mark.parametrize(
    ("question", "truth"),
    [
        (OneEvent(), beyond(lambda x: 2.5 - 0.4 * x + 0.03 * x**2)),
        (BothWays(), beyond(lambda x: 2.5 + 0.4 * abs(x) + 0.03 * x**2)),
    ],
    ids=["one event", "toy question"],
)
def test_each_guide_answers_each_question(guide, question, truth, rng):
    estimates = [answer(question, guide, curved, rng) for _ in range(12)]
    assert max(one.variance**0.5 / one.probability for one in estimates) <= 0.1
    assert_mean([one.probability / truth for one in estimates], 1.0)


def test_the_toy_guide_serves_both_curves(rng):
    def plane(u):
        return 3 - u[:, 0] + 0.2 * u[:, 1]

    curve = answer(EveryLevel(1e-3), LeastSquares(), plane, rng).findings[Curve]
    exact = special.ndtr((curve.levels - 3) / np.hypot(1, 0.2))
    assert curve.probabilities == pytest.approx(exact, rel=0.2)
    curve = answer(EveryParameter(1e-6), LeastSquares(), plane, rng).findings[Fragility]
    assert curve.probabilities[0] == pytest.approx(special.ndtr(-3 - 0.2 * curve.places), rel=0.2)


def test_checks_of_several_calls_stay_within_the_budget(rng):
    task = replace(task_of(2), question=BothWays())
    states = drive(
        task, blank(2, rng), lambda u: curved(u)[:, None], lambda now: Budget(61 - len(now.table))
    )
    *_, last = states
    assert len(last.table) <= 61
    assert last.table.count(Purpose.CHECK) > last.checks > 0
