"""What happens when the user lowers the call cap of a run that was cut.

One principle gives all three rules: a lower cap may stop the run, but never wastes a paid call.
"""

from otdirectional._model.calls.limit_state import LimitState
from otdirectional._results import diagnosis

from .attempt import Attempt


def planned_cap(attempt: Attempt, cap: int, is_replayed_whole: bool) -> int:
    """A replayed run plans for its first cap, since another plan would ask for other points."""
    return max(attempt.cap, cap) if is_replayed_whole else cap


def is_held_back(attempt: Attempt, cap: int, model: LimitState, status: str) -> bool:
    """A run that a lowered cap has stopped keeps its logs, since the cap may be raised again."""
    is_lowered = model.is_replaying or attempt.cap > cap
    return is_lowered and status in (diagnosis.MAXIMUM_CALLS, diagnosis.NO_FAILURE)


def keeps_pending_round(model: LimitState, cost: float) -> bool:
    """A round that no longer fits is dropped, unless some of its points may be paid for.

    A queue's points may all be running already, so the cap is lifted for them.
    """
    if cost <= model.remaining:
        return True
    if model.pending_batch:
        model.allow(cost)
        return True
    return model.is_replaying
