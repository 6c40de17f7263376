"""The user's event as the core sees it: batched, counted, capped and guarded."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, field
from typing import Any

import numpy as np
import openturns as ot

from otdirectional._core.bundles import Bundles
from otdirectional._core.estimates.unknown import Retries
from otdirectional._core.laws.scenarios import Scenarios
from otdirectional._core.protocols import BATCH_VALUES, USUAL_CLIP, Array
from otdirectional._model.events.data import Datum, margin_of
from otdirectional._model.events.margins import input_space
from otdirectional._model.events.parameters import Parameters
from otdirectional._model.laws.inputs import WIDE_CLIP, mass_beyond
from otdirectional._model.laws.scenarios import engine_space
from otdirectional._model.openturns.formulas import (
    apply_outer,
    holds_python,
    is_undefined_formula,
    without_throwing,
)
from otdirectional._model.openturns.signals import heeding_ctrl_c
from otdirectional._storage.codec import stored

from .adjoint import Adjoint
from .archives import Recollection, recollection, runs_at_a_point
from .errors import RunEnded, as_raised, describe_point
from .queues import PendingBatch, Waiting, collecting_pending, queues_in
from .rechecks import Witness, make_rechecks_put_off
from .replay import Caller, Log
from .rounding import FEWEST_STEPS, GRID, on_grid, physical_points
from .running import Watch, watching
from .threads import users_threads

NAN_POLICIES = ("error", "failed", "safe", "unknown")
# Clipping must change the probability by less than this share of it.
CLIP_SHARE = 0.01
# A ray needs a value at each point. Where it is unknown, neighbours this far off are asked in turn.
_NEIGHBOURS = 1e-4, -3e-4, 1e-3, -3e-3, 1e-2


class CallCapReached(RunEnded):
    """The next batch does not fit under the call cap."""


class StartAgain(Exception):
    """The inputs may now go further, or are no longer rounded: not all margins so far hold."""


@dataclass(frozen=True)
class Guards:
    """Limits on the model calls, what to make of a NaN, and whether evaluations are kept.

    A replayed run keeps the ``planned_calls`` that it began with, since another plan would ask for
    other points. If ``most_calls`` is now lower, that only stops it.
    """

    most_calls: float = np.inf
    batch_size: int | None = None
    nan_policy: str = "error"
    keeps_sample: bool = False
    parameters: Parameters | None = None
    uses_gradient: bool = False
    data: tuple[Datum, ...] | None = None
    planned_calls: float = 0.0


@stored
@dataclass(frozen=True)
class Ledger:
    """The counts of a run so far, and how its points are clipped and rounded."""

    calls: int = 0
    failures: int = 0
    nan_points: int = 0
    clip: float = USUAL_CLIP
    grid: float | None = None
    is_clipped: bool = False
    retries: Retries = field(default_factory=Retries)
    gradients: int = 0
    cheap_calls: int = 0


@dataclass(frozen=True)
class _Shape:
    """A log needs only the adjoint's number of outputs, so this stands in for it."""

    size: int

    def getOutputDimension(self) -> int:
        return self.size


class LimitState:
    """This gives the margins of an event at standard Gaussian points.

    ``checkpoint`` receives the calls so far before each model call, and may end the run by raising.
    ``earlier`` are the ``logs`` of an attempt at the same run. If the event has queues, the points
    that they lack are collected in the ``pending_batch``.
    """

    def __init__(
        self,
        event: ot.RandomVector,
        guards: Guards = Guards(),
        checkpoint: Callable[[int], None] = lambda calls: None,
        earlier: Sequence[Array] = (),
        pending_batch: PendingBatch | None = None,
    ) -> None:
        self.pending_batch = pending_batch
        self.batches = 0
        self.space = self.standard_space = input_space(event)
        self.space.verify()
        self.dimension = self.space.dimension
        self.names = self.space.names[: self.space.inputs]
        self.calls = 0
        self.gradients = 0
        self.cheap_calls = 0
        self.failures = 0
        self.nan_points = 0
        self.retries = Retries()
        # If this is true, an unknown margin is handed on as NaN, which only the guided engine can
        # take.
        self.keeps_nan = False
        self.grid = GRID
        # Each kept batch has its physical points, outputs, margins, and the calls before it.
        self.kept: list[tuple[Array, Array, Array, Array]] = []
        self._guards = guards
        self._checkpoint = checkpoint
        self.margin = margin_of(event, guards.data)
        self.margin.verify()
        self.logic = self.margin.combine
        self.bundles: Bundles | None = None
        # Here a call is a point. Users count the model's runs, of which a point may take several.
        self.repeats = runs_at_a_point(self.margin.models)
        is_capped = np.isfinite(guards.most_calls)
        self._most_calls = guards.most_calls // self.repeats if is_capped else np.inf
        self._planned_calls = guards.planned_calls // self.repeats
        adjoint = Adjoint(self.margin.functions) if guards.uses_gradient else None
        self.adjoint = adjoint if adjoint and adjoint.is_own else None
        count = len(self.margin.models) + bool(self.adjoint)
        logs = earlier if len(earlier) == count else [None] * count
        self._accepts_nan = guards.nan_policy != "error"
        self._callers = [
            Caller(model, log, self._accepts_nan)
            for model, log in zip(self.margin.models, logs, strict=False)
        ]
        self._logged = list(self._callers)
        if self.adjoint:
            shape = _Shape(self.margin.values_size * self.space.inputs)
            is_pointwise = not (self.adjoint.takes_batches or pending_batch)
            self._logged.append(Caller(shape, logs[-1], True, is_pointwise))
        self._queued = [one for one in self._callers if pending_batch and queues_in(one.model)]
        self._origin: Array | None = None
        self._clipped = False
        self._started = 0

    @property
    def remaining(self) -> float:
        return max(max(self._most_calls, self._planned_calls) - self.calls - self.gradients, 0)

    @property
    def runs(self) -> int:
        return self.calls * self.repeats

    @property
    def planned_runs(self) -> float:
        return self._guards.planned_calls

    @property
    def given_models(self) -> list[ot.Evaluation]:
        return [self.margin.models[at] for at in self.margin.given]

    @property
    def origin(self) -> float:
        return float(self.logic(self.origin_parts[None])[0])

    @property
    def origin_parts(self) -> Array:
        if self._origin is None:
            self._origin = self.evaluate(np.zeros((1, self.dimension)))[0]
        return self._origin

    def __call__(self, points: Array) -> Array:
        return self.logic(self.parts(points))

    def parts(self, points: Array) -> Array:
        if self._origin is not None or not len(points):
            return self.evaluate(points)
        # The origin rides with the first batch, which saves the user one wait.
        parts = self.evaluate(np.vstack([np.zeros(self.dimension), points]))
        self._origin = parts[0].copy()
        return parts[1:]

    def require(self, probability: float) -> None:
        hidden = mass_beyond(self.space.clip, self.dimension)
        if self.space.clip < WIDE_CLIP and hidden > CLIP_SHARE * probability:
            self.space.clip = WIDE_CLIP
            if self._clipped:
                raise StartAgain

    def resolve(self, length: float) -> None:
        if length < FEWEST_STEPS * self.grid:
            self.grid = 0.0
            raise StartAgain

    def ledger(self) -> Ledger:
        counts = self.calls, self.failures, self.nan_points
        others = self.retries, self.gradients, self.cheap_calls
        return Ledger(*counts, self.space.clip, self.grid, self._clipped, *others)

    def resume(self, ledger: Ledger) -> None:
        self.calls = ledger.calls
        self.failures = ledger.failures
        self.nan_points = ledger.nan_points
        self.space.clip = ledger.clip
        self._clipped = ledger.is_clipped
        self.retries = ledger.retries
        self.gradients = ledger.gradients
        self.cheap_calls = ledger.cheap_calls
        self.grid = self.grid if ledger.grid is None else ledger.grid

    def know_origin(self, parts: Array) -> None:
        """Take the origin's margins from the first known row of an array (rows, parts)."""
        parts = parts[~np.isnan(parts).any(axis=1)]
        self._origin = parts[0] if len(parts) else None

    def checkpoint(self) -> None:
        """Raise if the run must end. No limit applies while an earlier attempt is replayed."""
        if not self.is_replaying:
            self._checkpoint(self.runs)

    @property
    def is_replaying(self) -> bool:
        """Tell whether an earlier attempt has paid for calls that this one has not come to."""
        return any(caller.is_replaying for caller in self._logged)

    def allow(self, calls: float) -> None:
        """Lift the cap just enough to allow so many more calls."""
        self._most_calls = max(self._most_calls, self.calls + self.gradients + calls)

    def witnesses(self) -> list[tuple[Witness | None, bool]]:
        """Return each model's witness, and whether that model is in doubt."""
        return [(caller.witness, caller.is_in_doubt) for caller in self._callers]

    def take_witnesses(
        self, witnesses: Sequence[tuple[Witness | None, bool]], rechecks: bool
    ) -> None:
        for caller, (witness, is_in_doubt) in zip(self._callers, witnesses, strict=False):
            caller.witness = witness
            caller.is_in_doubt = rechecks and is_in_doubt and witness is not None

    def settle(self) -> None:
        """Make the rechecks for which the run has had no new batch."""
        with users_threads(), watching(Watch(self.checkpoint, self._accepts_nan)), as_raised():
            for caller in self._callers:
                caller.recheck(self.names, self._call)
            make_rechecks_put_off()

    def logs(self) -> list[Array] | None:
        """Return the logs that another attempt can replay, or None if they grew too long."""
        is_whole = all(caller.log.is_whole for caller in self._logged)
        return [caller.whole_log() for caller in self._logged] if is_whole else None

    def forget_calls(self) -> None:
        """Drop the logs and the kept batches, once a checkpoint has made them needless."""
        self.kept = []
        for caller in self._logged:
            caller.log = Log()

    def recall(self, run: bytes, seed: int) -> Recollection | None:
        """Return what the models' journals hold of other runs. Checking that counts as calls."""
        with users_threads(), watching(Watch(self.checkpoint, self._accepts_nan)), as_raised():
            found = recollection(self.given_models, run, seed)
        self.calls += found.calls if found else 0
        return found

    def use_scenarios(self, scenarios: Scenarios) -> None:
        """From now on, take the engine's points for these states, or else standard ones."""
        self.space = engine_space(self.standard_space, scenarios)
        self.dimension = self.space.dimension

    def use_bundles(self, bundles: Bundles | None) -> None:
        """From now on, give the margins of these bundles, or else those of the parts."""
        self.bundles = bundles
        self.logic = bundles.reduced(self.margin.combine) if bundles else self.margin.combine

    def condensed(self, answers: Array) -> Array:
        """Rescale answers of shape (points, all), and bundle their parts. The first fix how."""
        answers = self.margin.rescaled(answers)
        if self.bundles is None:
            return answers
        if not self.bundles.is_fitted:
            self.bundles = self.bundles.fitted(answers[:, : self.margin.combine.size])
        bundled = self.bundles(answers)
        self.bundles = self.bundles.seeing(answers)
        return bundled

    def in_slices(self, size: int) -> list[slice]:
        """Cut so many rows into slices whose parts take little memory, once they are bundled."""
        step = max(BATCH_VALUES // self.margin.combine.size, 1) if self._is_bundling else size
        return [slice(start, start + step) for start in range(0, size, max(step, 1))]

    @property
    def _is_bundling(self) -> bool:
        return self.bundles is not None and self.bundles.is_fitted

    def pin(self, values: dict[int, float]) -> None:
        """Hold some inputs at physical values from now on."""
        self.space.pinned = dict(values)
        self._origin = None

    def evaluate(self, points: Array) -> Array:
        """Return the margins, of shape (points, parts), without adding the origin to the batch."""
        points = on_grid(points, self.grid)
        if self.dimension == 1:
            # All rays are one of two, so many points repeat.
            distinct, copy_of = np.unique(points[:, 0], return_inverse=True)
            return self._evaluate_in_batches(distinct[:, None])[copy_of]
        return self._evaluate_in_batches(points)

    def evaluate_with_gradients(self, points: Array, gradient_points: Array) -> tuple[Array, Array]:
        """Return the margins, and their gradients of shape (gradient points, parts, dimension)."""
        gradient_points = on_grid(gradient_points, self.grid)
        try:
            parts = self.evaluate(points)
        except Waiting:
            # A queue gets both in one round.
            self._physical_gradients(gradient_points)
            raise
        pairs = zip(gradient_points, self._physical_gradients(gradient_points), strict=True)
        with np.errstate(invalid="ignore", over="ignore"):
            vectors = np.array([self.space.pulled_back(*pair) for pair in pairs])
        if (scales := self.margin.scales) is not None:
            vectors[:, : len(scales)] /= scales[:, None]
        return parts, vectors

    def _physical_gradients(self, points: Array) -> Array:
        adjoint = self.adjoint
        started = 0
        assert adjoint is not None
        if len(points) * (1 + adjoint.calls_again) > self.remaining:
            raise CallCapReached

        def call(_: Any, physical: Array) -> Array:
            nonlocal started
            self.checkpoint()
            waiting = (
                collecting_pending(self.pending_batch)
                if self.pending_batch
                else contextlib.nullcontext()
            )
            with users_threads(), watching(Watch(self.checkpoint, True)), waiting, as_raised():
                vectors = self.margin.gradients(adjoint.jacobians(physical))
            if self.pending_batch and self.pending_batch.waiting:
                raise Waiting
            started += len(physical)
            return vectors.reshape(len(physical), -1)

        try:
            vectors = self._logged[-1].outputs(self.physical(points), self.names, call)
            started = len(points)
        finally:
            self.gradients += started
            self.calls += started * adjoint.calls_again
        return vectors.reshape(len(points), -1, self.space.inputs)

    def physical(self, points: Array) -> Array:
        return physical_points(self.space, points, self.grid, self._guards.parameters)

    def answers(self, outputs: list[Array]) -> Array:
        """Turn the models' ``outputs`` into margins, followed by any data's values."""
        if self._guards.data is None or not self.keeps_nan:
            return self.margin.parts(outputs)
        return self.margin.answers(self.margin.steps(outputs))

    def _evaluate_in_batches(self, points: Array) -> Array:
        if len(points) > self.remaining:
            raise CallCapReached
        if not len(points):
            return np.empty((0, self.logic.size))
        size = self._guards.batch_size or len(points)
        starts = range(0, len(points), size)
        parts = np.vstack([self._evaluate_batch(points[start : start + size]) for start in starts])
        if not self.keeps_nan and np.isnan(parts).any():
            self._ask_neighbours(points, parts)
        # The first are condensed only now, so that the batch size cannot change the margins.
        return parts if self._is_bundling else self.condensed(parts)

    def _ask_neighbours(self, points: Array, parts: Array) -> None:
        """Fill in the unknown ``parts`` from nearby points. Any still unknown count as failed."""
        rows = unknown = np.flatnonzero(np.isnan(parts).any(axis=1))
        way = np.cos(np.arange(self.dimension))
        for distance in _NEIGHBOURS:
            if len(rows) > self.remaining:
                raise CallCapReached
            near = points[rows] + distance * way / np.linalg.norm(way)
            size = self._guards.batch_size or len(points)
            for start in range(0, len(rows), size):
                some = slice(start, start + size)
                parts[rows[some]] = self._evaluate_batch(near[some])
            rows = rows[np.isnan(parts[rows]).any(axis=1)]
        margins = self.logic(parts[unknown])
        before = astuple(self.retries)
        counts = np.count_nonzero([margins > 0, margins <= 0, np.isnan(margins)], axis=1)
        self.retries = Retries(*(counts + before).tolist())
        parts[rows] = -np.inf

    def _evaluate_batch(self, points: Array) -> Array:
        """Call each model once, and return one column of margins per part of the event."""
        self._clipped = self._clipped or bool(np.abs(points).max() > self.space.clip)
        physical = self.physical(points)
        before = self.calls
        with users_threads():
            outputs = self._outputs(physical)
        size = len(points)
        lost = self.pending_batch.lost_rows(size) if self.pending_batch else np.zeros(size, bool)
        answers = []
        for rows in self.in_slices(size):
            own = self._judged([one[rows] for one in outputs], physical[rows], lost[rows])
            answers.append(self.condensed(own) if self._is_bundling else own)
        whole = np.vstack(answers) if len(answers) > 1 else answers[0]
        logic = self.logic if self._is_bundling else self.margin.combine
        margins = logic(whole[:, : logic.size])
        self.failures += int(np.count_nonzero(margins <= 0))
        if self._guards.keeps_sample:
            self.kept.append((physical, np.hstack(outputs), margins, np.full(size, before)))
        return whole

    def _judged(self, outputs: list[Array], physical: Array, is_lost: Array) -> Array:
        """Return the answers at these points, with the NaN policy applied to their parts."""
        with users_threads():
            answers = self.answers(outputs)
        parts = answers[:, : self.margin.combine.size]
        own = self.margin.event_size
        undefined = np.isnan(answers[:, : self.margin.values_size]).any(axis=1)
        # No policy says what the data would have been.
        lacks_data = np.isnan(answers[:, own : self.margin.values_size]).any(axis=1)
        # A lost job says nothing of the model, so the NaN policy is not for it.
        lost = undefined & is_lost
        parts[lost] = np.nan
        undefined = undefined & ~lost
        self.nan_points += int(lost.sum())
        if undefined.any():
            parts[undefined, :own] = self._stand_in_for_nan(physical[undefined])
            parts[lacks_data] = np.nan
        return answers

    def _outputs(self, physical: Array) -> list[Array]:
        """Every queue is asked before the run waits, and no other model is called until then."""
        outputs: dict[Caller, Array] = {}
        is_over_the_cap = self.calls + self.gradients + len(physical) > self._most_calls
        if is_over_the_cap and not self.pending_batch:
            raise CallCapReached
        if self.pending_batch:
            self.pending_batch.lost.clear()
            self.checkpoint()
            for caller in self._queued:
                with collecting_pending(self.pending_batch):
                    outputs[caller] = apply_outer(caller.model, physical)
            if is_over_the_cap and not self.pending_batch.is_posted:
                self.pending_batch.missing.clear()
                raise CallCapReached
            if self.pending_batch.waiting:
                raise Waiting
        try:
            for caller in (one for one in self._callers if one not in outputs):
                self._started = 0
                outputs[caller] = caller.outputs(physical, self.names, self._call)
        finally:
            self.calls += len(physical) if outputs else min(self._started, len(physical))
        self.batches += 1
        return [outputs[caller] for caller in self._callers]

    def _call(self, model: Any, physical: Array) -> Array:
        self.checkpoint()
        sample = ot.Sample(physical)
        started = len(physical)
        try:
            with watching(Watch(self.checkpoint, self._accepts_nan)) as watch, as_raised():
                return np.asarray(heeding_ctrl_c(model, sample))
        except RunEnded:
            started = watch.started
            raise
        except RuntimeError as error:
            if not is_undefined_formula(error):
                raise
        finally:
            self._started += started
        # A formula throws for the whole batch. Asking again repeats no call worth counting,
        # unless the formula is wrapped around something that is not one.
        if holds_python(model):
            if 2 * len(sample) > self.remaining:
                raise CallCapReached
            self.calls += len(sample)
        return without_throwing(model, sample)

    def _stand_in_for_nan(self, physical: Array) -> float:
        self.nan_points += len(physical)
        if not self._accepts_nan:
            raise ValueError(
                "The model returned NaN at the physical point "
                f"{describe_point(physical[0].tolist(), self.names)}. Mend the model, "
                "or call setNaNPolicy with 'failed', 'safe' or 'unknown' to say what it means."
            )
        return {"failed": -np.inf, "safe": np.inf, "unknown": np.nan}[self._guards.nan_policy]
