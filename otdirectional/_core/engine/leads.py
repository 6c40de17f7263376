"""Follows up each paid call that surprised the run, though its point did not fail.

A *lead* is such a point: a dip of the margin, or a crash. It asks for a few points in each round
until it is explained. Those never enter the estimate, and an open lead is a doubt on it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from otdirectional._core.protocols import Array

from .crashes import has_blind_region, new_crashes, new_regions
from .dips import Dip, new_dips
from .errands import new_minor_parts, new_rivals
from .planning import has_outspent_plain_sampling
from .state import Lead, Stage, State, Task
from .strays import new_strays
from .table import Purpose, Table
from .unanswered import crashes_at_safe_points


def asked_by_leads(task: Task, state: State) -> Array:
    return np.vstack([np.empty((0, task.dimension)), *(one.asked for one in state.leads)])


def with_answered_leads(task: Task, state: State, new: Table, rng: np.random.Generator) -> State:
    """The ``new`` rows, which the state has, answer all its leads in their order, or none."""
    answers = new[new.purposes == Purpose.LEAD]
    dips = [one for one in state.leads if isinstance(one, Dip) and one.stage is Stage.DONE]
    state = _with(state, [dip.refitted(state.table) for dip in dips])
    for lead in state.leads if len(answers) else ():
        own, answers = answers[: len(lead.asked)], answers[len(lead.asked) :]
        if len(own):
            state = _with(state, [lead.after(task, state, own, rng)])
    if not (len(new) and has_blind_region(state)):
        return state
    # The answer is in doubt whatever the surrogate would learn at the edge of such a region.
    is_new_lead = np.append(
        np.zeros(len(state.table) - len(new), bool), new.purposes == Purpose.LEAD
    )
    return replace(state, table=replace(state.table, taught=state.table.taught & ~is_new_lead))


def with_new_leads(task: Task, state: State, rng: np.random.Generator) -> State:
    guide, verification = state.guide, state.verification
    if guide is None:
        return state
    state = _with(state, new_crashes(task, state, crashes_at_safe_points(task, state, guide), rng))
    if verification and not verification.is_discredited:
        state = _with(state, new_regions(task, state, verification, rng))
    state = _with(state, new_strays(task, state, guide, rng))
    state = _with(state, new_rivals(task, state, guide, rng))
    state = _with(state, new_minor_parts(task, state, guide, rng))
    # A dip often leads into crashes, and nothing can be learned of it there.
    is_blind = any(one.is_alarming for one in state.leads) or has_blind_region(state)
    if is_blind or has_outspent_plain_sampling(task, state, guide):
        return state
    return _with(state, new_dips(task, state, guide, rng))


def _with(state: State, leads: Sequence[Lead]) -> State:
    """Each takes the place of any earlier lead of its kind on its row."""
    by_row = {(type(one), one.row): one for one in (*state.leads, *leads)}
    return replace(state, leads=tuple(by_row.values()))
