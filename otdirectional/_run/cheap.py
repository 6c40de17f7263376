"""What a run does with a cheap model: it prices it, and lets it take turns as the guide."""

import contextlib
from dataclasses import replace

import numpy as np
import openturns as ot

from otdirectional._core.borrowed import lending
from otdirectional._core.engine.driver import rehearsed
from otdirectional._core.engine.guide import Guide
from otdirectional._core.engine.state import State, Task
from otdirectional._core.guides.kriging.fitting import MANY_INPUTS
from otdirectional._core.guides.kriging.guide import Kriging
from otdirectional._core.guides.score.guide import Score
from otdirectional._core.protocols import TINY, Array
from otdirectional._model.calls.archives import are_archived
from otdirectional._model.calls.cheap import CheapModel

from .method import Run

# Stored runs hold these keys. A run starts at one of the first three, and goes on in this order.
GUIDES: dict[str, Guide] = {
    "kriging on trial": Kriging(is_on_trial=True),
    "score": Score(is_last=False),
    "kriging": Kriging(),
    "last score": Score(is_last=True),
}
# A model whose calls are read from a file cannot be timed, and is taken to need so many seconds.
_UNTIMED_SECONDS = 3600.0
# A measured cost is at least this. Below it no plan changes, and a timing is mostly noise.
_LEAST_COST = 1e-4
# If its first batch takes fewer seconds than this, one so many times larger is timed too.
_SHORT_BATCH, _LARGER_BATCH = 0.1, 20
# The cheap model's calls may take this share of a time limit, and one batch of them this share.
_TIME_SHARE, _BATCH_SHARE = 0.6, 0.05


class CheapHelp:
    """The cheap model of one run. Its ``cost`` in real calls is None if it must be measured."""

    def __init__(self, run: Run, function: ot.Function, cost: float | None) -> None:
        self._run = run
        self._cost = cost
        seconds = _BATCH_SHARE * run.setup.seconds if run.setup.seconds > 0 else np.inf
        self.model = CheapModel(run.model, function, seconds, run.monitor.show_cheap_calls)

    def lent(self) -> contextlib.AbstractContextManager[None]:
        """Lend the cheap model to the records that predict by it."""
        return lending(
            score=self.model.score, cheap_parts=self.model.parts, time_shares=self._time_shares
        )

    def with_turns(self, task: Task, state: State) -> State:
        """Return a first state with its guides in their order.

        A Gaussian process goes first, and is on trial if it has failed to learn the cheap model.
        Among many inputs the score goes first, since it needs no call for each.
        """
        can_score = Score.can_serve(task)
        keys = tuple(GUIDES)
        if can_score and task.inputs >= MANY_INPUTS and not task.has_adjoint:
            return replace(state, turns=keys[keys.index("score") :])
        state = rehearsed(task, state, self.model.answers)
        first = 0 if state.cheap_run is None else keys.index("kriging")
        return replace(state, turns=keys[first:]) if can_score else state

    def cost(self, points: Array) -> float:
        """Return the user's cost, or else the ratio of the two times, to a power of ten."""
        self.model.score(points)
        is_timed = self._cost is None or self._run.setup.seconds > 0
        if is_timed and self.model.seconds_per_call * len(points) < _SHORT_BATCH:
            # A vectorised model takes hardly longer for many points, and the pools ask for many.
            self.model.answers(points.repeat(_LARGER_BATCH, axis=0))
        if self._cost is not None:
            return self._cost
        model = self._run.model
        seconds = self._run.monitor.seconds_per_call
        if seconds is None or model.pending_batch or are_archived(model.given_models):
            seconds = _UNTIMED_SECONDS
        ratio = max(self.model.seconds_per_call / (seconds + TINY), _LEAST_COST)
        return float(10 ** np.round(np.log10(ratio)))

    def _time_shares(self, calls: Array) -> Array:
        """Return the time of so many cheap calls, over that which the time limit allows them."""
        limit = self._run.setup.seconds
        seconds = calls * self.model.seconds_per_call
        return seconds / (_TIME_SHARE * limit) if limit > 0 else 0 * seconds
