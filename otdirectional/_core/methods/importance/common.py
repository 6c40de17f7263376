"""Keeps DIS from costing far more than plain sampling, when failure is not rare.

A few plain points ride with the exploration, which knows no probability until it ends. They only
decide: the estimate is made of fresh ones.
"""

from dataclasses import replace

import numpy as np

from otdirectional._core.derived import Derived
from otdirectional._core.estimates.estimate import Goal
from otdirectional._core.estimates.plain import plain_calls, plain_estimate
from otdirectional._core.protocols import BATCH_VALUES, Array, Model
from otdirectional._core.tracing.context import Context

from .exploration import Exploration
from .state import Estimator, Fallback, Settings, State

# This share of the exploration's calls goes to plain points.
_SHARE = 0.04
# This many more plain points come first, and show failure that is very common.
_FIRST_POINTS = 8
# This many failing plain points say roughly how common failure is.
_LEAST_FAILURES = 3
# An exploration takes about this share of a run of DIS.
_EXPLORING_SHARE = 0.5
# DIS never takes much fewer calls than this.
_LEAST_CALLS = 600
# A batch is this much more than seems to be missing, which is cheaper than another batch.
_SPARE = 1.05


class FailureIsCommon(Exception):
    """Ends the exploration. Its only argument is a rough probability of failure."""


def plain_cost(settings: Settings, probability: float) -> float:
    return plain_calls(probability, settings.goal) if settings.may_sample_plainly else np.inf


def was_misled(state: State, fallback: Fallback) -> bool:
    """Whether the first batch shows failure to be far rarer than it was thought."""
    return state.estimate.draws >= fallback.size and len(state.estimate.rays) < _LEAST_FAILURES


class WithPlainPoints(Derived):
    """A model that adds plain points to each batch, to see whether failure is common.

    It raises ``FailureIsCommon`` once plain sampling would cost less than DIS, and draws no more
    points once it is given the exploration's ``probability``.
    """

    probability = 0.0

    def __init__(self, model: Model, settings: Settings, rng: np.random.Generator) -> None:
        super().__init__(model)
        self._settings = settings
        self._first_call = model.calls
        self._drawn = 0
        self._failed = 0
        # The plain points have their own generator and are left out of ``calls``, so that the
        # exploration is the same with them as without.
        self._rng = np.random.Generator(rng.bit_generator.jumped())  # type: ignore[attr-defined]

    @property
    def calls(self) -> int:
        return self._model.calls - self._drawn

    def parts(self, points: Array) -> Array:
        if not len(points):
            return self._model.parts(points)
        spent = self.calls - self._first_call + len(points)
        has_estimate = min(self._failed, self._drawn - self._failed) >= _LEAST_FAILURES
        probability = self.probability or has_estimate * self._failed / max(self._drawn, 1)
        if plain_cost(self._settings, probability) < max(spent / _EXPLORING_SHARE, _LEAST_CALLS):
            raise FailureIsCommon(probability)
        is_drawing = not self.probability and plain_cost(self._settings, 0.5) < np.inf
        owed = is_drawing * (_FIRST_POINTS + _SHARE * spent) - self._drawn
        size = int(max(min(owed, self.remaining - len(points) - 1), 0))
        plain = self._rng.standard_normal((size, self.dimension))
        parts = self._model.parts(np.vstack([points, plain]))
        self._drawn += size
        self._failed += int(np.count_nonzero(self.logic(parts[len(points) :]) <= 0))
        return parts[: len(points)]


def begin_plain(exploration: Exploration, goal: Goal, probability: float) -> State:
    """Start plain sampling, with half the points that this rough ``probability`` would need."""
    size = int(plain_calls(probability, goal) / 2) + 1
    return replace(State.after(exploration), fallback=Fallback(Estimator.PLAIN, size))


def missing_points(settings: Settings, state: State, fallback: Fallback) -> int:
    draws = state.estimate.draws
    missing = plain_calls(state.estimate.probability, settings.goal) - draws
    if missing <= 0 and settings.goal.met(state.estimate):
        return 0
    return int(np.clip(_SPARE * missing, draws / 20, 2 * draws)) + 1 if draws else fallback.size


def add_points(context: Context, settings: Settings, state: State, fallback: Fallback) -> State:
    """Add a batch of plain points. All the points so far are kept as one pass."""
    model = context.model
    before = state.estimate
    room = min(settings.most_rays - before.draws, model.remaining, BATCH_VALUES // model.dimension)
    size = int(max(min(missing_points(settings, state, fallback), room), 1))
    points = context.rng.standard_normal((size, model.dimension))
    parts = model.parts(points)
    fails = model.logic(parts) <= 0
    rays = before.rays
    members = None
    if model.logic.members:
        members = model.logic.failing_members(parts[fails] <= 0)
        members = members if rays.members is None else np.vstack([rays.members, members])
    failing = np.vstack([rays.boundary_points(), points[fails]])
    estimate = plain_estimate(failing, before.draws + size, members)
    return replace(state, estimate=estimate, fallback=replace(fallback, passes=(estimate,)))
