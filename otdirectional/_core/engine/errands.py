"""Leads that ask for their points once, in a round that the run makes anyway.

They serve what a result says beside its estimate, such as that a design is the cheapest.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from otdirectional._core.estimates.estimate import reliability_index
from otdirectional._core.protocols import Array
from otdirectional._core.surrogates.design_points import beside, blur_around

from .planning import wanted_training_size
from .state import Guide, State, Task
from .table import Table, reachable

# A run tries rivals so many times, since the answer that it has is safe in any case.
_MOST_RIVALS = 4
# A part is minor, and yet has a design point in the result, with an index this much higher.
_MINOR = 0.3, 1.5
# Among more parts than this, none gets points of its own.
_MOST_PARTS = 12
# With no call near it, a surrogate claims too much, so a design point must seem this sure.
_SURE = 0.004
# So many points go beside each of at most so many design points.
_BESIDE, _MOST_REFINED = 4, 2


@dataclass(frozen=True)
class Errand:
    """The next fit learns from its points, and it has no more to do with them."""

    row: int
    asked: Array
    is_alarming: ClassVar[bool] = False
    is_urgent: ClassVar[bool] = False
    bump: ClassVar[None] = None

    def after(self, task: Task, state: State, answers: Table, rng: np.random.Generator) -> "Errand":
        return replace(self, asked=self.asked[:0])


class Rivals(Errand):
    """Where a better answer may lie, such as a cheaper design. Its row was the table's last."""


class MinorParts(Errand):
    """Around the design points of parts that have too little probability to get checks."""


def new_rivals(task: Task, state: State, guide: Guide, rng: np.random.Generator) -> list[Rivals]:
    """When the surrogate has been learned, so that they share the round of its checks."""
    earlier = [one for one in state.leads if isinstance(one, Rivals)]
    is_busy = len(earlier) >= _MOST_RIVALS or any(len(one.asked) for one in earlier)
    if is_busy or wanted_training_size(task, state, guide):
        return []
    # The hints of the rows before the last rivals have been followed.
    followed = int(state.table.in_training_set[: earlier[-1].row + 1].sum()) if earlier else 0
    points = task.question.rivals(guide.surrogate.reduced, guide.cases, slice(followed, None), rng)
    if not len(points):
        return []
    return [Rivals(len(state.table) - 1, reachable(guide.surrogate.from_reduced(points, rng)))]


def new_minor_parts(
    task: Task, state: State, guide: Guide, rng: np.random.Generator
) -> list[MinorParts]:
    """Once in a run for one probability, before its first checks."""
    is_done = state.verification or any(isinstance(one, MinorParts) for one in state.leads)
    is_wanted = 1 < len(task.logic.members) <= _MOST_PARTS and not guide.cases
    if (
        is_done
        or not is_wanted
        or len(guide.levels) > 1
        or wanted_training_size(task, state, guide)
    ):
        return []
    nearest, furthest = reliability_index(task.rarest(guide)) + np.array(_MINOR)
    unknown = []
    for member in filter(task.logic.follows_from, task.logic.members):
        own = replace(guide.surrogate.reduced, logic=member)
        far = own.worst_points(furthest, rng)
        points = own.design_points(own.roots(far[own.fails(far)]))
        for point in sorted(points, key=np.linalg.norm)[:1]:
            is_minor = np.linalg.norm(point) > nearest
            unknown += [point] if is_minor and blur_around(own, point) > _SURE else []
    unknown = sorted(unknown, key=np.linalg.norm)[:_MOST_REFINED]
    if not unknown:
        return []
    asked = np.vstack([*unknown, *(beside(point, _BESIDE, rng) for point in unknown)])
    return [MinorParts(len(state.table) - 1, reachable(guide.surrogate.from_reduced(asked, rng)))]
