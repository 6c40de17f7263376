"""Runs DIS, and keeps its state after each step so that a later run can go on from it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from otdirectional import _checks
from otdirectional._core.estimates.estimate import Estimate
from otdirectional._core.methods.importance import state as dis
from otdirectional._core.methods.importance.algorithm import importance_sampling
from otdirectional._core.methods.importance.exploring import Guess
from otdirectional._core.tracing.adaptive_tracer import ExploringTracer
from otdirectional._core.tracing.context import Context
from otdirectional._core.tracing.tracer import Tracer
from otdirectional._model.laws.inputs import InputSpace
from otdirectional._model.laws.scenarios import scenarios_of
from otdirectional._results import diagnosis

from .attempt import Memory, Targets
from .method import Method, Run

# It takes the class of tracer to use where the user has set no root strategy.
TracerFactory = Callable[[Callable[[], Tracer]], Tracer]
# An algorithm that runs DIS, or may hand over to it, has these settings.
DIS_DEFAULTS = {"most_calls": 1_000_000, "exploration_size": dis.EXPLORATION_SIZE}


def check_dis_sizes(exploration_size: int, block_size: int, dimension: int) -> None:
    _checks.fits_in_memory("This exploration size", 60 * exploration_size * dimension)
    _checks.fits_in_memory("One block", 8 * block_size)


def dis_estimates(
    run: Run,
    rng: np.random.Generator,
    settings: dis.Settings,
    tracer: TracerFactory,
    guess: Guess | None,
) -> Iterator[Estimate]:
    context = Context(run.model, tracer(ExploringTracer), rng, scenarios_of(run.model.space))
    for state, estimate in importance_sampling(context, settings, guess, run.memory.progress):
        run.memory.progress = state
        if estimate is not None:
            yield estimate


def dis_warnings(run: Run, estimate: Estimate, status: str) -> list[str]:
    return diagnosis.warnings_for(estimate, status, run.model.runs, run.model.failures, is_dis=True)


@dataclass
class ImportanceSampling(Method):
    """DIS as a method of its own. ``guess`` gives what the user knows of the failure set."""

    MEMORY = (*Method.MEMORY, "progress", "asked")

    settings: dis.Settings
    tracer: TracerFactory
    guess: Callable[[InputSpace, np.random.Generator], Guess | None]
    targets: Targets | None = None

    def estimates(self, run: Run, rng: np.random.Generator) -> Iterator[Estimate]:
        guess = self.guess(run.model.space, rng)
        return dis_estimates(run, rng, self.settings, self.tracer, guess)

    def can_go_on(self, memory: Memory) -> bool:
        return memory.progress is not None

    def warnings(self, run: Run, estimate: Estimate, status: str) -> list[str]:
        return dis_warnings(run, estimate, status)
