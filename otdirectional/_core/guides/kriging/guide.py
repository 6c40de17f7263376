"""The Gaussian process as a guide of the engine."""

from dataclasses import dataclass, replace

import numpy as np

from otdirectional._core.engine import planning
from otdirectional._core.engine.crashes import has_blind_region
from otdirectional._core.engine.guide import Guide
from otdirectional._core.engine.planning import LEAST_ROUND, Budget
from otdirectional._core.engine.pool import SURE
from otdirectional._core.engine.state import Forecast, Lead, Obstacle, Request, State, Task
from otdirectional._core.engine.table import FULL_TRAINING_SET, LARGEST_TRAINING_SET, Purpose, Table
from otdirectional._core.protocols import FEW_DIRECTIONS, Array
from otdirectional._core.surrogates.surrogate import Surrogate

from . import gradient_policy
from .dips import Dip, new_dips
from .fitting import BEYOND_INPUTS, MANY_INPUTS, fit_surrogate
from .notes import Notes, Probe, notes_of, surrogate_of
from .probes import answered, next_probes, unexplained_failures

# Looking for a few active inputs takes this many points for each unit of the log of their number.
_SCREENING = 15
# With this many points of the search for each plane met, hardly one in a hundred is still unmet.
_POINTS_PER_PLANE = 10
# Among many inputs, a run's fits take about this many operations times the cube of their number.
_OPERATIONS = 400.0
# A trial lasts so many fits, since the first ones can be far worse than the next.
_TRIAL_FITS = 3


@dataclass(frozen=True)
class Kriging(Guide):
    """Fits a Gaussian process, buys gradients where they pay, and follows up its surprises.

    If it ``is_on_trial``, another guide is waiting, and it gives way as soon as it looks slow.
    """

    is_on_trial: bool = False

    rehearses = True

    def fit(self, task: Task, state: State) -> Surrogate | None:
        return fit_surrogate(task, state)

    def least_search(self, task: Task, needs_all_inputs: bool = False) -> int:
        return (task.dimension if needs_all_inputs else _first_dimension(task)) + LEAST_ROUND

    def wanted_search(self, task: Task, state: State) -> int:
        """Return what a fit needs, or more if many planes suggest that others are unmet."""
        envelope = surrogate_of(state.forecast).envelope if state.forecast else None
        planes = envelope.count() // task.logic.size if envelope else 0
        is_whole = task.inputs < MANY_INPUTS or task.needs_every_input
        if state.needs_all_inputs or (is_whole and not task.has_adjoint):
            fitted = task.dimension + BEYOND_INPUTS
        elif task.has_adjoint:
            fitted = self.least_search(task)
        else:
            fitted = round(_SCREENING * np.log(task.inputs))
        return max(fitted, _POINTS_PER_PLANE * planes)

    def fit_operations(self, task: Task) -> float:
        return _OPERATIONS * _first_dimension(task) ** 3

    def own_round(
        self, task: Task, state: State, forecast: Forecast, budget: Budget, rng: np.random.Generator
    ) -> Request | None:
        return gradient_policy.gradient_round(task, state, forecast, budget, rng)

    def follow_ups(
        self, task: Task, state: State, forecast: Forecast, is_learned: bool
    ) -> tuple[Probe, ...]:
        return next_probes(task, state, forecast, is_learned)

    def new_leads(
        self, task: Task, state: State, forecast: Forecast, rng: np.random.Generator
    ) -> list[Lead]:
        is_descending = any(isinstance(one, Dip) and one.is_alarming for one in state.leads)
        is_common = planning.has_outspent_plain_sampling(task, state, forecast)
        # A dip often leads into a region of crashes, and nothing can be learned of it there.
        if is_descending or is_common or has_blind_region(state):
            return []
        return [*new_dips(task, state, forecast, rng)]

    def training_rows(self, task: Task, state: State, new: Table) -> Array:
        """Once the training set is full, a row enters it only if it can teach something."""
        known = int(state.table.in_training_set.sum()) - task.dimension
        is_useful = (known + np.arange(len(new)) < FULL_TRAINING_SET) | (state.forecast is None)
        if state.forecast is not None and not is_useful.all():
            surrogate, level = surrogate_of(state.forecast), state.forecast.levels[-1]
            predicted = task.logic(surrogate.parts(new.points))
            is_useful |= (predicted <= level) != (task.logic(new.parts) <= level)
            is_useful |= surrogate.errors(new.points, new.parts) > SURE
            is_useful |= np.isin(new.purposes, [Purpose.LEARN, Purpose.FOLLOW, Purpose.LEAD])
            is_useful |= bool(new.measured.size)
        is_useful &= super().training_rows(task, state, new)
        return np.asarray(is_useful & (known + np.cumsum(is_useful) <= LARGEST_TRAINING_SET))

    def notes(self, task: Task, state: State, request: Request, new: Table, near: Table) -> Notes:
        asking = tuple(one for one in request.follow_ups if isinstance(one, Probe))
        margins = task.logic(new.parts[new.purposes == Purpose.FOLLOW])
        notes = replace(notes_of(state), probes=answered(state, asking, margins))
        if state.forecast is None or not len(near):
            return notes
        surrogate = surrogate_of(state.forecast)
        error = surrogate.standardised_error(near.points, near.parts)
        notes = replace(notes, standardised_error=(notes.standardised_error + error) / 2)
        if surrogate.measured is None:
            return notes
        error = surrogate.measured.standardised_error(near.points, near.measured)
        error = (notes.measured_standardised_error + error) / 2
        return replace(notes, measured_standardised_error=error)

    def needs_all_inputs(self, task: Task, state: State, forecast: Forecast) -> bool:
        """A fit in a few active inputs is given up once it saves no calls."""
        if forecast.predictor.subspace is None or len(state.gradients.usable):
            return False
        cost = planning.cost_of_learning(task, state, forecast)
        is_dearer = planning.calls_beyond_search(state) + cost > task.dimension + planning.PATIENCE
        return is_dearer or bool(gradient_policy.unfollowed_failures(task, state, forecast))

    def obstacle(self, task: Task, state: State, forecast: Forecast) -> Obstacle | None:
        if notes_of(state).has_jump:
            return Obstacle.JUMP
        is_judged = self.is_on_trial and len(state.fits) >= _TRIAL_FITS
        if is_judged and planning.cost_of_learning(task, state, forecast) > planning.PATIENCE:
            return Obstacle.SLOW
        if gradient_policy.wants_gradients(task, state, forecast):
            return None
        if found := super().obstacle(task, state, forecast):
            return found
        size = state.fits[-1].size
        is_full = size >= task.dimension + LARGEST_TRAINING_SET
        is_full &= 2 * state.table.count(Purpose.LEARN) > size
        # It has no room left for the modes that it lacks, and would look sure without them.
        return Obstacle.SLOW if is_full and unexplained_failures(task, state, forecast) else None

    def has_doubts(self, task: Task, state: State) -> bool:
        forecast = state.forecast
        if notes_of(state).has_jump or forecast is None:
            return notes_of(state).has_jump
        if next_probes(task, state, forecast, is_learned=True):
            return True
        has_gradients = bool(len(state.gradients.usable))
        return has_gradients and bool(gradient_policy.unfollowed_failures(task, state, forecast))

    def surprising_rows(self, task: Task, state: State) -> list[int]:
        return list(unexplained_failures(task, state, state.forecast)) if state.forecast else []


def _first_dimension(task: Task) -> int:
    """Return the directions that a first fit has: with an adjoint, only a few of the inputs."""
    spared = max(task.inputs - FEW_DIRECTIONS, 0) if task.has_adjoint else 0
    return task.dimension - spared
