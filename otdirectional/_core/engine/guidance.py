"""What a result keeps of a run of the engine, whatever its question."""

from dataclasses import dataclass, replace

import numpy as np

from otdirectional._core.estimates.estimate import FEW_RAYS, Doubt
from otdirectional._core.protocols import Array
from otdirectional._core.surrogates.surrogate import Surrogate
from otdirectional._core.verify.tally import Reported

from .cases import are_searching
from .checks import predicted_checks
from .gradient_policy import unfollowed_failures
from .planning import cost_of_learning, missing_checks, wanted_search
from .probes import next_probes
from .state import USUAL_GOAL, Obstacle, State, Task, Verification
from .table import Purpose
from .unanswered import are_gathered

# After its search, one probability usually takes this many calls, and a parameter thrice as many.
_USUAL_CALLS = 70
_USUAL_CASES = 3


@dataclass(frozen=True)
class Guidance:
    """``points`` are evaluated ones. The search lacks ``unsearched`` of those that were asked for.

    ``comparisons`` are predicted and true margins near the limit state. The surrogate was also
    fitted to rows that a journal ``recalled``.
    """

    surrogate: Surrogate | None
    comparisons: Array
    points: Array | None
    unsearched: int
    verifications: int
    obstacle: Obstacle | None
    is_handed_over: bool
    recalled: int = 0
    is_adjoint_wrong: bool = False
    lacks_adjoint: bool = False

    @classmethod
    def of(cls, task: Task, state: State, is_handed_over: bool) -> "Guidance":
        table, surrogate = state.table, state.guide.surrogate if state.guide else None
        is_met = (table.in_training_set | (table.purposes == Purpose.SEARCH)) & table.is_known
        # With design parameters, a point searches only the designs near its own.
        guide = state.verification.guide if state.verification else state.guide
        is_met &= are_searching(guide.cases if guide else (), table.points)
        return cls(
            # A copy of the process lacks its large cached matrices.
            surrogate and replace(surrogate, process=replace(surrogate.process)),
            np.vstack([np.empty((0, 2)), *state.comparisons]),
            table.points[is_met & bool(state.rounds), : task.inputs]
            - (guide.centre if guide else 0.0),
            max(wanted_search(task, state) + 1 - table.count(Purpose.SEARCH), 0),
            state.verifications,
            state.obstacle,
            is_handed_over,
            state.recalled,
            state.gradients.is_adjoint_wrong,
        )


def reported_doubts(reported: Reported) -> frozenset[Doubt]:
    return frozenset({Doubt.DISCREDITED} if reported.must_warn else ())


def doubts_of(task: Task, state: State, verification: Verification) -> frozenset[Doubt]:
    is_unexplained = state.has_jump or bool(
        state.guide and next_probes(task, state, state.guide, is_learned=True)
    )
    if state.guide and len(state.gradients.usable):
        is_unexplained |= bool(unfollowed_failures(task, state, state.guide))
    is_unexplained |= any(lead.is_alarming for lead in state.leads)
    doubts = {
        Doubt.FEW_RAYS: verification.tally.checks < FEW_RAYS,
        Doubt.DISCREDITED: verification.is_discredited or is_unexplained,
        Doubt.GATHERED: are_gathered(task, state, verification),
    }
    return frozenset(doubt for doubt, holds in doubts.items() if holds)


def is_finished(task: Task, state: State) -> bool:
    """Whether the run has all that it was asked for, or could use no more calls."""
    verification = state.verification
    if verification is None or Doubt.DISCREDITED in doubts_of(task, state, verification):
        return False
    return missing_checks(task, verification.tally) <= 0


def calls_to_come(task: Task, state: State) -> float:
    """Beyond the pending round. With no surrogate yet, they are those of a smooth model."""
    pending = state.pending
    if pending and pending.draw:
        return 0.0
    if state.guide is None:
        cases = _USUAL_CASES if task.question.parameters else task.question.decades / 2
        return (
            _USUAL_CALLS
            * max(cases, 1)
            * USUAL_GOAL.variation
            / (task.planned_goal.variation or USUAL_GOAL.variation)
        )
    prediction = state.guide.prediction
    perfect = replace(prediction, check_variances=0 * prediction.check_variances)
    checks = predicted_checks(task, perfect)
    return max(
        cost_of_learning(task, state, state.guide) - len(pending.points if pending else ()), checks
    )


def progress_of(task: Task, state: State) -> float:
    """The share of the calls that have been made. Before any check, it is a usual one."""
    verification, calls = state.verification, state.table.calls
    if verification is None or verification.is_discredited:
        return 0.4
    missing = np.clip(missing_checks(task, verification.tally), 0, task.most_checks)
    return float(calls / (calls + missing))
