"""What a result is told of a run of the engine, whatever its question."""

from dataclasses import dataclass, field

import numpy as np

from otdirectional._core.estimates.estimate import FEW_RAYS, Doubt
from otdirectional._core.laws.scenarios import Scenarios
from otdirectional._core.proposals.cases import are_searching
from otdirectional._core.protocols import NEGLIGIBLE_SHARE, Array
from otdirectional._core.surrogates.predictor import Predictor
from otdirectional._core.verify.tally import Reported

from .checks import predicted_checks
from .planning import cost_of_learning, missing_checks, wanted_search
from .state import USUAL_GOAL, Obstacle, State, Task, Verification
from .table import Purpose
from .unanswered import are_gathered

# After its search, one probability usually takes this many calls.
_USUAL_CALLS = 70
# A run has usually made this share of its calls before its first checks.
_USUAL_PROGRESS = 0.4


@dataclass(frozen=True)
class Guidance:
    """The last ``surrogate`` of a run, and what the run has looked at.

    Attributes
    ----------
    comparisons
        Predicted and true margins near the limit state, of shape (points, 2).
    points, unsearched
        The evaluated points that could have met an unseen region, of shape (points, inputs), and
        how many points the search lacks.
    recalled
        The number of rows that came from other runs in a journal.
    scenarios, levels
        Any states of the run, and that of each of the ``points``.
    guide
        The name of the run's last guide.
    """

    surrogate: Predictor | None
    comparisons: Array
    points: Array | None
    unsearched: int
    verifications: int
    obstacle: Obstacle | None
    is_handed_over: bool
    recalled: int = 0
    is_adjoint_wrong: bool = False
    lacks_adjoint: bool = False
    scenarios: Scenarios = field(default_factory=Scenarios)
    levels: Array | None = None
    guide: str = "surrogate"

    @property
    def parts(self) -> int:
        """The number of parts that the surrogate predicts."""
        return self.surrogate.left_out_errors().shape[1] if self.surrogate else 0

    @classmethod
    def of(cls, task: Task, state: State, is_handed_over: bool) -> "Guidance":
        table = state.table
        forecast = state.verification.frozen if state.verification else state.forecast
        is_met = task.guide.searching_rows(task, state) & table.is_known
        # With design parameters, a point searches only the designs near its own.
        is_met &= are_searching(forecast.cases if forecast else (), table.points)
        origin = task.question.origin(forecast) if forecast else 0.0
        met = table.points[is_met & bool(state.rounds)]
        return cls(
            surrogate=state.forecast.predictor.compact() if state.forecast else None,
            comparisons=np.vstack([np.empty((0, 2)), *state.comparisons]),
            points=met[:, : task.inputs] - origin,
            unsearched=max(wanted_search(task, state) + 1 - table.count(Purpose.SEARCH), 0),
            verifications=state.verifications,
            obstacle=state.obstacle,
            is_handed_over=is_handed_over,
            recalled=state.recalled,
            is_adjoint_wrong=state.gradients.is_adjoint_wrong,
            scenarios=task.scenarios,
            levels=task.scenarios.levels_at(met),
            guide=task.guide.name,
        )


def doubts_of(
    task: Task, state: State, verification: Verification, reported: Reported | None = None
) -> frozenset[Doubt]:
    """Return the reasons not to trust the verification, or the figures ``reported`` from it."""
    is_refuted = reported is not None and reported.must_warn
    doubts = {
        Doubt.FEW_RAYS: verification.tally.checks < FEW_RAYS,
        Doubt.DISCREDITED: is_refuted or _is_in_question(task, state, verification),
        Doubt.GATHERED: are_gathered(task, state, verification),
        Doubt.UNVISITED: _lacks_a_level(task, state, verification),
    }
    return frozenset(doubt for doubt, holds in doubts.items() if holds)


def _lacks_a_level(task: Task, state: State, verification: Verification) -> bool:
    """Return whether the model has no value at some level whose weight could matter."""
    levels = task.scenarios.levels_at(state.table.points[state.table.is_known])
    pairs = zip(task.scenarios.discrete, levels.T, strict=True)
    unvisited = sum(np.delete(one.weights, own).sum() for one, own in pairs)
    return bool(unvisited > NEGLIGIBLE_SHARE * task.rarest(verification.frozen))


def _is_in_question(task: Task, state: State, verification: Verification) -> bool:
    has_open_lead = any(lead.is_alarming for lead in state.leads)
    return verification.is_discredited or has_open_lead or task.guide.has_doubts(task, state)


def is_finished(task: Task, state: State) -> bool:
    """Return whether the run has all that it was asked for."""
    verification = state.verification
    if verification is None or _is_in_question(task, state, verification):
        return False
    return missing_checks(task, verification.tally) <= 0


def calls_to_come(task: Task, state: State) -> float:
    """Return those beyond the pending round. Before any fit, they are those of a smooth model."""
    pending, forecast = state.pending, state.forecast
    if pending and pending.draw:
        return 0.0
    if forecast is None:
        tightness = USUAL_GOAL.variation / (task.planned_goal.variation or USUAL_GOAL.variation)
        return _USUAL_CALLS * task.question.usual_cost * tightness
    learning = cost_of_learning(task, state, forecast) - len(pending.points if pending else ())
    return max(learning, predicted_checks(task, forecast.prediction, is_perfect=True))


def progress_of(task: Task, state: State) -> float:
    """Return the share of the run's calls that have been made."""
    verification, calls = state.verification, state.table.calls
    if verification is None or verification.is_discredited:
        return _USUAL_PROGRESS
    missing = np.clip(missing_checks(task, verification.tally), 0, task.most_checks)
    return float(calls / (calls + missing))
