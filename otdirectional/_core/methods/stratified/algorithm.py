"""Adaptive directional stratification (Munoz Zuniga, Garnier, Remy and de Rocquigny, 2011)."""

from collections.abc import Generator, Iterator

import numpy as np

from otdirectional._core.estimates import pacing
from otdirectional._core.estimates.estimate import Estimate, Goal
from otdirectional._core.tracing.context import Context

from .state import Plan, State
from .steps import begin_estimation, begin_learning, draw_units, rank_inputs, report


def stratified_sampling(context: Context, plan: Plan, goal: Goal) -> Iterator[Estimate]:
    """A learning stage, then estimation stages that allocate by what was learned."""
    state = begin_learning(plan, context.model.dimension)
    state = yield from _sample_stage(context, plan, goal, state, 0)
    ranking = rank_inputs(plan, state)
    for index in range(1, len(plan.units)):
        state = begin_estimation(plan, state, ranking)
        yield report(plan, state)
        state = yield from _sample_stage(context, plan, goal, state, index)
        if pacing.may_stop(state.estimate, goal, state.estimate.draws):
            return


def _sample_stage(
    context: Context, plan: Plan, goal: Goal, state: State, index: int
) -> Generator[Estimate, None, State]:
    """Spend a stage's budget, or its share of the effort that the goal needs."""
    model = context.model
    budget = sum(plan.units[: index + 1])
    total = sum(plan.units)
    stage_goal = goal
    last_call = np.inf
    if index + 1 < len(plan.units):
        # Under a call cap, leave the later stages their part of it.
        share = budget / total
        last_call = share * (model.calls + model.remaining)
        stage_goal = Goal(goal.variation / np.sqrt(share), goal.deviation / np.sqrt(share))
    while state.spent < budget:
        size = min(
            pacing.next_size(state.estimate, stage_goal, state.estimate.draws), budget - state.spent
        )
        state = draw_units(context, plan, goal, state, size)
        yield report(plan, state)
        pacing.check_reach(model, state.estimate, state.spent, state.spent >= total)
        if (
            pacing.may_stop(state.estimate, stage_goal, state.estimate.draws)
            or model.calls >= last_call
        ):
            break
    return state
