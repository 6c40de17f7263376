"""The questions that can be put to the engine."""

from dataclasses import dataclass, field

import numpy as np

from otdirectional._core.estimates.estimate import Goal
from otdirectional._core.estimates.exceedance import probabilities_between, quantiles
from otdirectional._core.estimates.likelihood import Data
from otdirectional._core.guides.bands import bands
from otdirectional._core.guides.design_problem import DesignProblem, rivals
from otdirectional._core.guides.optimiser import best_design
from otdirectional._core.protocols import REACH, TINY, Array
from otdirectional._core.surrogates.surrogate import Surrogate
from otdirectional._core.verify.variance import terms_of_ratio

from .cases import WORTH_SAVING, Case
from .pool import Pool

# A curve starts at the median.
LARGEST = 0.5
# It must go this factor beyond the smallest probability, whose threshold then has an interval.
_LEAST_BEYOND = 1.5
# It aims this far beyond, since a surrogate can be off.
_BEYOND = 3.0
# A curve that a surrogate learns is smooth, and a few levels describe it.
_LEVELS_PER_DECADE = 6
# Its first surrogate is centred at this quantile of the search's margins.
_FIRST_CENTRE = 0.2
# No level lies beyond this many of the pool's points, or nothing could be fitted to it.
_LEAST_POINTS = 20


@dataclass(frozen=True)
class OneEvent:
    """The probability that the margin is zero or less. Other questions say how they differ."""

    @property
    def decades(self) -> int:
        return 1

    @property
    def parameters(self) -> int:
        return 0

    @property
    def data(self) -> Data | None:
        return None

    def cases(
        self, surrogate: Surrogate, last: tuple[Case, ...], rng: np.random.Generator
    ) -> tuple[Case, ...]:
        return ()

    def rivals(
        self, surrogate: Surrogate, cases: tuple[Case, ...], fitted: slice, rng: np.random.Generator
    ) -> Array:
        return np.empty((0, surrogate.dimension))

    def scales(self, probabilities: Array) -> Array:
        return probabilities

    def shortfalls(
        self, goal: Goal, probabilities: Array, one_check: Array, floors: Array
    ) -> tuple[Array, Array]:
        allowed = np.maximum(goal.allowed_deviations(self.scales(probabilities)) ** 2, TINY)
        return self.bands(one_check / allowed, probabilities), self.bands(
            floors / allowed, probabilities
        )

    def centre(self, margins: Array) -> float:
        return 0.0

    def floor(self, margins: Array) -> float:
        return -np.inf

    def levels(self, pool: Pool, is_coarse: bool = False) -> Array:
        return np.zeros(max(len(pool.cases), 1))

    def bands(self, values: Array, probabilities: Array) -> Array:
        return values

    def is_reached_by(self, probabilities: Array) -> bool:
        return True

    def fingerprint(self, points: Array) -> Array:
        return np.empty(0)


@dataclass(frozen=True)
class EveryLevel(OneEvent):
    """The probability of every level of the margin, from its median to the ``smallest``."""

    smallest: float

    @property
    def end(self) -> float:
        return self.smallest / _BEYOND

    @property
    def decades(self) -> int:
        return len(probabilities_between(LARGEST, self.end, 1))

    def centre(self, margins: Array) -> float:
        return float(np.quantile(margins, _FIRST_CENTRE))

    def floor(self, margins: Array) -> float:
        """The least margin, if several points share it."""
        least = margins.min(initial=np.inf)
        return float(least) if np.count_nonzero(margins == least) > 1 else -np.inf

    def levels(self, pool: Pool, is_coarse: bool = False) -> Array:
        wanted = probabilities_between(LARGEST, self.end, 1 if is_coarse else _LEVELS_PER_DECADE)
        means, found = np.sort(pool.means), quantiles(pool.means, pool.weights / len(pool), wanted)
        rows = np.clip(np.searchsorted(means, found), _LEAST_POINTS, len(means) - 2)
        # Between two points: on one, a processor's last bit would decide whether it fails.
        between = (means[rows] + means[rows + 1]) / 2
        return np.unique(pool.surrogate.margins_of(between[:, None]))[::-1]

    def bands(self, values: Array, probabilities: Array) -> Array:
        """Decades: at one level, a single check can double the variance."""
        asked = values[: max(np.count_nonzero(probabilities >= self.smallest), 1)]
        decades = np.array_split(asked, 1 + len(asked) // (_LEVELS_PER_DECADE + 1))
        return np.array([decade.mean() for decade in decades])

    def is_reached_by(self, probabilities: Array) -> bool:
        holds = np.logical_and.accumulate(probabilities > 0)
        return bool((probabilities[holds] <= self.smallest / _LEAST_BEYOND).any())


@dataclass(frozen=True)
class EveryParameter(OneEvent):
    """The probability at every value of one parameter, where it is above the ``smallest``."""

    smallest: float

    @property
    def parameters(self) -> int:
        return 1

    def cases(
        self, surrogate: Surrogate, last: tuple[Case, ...], rng: np.random.Generator
    ) -> tuple[Case, ...]:
        """The two ends, where a surrogate is at its worst, and the bands between them."""
        rows = np.vstack([[-REACH] * 3, bands(surrogate, self.smallest, rng), [REACH] * 3])
        return tuple(Case(low, high, mean, surrogate.logic) for low, high, mean in rows[..., None])

    def scales(self, probabilities: Array) -> Array:
        return np.maximum(probabilities, self.smallest)


@dataclass(frozen=True)
class BestDesign(OneEvent):
    """The probability of each constraint at the surrogate's best design.

    That aims at this ``share`` of each target, since half of all honest estimates are too high.
    """

    problem: DesignProblem
    share: float = field(repr=False)

    @property
    def parameters(self) -> int:
        return len(self.problem.catalogues)

    def cases(
        self, surrogate: Surrogate, last: tuple[Case, ...], rng: np.random.Generator
    ) -> tuple[Case, ...]:
        problem, start = self.problem, last[0].centre if last else None
        design, is_feasible = best_design(problem, surrogate, self.share, start, rng)
        targets = problem.targets if is_feasible else np.full(len(problem.targets), np.inf)
        pairs = zip(problem.logics, targets.tolist(), strict=True)
        cost = problem.cost(design[None])[0] / problem.spreads()[0] if is_feasible else np.inf
        return tuple(
            Case(design, design, design, logic, target, float(cost)) for logic, target in pairs
        )

    def rivals(
        self, surrogate: Surrogate, cases: tuple[Case, ...], fitted: slice, rng: np.random.Generator
    ) -> Array:
        most_cost = (cases[0].cost - WORTH_SAVING) * self.problem.spreads()[0]
        return rivals(self.problem, surrogate, most_cost, fitted, rng)

    def scales(self, probabilities: Array) -> Array:
        return np.maximum(probabilities, self.problem.targets)

    def fingerprint(self, points: Array) -> Array:
        designs = points[:, -self.parameters :]
        return np.append(self.problem.cost(designs), self.problem.inequalities(designs))


@dataclass(frozen=True)
class GivenData(OneEvent):
    """The likelihood's integral over the observed events, and over the event with those.

    The ``label`` tells one set of data from another.
    """

    label: str
    given: Data = field(repr=False)

    @property
    def data(self) -> Data:
        return self.given

    def cases(
        self, surrogate: Surrogate, last: tuple[Case, ...], rng: np.random.Generator
    ) -> tuple[Case, ...]:
        none = np.empty(0)
        return tuple(Case(none, none, none, one) for one in (self.data.logic, surrogate.logic))

    def shortfalls(
        self, goal: Goal, probabilities: Array, one_check: Array, floors: Array
    ) -> tuple[Array, Array]:
        ratio = float(np.clip(probabilities[1] / (probabilities[0] + TINY), TINY, 1.0))
        first, second = terms_of_ratio(probabilities, one_check, floors)
        allowed = max((goal.allowed_deviation(ratio) / ratio) ** 2, TINY)
        return first / allowed, second / allowed

    def fingerprint(self, points: Array) -> Array:
        # Each error's density is taken at sizes of either sign, in any unit.
        sizes = np.outer([-1.0, 1.0], np.logspace(-12, 12, 200))
        densities = (
            np.exp(one.log_density(np.outer(sizes, np.ones(len(one.value))))).clip(1e-100)
            for one in self.data.measurements
        )
        return np.concatenate([self.data.exact(points).ravel(), *densities])
