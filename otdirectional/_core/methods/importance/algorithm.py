"""Directional importance sampling from a density that is learned as the run goes."""

from collections.abc import Iterator
from dataclasses import replace

from otdirectional._core.estimates import pacing
from otdirectional._core.estimates.estimate import Estimate
from otdirectional._core.estimates.importance import LAST_REFIT
from otdirectional._core.tracing.context import Context

from .common import FailureIsCommon, WithPlainPoints, add_points, begin_plain
from .decisions import Step, has_enough_rays, next_step
from .density import refit
from .exploration import Exploration
from .exploring import Guess, explore_again, first_exploration
from .fallback import add_passes, begin_fallback
from .reporting import report, report_exploration, trace_design_points
from .sampling import draw_batch, next_batch_size, resume
from .state import Settings, State


def importance_sampling(
    context: Context, settings: Settings, guess: Guess | None, state: State | None
) -> Iterator[tuple[State | None, Estimate | None]]:
    """Yield, after each step, the state from which a later run can go on and any new estimate."""
    model, rng = context.model, context.rng
    if state is None:
        state, rough = _explored(context, settings, guess, None)
        yield state, rough
        if state is None:
            return
    else:
        state = resume(context, settings, state)
        yield state, report(settings, state)
    # There are at most two more explorations and two fallbacks, and the other steps add draws.
    while (step := next_step(model, settings, state)) is not Step.STOP:
        if step is Step.DRAW:
            size = next_batch_size(context, settings, state)
            if state.estimate.draws < LAST_REFIT:
                state = refit(state, rng)
            state = draw_batch(context, settings.goal, state, size)
        elif step is Step.EXPLORE:
            settings = replace(settings, may_sample_plainly=False) if state.is_plain else settings
            state = _explored(context, settings, None, state)[0] or state
        elif step is Step.SAMPLE_PLAINLY:
            state = begin_plain(state.exploration, settings.goal, state.least_probability)
        elif state.fallback and step is Step.ADD_POINTS:
            state = refit(add_points(context, settings, state, state.fallback), rng)
        elif state.fallback:
            state = refit(add_passes(context, settings, state, state.fallback), rng)
        else:
            state = begin_fallback(context, settings, state)
        yield state, report(settings, state)
        if step is Step.DRAW:
            finished = has_enough_rays(settings, state)
            pacing.check_reach(model, state.estimate, state.estimate.draws, finished)
    yield state, report(settings, state, trace_design_points(context, state))


def _explored(
    context: Context, settings: Settings, guess: Guess | None, state: State | None
) -> tuple[State | None, Estimate | None]:
    """Explore, and return the new state and any estimate of the exploration's own.

    A first exploration gives no state if nothing fails.
    """
    model = WithPlainPoints(context.model, settings, context.rng)
    model.probability = state.least_probability if state else 0.0
    context = replace(context, model=model)
    try:
        if state is not None:
            return explore_again(context, settings, state), None
        exploration, rough = first_exploration(context, settings, guess)
    except FailureIsCommon as common:
        return begin_plain(Exploration.none(model.dimension), settings.goal, *common.args), None
    state = State.after(exploration) if exploration.training else None
    return state, report_exploration(exploration, rough)
