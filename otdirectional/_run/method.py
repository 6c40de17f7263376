"""What the driver asks of a method, and what it gives the method to work with."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import openturns as ot

from otdirectional._core.estimates.estimate import Doubt, Estimate
from otdirectional._core.estimates.findings import Findings
from otdirectional._core.estimates.integrals import Evidence, WeightedPoints
from otdirectional._core.geometry.rare_levels import misses_a_level
from otdirectional._model.calls.limit_state import Guards, LimitState, StartAgain
from otdirectional._model.calls.queues import PendingBatch, Study
from otdirectional._model.laws.scenarios import scenarios_of
from otdirectional._results import diagnosis
from otdirectional._storage.sealed import sealed, unsealed

from .attempt import Attempt, Checkpoint, Memory, Targets
from .monitor import Monitor
from .samples import Evaluations

# A run starts again at most twice: with a wider clip, and with no rounding.
_MOST_STARTS = 3


@dataclass(frozen=True)
class Setup:
    """The settings that every run has. ``events`` are all those whose models it may call."""

    name: str
    event: ot.RandomVector
    events: list[ot.RandomVector]
    dimension: int
    guards: Guards
    seconds: float
    should_stop: Callable[[], Any] | None
    on_progress: Callable[[float], Any] | None
    shows_progress_bar: bool
    rechecks: bool
    needs_every_bit: bool


@dataclass(frozen=True)
class Run:
    """A run in progress, as the driver has built it. It ``goes_on`` if it began at a checkpoint."""

    setup: Setup
    model: LimitState
    monitor: Monitor
    memory: Memory
    attempt: Attempt
    goes_on: bool

    def keep_checkpoint(self, rows: int | None = None) -> None:
        """Make the next attempt start here, with so many ``rows`` of the history, or all.

        The memory must hold all that the rest of the run depends on.
        """
        self.keep_evaluations()
        self.model.forget_calls()
        history = tuple(self.monitor.history[:rows])
        draws = tuple(self.monitor.draws[:rows])
        ledger = self.model.ledger()
        self.attempt.checkpoint = Checkpoint(ledger, self.monitor.latest, history, draws)
        self.attempt.before = replace(self.memory)
        self.attempt.logs = self.model.logs() or []

    def keep_evaluations(self) -> None:
        if self.setup.guards.keeps_sample:
            self.memory.evaluations = Evaluations.of(self.model, self.memory.evaluations)
        else:
            self.memory.evaluations = None


class Method:
    """A source of estimates. One is built for each run, from the algorithm's settings.

    By default it keeps no state, so another attempt replays it from its seed.
    """

    # These fields of the memory are stored with an algorithm that has this method.
    MEMORY: ClassVar[tuple[str, ...]] = "result", "evaluations"
    # Only a method that can go on from an earlier run has targets, to compare with that run's.
    targets: Targets | None = None
    may_hand_over = False
    has_earlier_calls = False
    # The queue holds a study of this method in this row, with this cap.
    _study_row: int | None = None
    _stored_cap = 0

    def estimates(self, run: Run, rng: np.random.Generator) -> Iterator[Estimate]:
        raise NotImplementedError

    def lent(self, run: Run) -> contextlib.AbstractContextManager[None]:
        """Lend its records any functions of the user's, until the run has its result."""
        return contextlib.nullcontext()

    def exhaust(self, run: Run, seed: list[int]) -> None:
        """Record every estimate, until there is none left or a limit raises."""
        # A run that goes on must not repeat its directions, even after the same SetSeed.
        seed = seed + ([run.model.calls] if run.model.calls else [])
        # A new start keeps the seed, so that starting again cannot select lucky draws.
        for _ in range(_MOST_STARTS):
            try:
                rng = np.random.default_rng(seed)
                for estimate in self.estimates(run, rng):
                    run.monitor.record(estimate, run.model.runs)
                _check_rare_levels(run, rng)
                return
            except StartAgain:
                run.monitor.forget()
                run.memory.progress = None

    def can_go_on(self, memory: Memory) -> bool:
        """Tell whether the memory holds a state that this method can go on from."""
        return False

    def is_replayed_whole(self, memory: Memory) -> bool:
        """Tell whether another attempt must ask for the same points, having no later checkpoint."""
        return True

    def queued_attempt(self, new: Attempt, setup: Setup, pending_batch: PendingBatch) -> Attempt:
        """Return the ``new`` attempt, with what the queue has kept of this run."""
        for study in pending_batch.queues[0].studies(setup.name.encode())[:1]:
            self._study_row = study.row
            self._stored_cap = unsealed(study.state)["cap"]
        return replace(new, cap=self._stored_cap)

    def study(self, run: Run, pending_batch: PendingBatch) -> Study | None:
        """Return what the queue must now keep, if anything: here, the cap that was planned for."""
        if run.attempt.cap <= self._stored_cap:
            return None
        return Study(self._study_row, run.setup.name.encode(), sealed({"cap": run.attempt.cap}))

    def waiting_round(self, run: Run) -> int:
        """Return the number of the round that waits in a queue, counting from 1."""
        return run.model.batches + 1

    def calls_to_come(self, run: Run, estimate: Estimate) -> float | None:
        """Forecast the calls after the round that waits. Return None if there is no telling."""
        return run.model.runs * (1 / estimate.progress - 1) if estimate.progress > 0 else None

    def warnings(self, run: Run, estimate: Estimate, status: str) -> list[str]:
        return diagnosis.warnings_for(estimate, status, run.model.runs, run.model.failures)

    def findings(self, run: Run, estimate: Estimate) -> Findings:
        return estimate.findings


def _check_rare_levels(run: Run, rng: np.random.Generator) -> None:
    """Cast doubt on the last estimate if its rays have missed a level of a discrete input."""
    estimate = run.monitor.latest
    scenarios = scenarios_of(run.model.space)
    if not (scenarios and estimate.rays.share.any()):
        return
    sample = WeightedPoints.on(estimate.rays, rng)
    evidence = Evidence(sample, estimate.probability, estimate.variance, estimate.freedom)
    if misses_a_level(run.model, scenarios, evidence, rng):
        run.monitor.latest = replace(estimate, doubts=estimate.doubts | {Doubt.UNVISITED})


@dataclass
class Stateless(Method):
    """A method whose estimates follow from the model and a random generator alone."""

    source: Callable[[LimitState, np.random.Generator], Iterator[Estimate]]

    def estimates(self, run: Run, rng: np.random.Generator) -> Iterator[Estimate]:
        return self.source(run.model, rng)
