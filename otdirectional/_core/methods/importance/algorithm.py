"""Directional importance sampling from a density that is learned as the run goes."""

from collections.abc import Iterator

from otdirectional._core.estimates import pacing
from otdirectional._core.estimates.estimate import Estimate
from otdirectional._core.estimates.importance import LAST_REFIT
from otdirectional._core.methods.context import Context

from .density import refit
from .exploring import Guess, first_exploration
from .reporting import report, report_exploration, trace_design_points
from .sampling import (
    draw_batch,
    explore_again,
    has_enough_rays,
    must_explore_again,
    next_batch_size,
    resume,
)
from .state import Settings, State

# The first, one after a poor guess, and one after a contradiction.
_MOST_EXPLORATIONS = 3


def importance_sampling(
    context: Context, settings: Settings, guess: Guess | None, state: State | None
) -> Iterator[tuple[State | None, Estimate | None]]:
    """Yield, after each step, the state from which a later run can go on and any new estimate."""
    if state is None:
        exploration, rough = first_exploration(context, guess, settings.exploration_size)
        state = State.after(exploration) if exploration.training else None
        yield state, report_exploration(exploration, rough)
        if state is None:
            return
    else:
        state = resume(state, context.rng)
        yield state, report(settings, state) if state.batch else None
    for _ in range(_MOST_EXPLORATIONS):
        while state.estimate.draws < settings.most_rays and not has_enough_rays(settings, state):
            size = next_batch_size(context, settings, state)
            if state.estimate.draws < LAST_REFIT:
                state = refit(state, context.rng)
            state = draw_batch(context, settings.goal, state, size)
            yield state, report(settings, state)
            finished = has_enough_rays(settings, state)
            pacing.check_reach(context.model, state.estimate, state.estimate.draws, finished)
        if not must_explore_again(settings, state):
            break
        state = explore_again(context, settings, state)
        yield state, None
    yield state, report(settings, state, trace_design_points(context, state))
