"""Keeps a run of the engine in the file of its queue, and finds it there again.

A stored run is this script's if its points still give the margins that they gave. That sees another
threshold, law, parameter or function around the queue, at no call of the solver. Its fingerprint
sees the functions of the question itself, such as a cost or a measured formula.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from otdirectional._core.engine.given import most_telling
from otdirectional._core.engine.state import State, Task
from otdirectional._core.engine.table import Purpose
from otdirectional._core.protocols import REACH, Array
from otdirectional._core.questions.given_data.question import GivenData
from otdirectional._model.calls.limit_state import LimitState
from otdirectional._model.calls.queues import PendingBatch, Study, Waiting, is_only_queued
from otdirectional._model.openturns.formulas import is_formula
from otdirectional._storage.keys import study_key
from otdirectional._storage.sealed import sealed, unsealed

from .attempt import Attempt, Memory
from .method import Setup
from .samples import Evaluations

# A model that is no queue or formula is called at the two points nearest to the limit state, and at
# the two widest.
_PAID_POINTS = 4
# A stored margin may be off by this share of a usual one, as on another processor.
_SAME_MARGIN = 1e-8
# A fingerprint has so many points, and two are the same to this share of each number.
_PROBES = 200
_SAME_PRINT = 1e-6


def key_of(task: Task, model: LimitState, helps: tuple[object, ...]) -> bytes:
    """The key leaves out targets, caps, workers and the search's size, which may change."""
    probes = model.space.to_physical(np.outer([-6.07, 6.07], np.ones(model.dimension)))
    return study_key(task.question.identity, task.logic, helps, probes)


def fingerprint(task: Task) -> Array:
    """Evaluate the functions of the question itself at fixed points."""
    dimension = task.random_inputs + task.question.parameters
    angles = np.outer(1 + np.arange(_PROBES), np.sqrt(2 + np.arange(dimension)))
    return task.question.fingerprint(REACH * np.cos(angles))


class Shelf:
    """A shelf is the place in a queue where one run of the engine is kept."""

    def __init__(self, key: bytes, task: Task, setup: Setup, pending_batch: PendingBatch) -> None:
        self._key = key
        self._task = task
        self._setup = setup
        self._pending_batch = pending_batch
        self._fingerprint = fingerprint(task)
        self._row: int | None = None
        self._stage: tuple[object, ...] | None = None

    def find(self, new: Attempt) -> Attempt | None:
        """Return the stored attempt that this script goes on with, under the ``new`` one's seed."""
        for study in self._pending_batch.queues[0].studies(self._key):
            kept = unsealed(study.state)
            attempt = replace(
                new,
                before=Memory.from_state(kept["attempt"]["before"]),
                checkpoint=kept["attempt"]["checkpoint"],
                cap=kept["attempt"].get("cap", new.cap),
            )
            if self._is_alike(kept, attempt) and self._still_holds(attempt):
                if self._setup.guards.keeps_sample and attempt.before.evaluations is None:
                    attempt.before.evaluations = self._evaluations(attempt)
                self._row = study.row
                self._stage = _stage_of(attempt)
                return attempt
        return None

    def study(self, attempt: Attempt, memory_names: tuple[str, ...]) -> Study | None:
        """Return what the queue must keep of this attempt, or None if there is nothing new."""
        if attempt.checkpoint is None or _stage_of(attempt) == self._stage:
            return None
        state = _state_of(attempt)
        if not state.rounds and (len(state.table) or state.cheap_run is not None):
            # It has only margins that the user gave, by which it could not be known again.
            return None
        before = replace(attempt.before, result=None).as_state(memory_names)
        kept = {
            "attempt": {"checkpoint": attempt.checkpoint, "before": before, "cap": attempt.cap},
            "policy": self._setup.guards.nan_policy,
            "digests": [queue.digest() for queue in self._pending_batch.queues],
            "fingerprint": self._fingerprint,
        }
        return Study(self._row, self._key, sealed(kept))

    def _is_alike(self, kept: dict[str, Any], attempt: Attempt) -> bool:
        """Tell whether no result was withdrawn, and the NaN policy and the question still fit."""
        assert attempt.checkpoint is not None
        digests = zip(self._pending_batch.queues, kept["digests"], strict=False)
        if not all(queue.digest(digest[0]) == digest for queue, digest in digests):
            return False
        if attempt.checkpoint.ledger.nan_points and kept["policy"] != self._setup.guards.nan_policy:
            return False
        scenarios = _state_of(attempt).scenarios
        if scenarios and not scenarios.are_like(self._task.scenarios):
            return False
        before, now = kept.get("fingerprint"), self._fingerprint
        if before is None:
            # Queue format 1 has no fingerprint, so a finished run on a measured formula is redone.
            question = self._task.question
            measurements = question.data.measurements if isinstance(question, GivenData) else ()
            has_formula = any(one.is_exact for one in measurements)
            return bool(_state_of(attempt).pending) or not has_formula
        if now.shape != before.shape:
            return False
        return np.allclose(now, before, _SAME_PRINT, 0.0, equal_nan=True)

    def _still_holds(self, attempt: Attempt) -> bool:
        """Tell whether the stored points still give the margins that they gave."""
        task = self._task.over(attempt.before.bundles)
        table = _state_of(attempt).table
        table = table[(table.purposes != Purpose.GIVEN) & np.isfinite(table.values).all(axis=1)]
        if not len(table):
            return True
        model = self._stored_model(attempt)
        is_free = all(is_formula(one) or is_only_queued(one) for one in model.margin.models)
        rows = table if is_free else most_telling(task, table)[:_PAID_POINTS]
        try:
            gaps = np.abs(np.hstack(task.split(model.evaluate(rows.points))[:2]) - rows.values)
        except Waiting:
            return False
        allowed = _SAME_MARGIN * (np.median(np.abs(table.values), axis=0) + np.abs(rows.values))
        return bool((gaps <= allowed).all())

    def _evaluations(self, attempt: Attempt) -> Evaluations:
        """Read from the queue the evaluations of a run that has not kept them so far."""
        table = _state_of(attempt).table
        model = self._stored_model(attempt)
        model.evaluate(table.points[table.purposes != Purpose.GIVEN])
        return Evaluations.of(model, None)

    def _stored_model(self, attempt: Attempt) -> LimitState:
        """Return the model as the stored run had it, but with no cap. It makes no point pending."""
        assert attempt.checkpoint is not None
        guards = replace(
            self._setup.guards,
            most_calls=np.inf,
            batch_size=None,
            uses_gradient=False,
            nan_policy="unknown",
        )
        unposted = replace(self._pending_batch, missing={})
        model = LimitState(self._setup.event, guards, pending_batch=unposted)
        model.resume(attempt.checkpoint.ledger)
        model.use_scenarios(_state_of(attempt).scenarios)
        model.margin.scales = attempt.before.scales
        model.use_bundles(attempt.before.bundles)
        model.keeps_nan = True
        return model


def _state_of(attempt: Attempt) -> State:
    assert attempt.before.engine is not None
    return attempt.before.engine


def _stage_of(attempt: Attempt) -> tuple[object, ...]:
    """Return a value that changes whenever a run has more to keep."""
    state = _state_of(attempt)
    return state.rounds, state.pending and len(state.pending.points), attempt.before.is_handed_over
