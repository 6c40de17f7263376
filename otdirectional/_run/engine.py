"""Runs the guided engine within the user's limits, and hands over when no surrogate will do."""

import contextlib
import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np
import openturns as ot

from otdirectional._core.bundles import Bundles
from otdirectional._core.clock import seconds_for
from otdirectional._core.engine import guidance, obstacles
from otdirectional._core.engine.driver import drive, first_state
from otdirectional._core.engine.planning import LEAST_CHECKS, Budget, least_budget
from otdirectional._core.engine.question import Question
from otdirectional._core.engine.state import Obstacle, State, Task
from otdirectional._core.engine.table import Purpose, Table
from otdirectional._core.estimates.estimate import Estimate, Goal
from otdirectional._core.estimates.findings import Findings
from otdirectional._core.guides.kriging.guide import Kriging
from otdirectional._core.guides.score.guide import Score
from otdirectional._core.laws.scenarios import Scenarios
from otdirectional._core.methods.curve.ladder import ladder_curve
from otdirectional._core.methods.curve.settings import Settings as CurveSettings
from otdirectional._core.methods.importance import state as dis
from otdirectional._core.protocols import Array
from otdirectional._core.questions.exceedance import floor_of
from otdirectional._core.questions.probability import as_hint
from otdirectional._core.tracing.adaptive_tracer import AdaptiveTracer, ExploringTracer
from otdirectional._core.tracing.context import Context
from otdirectional._model.calls.archives import CHECKED_ROWS, are_archived
from otdirectional._model.calls.limit_state import LimitState
from otdirectional._model.calls.other_sources import answers_of, standard_points
from otdirectional._model.calls.queues import PendingBatch, Study
from otdirectional._model.laws.scenarios import engine_space, scenarios_of
from otdirectional._model.openturns.defaults import versions
from otdirectional._results import diagnosis
from otdirectional._results.guidance import NO_ADJOINT, RECALLED

from . import lowered_cap, studies
from .attempt import Attempt, Memory, Targets
from .cheap import GUIDES, CheapHelp
from .importance import ImportanceSampling, TracerFactory, dis_estimates, dis_warnings
from .method import Method, Run, Setup
from .monitor import RunStopped

# Fits of fewer seconds than this are tried, however short the time limit.
_SHORT_FIT = 1.0
# A model is taken for an earlier one if its outputs are within this share of their spread.
_SAME_OUTPUT = 0.01
_TOO_FEW = "No call was made: with {} inputs, a run needs a cap of at least {} calls."
# With a good cheap model as its guide, one probability takes about so many calls.
_USUAL_SCORE_CALLS = 200
_CHEAP_WOULD_DO = " With a coarse version of the model (setCheapModel), about {:,.0f} calls may do."
_WRONG_ADJOINT = (
    "The gradient disagrees with the model's values, or gives none, so the run went on without it. "
    "The estimate does not rest on it. Mend it or the model, or call setUseGradient(False)."
)


@dataclass(frozen=True)
class ImportanceFallback:
    """After a hand-over, DIS estimates one probability, starting from what the engine has seen."""

    keeps_state: ClassVar[bool] = True
    settings: dis.Settings
    tracer: TracerFactory

    def estimates(self, run: Run, rng: np.random.Generator, task: Task) -> Iterator[Estimate]:
        hint = as_hint(task, run.memory.engine) if run.memory.engine else None
        return dis_estimates(run, rng, self.settings, self.tracer, hint)


@dataclass(frozen=True)
class LadderFallback:
    """After a hand-over, several runs of DIS go down the tail of an exceedance curve."""

    keeps_state: ClassVar[bool] = False
    settings: CurveSettings
    tracer: TracerFactory

    def estimates(self, run: Run, rng: np.random.Generator, task: Task) -> Iterator[Estimate]:
        context = Context(
            run.model, self.tracer(AdaptiveTracer), rng, scenarios_of(run.model.space)
        )
        floor = floor_of(task.margins(run.memory.engine.table)) if run.memory.engine else -np.inf
        return ladder_curve(context, self.settings, lambda: self.tracer(ExploringTracer), floor)


Fallback = ImportanceFallback | LadderFallback


@dataclass(kw_only=True)
class Engine(Method):
    """The guided engine, put to one question.

    ``fallback`` is None if no other method answers the question. The initial design has physical
    inputs of shape (rows, inputs) and outputs of shape (rows, outputs). ``earlier`` is the table
    that a run for another question has paid for, and its points have the ``earlier_scenarios``.
    """

    MEMORY = (*ImportanceSampling.MEMORY, "engine", "scales", "bundles", "is_handed_over")

    question: Question
    fallback: Fallback | None
    goal: Goal
    most_checks: int
    search_size: int
    workers: int
    design_inputs: Array | None
    design_outputs: Array | None
    cheap_model: ot.Function | None
    cheap_cost: float | None
    earlier: Table | None
    earlier_scenarios: Scenarios
    targets: Targets | None = None
    may_hand_over: bool = False

    def __post_init__(self) -> None:
        self.has_earlier_calls = self.earlier is not None
        self._shelf: studies.Shelf | None = None
        self._cheap: CheapHelp | None = None

    def task(self, model: LimitState, state: State | None = None) -> Task:
        """A run that has a ``state`` keeps the scenarios that it began with."""
        if state or self.earlier is not None:
            scenarios = state.scenarios if state else self.earlier_scenarios
        else:
            scenarios = scenarios_of(model.standard_space, self.question.parameters)
        shape = model.margin.combine, engine_space(model.standard_space, scenarios).dimension
        sizes = self.most_checks, self.search_size, self.workers
        price = 1 + model.adjoint.calls_again if model.adjoint else 0
        task = Task(self.question, Kriging(), *shape, self.goal, *sizes, price, scenarios, GUIDES)
        task = task.over(model.bundles)
        return task.in_turn(state) if state else task

    def _last_task(self, run: Run) -> Task:
        """Return the task of the engine's state. After a hand-over, the model has no bundles."""
        task = self.task(run.model, run.memory.engine)
        return task if run.model.bundles else task.over(run.memory.bundles)

    def lent(self, run: Run) -> contextlib.AbstractContextManager[None]:
        if self.cheap_model is None:
            return super().lent(run)
        self._cheap = CheapHelp(run, self.cheap_model, self.cheap_cost)
        return self._cheap.lent()

    def exhaust(self, run: Run, seed: list[int]) -> None:
        model = run.model
        memory = run.memory
        model.margin.scales = memory.scales
        model.keeps_nan = True
        if memory.engine is None and not model.adjoint:
            logics = self.question.logics
            memory.bundles = Bundles.of(model.margin.combine, logics, model.dimension)
        model.use_bundles(memory.bundles)
        task = self.task(model, memory.engine)
        model.use_scenarios(task.scenarios)
        state = memory.engine or self._first_state(run, task, seed)
        task = task.in_turn(state)
        if not (state.rounds or memory.is_handed_over):
            fit_seconds = seconds_for(task.guide.fit_operations(task))
            is_too_large = 0 < run.setup.seconds < fit_seconds - _SHORT_FIT
            state = replace(state, obstacle=Obstacle.TOO_LARGE if is_too_large else None)
            if is_too_large:
                memory.engine = state
        if not memory.is_handed_over:
            state = self._guided(run, task, state)
            task = task.in_turn(state)
            if not self._hands_over(run, task, state):
                return
            ot.Log.Warn(f"{run.setup.name}: {self._obstacle(task, state)} Handing over to it.")
            memory.is_handed_over = True
        model.keeps_nan = False
        model.batches = 0
        model.use_scenarios(Scenarios())
        model.use_bundles(None)
        is_origin = ~task.scenarios.standard(state.table.points).any(axis=1)
        model.know_origin(state.table.parts[is_origin & (memory.bundles is None)])
        run.keep_checkpoint()
        super().exhaust(run, [state.seed])

    def estimates(self, run: Run, rng: np.random.Generator) -> Iterator[Estimate]:
        """Yield the estimates after a hand-over."""
        assert self.fallback is not None
        return self.fallback.estimates(run, rng, self._last_task(run))

    def can_go_on(self, memory: Memory) -> bool:
        if memory.is_handed_over and not (self.fallback and self.fallback.keeps_state):
            return False
        return memory.engine is not None

    def is_replayed_whole(self, memory: Memory) -> bool:
        return memory.is_handed_over

    def queued_attempt(self, new: Attempt, setup: Setup, pending_batch: PendingBatch) -> Attempt:
        new = super().queued_attempt(new, setup, pending_batch)
        model = LimitState(setup.event, setup.guards)
        task = self.task(model)
        helps = self._helps + ("gradient",) * task.has_adjoint
        key = studies.key_of(task, model, helps)
        self._shelf = studies.Shelf(key, task, setup, pending_batch)
        return self._shelf.find(new) or new

    def study(self, run: Run, pending_batch: PendingBatch) -> Study | None:
        assert self._shelf is not None
        return self._shelf.study(run.attempt, self.MEMORY)

    def waiting_round(self, run: Run) -> int:
        rounds = run.memory.engine.rounds if run.memory.engine else 0
        return rounds + (super().waiting_round(run) if run.memory.is_handed_over else 1)

    def calls_to_come(self, run: Run, estimate: Estimate) -> float | None:
        if run.memory.engine is None or run.memory.is_handed_over:
            return super().calls_to_come(run, estimate)
        calls = guidance.calls_to_come(self._last_task(run), run.memory.engine)
        return min(calls, run.model.remaining) * run.model.repeats

    def warnings(self, run: Run, estimate: Estimate, status: str) -> list[str]:
        warnings = dis_warnings(run, estimate, status)
        model = run.model
        state = run.memory.engine
        task = self._last_task(run)
        if not model.calls and status == diagnosis.MAXIMUM_CALLS:
            warnings.append(
                _TOO_FEW.format(run.setup.dimension, least_budget(task) * model.repeats)
            )
        if state and state.gradients.is_adjoint_wrong:
            warnings.append(_WRONG_ADJOINT)
        is_cut = status in (
            diagnosis.NOT_HANDED_OVER,
            diagnosis.NOT_LEARNED,
            diagnosis.MAXIMUM_CALLS,
            diagnosis.TIME_LIMIT,
        )
        if state and state.obstacle and is_cut and not run.memory.is_handed_over:
            warnings.insert(0, self._obstacle(task, state))
        return warnings

    def findings(self, run: Run, estimate: Estimate) -> Findings:
        model = run.model
        memory = run.memory
        if memory.engine is None:
            return estimate.findings
        found = guidance.Guidance.of(self._last_task(run), memory.engine, memory.is_handed_over)
        found = replace(found, lacks_adjoint=run.setup.guards.uses_gradient and not model.adjoint)
        outputs = None if memory.bundles else model.margin.outputs_from_parts()
        return estimate.findings.adding(found, outputs, memory.bundles)

    @property
    def _helps(self) -> tuple[object, ...]:
        """Tell whether there is a cheap model, and how many rows the initial design has."""
        return bool(self.cheap_model), 0 if self.design_inputs is None else len(self.design_inputs)

    def _first_state(self, run: Run, task: Task, seed: list[int]) -> State:
        model = run.model
        given = _given_table(task, model, self.design_inputs, self.design_outputs)
        own_seed = int(np.random.default_rng(seed).integers(2**62))
        if run.setup.guards.uses_gradient and not task.has_adjoint:
            ot.Log.Warn(f"{run.setup.name}: {NO_ADJOINT.format(task.inputs)}")
        earlier = None if self.earlier is None else _reused_table(task, model, self.earlier)
        can_score = self._cheap is not None and Score.can_serve(task)
        least = least_budget(replace(task, guide=GUIDES["score"]) if can_score else task)
        if model.remaining < least and not earlier:
            return first_state(task, own_seed, given, given[:0], own_seed)
        has_room = model.remaining >= least + CHECKED_ROWS
        is_usable = has_room and model.space.inputs == model.standard_space.dimension
        is_usable = is_usable and are_archived(model.given_models)
        found = model.recall(self._key(run, task, own_seed), own_seed) if is_usable else None
        recalled = _given_table(task, model, found.inputs, found.outputs) if found else given[:0]
        search_seed = found.search_seed if found else own_seed
        state = first_state(task, own_seed, given, recalled, search_seed, earlier)
        if state.recalled:
            ot.Log.Warn(f"{run.setup.name}: {RECALLED.format(state.recalled)}")
        return self._cheap.with_turns(task, state) if self._cheap else state

    def _key(self, run: Run, task: Task, seed: int) -> bytes:
        """Two runs with the same key ask for the same points."""
        model = run.model
        outputs = [np.ones((1, one.getOutputDimension())) for one in model.margin.models]
        probes = model.space.to_physical(np.outer([-2.0, 2.0], np.ones(task.dimension)))
        numbers = np.append(probes, model.margin.parts(outputs))
        limits = model.remaining, run.setup.guards.nan_policy, *self._helps
        version = versions()["otdirectional"]
        facts = version, seed, task, limits, [f"{number:.5e}" for number in numbers]
        return hashlib.sha256(repr(facts).encode()).digest()

    def _guided(self, run: Run, task: Task, start: State) -> State:
        """Drive the engine, with a checkpoint before each batch, and return its last state."""
        model = run.model
        monitor = run.monitor
        if start.pending and not lowered_cap.keeps_pending_round(model, task.cost(start.pending)):
            start = replace(start, pending=None)
        cheap = self._cheap.model.answers if self._cheap else None
        cost = self._cheap.cost if self._cheap else None
        evaluate = monitor.timed(model.evaluate)
        adjoint = monitor.timed(model.evaluate_with_gradients)
        state = start
        budget = partial(_budget, run)
        for state in drive(task, start, evaluate, budget, cheap, adjoint, cost):
            task = task.in_turn(state)
            run.memory.engine = state
            run.memory.scales = model.margin.scales
            run.memory.bundles = model.bundles
            if state.pending:
                run.keep_checkpoint()
                continue
            estimate = Estimate.unknown(run.setup.dimension)
            if state.verification:
                estimate = task.question.estimate(task, state, state.verification)
            progress = guidance.progress_of(task, state)
            monitor.record(replace(estimate, progress=progress), model.runs)
        if model.pending_batch and state.rounds:
            # The next run answers from this state again, and records that itself.
            run.keep_checkpoint(len(monitor.history) - 1)
        return state

    def _hands_over(self, run: Run, task: Task, state: State) -> bool:
        """Tell whether the fallback takes over. Raise if the engine has stopped unfinished."""
        budget = _budget(run, state)
        remaining = run.model.remaining
        if self.fallback is None:
            if obstacles.gives_up(task, state, Budget(remaining)):
                raise RunStopped(diagnosis.NOT_LEARNED)
        elif obstacles.gives_up(task, state, budget):
            if not self.may_hand_over:
                raise RunStopped(diagnosis.NOT_HANDED_OVER)
            return True
        checks_left = self.most_checks - state.checks
        is_out_of_checks = state.rounds and checks_left < min(budget.calls, LEAST_CHECKS)
        if not (guidance.is_finished(task, state) or is_out_of_checks):
            is_capped = budget.calls >= remaining
            raise RunStopped(diagnosis.MAXIMUM_CALLS if is_capped else diagnosis.TIME_LIMIT)
        return False

    def _obstacle(self, task: Task, state: State) -> str:
        """Say why no surrogate will do, and what a hand-over would cost."""
        reason = f"No surrogate will do: {state.obstacle and state.obstacle.value}."
        could_score = state.obstacle in (Obstacle.SLOW, Obstacle.JUMP) and Score.can_serve(task)
        if could_score and self.cheap_model is None:
            reason += _CHEAP_WOULD_DO.format(_USUAL_SCORE_CALLS * self.question.usual_cost)
        if self.fallback is None:
            return reason
        calls = float(f"{obstacles.hand_over_calls(task, state):.2g}")
        probability = obstacles.likely_probability(state)
        most = float(f"{obstacles.rough_hand_over_calls(task, state, probability):.2g}")
        if_rough = f", or {most:,.0f} if failure has many rough regions" if most > calls else ""
        return f"{reason} DIS would take very roughly {calls:,.0f} more calls{if_rough}."


def _given_table(
    task: Task, model: LimitState, inputs: Array | None, outputs: Array | None
) -> Table:
    """Make a table of the physical rows that have a value, and that the inputs' law can give."""
    if inputs is None or outputs is None or np.isnan(outputs).any(axis=1).all():
        return Table.given(np.empty((0, model.dimension)), np.empty((0, model.logic.size)))
    points, usable = standard_points(model.space, inputs)
    usable &= ~np.isnan(outputs).any(axis=1)
    answers = answers_of(model, inputs[usable], outputs[usable])
    return Table.given(points[usable], *task.split(answers))


def _reused_table(task: Task, model: LimitState, earlier: Table) -> Table:
    """Make a table for this question from the outputs that an earlier question has paid for.

    A new model that looks like a known one may be a copy of it, so it is tried at a few points.
    """
    earlier = earlier.for_another_guide()
    old = earlier[earlier.in_training_set | (earlier.purposes == Purpose.SEARCH)]
    physical = model.physical(old.points)
    margin = model.margin
    may_guess = model.remaining > CHECKED_ROWS
    steps, is_guessed = margin.completed(physical, old.outputs, may_guess=may_guess)
    if is_guessed:
        guessed = np.hstack(steps)
        again = task.split(model.evaluate(old.points[-CHECKED_ROWS:]))[2]
        allowed = _SAME_OUTPUT * np.nanstd(np.where(np.isinf(guessed), np.nan, guessed), axis=0)
        if not (np.abs(again - guessed[-CHECKED_ROWS:]) <= allowed).all():
            steps = margin.completed(physical, old.outputs)[0]
    parts, measured, outputs = task.split(model.condensed(margin.answers(steps)))
    purposes = np.where(old.purposes == Purpose.SEARCH, Purpose.SEARCH, Purpose.GIVEN)
    table = Table(old.points, parts, purposes, old.in_training_set, parts[:, :0], measured, outputs)
    return table[table.is_known]


def _budget(run: Run, state: State) -> Budget:
    """Return the calls left. However short the time, a run with no estimate yet tries for one."""
    remaining = run.model.remaining
    calls, is_last = run.monitor.calls_in_time()
    calls = min(remaining, max(calls, 0 if state.verification else LEAST_CHECKS))
    return Budget(calls, is_last, min(remaining, run.monitor.calls_of_the_model_alone()))
