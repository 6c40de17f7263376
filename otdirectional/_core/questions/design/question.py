"""The design that a predictor finds best, with each constraint's probability from its checks."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from otdirectional._core.engine.guidance import doubts_of
from otdirectional._core.engine.planning import wanted_training_size
from otdirectional._core.engine.pool import POOL_SIZE, Pool
from otdirectional._core.engine.question import Question
from otdirectional._core.engine.state import Forecast, Lead, State, Task, Verification
from otdirectional._core.engine.table import reachable
from otdirectional._core.estimates.estimate import Estimate
from otdirectional._core.estimates.findings import Findings
from otdirectional._core.logic import Logic
from otdirectional._core.proposals.cases import Case
from otdirectional._core.protocols import BATCH_VALUES, TINY, Array
from otdirectional._core.surrogates.predictor import Predictor
from otdirectional._core.tracing.rays import Rays

from .optimiser import best_design
from .problem import DesignProblem, rivals

# Another design is worth some calls if it is cheaper by this share of the cost's spread.
_WORTH_SAVING = 0.1
# A run tries cheaper designs in at most this many rounds, since its answer is safe in any case.
_MOST_RIVALS = 4


class Rivals(Lead):
    """Points at cheaper designs that may yet be feasible, chosen when ``row`` was the last row."""


@dataclass(frozen=True)
class Design:
    """The chosen ``point``, in scaled coordinates, with the estimates of its ``constraints``.

    ``history`` has the shape (fits, 1 + parameters): each fit's training size, then its best
    design.
    """

    point: Array
    constraints: tuple[Estimate, ...]
    is_predicted_feasible: bool
    history: Array


@dataclass(frozen=True)
class BestDesign(Question):
    """The probability of each constraint at the predictor's best design.

    The design aims at this ``share`` of each target, since an unbiased estimate would exceed the
    target itself half of the time. Each constraint is a case. If no design seems feasible, the
    cases' targets and cost are infinite.
    """

    problem: DesignProblem
    share: float = field(repr=False)

    spans_a_range = True

    @property
    def identity(self) -> tuple[str, dict[str, Any]]:
        return "BestDesign", {"problem": self.problem.identity}

    def fingerprint(self, points: Array) -> Array:
        designs = points[:, -self.parameters :]
        return np.append(self.problem.cost(designs), self.problem.inequalities(designs))

    @property
    def parameters(self) -> int:
        return len(self.problem.catalogues)

    @property
    def usual_cost(self) -> float:
        return 3.0

    @property
    def logics(self) -> tuple[Logic, ...]:
        return self.problem.logics

    def with_logics(self, logics: tuple[Logic, ...]) -> "BestDesign":
        return replace(self, problem=replace(self.problem, logics=logics))

    def cases(
        self, task: Task, state: State, predictor: Predictor, rng: np.random.Generator
    ) -> tuple[Case, ...]:
        problem = self.problem
        start = state.forecast.cases[0].centre if state.forecast else None
        design, is_feasible = best_design(problem, predictor, self.share, start, rng)
        targets = problem.targets if is_feasible else np.full(len(problem.targets), np.inf)
        cost = problem.cost(design[None])[0] / problem.spreads()[0] if is_feasible else np.inf
        return tuple(
            Case(design, design, design, logic, target, float(cost))
            for logic, target in zip(problem.logics, targets.tolist(), strict=True)
        )

    def scales(self, probabilities: Array) -> Array:
        return np.maximum(probabilities, self.problem.targets)

    def falls_short(self, task: Task, state: State, verification: Verification) -> bool:
        targets = [case.target for case in verification.frozen.cases]
        return bool((verification.tally.probabilities > targets).any())

    def is_improved(self, frozen: Forecast, pool: Pool) -> bool:
        checked, latest = frozen.cases[0], pool.cases[0]
        is_now_feasible = latest.target < checked.target
        return is_now_feasible or latest.cost < checked.cost - _WORTH_SAVING < np.inf

    def new_leads(
        self, task: Task, state: State, forecast: Forecast, rng: np.random.Generator
    ) -> list[Lead]:
        """Return points at cheaper designs, once the predictor needs no more training points."""
        earlier = [one for one in state.leads if isinstance(one, Rivals)]
        is_busy = len(earlier) >= _MOST_RIVALS or any(len(one.asked) for one in earlier)
        if is_busy or wanted_training_size(task, state, forecast):
            return []
        table = state.table
        predictor = forecast.predictor
        # The training rows up to the last rivals have already been looked at.
        followed = int(table.in_training_set[: earlier[-1].row + 1].sum()) if earlier else 0
        trained = table.points[table.in_training_set, -self.parameters :]
        most_cost = (forecast.cases[0].cost - _WORTH_SAVING) * self.problem.spreads()[0]
        points = rivals(self.problem, predictor.reduced, most_cost, trained, followed, rng)
        if not len(points):
            return []
        return [Rivals(len(table) - 1, reachable(predictor.from_reduced(points, rng)))]

    def estimate(self, task: Task, state: State, verification: Verification) -> Estimate:
        """Return the design, as a finding of the estimate of its tightest constraint."""
        frozen = verification.frozen
        rng = np.random.default_rng(state.seed)
        pool = self.pool(frozen.predictor, frozen.proposal, 2 * POOL_SIZE * len(frozen.cases), rng)
        reported = verification.tally.reported(self.scales)
        doubts = doubts_of(task, state, verification, reported)
        freedom = verification.tally.checks / len(frozen.cases)
        constraints = []
        for at, fails in enumerate(pool.scores(frozen.levels) <= 0):
            probability = float(np.clip(reported.probabilities[at], TINY, 1.0))
            rays = _failing_rays(task, pool, fails, probability, rng)
            variance = reported.variances[at]
            constraints.append(
                Estimate(probability, variance, rays, state.checks, freedom, doubts=doubts)
            )
        history = np.array([np.append(fit.size, np.asarray(fit.design)) for fit in state.fits])
        case = frozen.cases[0]
        design = Design(case.centre, tuple(constraints), bool(np.isfinite(case.target)), history)
        nearest = constraints[int((reported.probabilities / self.problem.targets).argmax())]
        findings = Findings.of(design, verification.audit())
        return replace(nearest, rays=Rays.empty(task.random_inputs), findings=findings)


def _failing_rays(
    task: Task, pool: Pool, fails: Array, probability: float, rng: np.random.Generator
) -> Rays:
    if not fails.any():
        return Rays.empty(task.random_inputs)
    rows = np.flatnonzero(fails)[: 2 * BATCH_VALUES // task.dimension]
    points = task.scenarios.standard(pool.predictor.from_reduced(pool.points[rows], rng), rng)
    weights = pool.weights[rows] + TINY
    return Rays.from_points(points[:, : task.random_inputs], probability).scaled(
        weights / weights.mean()
    )
