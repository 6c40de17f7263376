"""What the engine asks of a question."""

from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from otdirectional._core.estimates.estimate import Estimate, Goal
from otdirectional._core.logic import Logic
from otdirectional._core.proposals.cases import Case, CaseDensity, cases_of
from otdirectional._core.proposals.proposal import Proposal
from otdirectional._core.protocols import TINY, Array
from otdirectional._core.surrogates.predictor import Predictor
from otdirectional._core.surrogates.subspace import moved
from otdirectional._core.tracing.rays import Rays

from . import obstacles
from .guidance import doubts_of
from .pool import SURE, Pool, chances_of_failure
from .state import Checks, Draw, Forecast, Lead, Obstacle, State, Task, Verification
from .table import reachable

# The engine answers for no rarer event.
_LEAST_PROBABILITY = 1e-13


class Calls(NamedTuple):
    """The ``points`` that check some units, of which ``counts`` are each unit's own.

    A unit's points are consecutive, and its first stands for it in the results. Any ``details``,
    with a row for each point, are kept in the draw.
    """

    points: Array
    counts: Array
    details: Array | None = None


class Question:
    """The integrals that are wanted, the calls that check them, and what is reported.

    Each integral is the probability that the margin is at most a *level*. The defaults ask for one,
    at the level zero, and a subclass says how it differs. Arrays of probabilities have the shape
    (levels,).
    """

    # Whether DIS can answer it when no guide will do.
    can_hand_over: ClassVar[bool] = False
    # Whether a run that gives up still reports a few last checks, with a warning.
    has_last_resort: ClassVar[bool] = True
    # Whether its checks are summed again at other levels, so that their pools must be kept.
    keeps_pools: ClassVar[bool] = False
    # Whether it needs the margin over a wide range, and not only near one limit state.
    spans_a_range: ClassVar[bool] = False
    # Whether its integrand may depend on inputs that the margin does not depend on.
    needs_every_input: ClassVar[bool] = False
    # Whether it searches on the predictor, which takes predictions that cost nothing.
    needs_free_predictor: ClassVar[bool] = True

    @property
    def identity(self) -> tuple[str, dict[str, Any]]:
        """A name that never changes, and the plain values that tell its studies apart."""
        raise NotImplementedError

    def fingerprint(self, points: Array) -> Array:
        """Return the values of any functions of its own at these points, as one vector."""
        return np.empty(0)

    @property
    def parameters(self) -> int:
        """How many of a point's last coordinates are design parameters."""
        return 0

    @property
    def measured(self) -> int:
        """How many outputs of the model it needs besides the parts' margins."""
        return 0

    @property
    def decades(self) -> int:
        """About how many factors of ten its probabilities span; 1 for a single one."""
        return 1

    @property
    def usual_cost(self) -> float:
        """Its calls after the search on a smooth model, over those of one probability."""
        return 1.0

    @property
    def logics(self) -> tuple[Logic, ...]:
        """Any events of its own, over the parts of the task's event."""
        return ()

    def with_logics(self, logics: tuple[Logic, ...]) -> "Question":
        """Return the question with those events written over other parts."""
        return self

    @property
    def depth(self) -> tuple[float, float]:
        """A pool must reach down to this level of the margin, or else to this probability."""
        return 0.0, _LEAST_PROBABILITY

    # What is integrated

    def cases(
        self, task: Task, state: State, predictor: Predictor, rng: np.random.Generator
    ) -> tuple[Case, ...]:
        """Return one for each level, if each level has checks of its own."""
        return ()

    def levels(self, task: Task, state: State, pool: Pool, is_coarse: bool = False) -> Array:
        """Return the levels from the highest down. Coarse ones are a decade apart."""
        return np.zeros(max(len(pool.cases), 1))

    def proposal(
        self,
        task: Task,
        state: State,
        predictor: Predictor,
        cases: tuple[Case, ...],
        last: Proposal | None,
        rng: np.random.Generator,
    ) -> Proposal:
        """Return the law of its pools. The guide adapts one to each case, from any ``last``."""
        if not cases:
            return task.guide.proposal(task, state, predictor, None, last, rng)
        starts: list[Proposal | None] = [None] * len(cases)
        if isinstance(last, CaseDensity) and len(cases_of(last)) == len(cases):
            rows = zip(cases, last.cases, last.densities, strict=True)
            starts = [one if case.is_near(old.centre[None])[0] else None for case, old, one in rows]
        pairs = zip(cases, starts, strict=True)
        densities = (task.guide.proposal(task, state, predictor, *pair, rng) for pair in pairs)
        return CaseDensity(cases, tuple(densities))

    def pool(
        self, predictor: Predictor, proposal: Proposal, size: int, rng: np.random.Generator
    ) -> Pool:
        """Draw so many *units*, and predict each. A unit is what one check is of: here a point."""
        points, weights = proposal.sample(size, rng)
        pool = self.predicted(predictor, reachable(points), weights, cases_of(proposal))
        return replace(pool, groups=proposal.groups(size))

    def predicted(
        self, predictor: Predictor, points: Array, weights: Array, cases: tuple[Case, ...]
    ) -> Pool:
        """Return these reduced points as a pool, with the prediction of its integrand at each."""
        return Pool.at(predictor, points, weights, cases)

    def origin(self, forecast: Forecast) -> Array | float:
        """Return the centre of the inputs' law, from which the distance of a region counts."""
        return 0.0

    def centre(self, margins: Array) -> float:
        """Return the margin around which a first predictor should be best, among these."""
        return 0.0

    def censored_margin(self, margins: Array) -> float | None:
        """Return the value that is only a bound among these margins, if there is one.

        Minus infinity, as from a solver past collapse, says only that the event occurs.
        """
        return -np.inf

    def snapped(self, points: Array) -> Array:
        """Return the points, with their parameters at values that the model may be called at."""
        return points

    # How a unit is checked

    def calls(self, pool: Pool, rows: Array, rng: np.random.Generator) -> Calls:
        """Return the calls that check these rows of the pool."""
        points = pool.predictor.from_reduced(pool.points[rows], rng)
        return Calls(points, np.ones(len(rows), dtype=int))

    def judged(self, task: Task, draw: Draw, answers: Array) -> Checks:
        """Return the draw's checks with their outcomes, from the answers to the whole request."""
        parts = task.split(answers[draw.rows])[0]
        return replace(draw.checks, margins=draw.checks.pool.margins(parts, draw.checks.rows))

    # When it is answered

    def scales(self, probabilities: Array) -> Array:
        """Return the probability against which each level's error is judged."""
        return probabilities

    def bands(self, values: Array, probabilities: Array) -> Array:
        """Average one value a level over each group of levels that must meet the goal."""
        return values

    def shortfalls(
        self, goal: Goal, probabilities: Array, one_check: Array, floors: Array
    ) -> tuple[Array, Array]:
        """Return these two terms of the variance over what is allowed, for each band."""
        allowed = np.maximum(goal.allowed_deviations(self.scales(probabilities)) ** 2, TINY)
        scatters = self.bands(one_check / allowed, probabilities)
        return scatters, self.bands(floors / allowed, probabilities)

    def falls_short(self, task: Task, state: State, verification: Verification) -> bool:
        """Return whether the checks show that the frozen forecast does not answer it."""
        return False

    def is_improved(self, frozen: Forecast, pool: Pool) -> bool:
        """Return whether the cases of a later pool are a better answer than the frozen ones."""
        return False

    def unforeseen(self, frozen: Forecast, pool: Pool) -> Array:
        """Return how a later pool's chances differ where the frozen forecast was sure.

        The shape is (levels, pool).
        """
        points = moved(pool.points, pool.predictor.subspace, frozen.predictor.subspace)
        earlier = self.predicted(frozen.predictor, points, pool.weights, pool.cases)
        before = earlier.scores(frozen.levels)
        changes = chances_of_failure(pool.scores(frozen.levels)) - chances_of_failure(before)
        return np.asarray(np.abs(changes) * (np.abs(before) > SURE))

    def new_leads(
        self, task: Task, state: State, forecast: Forecast, rng: np.random.Generator
    ) -> list[Lead]:
        """Return leads for what its result says beside the estimate."""
        return []

    def obstacle(self, task: Task, state: State, forecast: Forecast) -> Obstacle | None:
        """Return why this forecast cannot answer it, other than that the guide learns slowly."""
        if self.can_hand_over:
            return obstacles.out_of_range(task, state, forecast)
        return Obstacle.SLOW if obstacles.has_outspent_dis(task, state, forecast) else None

    def estimate(self, task: Task, state: State, verification: Verification) -> Estimate:
        """Return what is reported: here the last level's probability, with no failing points."""
        reported = verification.tally.reported(self.scales)
        return Estimate(
            float(reported.probabilities[-1]),
            float(reported.variances[-1]),
            Rays.empty(task.random_inputs),
            draws=state.checks,
            freedom=verification.tally.checks,
            doubts=doubts_of(task, state, verification, reported),
        )
