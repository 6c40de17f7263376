"""A cheap model as a guide of the engine. It needs no call for each input."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from otdirectional._core.borrowed import borrowed
from otdirectional._core.engine import planning
from otdirectional._core.engine.checks import predicted_checks
from otdirectional._core.engine.guide import Guide
from otdirectional._core.engine.planning import LEAST_CHECKS, LEAST_ROUND, Budget
from otdirectional._core.engine.pool import Pool
from otdirectional._core.engine.state import Forecast, Obstacle, Request, State, Task
from otdirectional._core.engine.table import Purpose, Table, finite, reachable
from otdirectional._core.proposals.cases import Case, cases_of
from otdirectional._core.proposals.proposal import Proposal
from otdirectional._core.proposals.subsets import Subsets
from otdirectional._core.protocols import TINY, Array
from otdirectional._core.surrogates.calibration import Calibration
from otdirectional._core.surrogates.predictor import Predictor

from . import costs
from .pilot import MOST_STRATA, piloted, smoothness
from .search import first_search, screened_search, unexplained_rows

# The cheap model is of no use if the two models' ranks on the search correlate less than this.
_LEAST_CORRELATION = 0.5
# Neither model can be calibrated if it takes fewer distinct values than this.
_LEAST_VALUES = 3
# One round of so many calls calibrates one level. A run makes at most so many such rounds.
_CALIBRATION, _MOST_CALIBRATIONS = 30, 3
# Its points lie where the score's probability is within this factor of the predicted one.
_CALIBRATED_SPAN = 10.0
# Before any check, the foreseen cost may be this many times too high.
_ROUGH_FORECAST = 3.0
# The calibration holds at a level once so many of its rows lie on each side.
_EACH_SIDE = 2


@dataclass(frozen=True)
class Score(Guide):
    """Calibrates the cheap model's margin, and draws its pools by subset simulation on that.

    Unless it ``is_last``, it gives way as soon as a Gaussian process looks worth trying.
    """

    is_last: bool

    name = "cheap model"
    improves_with_calls = False
    pool_share = costs.LEAST_POOL_SHARE
    # A score's errors have heavy tails, so one check can make the scatter ask for far too many.
    most_growth = 1.0

    @staticmethod
    def can_serve(task: Task) -> bool:
        scenarios = task.scenarios
        has_few_levels = len(scenarios.of_each_level) <= MOST_STRATA
        return has_few_levels and not (task.question.needs_free_predictor or scenarios.are_tied)

    def refusal(self, task: Task, state: State) -> Obstacle | None:
        """Judge the cheap model by the rows so far, before any simulation is paid for."""
        table = state.table[state.table.is_known]
        scores, margins = borrowed("score")(table.points), task.logic(table.parts)
        if not _is_varied(margins):
            return Obstacle.FLAT
        # A score of minus infinity on safe points would draw every simulation there.
        is_lost = (np.isneginf(scores) & (margins > task.question.centre(margins))).any()
        # Later rows are much alike, and even a good score could not rank them.
        first = np.flatnonzero(table.purposes == Purpose.SEARCH)[: self.first_search(task)]
        if is_lost or not _are_related(scores[first], margins[first]):
            return Obstacle.SLOW
        cost, cheap_calls = costs.usual_costs(task, state)
        is_dear = cost > costs.most_cost(task, state, self.is_last, smoothness=0.0)
        is_late = state.forecast is None and borrowed("time_shares")(np.array(cheap_calls)) > 1
        return Obstacle.SLOW if is_dear or is_late else None

    def fit(self, task: Task, state: State) -> Calibration:
        """Rows near failure calibrate it, and the search serves until there are some."""
        table = _near_rows(state)
        scores = borrowed("score")(table.points)
        if len(table) < LEAST_ROUND or len(np.unique(scores[np.isfinite(scores)])) < 2:
            table += state.table[(state.table.purposes == Purpose.SEARCH) & state.table.is_known]
            scores = borrowed("score")(table.points)
        table, scores = table[np.isfinite(scores)], scores[np.isfinite(scores)]
        return Calibration.fitted(
            table.points[:, task.inputs :],
            scores,
            task.logic(finite(table.parts)),
            logic=task.logic,
            scenarios=task.scenarios,
            inputs=task.inputs,
        )

    def proposal(
        self,
        task: Task,
        state: State,
        predictor: Predictor,
        case: Case | None,
        last: Proposal | None,
        rng: np.random.Generator,
    ) -> Subsets:
        assert isinstance(predictor, Calibration)
        return piloted(task, predictor, case, state.seed)

    def forecast_pool(
        self,
        task: Task,
        state: State,
        predictor: Predictor,
        proposal: Proposal,
        rng: np.random.Generator,
    ) -> Pool:
        """Each forecast has the same random numbers, so most of its points are already scored."""
        size = costs.FORECAST_ROWS * costs.levels_of(proposal) * max(len(cases_of(proposal)), 1)
        return task.question.pool(predictor, proposal, size, np.random.default_rng(state.seed))

    def pool_size(self, task: Task, state: State, frozen: Forecast, checks: float) -> int:
        return costs.pool_rows(task, state, frozen, checks)

    def for_more_checks(self, frozen: Forecast, latest: Forecast) -> Forecast:
        """The checks so far have calibrated the score far better than the first few calls did."""
        return replace(frozen, predictor=latest.predictor)

    def own_round(
        self, task: Task, state: State, forecast: Forecast, budget: Budget, rng: np.random.Generator
    ) -> Request | None:
        """Calibrate on points of the pool that lie around the predicted levels."""
        size = int(min(_CALIBRATION * task.question.usual_cost, (budget.calls - LEAST_CHECKS) / 2))
        if _is_calibrated(task, state, forecast) or size < LEAST_ROUND or budget.last_round:
            return None
        pool = self.forecast_pool(task, state, forecast.predictor, forecast.proposal, rng)
        rows = _calibrating_rows(pool, forecast, size + min(-size % task.workers, size))
        return Request.of({Purpose.LEARN: np.unique(reachable(pool.points[rows]), axis=0)})

    def obstacle(self, task: Task, state: State, forecast: Forecast) -> Obstacle | None:
        if len(_near_rows(state)) < LEAST_ROUND:
            return None
        if self.surprising_rows(task, state):
            return Obstacle.SLOW
        if not _is_calibrated(task, state, forecast) and task.rarest(forecast) > TINY:
            return None
        verification = state.verification
        checks = predicted_checks(task, forecast.prediction)
        if verification and not verification.is_discredited:
            checks = min(checks, planning.missing_checks(task, verification.tally))
        if checks <= costs.SMOOTH_CALLS and task.rarest(forecast) > TINY:
            return task.question.obstacle(task, state, forecast)
        cost = costs.costs(task, state, checks, costs.levels_of(forecast.proposal))[0]
        if self._is_dear(task, state, forecast, cost):
            return Obstacle.SLOW
        return super().obstacle(task, state, forecast)

    def _is_dear(self, task: Task, state: State, forecast: Forecast, cost: float) -> bool:
        """Return whether the run had better go another way than pay this ``cost``."""
        if cost <= costs.most_cost(task, state, self.is_last, smoothness=1.0):
            return False
        smooth = 0.0 if self.is_last else smoothness(task, forecast.candidates)
        if not _is_checked(state):
            # The benefit of the doubt goes to the score, as far as the other ways look dear.
            cost /= _ROUGH_FORECAST ** (1 - smooth)
        return not cost <= costs.most_cost(task, state, self.is_last, smooth)

    def has_doubts(self, task: Task, state: State) -> bool:
        return bool(self.surprising_rows(task, state))

    def surprising_rows(self, task: Task, state: State) -> list[int]:
        return unexplained_rows(task, state)

    def first_search(self, task: Task) -> int:
        """Half of the search judges the cheap model, and the rest looks for what it lacks."""
        return max((task.search_size + 1) // 2, LEAST_ROUND, len(task.scenarios.of_each_level))

    def search(self, task: Task, state: State, size: int, rng: np.random.Generator) -> Array:
        return screened_search(task, size, rng) if state.forecast else first_search(task, size, rng)

    def searching_rows(self, task: Task, state: State) -> Array:
        """Return the safe rows. Where the known modes fail, no other would have been noticed."""
        level = state.forecast.levels[-1] if state.forecast else 0.0
        return np.asarray(task.logic(state.table.parts) > level)


def _calibrating_rows(pool: Pool, forecast: Forecast, size: int) -> Array:
    """Return about so many rows, evenly spaced in the logarithm of the chance of a lower score."""
    owners = pool.counts_for(np.arange(len(pool))) & (pool.weights > 0)
    chosen = []
    for is_own, integrals, count in zip(
        owners,
        forecast.prediction.integrals.reshape(len(owners), -1),
        map(len, np.array_split(range(size), len(owners))),
        strict=True,
    ):
        rows = np.flatnonzero(is_own)[np.argsort(pool.means[is_own])]
        chances = np.cumsum(pool.weights[rows]) / len(pool)
        low = max(integrals.min() / _CALIBRATED_SPAN, chances[0])
        high = min(max(integrals.max(), low) * _CALIBRATED_SPAN, chances[-1])
        places = np.searchsorted(chances, np.geomspace(low, high, count))
        chosen.append(rows[places.clip(max=len(rows) - 1)])
    return np.concatenate(chosen)


def _is_varied(margins: Array) -> bool:
    """Return whether enough values differ. A solver may well cap its response at wide points."""
    return len(np.unique(margins[np.isfinite(margins)])) >= _LEAST_VALUES


def _are_related(scores: Array, margins: Array) -> bool:
    if not (_is_varied(scores) and _is_varied(margins)):
        return False
    return bool(stats.spearmanr(scores, margins)[0] >= _LEAST_CORRELATION)


def _near_rows(state: State) -> Table:
    """Return the rows near failure since this guide's first fit.

    Another guide's rows were chosen for their real margins, and would flatten the calibration.
    """
    table = state.table
    is_own = np.cumsum(table.in_training_set) > (state.fits[0].size if state.fits else np.inf)
    return table[np.isin(table.purposes, [Purpose.LEARN, Purpose.CHECK]) & table.is_known & is_own]


def _is_checked(state: State) -> bool:
    """Return whether some checks stand. Those of an earlier guide do not."""
    return state.verification is not None and not state.verification.is_discredited


def _is_calibrated(task: Task, state: State, forecast: Forecast) -> bool:
    near = _near_rows(state)
    if _is_checked(state) or len(state.fits) > _MOST_CALIBRATIONS:
        return True
    fails = task.logic(near.parts) <= np.median(forecast.levels)
    return min(fails.sum(), (~fails).sum()) >= _EACH_SIDE and len(near) >= LEAST_ROUND
