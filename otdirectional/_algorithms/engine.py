"""Runs the guided engine within the user's limits, and hands over when no surrogate will do."""

import hashlib
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import openturns as ot

from otdirectional import _checks
from otdirectional._core.borrowed import lending
from otdirectional._core.clock import seconds_for
from otdirectional._core.engine import guidance, obstacles
from otdirectional._core.engine.driver import drive, first_state
from otdirectional._core.engine.planning import LEAST_CHECKS, Budget, least_budget
from otdirectional._core.engine.question import Question
from otdirectional._core.engine.state import Obstacle, State, Task
from otdirectional._core.engine.table import Table
from otdirectional._core.estimates.estimate import Estimate
from otdirectional._core.estimates.findings import Findings
from otdirectional._core.guides.kriging.guide import Kriging
from otdirectional._core.laws.scenarios import Scenarios
from otdirectional._core.methods.curve.settings import LARGEST
from otdirectional._core.protocols import Array
from otdirectional._model.calls.archives import CHECKED_ROWS, are_archived
from otdirectional._model.calls.limit_state import LimitState
from otdirectional._model.calls.other_sources import answers_of, cheap_margins, standard_points
from otdirectional._model.calls.queues import PendingBatch, Study
from otdirectional._model.events.margins import input_space
from otdirectional._model.laws.scenarios import engine_space, scenarios_of
from otdirectional._model.openturns.defaults import versions
from otdirectional._results import diagnosis
from otdirectional._results.guidance import NO_ADJOINT, RECALLED
from otdirectional._results.outcome import Outcome

from . import studies
from .engine_settings import EngineSettings
from .monitor import Monitor, RunStopped

_Result = TypeVar("_Result", bound=Outcome)

# Fits of fewer seconds than this are tried, however short the time limit.
_SHORT_FIT = 1.0
_TOO_FEW = "No call was made: with {} inputs, a run needs a cap of at least {} calls."
_WRONG_ADJOINT = (
    "The gradient disagrees with the model's values, or gives none, so the run went on without it. "
    "The estimate does not rest on it. Mend it or the model, or call setUseGradient(False)."
)


class EngineSimulation(EngineSettings[_Result]):
    """A subclass has a question, and its ``_estimates`` are those after a hand-over."""

    _engine: State | None = None
    _scales: Array | None = None
    _is_handed_over = False

    @property
    def _question(self) -> Question:
        raise NotImplementedError

    def _set_smallest(self, probability: float, least: float) -> None:
        """Where a curve ends. Another end is another question, so the run starts again."""
        smallest = _checks.number("smallest probability", probability)
        if not least <= smallest < LARGEST:
            raise ValueError(
                f"The smallest probability must be from {least:g} to below {LARGEST}, "
                f"not {probability}."
            )
        if smallest != self._settings["smallest"]:
            self._forget()
        self._settings["smallest"] = smallest

    def _task(self, model: LimitState) -> Task:
        sizes = self._size, self.getSearchSize(), self.getWorkersNumber()
        price = 1 + model.adjoint.calls_again if model.adjoint else 0
        scenarios = self._scenarios
        shape = model.logic, engine_space(model.standard_space, scenarios).dimension
        return Task(self._question, Kriging(), *shape, self._goal, *sizes, price, scenarios)

    @property
    def _scenarios(self) -> Scenarios:
        """A run keeps those that it began with."""
        if self._engine:
            return self._engine.scenarios
        parameters = self._guards.parameters
        return scenarios_of(input_space(self._event), len(parameters.indices) if parameters else 0)

    def _run(self) -> None:
        with lending(scores=input_space(self._event).scores):
            super()._run()

    def _exhaust(self, model: LimitState, monitor: Monitor, seed: list[int]) -> None:
        model.margin.scales, task, model.keeps_nan = self._scales, self._task(model), True
        model.use_scenarios(task.scenarios)
        state = self._engine or self._first_state(task, model, seed)
        if not (state.rounds or self._is_handed_over):
            fit_seconds = seconds_for(task.guide.fit_operations(task))
            is_too_large = 0 < self.getMaximumTimeDuration() < fit_seconds - _SHORT_FIT
            state = replace(state, obstacle=Obstacle.TOO_LARGE if is_too_large else None)
            self._engine = state if is_too_large else self._engine
        if not self._is_handed_over:
            state = self._guided(task, state, model, monitor)
            if not self._hands_over(task, state, model, monitor):
                return
            ot.Log.Warn(f"{self.getClassName()}: {self._forecast(task, state)} Handing over to it.")
            self._is_handed_over = True
        model.keeps_nan, model.batches = False, 0
        model.use_scenarios(Scenarios())
        model.know_origin(
            state.table.parts[~task.scenarios.standard(state.table.points).any(axis=1)]
        )
        self._keep_checkpoint(model, monitor)
        super()._exhaust(model, monitor, [state.seed])

    def _first_state(self, task: Task, model: LimitState, seed: list[int]) -> State:
        given = _table(
            task, model, self._settings["design_inputs"], self._settings["design_outputs"]
        )
        own_seed = int(np.random.default_rng(seed).integers(2**62))
        if self.getUseGradient() and not task.has_adjoint:
            ot.Log.Warn(f"{self.getClassName()}: {NO_ADJOINT.format(task.inputs)}")
        earlier = self._earlier_table(task, model)
        if model.remaining < least_budget(task) and not earlier:
            return first_state(task, own_seed, given, given[:0], own_seed, None)
        has_room = model.remaining >= least_budget(task) + CHECKED_ROWS
        is_usable = has_room and model.space.inputs == model.standard_space.dimension
        is_usable = is_usable and are_archived(model.given_models)
        found = model.recall(self._key(task, model, own_seed), own_seed) if is_usable else None
        recalled = _table(task, model, found.inputs, found.outputs) if found else given[:0]
        search_seed = found.search_seed if found else own_seed
        cheap = cheap_margins(model, self._settings["cheap_model"])
        state = first_state(task, own_seed, given, recalled, search_seed, cheap, earlier)
        if state.recalled:
            ot.Log.Warn(f"{self.getClassName()}: {RECALLED.format(state.recalled)}")
        return state

    def _earlier_table(self, task: Task, model: LimitState) -> Table | None:
        """What a run for another question has paid for."""
        return None

    def _key(self, task: Task, model: LimitState, seed: int) -> bytes:
        """Two runs with the same key ask for the same points."""
        outputs = [np.ones((1, one.getOutputDimension())) for one in model.margin.models]
        probes = model.space.to_physical(np.outer([-2.0, 2.0], np.ones(task.dimension)))
        numbers = np.append(probes, model.margin.parts(outputs))
        design, is_helped = self._settings["design_inputs"], bool(self._settings["cheap_model"])
        limits = (
            model.remaining,
            self.getNaNPolicy(),
            is_helped,
            0 if design is None else len(design),
        )
        version = versions()["otdirectional"]
        facts = version, seed, task, limits, [f"{number:.5e}" for number in numbers]
        return hashlib.sha256(repr(facts).encode()).digest()

    def _guided(self, task: Task, start: State, model: LimitState, monitor: Monitor) -> State:
        """The engine's last state. Each batch starts from a checkpoint."""
        if start.pending and task.cost(start.pending) > model.remaining:
            # The cap was lowered. A round of which any point may be paid for is not dropped.
            if model.pending_batch:
                model.allow(task.cost(start.pending))
            elif not model.is_replaying:
                start = replace(start, pending=None)
        state, cheap = start, cheap_margins(model, self._settings["cheap_model"])
        evaluate = monitor.timed(model.evaluate)
        adjoint = monitor.timed(model.evaluate_with_gradients)
        for state in drive(
            task, start, evaluate, lambda now: _budget(now, model, monitor), cheap, adjoint
        ):
            self._engine, self._scales = state, model.margin.scales
            if state.pending:
                self._keep_checkpoint(model, monitor)
                continue
            estimate = Estimate.unknown(self._dimension)
            if state.verification:
                estimate = task.question.estimate(task, state, state.verification)
            progress = guidance.progress_of(task, state)
            monitor.record(replace(estimate, progress=progress), model.runs)
        if model.pending_batch and state.rounds:
            # The next run answers from this state again, and records that itself.
            self._keep_checkpoint(model, monitor, len(monitor.history) - 1)
        return state

    def _queued_attempt(self, pending_batch: PendingBatch) -> dict[str, Any]:
        attempt, model = (
            super()._queued_attempt(pending_batch),
            LimitState(self._event, self._guards),
        )
        task, design = self._task(model), self._settings["design_inputs"]
        helps: tuple[object, ...] = (
            bool(self._settings["cheap_model"]),
            0 if design is None else len(design),
        )
        helps += ("gradient",) * task.has_adjoint
        key = studies.key_of(task, model, helps)
        fingerprint = studies.fingerprint(task)
        found = studies.found(key, fingerprint, task, self._event, self._guards, pending_batch)
        row, kept = found or (None, {})
        if kept:
            if self._guards.keeps_sample and kept["before"]["evaluations"] is None:
                sample = studies.evaluations(kept, self._event, self._guards, pending_batch)
                kept["before"]["evaluations"] = sample
            self._recall(kept["before"])
        stage = kept and studies.stage_of(kept)
        return attempt | kept | {"study": (row, key, stage, fingerprint)}

    @property
    def _is_replayed_whole(self) -> bool:
        return self._is_handed_over

    def _study(self, attempt: dict[str, Any], pending_batch: PendingBatch) -> Study | None:
        row, key, stage, fingerprint = attempt["study"]
        if "checkpoint" not in attempt or studies.stage_of(attempt) == stage:
            return None
        return studies.stored(row, key, attempt, self.getNaNPolicy(), fingerprint, pending_batch)

    def _round(self, model: LimitState) -> int:
        rounds = self._engine.rounds if self._engine else 0
        return rounds + (super()._round(model) if self._is_handed_over else 1)

    def _calls_to_come(self, estimate: Estimate, model: LimitState) -> float | None:
        if self._engine is None or self._is_handed_over:
            return super()._calls_to_come(estimate, model)
        calls = guidance.calls_to_come(self._task(model), self._engine)
        return min(calls, model.remaining) * model.repeats

    def _hands_over(self, task: Task, state: State, model: LimitState, monitor: Monitor) -> bool:
        """Raises if the engine has stopped for a limit, or for the user's leave."""
        budget = _budget(state, model, monitor)
        calls = budget.calls
        if obstacles.gives_up(task, state, budget):
            if not self.getHandOver():
                raise RunStopped(diagnosis.NOT_HANDED_OVER)
            return True
        is_out_of_checks = state.rounds and self._size - state.checks < min(calls, LEAST_CHECKS)
        if not (guidance.is_finished(task, state) or is_out_of_checks):
            is_capped = calls >= model.remaining
            raise RunStopped(diagnosis.MAXIMUM_CALLS if is_capped else diagnosis.TIME_LIMIT)
        return False

    def _forecast(self, task: Task, state: State) -> str:
        calls = float(f"{obstacles.hand_over_calls(task, state):.2g}")
        return f"{self._obstacle(state)} DIS would take very roughly {calls:,.0f} more calls."

    def _obstacle(self, state: State) -> str:
        return f"No surrogate will do: {state.obstacle and state.obstacle.value}."

    def _warnings(self, estimate: Estimate, status: str, model: LimitState) -> list[str]:
        warnings, state = super()._warnings(estimate, status, model), self._engine
        if not model.calls and status == diagnosis.MAXIMUM_CALLS:
            warnings.append(
                _TOO_FEW.format(self._dimension, least_budget(self._task(model)) * model.repeats)
            )
        if state and state.gradients.is_adjoint_wrong:
            warnings.append(_WRONG_ADJOINT)
        is_cut = status in (
            diagnosis.NOT_HANDED_OVER,
            diagnosis.NOT_LEARNED,
            diagnosis.MAXIMUM_CALLS,
            diagnosis.TIME_LIMIT,
        )
        if state and state.obstacle and is_cut and not self._is_handed_over:
            warnings.insert(0, self._forecast(self._task(model), state))
        return warnings

    def _findings(self, estimate: Estimate, model: LimitState) -> Findings:
        if self._engine is None:
            return estimate.findings
        found = guidance.Guidance.of(self._task(model), self._engine, self._is_handed_over)
        found = replace(found, lacks_adjoint=self.getUseGradient() and not model.adjoint)
        return estimate.findings.adding(found, model.margin.outputs_from_parts())

    @property
    def _can_go_on(self) -> bool:
        return self._engine is not None

    def _request(self) -> dict[str, Any]:
        return super()._request() | {"search": self.getSearchSize()}

    def _follows(self, before: dict[str, Any], status: str) -> bool:
        searches_more = self.getSearchSize() > before.get("search", np.inf)
        return (
            super()._follows(before, status)
            or (searches_more and not self._is_handed_over)
            or (status == diagnosis.NOT_HANDED_OVER and self.getHandOver())
        )

    def _start_afresh(self) -> None:
        super()._start_afresh()
        self._engine, self._scales, self._is_handed_over = None, None, False

    def _memory(self) -> dict[str, Any]:
        own = {"engine": self._engine, "scales": self._scales}
        return super()._memory() | own | {"is_handed_over": self._is_handed_over}

    def _recall(self, state: dict[str, Any]) -> None:
        super()._recall(state)
        self._engine, self._scales = state["engine"], state["scales"]
        self._is_handed_over = state["is_handed_over"]


def _table(task: Task, model: LimitState, inputs: Array | None, outputs: Array) -> Table:
    """Of the physical rows that have a value, and that the inputs' law can give."""
    if inputs is None or not len(inputs) or np.isnan(outputs).any(axis=1).all():
        return Table.given(np.empty((0, model.dimension)), np.empty((0, model.logic.size)))
    points, usable = standard_points(model.space, inputs)
    usable &= ~np.isnan(outputs).any(axis=1)
    return Table.given(
        points[usable], *task.split(answers_of(model, inputs[usable], outputs[usable]))
    )


def _budget(state: State, model: LimitState, monitor: Monitor) -> Budget:
    """However short the time, a run that has no estimate yet tries for one."""
    calls, is_last = monitor.calls_in_time()
    calls = min(model.remaining, max(calls, 0 if state.verification else LEAST_CHECKS))
    return Budget(calls, is_last, min(model.remaining, monitor.calls_of_the_model_alone()))
