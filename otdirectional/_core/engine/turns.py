"""Gives the run to its next guide, when one will not do."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from .planning import LEAST_CHECKS, Budget, searches_owed
from .state import Obstacle, State, Task
from .steps import discredited, review
from .table import LARGEST_TRAINING_SET

# These obstacles lie with a guide. The others lie with the event, and every guide would meet them.
_OF_THE_GUIDE = Obstacle.SLOW, Obstacle.JUMP


def with_next_guide(
    task: Task, state: State, budget: Budget, prepared: Callable[[Task, State], State]
) -> State:
    """Return the state in the hands of the first later guide that will do, or else unchanged.

    Each guide is first ``prepared``, which takes no call of the real model.
    """
    if state.obstacle not in _OF_THE_GUIDE:
        return state
    for fresh in _later_turns(state):
        own = task.in_turn(fresh)
        owed = searches_owed(own, fresh, budget)
        if own.guide.refusal(own, fresh) or max(owed, 0) + 2 * LEAST_CHECKS > budget.calls:
            continue
        fresh = prepared(own, fresh)
        if state.forecast and _is_hopeless(own, fresh, budget):
            return state
        fresh = fresh if owed > 0 else review(own, fresh)
        if fresh.obstacle is None:
            return fresh
    return state


def _is_hopeless(task: Task, state: State, budget: Budget) -> bool:
    """Return whether the guide could not even learn the cheap model in the calls that are left."""
    taken = len(state.cheap_run) if state.cheap_run else task.dimension + LARGEST_TRAINING_SET
    return task.guide.rehearses and budget.calls < taken


def _later_turns(state: State) -> Iterator[State]:
    """Yield the state as each later guide would take it over: with the calls, and no forecast."""
    bare = replace(discredited(state), forecast=None, fits=(), obstacle=None)
    bare = replace(bare, notes=None, leads=(), comparisons=(), needs_all_inputs=False)
    bare = replace(bare, table=state.table.for_another_guide())
    for at in range(1, len(state.turns)):
        yield replace(bare, turns=state.turns[at:])
