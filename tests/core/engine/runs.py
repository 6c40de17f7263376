"""The engine on a bare margin."""

import numpy as np

from otdirectional._core.engine.driver import drive
from otdirectional._core.engine.planning import Budget
from otdirectional._core.engine.search import DEFAULT_SEARCH
from otdirectional._core.engine.state import USUAL_GOAL, Request, State, Task
from otdirectional._core.engine.steps import absorb
from otdirectional._core.engine.table import Purpose, Table
from otdirectional._core.guides.kriging.guide import Kriging
from otdirectional._core.logic import Logic
from otdirectional._core.questions.probability import OneEvent

AMPLE = Budget(1e6)


def task_of(dimension):
    return Task(OneEvent(), Kriging(), Logic.part(0), dimension, USUAL_GOAL, 10**6, DEFAULT_SEARCH)


def blank(dimension, rng):
    return State(int(rng.integers(2**62)), Table.given(np.empty((0, dimension)), np.empty((0, 1))))


def told(task, state, request, margins):
    return absorb(task, state, request, margins[:, None], request.points[:, :0])


def knowing(task, state, points, margins):
    return told(task, state, Request.of({Purpose.SEARCH: points}), margins)


def states_of(task, state, margin):
    """Those after each round."""
    states = drive(task, state, lambda u: margin(u)[:, None], lambda _: AMPLE)
    return [one for one in states if one.pending is None]
