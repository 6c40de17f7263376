"""What a run is asked to do, and what it knows so far."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from enum import Enum
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from otdirectional._core.bundles import Bundles
from otdirectional._core.estimates.estimate import Goal
from otdirectional._core.estimates.integrals import WeightedPoints
from otdirectional._core.laws.scenarios import Scenarios
from otdirectional._core.logic import Logic
from otdirectional._core.proposals.cases import Case, cases_of
from otdirectional._core.proposals.proposal import Proposal
from otdirectional._core.protocols import Array
from otdirectional._core.surrogates.predictor import Predictor
from otdirectional._core.verify.prediction import Prediction
from otdirectional._core.verify.selection import horvitz_thompson_weights, response_factors
from otdirectional._core.verify.tally import Tally

from .audit import Audit, CheckTable
from .gradients import Gradients
from .pool import Pool
from .table import Purpose, Table

if TYPE_CHECKING:
    from .guide import Guide
    from .question import Question

# Costs are measured at the default goal.
USUAL_GOAL = Goal(0.1, 0.0)


@dataclass(frozen=True)
class Task:
    """A ``question`` about an event of this ``logic``, and the ``guide`` that is to learn it.

    A point has ``dimension`` coordinates: the continuous inputs, the codes of any ``scenarios``,
    and then any design parameters. Rounds are filled to a multiple of ``workers`` points. The
    *adjoint* is the model's own gradient. Its price is in calls, and 0 if there is none.
    A run may also give turns to other ``guides``, which it knows by their keys.
    """

    question: Question
    guide: Guide
    logic: Logic
    dimension: int
    goal: Goal
    most_checks: int
    search_size: int
    workers: int = 1
    gradient_price: int = 0
    scenarios: Scenarios = field(default_factory=Scenarios)
    guides: dict[str, Guide] = field(default_factory=dict, repr=False, compare=False)

    def over(self, bundles: Bundles | None) -> Task:
        """Return the task with any bundles in place of the event's parts."""
        if bundles is None:
            return self
        question = self.question.with_logics(tuple(map(bundles.reduced, self.question.logics)))
        return replace(self, question=question, logic=bundles.reduced(self.logic))

    def in_turn(self, state: State) -> Task:
        """Return the task with the guide whose turn it is."""
        return replace(self, guide=self.guides[state.turns[0]]) if state.turns else self

    @property
    def has_adjoint(self) -> bool:
        return self.gradient_price > 0

    @property
    def planned_goal(self) -> Goal:
        """The goal or, if there is none, about the error that all the checks would reach."""
        return self.goal or Goal(min(USUAL_GOAL.variation, self.most_checks**-0.5), 0.0)

    @property
    def inputs(self) -> int:
        """The number of a point's continuous random coordinates."""
        return self.dimension - self.scenarios.columns - self.question.parameters

    @property
    def random_inputs(self) -> int:
        """The number of random coordinates in the standard space, where results lie."""
        return self.scenarios.size if self.scenarios else self.inputs

    @property
    def needs_every_input(self) -> bool:
        """Whether a point's weight may depend on inputs that its margin does not depend on."""
        return self.question.needs_every_input or self.scenarios.are_tied

    def cost(self, request: Request) -> int:
        return len(request.points) + self.gradient_price * len(request.gradient_points)

    def split(self, answers: Array) -> list[Array]:
        """Divide the columns of the model's answers into parts, measured outputs and the rest."""
        return np.hsplit(answers, [self.logic.size, self.logic.size + self.question.measured])

    def rarest(self, forecast: Forecast) -> float:
        """Return the least of the predicted probabilities that matter."""
        return float(self.question.scales(forecast.prediction.integrals).min())

    def margins(self, table: Table) -> Array:
        """Return the event's margin at each distinct point of the table that has a value."""
        return self.logic(table.parts[table.is_known & (table.purposes != Purpose.REPEAT)])


class Obstacle(Enum):
    """Why no surrogate will do. Stored results hold the names."""

    FLAT = "the model returns too few different values for a surrogate to learn from"
    JUMP = "the model jumps into failure, where no surrogate can foresee it"
    SLOW = "the surrogate learns too slowly"
    TOO_RARE = "failure is too rare for a surrogate, or impossible"
    NEARLY_CERTAIN = "failure is nearly certain"
    TOO_LARGE = "a surrogate of so many inputs would take longer to fit than the time limit"
    IMPOSSIBLE = "no input that the run has tried can give the data"
    TOO_SHARP = "the answer turns on a measurement that is more precise than a surrogate can follow"
    UNRECORDED = "the surrogate did not learn"


@dataclass(frozen=True)
class Forecast:
    """A predictor, the proposal of its pools, and its prediction at the question's ``levels``.

    ``candidates``, of shape (points, dimension), are reduced points at which it may well be wrong.
    ``errors``, of shape (points,), are the chances of that.
    """

    predictor: Predictor
    proposal: Proposal
    levels: Array
    prediction: Prediction
    candidates: Array
    errors: Array

    @property
    def cases(self) -> tuple[Case, ...]:
        return cases_of(self.proposal)


@dataclass(frozen=True)
class Fit:
    """One predictor's training size, the checks that its errors cost, and its rarest probability.

    ``design`` is the centre of its first case, if it has cases.
    """

    size: int
    excess: float
    probability: float
    design: Array | None = None


@dataclass(frozen=True)
class Checks:
    """One batch of checks: the ``rows`` of a pool that were selected, and their true ``margins``.

    ``selection``, of shape (pool,), has the selection probabilities. The other arrays have the
    shape (checks,). The margins are empty until the model has answered, and NaN where it gave no
    value. A check that fails counts for its entry of the ``factors``, which may have a row for
    each level. Given data, that is its true likelihood over the predicted one.
    """

    pool: Pool
    selection: Array
    rows: Array
    margins: Array
    factors: Array | float = 1.0

    @property
    def weights(self) -> Array:
        """The checks' Horvitz-Thompson weights, as if all had a value."""
        return np.asarray(horvitz_thompson_weights(self.pool.weights, self.selection)[self.rows])

    @property
    def response_factors(self) -> Array:
        return response_factors(~np.isnan(self.margins))

    @property
    def answered_weights(self) -> Array:
        """The weights once the checks with no value have given their place to the others."""
        return self.response_factors * self.weights

    def chances(self, levels: Array) -> Array:
        """Return what was predicted for each check, of shape (levels, checks)."""
        return self.pool.predictions(self.pool.scores(levels, self.rows))

    def outcomes(self, levels: Array) -> Array:
        """Return what the model gave for each check, of shape (levels, checks)."""
        fails = (self.margins <= levels[:, None]) & self.pool.counts_for(self.rows)
        return np.asarray(fails * self.factors)


@dataclass(frozen=True)
class Draw:
    """The checks of one request, and all that is fixed before the model answers them.

    A check's calls start at its entry of ``rows``, of shape (checks,), among the request's points.
    ``predicted`` are points that stand for the integral at the last level. ``details`` has a row
    for each call, if the question needs one to judge the answers.
    """

    frozen: Forecast
    is_top_up: bool
    checks: Checks
    rows: Array
    predicted: WeightedPoints
    details: Array | None = None


@dataclass(frozen=True)
class Verification:
    """The checks of one ``frozen`` forecast, and the points that it ``predicted`` to fail.

    Attributes
    ----------
    samples, tables
        For each batch, at the last level: points whose weights add up to its checks times its
        estimate, and the list of its checks. A batch of an old release has no list.
    batches
        The checks with their pools, if the question sums them again at other levels.
    extremes
        The estimate times the checks, with the unanswered ones all safe and all failed.
    is_discredited
        Whether a later point contradicts the forecast, or the checks leave the question open.
    hits
        For each level, the number of checks that failed.
    """

    frozen: Forecast
    predicted: WeightedPoints
    tally: Tally
    samples: tuple[WeightedPoints, ...]
    batches: tuple[Checks, ...]
    extremes: Array
    is_discredited: bool = False
    hits: Array = field(default_factory=lambda: np.ones(1))
    tables: tuple[CheckTable | None, ...] = (None,)

    def audit(self, divisor: float = 1.0) -> Audit:
        """Return the terms of the last level's estimate, divided by this."""
        terms = self.tally.variance_terms[:, -1] / divisor**2
        return Audit.of(self.tally, self.tables, terms, divisor)

    @property
    def is_empty(self) -> Array:
        """For each level, whether no check has found anything of its integral."""
        return np.asarray((self.hits == 0) & (self.tally.floors > 0))


@dataclass(frozen=True)
class Lead:
    """A ``row`` of the table that wants a closer look, and the points that it has ``asked`` for.

    Those have the shape (points, dimension), and never enter the estimate. There are none once the
    lead is explained. This plain lead asks once, and leaves its points to the next fit.
    """

    row: int
    asked: Array

    @property
    def is_alarming(self) -> bool:
        """Whether a run that ends now is in doubt."""
        return False

    @property
    def is_urgent(self) -> bool:
        """Whether the predictor is about to change, so that other points had better wait."""
        return False

    def after(self, task: Task, state: State, answers: Table, rng: np.random.Generator) -> Lead:
        """Return the lead once its points have these ``answers``, which the state has too."""
        return type(self)(self.row, self.asked[:0])

    def refitted(self, table: Table) -> Lead:
        """Return the lead once the table has grown by any rows."""
        return self

    def are_instructive(self, task: Task, state: State, answers: Table) -> Array:
        """Return which of its last ``answers`` a fit should be shown."""
        return np.ones(len(answers), dtype=bool)


class FollowUp(Protocol):
    """A guide's own way of following a failing point that it cannot explain."""

    @property
    def row(self) -> int:
        """The row of the table that it follows."""

    @property
    def asked_points(self) -> Array:
        """The points that it wants in this round, of shape (points, dimension)."""


@dataclass(frozen=True)
class Request:
    """One batch: ``points`` of shape (calls, dimension), each with one of the ``purposes``.

    Any checks come first, and belong to the ``draw``. The adjoint is wanted at the
    ``gradient_points``, which are among these points or in the table. Points whose purpose is a
    slope either try that adjoint, or are finite differences around the table's rows ``bases``.
    """

    points: Array
    purposes: Array
    follow_ups: tuple[FollowUp, ...] = ()
    draw: Draw | None = None
    gradient_points: Array = field(default_factory=lambda: np.empty((0, 0)))
    bases: Array = field(default_factory=lambda: np.empty(0, dtype=int))

    @classmethod
    def of(cls, batches: dict[Purpose, Array], **others: Any) -> Request:
        purposes = np.repeat(list(batches), [len(points) for points in batches.values()])
        return cls(np.vstack(list(batches.values())), purposes, **others)


@dataclass(frozen=True)
class State:
    """All that the next round depends on.

    Attributes
    ----------
    table, gradients, cheap_run
        The evaluations of the model and of its gradient, and a whole run on any cheap model.
    fits, comparisons
        A summary of each fit and, for each round, predicted and true margins near the limit state,
        of shape (points, 2).
    checks, verification, verifications
        The number of checks in all, the current frozen forecast with its own checks, and the
        number of forecasts that have been frozen.
    pending
        A batch that has been proposed and not absorbed. Some of its calls may be paid for.
    recalled, search_seed
        How many of the last given rows came from a journal, and the seed of its first search.
    needs_all_inputs
        True once the guide has found that its fit takes a call for each input.
    scenarios
        The states that the run began with, which fix the coordinates of all its points.
    turns
        The keys of the present guide and of those that would follow it, if the run has several.
    cheap_cost, is_rehearsed
        The cost of a cheap call in real ones, and whether a run on that model has been tried.
    forecast, followed
        The latest forecast, and the failing rows that have had follow-ups.
    leads, notes, has_cache
        The rows that want a closer look, and whatever else the guide keeps between rounds. They
        are a cache, which another version drops and works out again from the table.
    """

    seed: int
    table: Table
    gradients: Gradients = field(default_factory=Gradients)
    cheap_run: Table | None = None
    rounds: int = 0
    fits: tuple[Fit, ...] = ()
    comparisons: tuple[Array, ...] = ()
    checks: int = 0
    verification: Verification | None = None
    verifications: int = 0
    obstacle: Obstacle | None = None
    pending: Request | None = None
    recalled: int = 0
    search_seed: int | None = None
    needs_all_inputs: bool = False
    scenarios: Scenarios = field(default_factory=Scenarios)
    turns: tuple[str, ...] = ()
    cheap_cost: float | None = None
    is_rehearsed: bool = False
    forecast: Forecast | None = None
    followed: frozenset[int] = frozenset()
    leads: tuple[Lead, ...] = ()
    notes: Any = None
    has_cache: bool = False

    def rng(self, is_review: bool) -> np.random.Generator:
        """Each step of each round has its own numbers, so that a run can be cut anywhere."""
        return np.random.default_rng([self.seed, self.rounds, is_review])

    def has_lead(self, kind: type[Lead]) -> bool:
        return any(isinstance(lead, kind) for lead in self.leads)
