"""Directional importance sampling from a density that is learned as the run goes."""

from collections.abc import Iterator

from otdirectional._core.estimates import pacing
from otdirectional._core.estimates.estimate import Estimate
from otdirectional._core.estimates.importance import LAST_REFIT
from otdirectional._core.methods.context import Context

from .decisions import Step, has_enough_rays, next_step
from .density import refit
from .exploring import Guess, explore_again, first_exploration
from .fallback import add_pass, begin_fallback
from .reporting import report, report_exploration, trace_design_points
from .sampling import draw_batch, next_batch_size, resume
from .state import Settings, State


def importance_sampling(
    context: Context, settings: Settings, guess: Guess | None, state: State | None
) -> Iterator[tuple[State | None, Estimate | None]]:
    """Yield, after each step, the state from which a later run can go on and any new estimate."""
    model, rng = context.model, context.rng
    if state is None:
        exploration, rough = first_exploration(context, settings, guess)
        state = State.after(exploration) if exploration.training else None
        yield state, report_exploration(exploration, rough)
        if state is None:
            return
    else:
        state = resume(context, settings, state)
        yield state, report(settings, state)
    # There are at most two more explorations and one fallback, and the other steps add draws.
    while (step := next_step(model, settings, state)) is not Step.STOP:
        if step is Step.DRAW:
            size = next_batch_size(context, settings, state)
            if state.estimate.draws < LAST_REFIT:
                state = refit(state, rng)
            state = draw_batch(context, settings.goal, state, size)
        elif step is Step.EXPLORE:
            state = explore_again(context, settings, state)
        elif state.fallback:
            state = refit(add_pass(context, state, state.fallback), rng)
        else:
            state = begin_fallback(context, settings, state)
        yield state, report(settings, state)
        if step is Step.DRAW:
            finished = has_enough_rays(settings, state)
            pacing.check_reach(model, state.estimate, state.estimate.draws, finished)
    yield state, report(settings, state, trace_design_points(context, state))
