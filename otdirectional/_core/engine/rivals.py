"""Calls the model where the surrogate cannot rule out a better answer, such as a cheaper design."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from otdirectional._core.protocols import Array

from .planning import lessons_wanted
from .state import Guide, State, Task
from .table import Table, reachable

# A run gives them so many rounds, since the answer that it has is safe in any case.
_MOST_ROUNDS = 4


@dataclass(frozen=True)
class Rivals:
    """It asks once. Its ``row`` is the last one of the table at that time."""

    row: int
    asked: Array
    is_alarming: ClassVar[bool] = False
    is_urgent: ClassVar[bool] = False
    bump: ClassVar[None] = None

    def after(self, task: Task, state: State, answers: Table, rng: np.random.Generator) -> "Rivals":
        return replace(self, asked=self.asked[:0])


def new_rivals(task: Task, state: State, guide: Guide, rng: np.random.Generator) -> list[Rivals]:
    """When the surrogate has been learned, so that they share the round of its checks."""
    earlier = [one for one in state.leads if isinstance(one, Rivals)]
    if len(earlier) >= _MOST_ROUNDS or any(len(one.asked) for one in earlier):
        return []
    if lessons_wanted(task, state, guide):
        return []
    # The hints of the rows before the last round of rivals have been followed.
    followed = int(state.table.taught[: earlier[-1].row + 1].sum()) if earlier else 0
    points = task.question.rivals(guide.surrogate.inner, guide.cases, slice(followed, None), rng)
    if not len(points):
        return []
    return [Rivals(len(state.table) - 1, reachable(guide.surrogate.from_inner(points, rng)))]
