"""Which gradients are worth their price: those at points that the surrogate gets wrong."""

import numpy as np

from otdirectional._core.protocols import FEW_DIRECTIONS, Array

from . import planning
from .fitting import relevant_errors
from .gradients import LEAST_ADJOINTS, NEW
from .planning import LEAST_CHECKS, LEAST_ROUND, PATIENCE
from .probes import unexplained_failures
from .state import Guide, Stage, State, Task
from .table import Purpose

# A round takes twice as many gradients as last were new. More than this would repeat each other.
_MOST_ADJOINTS = 16
# A run takes no more gradients than this: DIS is then the better way.
_MOST_GRADIENTS = 120
# Finite differences of about this many calls go in one round.
_ROUND_OF_DIFFERENCES = 100
# A point is wrong if its relevant error is above this.
_WRONG = 0.003
# Early forecasts are wild, so a first difference waits for one of this many calls.
_HOPELESS = 20_000
# Later, it is for a surrogate that would take as many calls as this many differences.
_WORTH = 6
# A dear gradient earns another at once only if this much of it was new.
_CLEARLY_NEW = 0.45
# Differences that have not helped after this many calls never will.
_MOST_DIFFERENCE_CALLS = 1200
# But so many of them are always allowed, as two curved modes need.
_LEAST_DIFFERENCES = 4
# A surrogate in a subspace may only seem sure that the probability is below this.
_UNLIKELY = 1e-12
# So many planes in one part suggest that there are more.
_SEVERAL_PLANES = 3


def adjoint_rows(task: Task, state: State, guide: Guide) -> Array:
    """Those of the table at which the adjoint is wanted."""
    gradients = state.gradients
    if not task.has_adjoint or gradients.is_adjoint_wrong or len(gradients) >= _MOST_GRADIENTS:
        return np.empty(0, dtype=int)
    news = np.count_nonzero(gradients.novelties(task.logic) > NEW) if len(gradients) else 1
    is_poor = state.fits[-1].excess > LEAST_ROUND or guide.surrogate.process.has_outliers
    rows = list(unexplained_failures(task, state, guide))
    if news and (is_poor or guide.surrogate.envelope or _seems_short(task, guide)):
        rows += _wrong_rows(task, state, guide)
    elif _seems_short(task, guide):
        # The worst of the earlier points showed nothing new.
        rows += [row for row in _wrong_rows(task, state, guide) if row >= gradients.table_size]
    most = int(np.clip(2 * news, LEAST_ADJOINTS, _MOST_ADJOINTS))
    return _lacking(state, rows, of_adjoint=True)[:most]


def difference_rows(task: Task, state: State, guide: Guide, calls: float) -> Array:
    """Those of the table at which finite differences pay, within so many ``calls``."""
    most = min(max(_ROUND_OF_DIFFERENCES // task.inputs, 1), _MOST_GRADIENTS - len(state.gradients))
    most = int(min(most, (calls - 2 * LEAST_CHECKS) / task.inputs))
    is_common = planning.has_outspent_plain_sampling(task, state, guide)
    if most < 1 or task.inputs <= FEW_DIRECTIONS or is_common:
        return np.empty(0, dtype=int)
    rows = unfollowed_failures(task, state, guide) if len(state.gradients.usable) else []
    rows += _wrong_rows(task, state, guide) if _differences_pay(task, state, guide) else []
    return _lacking(state, rows, of_adjoint=False)[:most]


def unfollowed_failures(task: Task, state: State, guide: Guide) -> list[int]:
    """Unexplained ones, to whose mode an adjoint may be blind. A ray has shown no jump there."""
    smooth = {probe.row for probe in state.probes if probe.stage is Stage.SLOPE}
    if task.inputs <= FEW_DIRECTIONS or not smooth:
        return []
    rows = [row for row in unexplained_failures(task, state, guide) if row in smooth]
    return list(_lacking(state, rows, of_adjoint=False))


def _differences_pay(task: Task, state: State, guide: Guide) -> bool:
    own = state.gradients.differences
    if len(own) >= max(_MOST_DIFFERENCE_CALLS / task.inputs, _LEAST_DIFFERENCES):
        return False
    if len(own) and _seems_short(task, guide):
        return True
    if len(own) and own.novelties(task.logic).max(initial=0.0) > _CLEARLY_NEW:
        worth = 2 * task.inputs
    elif planning.calls_beyond_search(state) >= PATIENCE:
        worth = _WORTH * max(task.inputs, PATIENCE)
    else:
        worth = _HOPELESS
    return planning.cost_of_learning(task, state, guide) > worth


def _seems_short(task: Task, guide: Guide) -> bool:
    """Of directions or planes, in a way that costs nothing which a surrogate could foresee."""
    envelope = guide.surrogate.envelope
    has_many = envelope is not None and envelope.count() >= _SEVERAL_PLANES * task.logic.size
    return has_many or task.rarest(guide) < _UNLIKELY


def _wrong_rows(task: Task, state: State, guide: Guide) -> list[int]:
    """The worst first. One on a known tangent plane would only give that plane again."""
    table, rows = state.table, np.flatnonzero(state.table.in_training_set)
    gaps = state.gradients.usable.gaps(task.logic, table[rows])
    errors = relevant_errors(task, guide.surrogate, table, gaps)
    # The origin is often a kink, and a queue may not have a given point.
    is_usable = ((table.purposes != Purpose.GIVEN) & table.points.any(axis=1))[rows]
    order = np.argsort(-errors, kind="stable")
    return list(rows[order[((errors > _WRONG) & is_usable)[order]]].tolist())


def _lacking(state: State, rows: list[int], of_adjoint: bool) -> Array:
    """Those that have finite margins, and no such gradient yet."""
    distinct = np.array(list(dict.fromkeys(rows)), dtype=int)
    known = state.gradients if of_adjoint else state.gradients.differences
    is_finite = np.isfinite(state.table.parts[distinct]).all(axis=1)
    return np.asarray(distinct[~np.isin(distinct, known.rows) & is_finite])
