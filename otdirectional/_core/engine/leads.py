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
    rows = len(state.table) - len(new) + np.flatnonzero(new.purposes == Purpose.LEAD)
    dips = [one for one in state.leads if isinstance(one, Dip) and one.stage is Stage.DONE]
    state = _with(state, [dip.refitted(state.table) for dip in dips])
    in_training_set, left = state.table.in_training_set.copy(), rows
    for lead in state.leads if len(rows) else ():
        own, left = np.split(left, [len(lead.asked)])
        if len(own):
            lead = lead.after(task, state, answers := state.table[own], rng)
            state = _with(state, [lead])
            # Safe points that crowd around a jump would only spoil the surrogate.
            if isinstance(lead, Dip) and lead.has_met_a_jump and state.guide:
                in_training_set[own] &= task.logic(answers.parts) <= state.guide.levels[-1]
    # The answer is in doubt whatever the surrogate would learn at the edge of such a region.
    in_training_set[rows] &= not has_blind_region(state)
    return replace(state, table=replace(state.table, in_training_set=in_training_set))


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
    is_descending = any(isinstance(one, Dip) and one.is_alarming for one in state.leads)
    # A dip often leads into a region of crashes, and nothing can be learned of it there.
    if is_descending or has_blind_region(state) or has_outspent_plain_sampling(task, state, guide):
        return state
    return _with(state, new_dips(task, state, guide, rng))


def _with(state: State, leads: Sequence[Lead]) -> State:
    """Each takes the place of any earlier lead of its kind on its row."""
    by_row = {(type(one), one.row): one for one in (*state.leads, *leads)}
    return replace(state, leads=tuple(by_row.values()))
