"""What a run is asked to do, and what it knows so far."""

from dataclasses import dataclass, field
from enum import Enum
from typing import Protocol

import numpy as np

from otdirectional._core.estimates.estimate import Goal
from otdirectional._core.estimates.integrals import WeightedPoints
from otdirectional._core.estimates.likelihood import Data
from otdirectional._core.logic import Logic
from otdirectional._core.protocols import FEW_DIRECTIONS, Array
from otdirectional._core.surrogates.bumps import Bump
from otdirectional._core.surrogates.surrogate import Surrogate
from otdirectional._core.verify.prediction import Prediction
from otdirectional._core.verify.selection import horvitz_thompson_weights, response_factors
from otdirectional._core.verify.tally import Tally

from .audit import CheckTable
from .cases import Case, CaseDensity, UpdatedDensity
from .gradients import Gradients
from .pool import Density, Pool
from .table import Purpose, Table

# The default goal, at which costs are measured.
USUAL_GOAL = Goal(0.1, 0.0)


class Question(Protocol):
    """Which integrals are wanted: each is the probability that the margin is at most a level."""

    @property
    def decades(self) -> int:
        """About how many factors of ten its probabilities span; 1 for a single one."""

    @property
    def parameters(self) -> int:
        """How many of a point's last coordinates are design parameters."""

    @property
    def data(self) -> Data | None:
        """With some, its two integrals are of their likelihood, and their ratio is wanted."""

    def cases(
        self, surrogate: Surrogate, last: tuple[Case, ...], rng: np.random.Generator
    ) -> tuple[Case, ...]:
        """One for each level, if each has checks of its own."""

    def rivals(
        self, surrogate: Surrogate, cases: tuple[Case, ...], fitted: slice, rng: np.random.Generator
    ) -> Array:
        """Points that may show better cases, as the surrogate or its ``fitted`` rows hint."""

    def scales(self, probabilities: Array) -> Array:
        """Those against which each level's error is judged."""

    def shortfalls(
        self, goal: Goal, probabilities: Array, one_check: Array, floors: Array
    ) -> tuple[Array, Array]:
        """These two terms of the variances over what is allowed, for each figure with a goal."""

    def centre(self, margins: Array) -> float:
        """Around which margin the surrogate should be best, among these."""

    def floor(self, margins: Array) -> float:
        """The value at which these margins are capped from below, or minus infinity."""

    def levels(self, pool: Pool, is_coarse: bool = False) -> Array:
        """From the highest down. Coarse ones are a decade apart."""

    def bands(self, values: Array, probabilities: Array) -> Array:
        """The means of one value a level, over each group of levels that must meet the goal."""

    def is_reached_by(self, probabilities: Array) -> bool:
        """Whether levels that prove to have these probabilities go as far as was asked."""

    def fingerprint(self, points: Array) -> Array:
        """The values of its own functions at these points, as one vector."""


@dataclass(frozen=True)
class Task:
    """Rounds are filled to a multiple of ``workers`` points.

    The *adjoint* is the model's own gradient. Its price is in calls, and 0 if there is none.
    """

    question: Question
    logic: Logic
    dimension: int
    goal: Goal
    most_checks: int
    search_size: int
    workers: int = 1
    gradient_price: int = 0

    @property
    def has_adjoint(self) -> bool:
        return self.gradient_price > 0

    def cost(self, request: "Request") -> int:
        return len(request.points) + self.gradient_price * len(request.gradient_points)

    @property
    def planned_goal(self) -> Goal:
        """With no goal, about the error that all the checks would reach."""
        return self.goal or Goal(min(USUAL_GOAL.variation, self.most_checks**-0.5), 0.0)

    @property
    def inputs(self) -> int:
        return self.dimension - self.question.parameters

    @property
    def first_dimension(self) -> int:
        """The directions that the search of a run must be able to pay for."""
        spared = max(self.inputs - FEW_DIRECTIONS, 0) if self.has_adjoint else 0
        return self.dimension - spared

    def split(self, answers: Array) -> list[Array]:
        """The model's, into parts, measured outputs and the rest."""
        data = self.question.data
        return np.hsplit(answers, [self.logic.size, self.logic.size + (data.size if data else 0)])

    def rarest(self, guide: "Guide") -> float:
        """The least of the probabilities that matter, as the guide foresees them."""
        return float(self.question.scales(guide.prediction.integrals).min())

    def floor(self, table: Table) -> float:
        rows = table.is_known & (table.purposes != Purpose.REPEAT)
        return self.question.floor(self.logic(table.parts[rows]))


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
class Guide:
    """A surrogate, the density of its pools, and what it foresees at the question's ``levels``.

    ``candidates`` are points where it may well be wrong, with its ``errors``, the chances of that.
    """

    surrogate: Surrogate
    density: Density
    levels: Array
    prediction: Prediction
    candidates: Array
    errors: Array

    @property
    def cases(self) -> tuple[Case, ...]:
        return self.density.cases if isinstance(self.density, CaseDensity) else ()

    @property
    def centre(self) -> Array | float:
        """Of the inputs' law, from which the distance of a region counts."""
        return self.density.mean if isinstance(self.density, UpdatedDensity) else 0.0


@dataclass(frozen=True)
class Fit:
    """A surrogate's points, the checks that its errors would cost, and its smallest probability."""

    size: int
    excess: float
    probability: float
    design: Array | None = None


@dataclass(frozen=True)
class Checks:
    """One batch of checks: the ``rows`` of a pool that were selected, and their true ``margins``.

    ``selection``, of shape (pool,), has the selection probabilities. The other arrays have the
    shape (checks,). The margins are empty until the model has answered, and NaN where it gave no
    value. Given data, ``ratios`` are the checks' true likelihoods over the guessed ones.
    """

    pool: Pool
    selection: Array
    rows: Array
    margins: Array
    ratios: Array | float = 1.0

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


@dataclass(frozen=True)
class Draw:
    """The checks of one request, which are at its ``rows``, and all that is fixed before them.

    ``predicted`` are points that stand for the integral at the last level.
    """

    guide: Guide
    is_top_up: bool
    checks: Checks
    rows: Array
    predicted: WeightedPoints


@dataclass(frozen=True)
class Verification:
    """The checks of one frozen ``guide``, and the points that it ``predicted`` to fail.

    Each batch has one of the ``samples``, whose weights add up to its checks times its estimate.
    A curve keeps the ``batches`` too, from which it is estimated between the guide's levels.
    ``extremes`` are such sums with the unanswered checks all safe, and all failed.
    It is discredited by a later point, or by levels that prove not to go as far as was asked.
    Each batch lists its checks at the last level in one of the ``tables``, unless it is too old.
    """

    guide: Guide
    predicted: WeightedPoints
    tally: Tally
    samples: tuple[WeightedPoints, ...]
    batches: tuple[Checks, ...]
    extremes: Array
    is_discredited: bool = False
    hits: Array = field(default_factory=lambda: np.ones(1))
    tables: tuple[CheckTable | None, ...] = (None,)

    @property
    def is_empty(self) -> Array:
        """For each level, whether no check has found anything of its integral."""
        return np.asarray((self.hits == 0) & (self.tally.floors > 0))


class Stage(Enum):
    """What a probe or a dip would ask for next, or how it ended."""

    TWIN = "twin"
    LADDER = "ladder"
    BOTTOM = "bottom"
    WAY = "way"
    PROJECTION = "projection"
    RAY = "ray"
    SLOPE = "slope"
    PLANE = "plane"
    DONE = "done"
    JUMP = "jump"


@dataclass(frozen=True)
class Probe:
    """Follows a ``row`` that fails at ``level``. It knows the ``margins`` at its ``points``.

    Its points are of the inputs alone, and share the row's ``design``.
    """

    row: int
    level: float
    stage: Stage
    points: Array
    margins: Array
    asked: Array
    design: Array = field(default_factory=lambda: np.empty(0))


class Lead(Protocol):
    """A row that surprised the run without failing, and the points that would explain it."""

    @property
    def row(self) -> int: ...

    @property
    def asked(self) -> Array:
        """Of shape (points, dimension). There are none once it is explained."""

    @property
    def is_alarming(self) -> bool:
        """Whether a run that ends now is in doubt."""

    @property
    def is_urgent(self) -> bool:
        """Whether the surrogate is about to change, so that other points had better wait."""

    @property
    def bump(self) -> Bump | None:
        """What it has found for the surrogate to subtract."""

    def after(self, task: Task, state: "State", answers: Table, rng: np.random.Generator) -> "Lead":
        """Once the points that it asked for are these ``answers``, which the state has too."""


@dataclass(frozen=True)
class Request:
    """One batch: ``points`` of shape (calls, dimension), each with one of the ``purposes``.

    Those that follow a failing point are asked for by the ``probes``, and any checks belong to the
    ``draw``. The adjoint is wanted at the ``gradient_points``, which are among these points or in
    the table. Points whose purpose is a slope either try that adjoint, or are finite differences
    around the table's rows ``bases``.
    """

    points: Array
    purposes: Array
    probes: tuple[Probe, ...] = ()
    draw: Draw | None = None
    gradient_points: Array = field(default_factory=lambda: np.empty((0, 0)))
    bases: Array = field(default_factory=lambda: np.empty(0, dtype=int))

    @classmethod
    def of(
        cls, batches: dict[Purpose, Array], probes: tuple[Probe, ...] = (), draw: Draw | None = None
    ) -> "Request":
        purposes = np.repeat(list(batches), [len(points) for points in batches.values()])
        return cls(np.vstack(list(batches.values())), purposes, probes, draw)


@dataclass(frozen=True)
class State:
    """All that the next round depends on.

    Attributes
    ----------
    table, cheap_run
        The evaluations of the model, and those of a whole run on any cheap model.
    guide, fits
        The latest surrogate with its predictions, and a summary of every fit so far.
    standardised_error, measured_standardised_error
        The recent rounds' error over the deviation that the surrogate claimed: for the margins,
        and for any measured outputs.
    probes, leads
        The follow-ups of surprising points that fail, and of those that do not.
    comparisons
        For each round, predicted and true margins near the limit state, of shape (points, 2).
    checks, verification, verifications
        The number of checks in all, the current frozen surrogate with its own checks, and the
        number of surrogates that have been frozen.
    pending
        A batch that has been proposed and not absorbed. Some of its calls may be paid for.
    recalled, search_seed
        How many of the last given rows came from a journal, and the seed of its first search.
    needs_all_inputs
        True once neither an adjoint nor a few inputs will do, so that each input takes a call.
    """

    seed: int
    table: Table
    cheap_run: Table | None = None
    rounds: int = 0
    guide: Guide | None = None
    standardised_error: float = 1.0
    measured_standardised_error: float = 1.0
    fits: tuple[Fit, ...] = ()
    probes: tuple[Probe, ...] = ()
    comparisons: tuple[Array, ...] = ()
    checks: int = 0
    verification: Verification | None = None
    verifications: int = 0
    obstacle: Obstacle | None = None
    pending: Request | None = None
    recalled: int = 0
    search_seed: int | None = None
    gradients: Gradients = field(default_factory=Gradients)
    needs_all_inputs: bool = False
    leads: tuple[Lead, ...] = ()

    @property
    def has_jump(self) -> bool:
        return any(probe.stage is Stage.JUMP for probe in self.probes)

    def rng(self, is_review: bool) -> np.random.Generator:
        """Each step of each round has its own numbers, so that a run can be cut anywhere."""
        return np.random.default_rng([self.seed, self.rounds, is_review])
