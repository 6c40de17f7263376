"""The user's event as the core sees it: batched, counted, capped and guarded."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import openturns as ot

from otdirectional._core.protocols import Array

from .events import EventMargin, input_space
from .formulas import apply_outer, holds_python, is_undefined_formula, without_throwing
from .inputs import WIDE_CLIP, mass_beyond

NAN_POLICIES = ("error", "failed", "safe")
# Clipping must change the probability by less than this share of it.
CLIP_SHARE = 0.01


class CallCapReached(Exception):
    """The next batch does not fit under the call cap."""


class ClipWidened(Exception):
    """The inputs may now go further, so the margins seen so far no longer all hold."""


@dataclass(frozen=True)
class Guards:
    """Limits on the model calls, and what to make of a NaN."""

    most_calls: float = np.inf
    batch_size: int | None = None
    nan_policy: str = "error"


class LimitState:
    """Margins of an event at standard Gaussian points.

    ``checkpoint`` receives the calls so far before each model call, and may end the run by raising.
    """

    def __init__(
        self,
        event: ot.RandomVector,
        guards: Guards = Guards(),
        checkpoint: Callable[[int], None] = lambda calls: None,
    ) -> None:
        self.space = input_space(event)
        self.space.verify()
        self.dimension = self.space.dimension
        self.calls = 0
        self.failures = 0
        self.nan_points = 0
        self._guards, self._checkpoint = guards, checkpoint
        self.margin = EventMargin(event, apply_outer)
        self.logic = self.margin.combine
        self._origin: Array | None = None
        self._clipped = False

    @property
    def remaining(self) -> float:
        return self._guards.most_calls - self.calls

    @property
    def origin(self) -> float:
        return float(self.logic(self.origin_parts[None])[0])

    @property
    def origin_parts(self) -> Array:
        if self._origin is None:
            self._origin = self._evaluate(np.zeros((1, self.dimension)))[0]
        return self._origin

    def __call__(self, points: Array) -> Array:
        return self.logic(self.parts(points))

    def parts(self, points: Array) -> Array:
        if self._origin is not None or not len(points):
            return self._evaluate(points)
        # The origin rides with the first batch, which saves the user one wait.
        parts = self._evaluate(np.vstack([np.zeros(self.dimension), points]))
        self._origin = parts[0].copy()
        return parts[1:]

    def require(self, probability: float) -> None:
        hidden = mass_beyond(self.space.clip, self.dimension)
        if self.space.clip < WIDE_CLIP and hidden > CLIP_SHARE * probability:
            self.space.clip = WIDE_CLIP
            if self._clipped:
                raise ClipWidened

    def resume(self, calls: int, nan_points: int, clip: float) -> None:
        """Go on from a run that found failure, whose points may have been clipped."""
        self.calls, self.nan_points, self.space.clip = calls, nan_points, clip
        self.failures, self._clipped = 1, True

    def checkpoint(self) -> None:
        """Raises if the run must end."""
        self._checkpoint(self.calls)

    def pin(self, values: dict[int, float]) -> None:
        """Hold some inputs at physical values from now on."""
        self.space.pinned, self._origin = dict(values), None

    def _evaluate(self, points: Array) -> Array:
        if self.dimension == 1:
            # All rays are one of two, so many points repeat.
            distinct, copy_of = np.unique(points[:, 0], return_inverse=True)
            return self._evaluate_in_batches(distinct[:, None])[copy_of]
        return self._evaluate_in_batches(points)

    def _evaluate_in_batches(self, points: Array) -> Array:
        if len(points) > self.remaining:
            raise CallCapReached
        if not len(points):
            return np.empty((0, self.logic.size))
        size = self._guards.batch_size or len(points)
        starts = range(0, len(points), size)
        parts = np.vstack([self._evaluate_batch(points[start : start + size]) for start in starts])
        # Rescaled only now, so that the batch size cannot change the margins.
        return self.margin.rescaled(parts)

    def _evaluate_batch(self, points: Array) -> Array:
        """One model call. Returns one column of margins per part of the event."""
        self.checkpoint()
        self._clipped = self._clipped or bool(np.abs(points).max() > self.space.clip)
        physical = self.space.to_physical(points)
        sample = ot.Sample(physical)
        self.calls += len(points)
        parts = self.margin.parts([self._call(model, sample) for model in self.margin.models])
        undefined = np.isnan(parts).any(axis=1)
        if undefined.any():
            parts[undefined] = self._stand_in_for_nan(physical[undefined])
        self.failures += int(np.count_nonzero(self.logic(parts) <= 0))
        return parts

    def _call(self, model: ot.Evaluation, sample: ot.Sample) -> Array:
        try:
            return np.asarray(model(sample))
        except RuntimeError as error:
            if not is_undefined_formula(error):
                raise
        # A formula throws for the whole batch. Asking again repeats no call worth counting,
        # unless the formula is wrapped around something that is not one.
        if holds_python(model):
            if len(sample) > self.remaining:
                raise CallCapReached
            self.calls += len(sample)
        return without_throwing(model, sample)

    def _stand_in_for_nan(self, physical: Array) -> float:
        self.nan_points += len(physical)
        if self._guards.nan_policy == "error":
            pairs = zip(self.space.names, physical[0].tolist(), strict=True)
            raise ValueError(
                "The model returned NaN at the physical point "
                f"({', '.join(f'{name} = {value!r}' for name, value in pairs)}). Mend the model, "
                "or call setNaNPolicy('failed') or setNaNPolicy('safe') to count such points."
            )
        return -np.inf if self._guards.nan_policy == "failed" else np.inf
