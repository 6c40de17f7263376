"""What a result keeps of a run of the engine, whatever its question."""

from dataclasses import dataclass, replace

import numpy as np

from otdirectional._core.estimates.estimate import FEW_RAYS, Doubt
from otdirectional._core.guides.surrogate import Surrogate
from otdirectional._core.protocols import Array

from .cases import are_near
from .planning import missing_checks
from .probes import next_probes
from .state import Obstacle, State, Task, Verification
from .table import Purpose
from .unanswered import are_gathered


@dataclass(frozen=True)
class Guidance:
    """``points`` are evaluated ones. The search lacks ``unsearched`` of those that were asked for.

    ``comparisons`` are predicted and true margins near the limit state. The surrogate was also
    taught rows that a journal ``recalled``.
    """

    surrogate: Surrogate | None
    comparisons: Array
    points: Array | None
    unsearched: int
    verifications: int
    obstacle: Obstacle | None
    is_handed_over: bool
    recalled: int = 0

    @classmethod
    def of(cls, task: Task, state: State, is_handed_over: bool) -> "Guidance":
        table, surrogate = state.table, state.guide.surrogate if state.guide else None
        is_met = (table.taught | (table.purposes == Purpose.SEARCH)) & table.is_known
        # With design parameters, a point searches only the designs near its own.
        guide = state.verification.guide if state.verification else state.guide
        is_met &= are_near(guide.cases if guide else (), table.points)
        return cls(
            # A copy of the process lacks its large cached matrices.
            surrogate and replace(surrogate, process=replace(surrogate.process)),
            np.vstack([np.empty((0, 2)), *state.comparisons]),
            table.points[is_met & bool(state.rounds), : task.inputs],
            max(task.search_size + 1 - table.count(Purpose.SEARCH), 0),
            state.verifications,
            state.obstacle,
            is_handed_over,
            state.recalled,
        )


def doubts_of(task: Task, state: State, verification: Verification) -> frozenset[Doubt]:
    is_unexplained = state.has_jump or bool(
        state.guide and next_probes(task, state, state.guide, is_learned=True)
    )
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


def progress_of(task: Task, state: State) -> float:
    """The share of the calls that have been made. Before any check, it is a usual one."""
    verification, calls = state.verification, state.table.calls
    if verification is None or verification.is_discredited:
        return 0.4
    missing = np.clip(missing_checks(task, verification.tally), 0, task.most_checks)
    return float(calls / (calls + missing))
