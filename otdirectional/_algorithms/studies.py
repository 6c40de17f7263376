"""Keeps a run of the engine in the file of its queue, and finds it there again.

A stored run is this script's if a few of its points still give the margins that they gave. That
sees another threshold, law, parameter or function around the queue, at no call of the solver.
"""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from otdirectional._core.engine.given import most_telling
from otdirectional._core.engine.state import State, Task
from otdirectional._core.engine.table import Purpose
from otdirectional._model.calls.limit_state import Guards, LimitState
from otdirectional._model.calls.queues import Desk, Study, Waiting
from otdirectional._storage.sealed import sealed, unsealed

# The two points nearest to the limit state, and the two widest.
_WITNESSES = 4
# Their margins may differ by this share of a usual one, as another processor's do.
_SAME_MARGIN = 1e-8


def key_of(task: Task, model: LimitState, helps: tuple[object, ...]) -> bytes:
    """Targets, caps, workers and the search's size may change in the course of one study."""
    probes = model.space.to_physical(np.outer([-6.07, 6.07], np.ones(task.dimension)))
    facts = task.question, task.logic, helps, [f"{number:.3e}" for number in probes.ravel()]
    return hashlib.sha256(repr(facts).encode()).digest()


def found(
    key: bytes, task: Task, event: ot.RandomVector, guards: Guards, desk: Desk
) -> tuple[int | None, dict[str, Any]] | None:
    """The row and the attempt of the study that this script goes on with."""
    for study in desk.queues[0].studies(key):
        kept = unsealed(study.state)
        digests = zip(desk.queues, kept["digests"], strict=False)
        is_whole = all(queue.digest(digest[0]) == digest for queue, digest in digests)
        has_nan = kept["attempt"]["checkpoint"].ledger.nan_points
        is_read_alike = kept["policy"] == guards.nan_policy or not has_nan
        if is_whole and is_read_alike and _still_holds(kept["attempt"], task, event, guards, desk):
            return study.row, kept["attempt"]
    return None


def stored(
    row: int | None, key: bytes, attempt: dict[str, Any], policy: str, desk: Desk
) -> Study | None:
    """None if it has margins of given points alone, by which it could not be known again."""
    state: State = attempt["before"]["engine"]
    if not state.rounds and (len(state.table) or state.cheap_run is not None):
        return None
    own = {"checkpoint": attempt["checkpoint"], "before": attempt["before"] | {"result": None}}
    digests = [queue.digest() for queue in desk.queues]
    return Study(row, key, sealed({"attempt": own, "policy": policy, "digests": digests}))


def stage_of(attempt: dict[str, Any]) -> tuple[object, ...]:
    """It differs once a run has more to keep."""
    memory = attempt["before"]
    state: State = memory["engine"]
    return state.rounds, state.pending and len(state.pending.points), memory["is_handed_over"]


def _still_holds(
    attempt: dict[str, Any], task: Task, event: ot.RandomVector, guards: Guards, desk: Desk
) -> bool:
    table = attempt["before"]["engine"].table
    table = table[(table.purposes != Purpose.GIVEN) & np.isfinite(table.values).all(axis=1)]
    if not len(table):
        return True
    free = Guards(nan_policy="unknown", parameters=guards.parameters, data=guards.data)
    model, rows = LimitState(event, free, desk=replace(desk, missing={})), most_telling(task, table)
    model.resume(attempt["checkpoint"].ledger)
    model.margin.scales, model.keeps_nan = attempt["before"]["scales"], True
    try:
        gaps = np.abs(
            np.hstack(task.split(model.evaluate(rows.points[:_WITNESSES]))[:2])
            - rows.values[:_WITNESSES]
        )
    except Waiting:
        return False
    return bool((gaps <= _SAME_MARGIN * np.median(np.abs(table.values), axis=0)).all())
