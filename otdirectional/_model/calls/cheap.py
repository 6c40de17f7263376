"""A cheap model in place of the real one: counted, timed, and remembered."""

import time
from collections.abc import Callable

import numpy as np
import openturns as ot

from otdirectional._core.protocols import BATCH_VALUES, Array
from otdirectional._model.openturns.formulas import apply_outer

from .limit_state import LimitState
from .other_sources import answers_of
from .threads import users_threads

# Where it gives no value, neighbours this far off are asked in turn.
_NEIGHBOURS = 1e-3, -3e-3, 1e-2, -3e-2
# One batch holds at most so many inputs or outputs.
_BATCH_VALUES = 4 * BATCH_VALUES
# The scores of so many points are remembered.
_MOST_REMEMBERED = 2_000_000


class CheapModel:
    """Calls ``function`` at the points of the ``model``, in batches of at most so many ``seconds``.

    After each batch, ``on_calls`` receives the number of cheap calls so far.
    """

    def __init__(
        self,
        model: LimitState,
        function: ot.Function,
        seconds: float,
        on_calls: Callable[[int], None],
    ) -> None:
        self._model = model
        self._on_calls = on_calls
        self._evaluation = function.getEvaluation()
        self._most_seconds = seconds
        self._scores: dict[int, float] = {}
        self._fastest = np.inf

    @property
    def seconds_per_call(self) -> float:
        """The time of a call in the fastest batch so far, or 0 before the first."""
        return self._fastest if self._fastest < np.inf else 0.0

    def answers(self, points: Array) -> Array:
        """Return what the model's would be. An undefined margin counts as safe."""
        answers = np.vstack([self._called(batch) for batch in self._batches(points)])
        parts = answers[:, : self._model.logic.size]
        parts[np.isnan(parts)] = np.inf
        return answers

    def parts(self, points: Array) -> Array:
        """Return the parts' margins. One that no neighbour has either counts as failed."""
        return np.vstack([self._filled(batch) for batch in self._batches(points)])

    def score(self, points: Array) -> Array:
        """Return the event's margin, and call the function only at points that are new."""
        keys = _keys(points)
        scores = np.array([self._scores.get(key, np.nan) for key in keys])
        rows = np.flatnonzero(np.isnan(scores))
        for batch in self._batches(rows) if len(rows) else ():
            scores[batch] = self._model.logic(self._filled(points[batch]))
        if len(self._scores) > _MOST_REMEMBERED:
            self._scores.clear()
        self._scores.update(zip(keys, scores.tolist(), strict=True))
        return scores

    def _batches(self, rows: Array) -> list[Array]:
        width = max(self._model.dimension, self._evaluation.getOutputDimension())
        size = min(_BATCH_VALUES / width, self._most_seconds / (self.seconds_per_call + 1e-12))
        return np.array_split(rows, max(int(np.ceil(len(rows) / max(size, 1))), 1))

    def _filled(self, points: Array) -> Array:
        size = self._model.logic.size
        parts = self._called(points)[:, :size]
        way = np.cos(np.arange(points.shape[1])) / np.sqrt(points.shape[1])
        for distance in _NEIGHBOURS:
            rows = np.isnan(parts).any(axis=1)
            if not rows.any():
                return parts
            parts[rows] = self._called(points[rows] + distance * way)[:, :size]
        return np.where(np.isnan(parts), -np.inf, parts)

    def _called(self, points: Array) -> Array:
        model = self._model
        model.checkpoint()
        physical = model.space.to_physical(points)[:, : model.space.inputs]
        with users_threads():
            start = time.perf_counter()
            outputs = apply_outer(self._evaluation, physical)
            self._fastest = min(self._fastest, (time.perf_counter() - start) / len(points))
            model.cheap_calls += len(points)
            self._on_calls(model.cheap_calls)
            return answers_of(model, physical, outputs, undefined=np.nan)


def _keys(points: Array) -> list[int]:
    """Return a hash of each row, in whole numbers, so that it does not depend on the batch."""
    bits = np.ascontiguousarray(points, dtype=float).view(np.uint64)
    factors = np.random.default_rng(0).integers(2**63, size=points.shape[1], dtype=np.uint64)
    return list(((bits ^ (bits >> np.uint64(29))) @ (factors | np.uint64(1))).tolist())
