"""The loop, which alone calls the model."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from otdirectional._core.protocols import Array, Margin

from .given import most_telling, without
from .planning import Budget
from .state import USUAL_GOAL, State, Task
from .steps import absorb, propose, with_cache
from .table import LARGEST_TRAINING_SET, Purpose, Table
from .turns import with_next_guide


def drive(
    task: Task,
    state: State,
    model: Margin,
    budget: Callable[[State], Budget],
    cheap: Margin | None = None,
    adjoint: Callable[[Array, Array], tuple[Array, Array]] | None = None,
    cheap_cost: Callable[[Array], float] | None = None,
) -> Iterator[State]:
    """Yield the state before and after each batch: a run can go on from any of them.

    ``adjoint`` stands for the model in a batch that wants gradients at some points.
    ``cheap_cost`` prices the ``cheap`` model, at points that the real one has just answered.
    """
    task = task.in_turn(state)
    if state.rounds and state.pending is None:
        state = with_cache(task, state)
        yield state
    # Every round calls the model, and there is a largest number of points of each purpose.
    while request := state.pending or propose(task, state, budget(state)):
        yield replace(state, pending=request)
        is_helped = state.cheap_run is not None
        coarse = cheap(request.points) if cheap and is_helped else request.points[:, :0]
        if adjoint and len(request.gradient_points):
            parts, vectors = adjoint(request.points, request.gradient_points)
        else:
            parts, vectors = model(request.points), None
        if cheap_cost and state.cheap_cost is None:
            state = replace(state, cheap_cost=cheap_cost(request.points))
        state = absorb(task, state, request, parts, coarse, vectors)
        state = with_next_guide(task, state, budget(state), partial(rehearsed, cheap=cheap))
        task = task.in_turn(state)
        yield state


def first_state(
    task: Task,
    seed: int,
    given: Table,
    recalled: Table,
    search_seed: int,
    earlier: Table | None = None,
) -> State:
    """Return the state before the first model call.

    The user has ``given`` some rows, and a journal has ``recalled`` others. An ``earlier`` run of
    the same algorithm stands for the search, if it has every output that is now wanted.
    """
    if earlier and np.isnan(earlier.measured).any():
        given += replace(earlier, purposes=np.full(len(earlier), Purpose.GIVEN))
        earlier = None
    given, recalled = most_telling(task, given), most_telling(task, recalled)
    recalled = without(recalled, given.points)
    table = given + recalled
    # Checks must not be drawn with the numbers that gave the rows which they follow.
    state = State(seed + len(recalled), table, recalled=len(recalled), search_seed=search_seed)
    state = replace(state, scenarios=task.scenarios)
    if earlier:
        table = earlier + without(table, earlier.points)
        # A first round is left only for the gradients.
        state = replace(state, table=table, rounds=int(not task.has_adjoint))
    return state


def rehearsed(task: Task, state: State, cheap: Margin | None) -> State:
    """Return the state with a whole run on the ``cheap`` model, if the guide can learn that."""
    if cheap is None or state.is_rehearsed or not task.guide.rehearses:
        return state
    state = replace(state, is_rehearsed=True)
    table = state.table
    usual = replace(
        task, goal=USUAL_GOAL, most_checks=LARGEST_TRAINING_SET, workers=1, gradient_price=0
    )

    def budget(run: State) -> Budget:
        """Allow the points that a fit can take, since a cheap model is not free."""
        return Budget(task.dimension + LARGEST_TRAINING_SET - len(run.table))

    for run in drive(usual, State(state.seed - state.recalled + 1, table[:0]), cheap, budget):
        if run.obstacle:
            return state
    values = cheap(table.points) if len(table) else table.parts
    return replace(
        state, table=replace(table, cheap=values), cheap_run=run.table[run.table.in_training_set]
    )
