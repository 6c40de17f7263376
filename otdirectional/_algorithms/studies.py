"""Keeps a run of the engine in the file of its queue, and finds it there again.

A stored run is this script's if its points still give the margins that they gave. That sees another
threshold, law, parameter or function around the queue, at no call of the solver. Its fingerprint
sees the functions of the question itself, such as a cost or a measured formula.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from otdirectional._core.engine.given import most_telling
from otdirectional._core.engine.state import State, Task
from otdirectional._core.engine.table import Purpose
from otdirectional._core.protocols import REACH, Array
from otdirectional._core.questions.given_data.question import GivenData
from otdirectional._model.calls.limit_state import Guards, LimitState
from otdirectional._model.calls.queues import PendingBatch, Study, Waiting, is_only_queued
from otdirectional._model.openturns.formulas import is_formula
from otdirectional._storage.keys import study_key
from otdirectional._storage.sealed import sealed, unsealed

from .samples import Evaluations

# A model that is no queue or formula is called at the two points nearest to the limit state, and at
# the two widest.
_PAID_POINTS = 4
# Their margins may differ by this share of a usual one, as another processor's do.
_SAME_MARGIN = 1e-8
# A fingerprint has so many points, and two are the same to this share of each number.
_PROBES, _SAME_PRINT = 200, 1e-6


def key_of(task: Task, model: LimitState, helps: tuple[object, ...]) -> bytes:
    """Targets, caps, workers and the search's size may change in the course of one study."""
    probes = model.space.to_physical(np.outer([-6.07, 6.07], np.ones(model.dimension)))
    return study_key(task.question.identity, task.logic, helps, probes)


def fingerprint(task: Task) -> Array:
    angles = np.outer(1 + np.arange(_PROBES), np.sqrt(2 + np.arange(task.dimension)))
    return task.question.fingerprint(REACH * np.cos(angles))


def found(
    key: bytes,
    own_print: Array,
    task: Task,
    event: ot.RandomVector,
    guards: Guards,
    pending_batch: PendingBatch,
) -> tuple[int | None, dict[str, Any]] | None:
    """The row and the attempt of the study that this script goes on with."""
    for study in pending_batch.queues[0].studies(key):
        kept = unsealed(study.state)
        digests = zip(pending_batch.queues, kept["digests"], strict=False)
        is_whole = all(queue.digest(digest[0]) == digest for queue, digest in digests)
        has_nan = kept["attempt"]["checkpoint"].ledger.nan_points
        is_read_alike = kept["policy"] == guards.nan_policy or not has_nan
        is_alike = is_whole and is_read_alike and _asks_the_same(kept, own_print, task)
        # Version 0.3 ran with no scenarios, whatever the law.
        scenarios = kept["attempt"]["before"]["engine"].scenarios
        is_alike = is_alike and (not scenarios or scenarios.are_like(task.scenarios))
        if is_alike and _still_holds(kept["attempt"], task, event, guards, pending_batch):
            return study.row, kept["attempt"]
    return None


def stored(
    row: int | None,
    key: bytes,
    attempt: dict[str, Any],
    policy: str,
    own_print: Array,
    pending_batch: PendingBatch,
) -> Study | None:
    """None if it has margins of given points alone, by which it could not be known again."""
    state: State = attempt["before"]["engine"]
    if not state.rounds and (len(state.table) or state.cheap_run is not None):
        return None
    own = {"checkpoint": attempt["checkpoint"], "before": attempt["before"] | {"result": None}}
    own["cap"] = attempt["cap"]
    digests = [queue.digest() for queue in pending_batch.queues]
    facts = {"policy": policy, "digests": digests, "fingerprint": own_print}
    return Study(row, key, sealed({"attempt": own} | facts))


def evaluations(
    attempt: dict[str, Any], event: ot.RandomVector, guards: Guards, pending_batch: PendingBatch
) -> Evaluations:
    """Those of a study that has not kept them so far, from its queue."""
    table, model = (
        attempt["before"]["engine"].table,
        _model_of(attempt, event, guards, pending_batch),
    )
    model.evaluate(table.points[table.purposes != Purpose.GIVEN])
    return Evaluations.of(model, None)


def stage_of(attempt: dict[str, Any]) -> tuple[object, ...]:
    """It differs once a run has more to keep."""
    memory = attempt["before"]
    state: State = memory["engine"]
    return state.rounds, state.pending and len(state.pending.points), memory["is_handed_over"]


def _asks_the_same(kept: dict[str, Any], now: Array, task: Task) -> bool:
    before = kept.get("fingerprint")
    if before is None:
        # Queue format 1 has none. Its answer is not given again if a measured formula shaped it.
        data = task.question.data if isinstance(task.question, GivenData) else None
        is_waiting = bool(kept["attempt"]["before"]["engine"].pending)
        return is_waiting or not (data and any(one.is_exact for one in data.measurements))
    return now.shape == before.shape and np.allclose(now, before, _SAME_PRINT, 0.0, equal_nan=True)


def _model_of(
    attempt: dict[str, Any], event: ot.RandomVector, guards: Guards, pending_batch: PendingBatch
) -> LimitState:
    """As it was in the stored run, but with no cap. It makes no point pending."""
    free = replace(guards, most_calls=np.inf, batch_size=None, uses_gradient=False)
    model = LimitState(
        event, replace(free, nan_policy="unknown"), pending_batch=replace(pending_batch, missing={})
    )
    model.resume(attempt["checkpoint"].ledger)
    model.use_scenarios(attempt["before"]["engine"].scenarios)
    model.margin.scales, model.keeps_nan = attempt["before"]["scales"], True
    return model


def _still_holds(
    attempt: dict[str, Any],
    task: Task,
    event: ot.RandomVector,
    guards: Guards,
    pending_batch: PendingBatch,
) -> bool:
    table = attempt["before"]["engine"].table
    table = table[(table.purposes != Purpose.GIVEN) & np.isfinite(table.values).all(axis=1)]
    if not len(table):
        return True
    model = _model_of(attempt, event, guards, pending_batch)
    is_free = all(is_formula(one) or is_only_queued(one) for one in model.margin.models)
    rows = table if is_free else most_telling(task, table)[:_PAID_POINTS]
    try:
        gaps = np.abs(np.hstack(task.split(model.evaluate(rows.points))[:2]) - rows.values)
    except Waiting:
        return False
    allowed = _SAME_MARGIN * (np.median(np.abs(table.values), axis=0) + np.abs(rows.values))
    return bool((gaps <= allowed).all())
