"""What the engine asks of a guide."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from otdirectional._core.proposals.cases import Case, cases_of
from otdirectional._core.proposals.proposal import Proposal
from otdirectional._core.protocols import BATCH_VALUES, TINY, Array
from otdirectional._core.surrogates.predictor import Predictor

from . import obstacles
from .densities import adapted_density, pool_size
from .planning import LEAST_ROUND, Budget
from .pool import POOL_SIZE, Pool
from .search import new_search
from .state import FollowUp, Forecast, Lead, Obstacle, Request, State, Task
from .table import FULL_TRAINING_SET, Purpose, Table

# A larger pool would take most of a run's time.
_LARGEST_POOL = 100_000


@dataclass(frozen=True)
class Guide:
    """Learns a predictor from the table. If it is wrong, that costs calls and not accuracy.

    A subclass must give ``fit``. Each other method has a default that suits any predictor.
    """

    # What a result calls it.
    name: ClassVar[str] = "surrogate"
    # Whether more calls make its predictor better, so that rounds of learning can pay.
    improves_with_calls: ClassVar[bool] = True
    # Whether it starts from a whole run on any cheap model.
    rehearses: ClassVar[bool] = False
    # Its pools add this share of the estimate's variance.
    pool_share: ClassVar[float] = 0.05
    # A batch adds at most this multiple of the checks so far, unless the forecast asks for more.
    most_growth: ClassVar[float] = np.inf

    def refusal(self, task: Task, state: State) -> Obstacle | None:
        """Return why it cannot be fitted to the table, if it cannot."""
        return Obstacle.FLAT if obstacles.is_flat(task, state) else None

    def fit(self, task: Task, state: State) -> Predictor | None:
        """Fit the rows of the training set. Return None if that takes a call for each input."""
        raise NotImplementedError

    def proposal(
        self,
        task: Task,
        state: State,
        predictor: Predictor,
        case: Case | None,
        last: Proposal | None,
        rng: np.random.Generator,
    ) -> Proposal:
        """Return a law of the inputs that suits the predicted failure set of any ``case``."""
        return adapted_density(task, state, predictor, case, last, rng)

    def forecast_pool(
        self,
        task: Task,
        state: State,
        predictor: Predictor,
        proposal: Proposal,
        rng: np.random.Generator,
    ) -> Pool:
        """Return the pool by which a new predictor is judged. It enters no estimate."""
        size = 2 * pool_size(task) * max(len(cases_of(proposal)), 1)
        return task.question.pool(predictor, proposal, size, rng)

    def pool_size(self, task: Task, state: State, frozen: Forecast, checks: float) -> int:
        """Return the size of a pool whose own error is small beside that of so many checks."""
        prediction = frozen.prediction
        ratios = prediction.pool_variances / (prediction.variances(checks) + TINY)
        wanted = task.question.bands(ratios, prediction.integrals).max() / self.pool_share
        width = max(frozen.predictor.reduced.dimension, task.logic.size, len(frozen.levels))
        least = 2 * POOL_SIZE * max(len(frozen.cases), 1)
        return int(min(max(wanted, least), _LARGEST_POOL, 5 * BATCH_VALUES // width))

    def for_more_checks(self, frozen: Forecast, latest: Forecast) -> Forecast:
        """Return the forecast for checks that add to those of the ``frozen`` one.

        It must keep its levels and its proposal. Each batch is unbiased whatever its predictor.
        """
        return frozen

    def least_search(self, task: Task, needs_all_inputs: bool = False) -> int:
        """Return the fewest points from which it can make a first fit."""
        return LEAST_ROUND

    def wanted_search(self, task: Task, state: State) -> int:
        """Return the size of search that it would like, if the budget allows."""
        return self.least_search(task)

    def first_search(self, task: Task) -> int:
        """Return the most points of the search in the first round. The rest wait for a fit."""
        return task.dimension + FULL_TRAINING_SET

    def search(self, task: Task, state: State, size: int, rng: np.random.Generator) -> Array:
        """Return so many points of the search."""
        return new_search(task, size, rng)

    def searching_rows(self, task: Task, state: State) -> Array:
        """Return at which rows of the table it would have noticed an unknown failure mode."""
        return np.asarray(state.table.in_training_set | (state.table.purposes == Purpose.SEARCH))

    def fit_operations(self, task: Task) -> float:
        """Return about how much arithmetic a run's fits take."""
        return 0.0

    def own_round(
        self, task: Task, state: State, forecast: Forecast, budget: Budget, rng: np.random.Generator
    ) -> Request | None:
        """Return a batch that must come before any more learning or checks, if there is one."""
        return None

    def follow_ups(
        self, task: Task, state: State, forecast: Forecast, is_learned: bool
    ) -> tuple[FollowUp, ...]:
        """Return those that ask for points in the next round."""
        return ()

    def new_leads(
        self, task: Task, state: State, forecast: Forecast, rng: np.random.Generator
    ) -> list[Lead]:
        """Return leads for the rows that surprise it without failing."""
        return []

    def training_rows(self, task: Task, state: State, new: Table) -> Array:
        """Return which of the ``new`` rows its fits are shown."""
        return np.asarray(new.is_known & (new.purposes != Purpose.SLOPE))

    def notes(self, task: Task, state: State, request: Request, new: Table, near: Table) -> object:
        """Return what it keeps of a round. Of the ``new`` rows, some are ``near`` failure."""
        return None

    def needs_all_inputs(self, task: Task, state: State, forecast: Forecast) -> bool:
        """Return whether it would rather start again, from a search of a call for each input."""
        return False

    def obstacle(self, task: Task, state: State, forecast: Forecast) -> Obstacle | None:
        """Return why the run should stop learning with it, if it should."""
        slow = Obstacle.SLOW if obstacles.is_slow(task, state, forecast) else None
        return task.question.obstacle(task, state, forecast) or slow

    def has_doubts(self, task: Task, state: State) -> bool:
        """Return whether some failing point is still unexplained."""
        return False

    def surprising_rows(self, task: Task, state: State) -> list[int]:
        """Return the failing rows that it did not foresee, which another method may miss too."""
        return []
