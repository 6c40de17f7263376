"""Keeps the run's leads: rows that want a closer look, though their points did not fail.

A lead asks for a few points in each round until it is explained. The engine has leads of its own,
for crashes and stray failures, and the question and the guide add theirs.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from otdirectional._core.protocols import Array

from .crashes import has_blind_region, new_crashes, new_regions
from .state import Lead, State, Task
from .strays import new_strays
from .table import Purpose, Table
from .unanswered import crashes_at_safe_points


def asked_by_leads(task: Task, state: State) -> Array:
    return np.vstack([np.empty((0, task.dimension)), *(one.asked for one in state.leads)])


def with_answered_leads(task: Task, state: State, new: Table, rng: np.random.Generator) -> State:
    """The ``new`` rows, which the state has, answer all its leads in their order, or none."""
    rows = len(state.table) - len(new) + np.flatnonzero(new.purposes == Purpose.LEAD)
    state = _with(state, [lead.refitted(state.table) for lead in state.leads])
    in_training_set = state.table.in_training_set.copy()
    left = rows
    for lead in state.leads if len(rows) else ():
        own, left = np.split(left, [len(lead.asked)])
        if len(own):
            lead = lead.after(task, state, state.table[own], rng)
            state = _with(state, [lead])
            in_training_set[own] &= lead.are_instructive(task, state, state.table[own])
    # The answer is in doubt whatever the predictor would learn at the edge of such a region.
    in_training_set[rows] &= not has_blind_region(state)
    return replace(state, table=replace(state.table, in_training_set=in_training_set))


def with_new_leads(task: Task, state: State, rng: np.random.Generator) -> State:
    forecast, verification = state.forecast, state.verification
    if forecast is None:
        return state
    crashed = crashes_at_safe_points(task, state, forecast)
    state = _with(state, new_crashes(task, state, crashed, rng))
    if verification and not verification.is_discredited:
        state = _with(state, new_regions(task, state, verification, rng))
    for new_leads in (new_strays, task.question.new_leads, task.guide.new_leads):
        state = _with(state, new_leads(task, state, forecast, rng))
    return state


def _with(state: State, leads: Sequence[Lead]) -> State:
    """Each new lead takes the place of any earlier one of its kind on its row."""
    by_row = {(type(one), one.row): one for one in (*state.leads, *leads)}
    return replace(state, leads=tuple(by_row.values()))
