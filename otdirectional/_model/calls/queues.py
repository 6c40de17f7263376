"""How a run deals with a model whose values come later, from a file."""

import contextlib
import sys
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import openturns as ot

from otdirectional._core.protocols import Array
from otdirectional._model.openturns.python_objects import models_inside

from .archives import Archive
from .errors import RunEnded


class Waiting(RunEnded):
    """A queue has no result for some points of the batch."""


class Study(NamedTuple):
    """A queue keeps a run's ``state`` under a ``key``. A new study has no ``row`` yet."""

    row: int | None
    key: bytes
    state: bytes


class Queue(Archive):
    """A Python model of ours that waits for its values, and keeps the runs that wait with it."""

    # Looking for one in a large event takes time, which a script that has none is spared.
    exists = False

    def __new__(cls, *_: Any) -> "Queue":
        Queue.exists = True
        return super().__new__(cls)

    @property
    def identity(self) -> tuple[Any, ...]:
        raise NotImplementedError

    def seed(self, offered: list[int]) -> list[int]:
        """Return the seed of the first run on this queue's file."""
        raise NotImplementedError

    def has_asked_for(self, keys: Iterable[bytes]) -> bool:
        """Tell whether all these points are pending or solved."""
        raise NotImplementedError

    def studies(self, key: bytes) -> list[Study]:
        """Return the studies that have this key, the latest first."""
        raise NotImplementedError

    def digest(self, last_row: int | None = None) -> tuple[int, int]:
        """Return the results' last row, and a sum that changes if one up to there is withdrawn."""
        raise NotImplementedError

    def post(self, keys: list[bytes], round_number: int, study: Study | None) -> None:
        """Make these points pending and keep the study, both or neither."""
        raise NotImplementedError


def queues_in(evaluation: Any) -> list[Queue]:
    if not (Queue.exists and isinstance(evaluation, ot.Evaluation)):
        return []
    return [model for model in models_inside(evaluation) if isinstance(model, Queue)]


def is_only_queued(evaluation: Any) -> bool:
    """Tell whether it holds a queue, and no other Python model."""
    models = models_inside(evaluation) if isinstance(evaluation, ot.Evaluation) else []
    return bool(models) and all(isinstance(model, Queue) for model in models)


@dataclass
class PendingBatch:
    """Here the distinct ``queues`` of an event tell its run what the last batch lacks.

    ``missing`` has the keys with no result, by queue. ``lost`` marks rows that were given up.
    """

    queues: list[Queue]
    missing: dict[tuple[Any, ...], dict[bytes, None]] = field(default_factory=dict)
    lost: list[Array] = field(default_factory=list)

    @classmethod
    def of(cls, evaluations: list[ot.Evaluation]) -> "PendingBatch | None":
        queues = {queue.identity: queue for one in evaluations for queue in queues_in(one)}
        return cls(list(queues.values())) if queues else None

    @property
    def waiting(self) -> int:
        return sum(map(len, self.missing.values()))

    @property
    def is_posted(self) -> bool:
        """Tell whether an earlier run has made all the missing points pending."""
        return all(one.has_asked_for(self.missing.get(one.identity, {})) for one in self.queues)

    def lost_rows(self, size: int) -> Array:
        masks = [mask for mask in self.lost if len(mask) == size]
        return np.asarray(np.any([np.zeros(size, dtype=bool), *masks], axis=0))

    def post(self, round_number: int, study: Study | None) -> None:
        """Post the missing points. The study goes first, so a kill leaves no point unclaimed."""
        for queue in self.queues:
            keys = list(self.missing.get(queue.identity, {}))
            if keys or study:
                queue.post(keys, round_number, study)
            study = None


_PENDING_BATCH: ContextVar[PendingBatch | None] = ContextVar("pending_batch", default=None)


def current_pending_batch() -> PendingBatch | None:
    return _PENDING_BATCH.get()


@contextlib.contextmanager
def collecting_pending(pending_batch: PendingBatch) -> Iterator[None]:
    """Collect the points that queues lack, and swallow the exception by which they say so."""

    # Before 1.28, OpenTURNS prints each exception that goes through it.
    def quietly(kind: type[BaseException], *rest: Any) -> None:
        if kind is not Waiting:
            hook(kind, *rest)

    token = _PENDING_BATCH.set(pending_batch)
    hook = sys.excepthook
    sys.excepthook = quietly
    try:
        yield
    except Exception:
        if not pending_batch.waiting:
            raise
    finally:
        sys.excepthook = hook
        _PENDING_BATCH.reset(token)
