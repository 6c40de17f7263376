"""A surrogate chooses the calls, and random checks on the real model correct it."""

from collections.abc import Iterator
from dataclasses import replace

from otdirectional._core.estimates.estimate import Estimate, Goal
from otdirectional._core.methods.context import Context

from .checking import check_round, follow_up, to_follow
from .decisions import (
    USUAL_VARIATION,
    cannot_learn,
    checks_wanted,
    is_accurate,
    is_finished,
    is_not_learning,
    without_outdated_rounds,
)
from .design import first_design
from .learning import draw_pool, fit_surrogate
from .reporting import report
from .state import Settings, State

# A cheap model is not free, and a surrogate that needs more checks than this is of little help.
_MOST_CHEAP_CHECKS = 1000


def guided_sampling(
    context: Context, settings: Settings, state: State | None, earlier: State | None = None
) -> Iterator[tuple[State, Estimate | None]]:
    """Yield each new state and estimate. If the last state has ``handed_over``, DIS must go on.

    A new run starts from the ``earlier`` points, if there are any.
    """
    model, rng = context.model, context.rng
    state = state or first_design(context, settings, earlier, _cheap_run(context, settings))
    yield state, None
    # Every round adds checks or followed points, and there is a largest number of each.
    while not (state.handed_over or cannot_learn(state, model.logic)):
        state, surrogate = fit_surrogate(state, model.logic)
        checks = checks_wanted(settings, state)
        # Large pools are most of a run's time, and the last one serves no check.
        served = 0 if is_accurate(settings, state) else checks
        state, pool = draw_pool(state, surrogate, served, rng)
        state = without_outdated_rounds(state, pool)
        yield state, report(settings, state, surrogate, pool, rng)
        if is_finished(settings, state, surrogate):
            return
        if is_not_learning(state, surrogate, pool) or state.checks >= settings.most_checks:
            break
        if is_accurate(settings, state) and to_follow(state, surrogate)[0]:
            state = follow_up(context, settings, state, surrogate)
        else:
            state = check_round(context, settings, state, surrogate, pool, checks)
        yield state, None
    yield replace(state, handed_over=True), None


def _cheap_run(context: Context, settings: Settings) -> State | None:
    """What a whole run on the cheap model knows; None if no surrogate learns even that."""
    if settings.cheap is None:
        return None
    usual = Settings(Goal(USUAL_VARIATION, 0.0), _MOST_CHEAP_CHECKS)
    for state, _ in guided_sampling(replace(context, model=settings.cheap), usual, None):
        if state.handed_over:
            return None
    return State(state.points, state.parts, state.kernel)
