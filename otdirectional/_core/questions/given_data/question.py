"""A probability given data, as a ratio of two integrals, with the updated law of the inputs."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from otdirectional._core.engine import obstacles
from otdirectional._core.engine.audit import Audit
from otdirectional._core.engine.guidance import doubts_of, is_finished
from otdirectional._core.engine.pool import SURE, Pool, chances_of_failure
from otdirectional._core.engine.question import Question
from otdirectional._core.engine.state import (
    Checks,
    Draw,
    Forecast,
    Obstacle,
    State,
    Task,
    Verification,
)
from otdirectional._core.engine.unanswered import bounds_of
from otdirectional._core.estimates.estimate import Doubt, Estimate, Goal
from otdirectional._core.estimates.findings import Findings
from otdirectional._core.estimates.integrals import WeightedPoints
from otdirectional._core.estimates.likelihood import Data
from otdirectional._core.logic import Logic
from otdirectional._core.proposals.cases import Case
from otdirectional._core.proposals.proposal import Proposal
from otdirectional._core.protocols import BATCH_VALUES, TINY, Array
from otdirectional._core.questions.probability import in_standard_space, predicted_rays
from otdirectional._core.surrogates.predictor import Predictor
from otdirectional._core.verify.variance import terms_of_ratio
from otdirectional._core.weights import resample

from .pool import LikelihoodPool, UpdatedDensity
from .sharp_data import followed_density
from .updating import updated_density

# This many points on the predictor give moments to about 1 % of a standard deviation.
_POINTS = 20_000
# A result keeps at most this many of those points.
_KEPT_POINTS = 5000


@dataclass(frozen=True)
class Update:
    """A weighted posterior sample, and the evidence with its coefficient of ``variation``.

    ``points`` are standard, of shape (points, inputs), and ``weights`` has the shape (points,). The
    measurements' errors were multiplied by at most ``widening``.
    """

    points: Array
    weights: Array
    log_evidence: float
    variation: float
    widening: float = 1.0


@dataclass(frozen=True)
class GivenData(Question):
    """The likelihood's integral over the observed events, and over the event with those.

    The ``label`` tells one set of data from another.
    """

    label: str
    data: Data = field(repr=False)

    # A ratio of two rough estimates is useless, so the run gives no estimate of last resort.
    has_last_resort = False
    needs_every_input = True

    @property
    def identity(self) -> tuple[str, dict[str, Any]]:
        return "GivenData", {"label": self.label}

    def fingerprint(self, points: Array) -> Array:
        # Each error's density is taken at sizes of either sign, in any unit.
        sizes = np.outer([-1.0, 1.0], np.logspace(-12, 12, 200))
        densities = (
            np.exp(one.log_density(np.outer(sizes, np.ones(len(one.value))))).clip(1e-100)
            for one in self.data.measurements
        )
        return np.concatenate([self.data.exact(points).ravel(), *densities])

    @property
    def measured(self) -> int:
        return self.data.size

    @property
    def logics(self) -> tuple[Logic, ...]:
        return tuple(logic for _, logic in self.data.observed)

    def with_logics(self, logics: tuple[Logic, ...]) -> "GivenData":
        names = (name for name, _ in self.data.observed)
        observed = tuple(zip(names, logics, strict=True))
        return replace(self, data=replace(self.data, observed=observed))

    def cases(
        self, task: Task, state: State, predictor: Predictor, rng: np.random.Generator
    ) -> tuple[Case, ...]:
        none = np.empty(0)
        return tuple(Case(none, none, none, one) for one in (self.data.logic, predictor.logic))

    def proposal(
        self,
        task: Task,
        state: State,
        predictor: Predictor,
        cases: tuple[Case, ...],
        last: Proposal | None,
        rng: np.random.Generator,
    ) -> UpdatedDensity:
        def prior_density(case: Case) -> Proposal:
            return task.guide.proposal(task, state, predictor, case, None, rng)

        fitted = partial(
            updated_density, predictor=predictor, cases=cases, prior_density=prior_density, rng=rng
        )
        return followed_density(self.data.in_scenarios(task.scenarios), predictor, fitted)

    def pool(
        self, predictor: Predictor, proposal: Proposal, size: int, rng: np.random.Generator
    ) -> LikelihoodPool:
        assert isinstance(proposal, UpdatedDensity)
        return LikelihoodPool.given(
            self.data.in_scenarios(predictor.scenarios), predictor, proposal, size, rng
        )

    def origin(self, forecast: Forecast) -> Array:
        return forecast.predictor.scenarios.split(_density(forecast).mean[None])[0][0]

    def judged(self, task: Task, draw: Draw, answers: Array) -> Checks:
        """Multiply each check by its true likelihood over the predicted one."""
        checks = super().judged(task, draw, answers)
        assert isinstance(checks.pool, LikelihoodPool)
        measured = task.split(answers[draw.rows])[1]
        logs = self.data.widened(checks.pool.widening).log_likelihood(measured)
        return replace(checks, factors=np.exp(logs - checks.pool.log_guesses[checks.rows]))

    def shortfalls(
        self, goal: Goal, probabilities: Array, one_check: Array, floors: Array
    ) -> tuple[Array, Array]:
        ratio = float(np.clip(probabilities[1] / (probabilities[0] + TINY), TINY, 1.0))
        first, second = terms_of_ratio(probabilities, one_check, floors)
        allowed = max((goal.allowed_deviation(ratio) / ratio) ** 2, TINY)
        return first / allowed, second / allowed

    def falls_short(self, task: Task, state: State, verification: Verification) -> bool:
        """A ratio falls short if its checks find nothing of one of its integrals."""
        return bool((verification.is_empty | verification.tally.is_refuted).any())

    def unforeseen(self, frozen: Forecast, pool: Pool) -> Array:
        """Count also the points whose likelihood the frozen forecast far underestimated."""
        assert isinstance(pool, LikelihoodPool)
        outputs = frozen.predictor.measured_outputs(pool.points)
        guesses = self.data.widened(pool.widening).guess(*outputs)[0]
        is_likelier = pool.log_guesses - guesses > SURE**2 / 2
        chances = chances_of_failure(pool.scores(frozen.levels))
        return np.where(is_likelier, chances, super().unforeseen(frozen, pool))

    def obstacle(self, task: Task, state: State, forecast: Forecast) -> Obstacle | None:
        is_nil = obstacles.are_nil(task, state, forecast)
        if state.verification and state.verifications > 1:
            is_nil |= state.verification.is_empty
        if not is_nil.any():
            return super().obstacle(task, state, forecast)
        if _density(forecast).is_too_sharp:
            return Obstacle.TOO_SHARP
        return Obstacle.IMPOSSIBLE if is_nil[0] else Obstacle.TOO_RARE

    def estimate(self, task: Task, state: State, verification: Verification) -> Estimate:
        """Return the ratio of the two integrals, or no estimate if either is discredited.

        A discredited integral is only a bound, and a ratio of bounds bounds nothing.
        """
        tally = verification.tally
        reported = tally.reported(self.scales)
        doubts = doubts_of(task, state, verification, reported)
        evidence, joint = reported.probabilities
        is_given_up = state.obstacle and not is_finished(task, state)
        if is_given_up or Doubt.DISCREDITED in doubts or min(evidence, joint) <= TINY:
            return Estimate.unknown(task.random_inputs)
        probability = float(min(joint / evidence, 1.0))
        terms = probability**2 * tally.relative_terms_of_ratio
        variance = float(terms.sum() + (probability * _density(verification.frozen).bias) ** 2)
        sample = WeightedPoints.join(verification.samples).scaled(1 / (tally.checks * evidence))
        every = np.ones(len(verification.predicted.points), dtype=bool)
        rays = predicted_rays(task, verification, every, probability)
        relative = replace(verification, extremes=verification.extremes / evidence)
        findings = Findings.of(
            in_standard_space(task, sample),
            self._update(task, state, verification),
            bounds_of(task, state, relative, probability),
            Audit.of(tally, verification.tables, terms, evidence),
        )
        return Estimate(
            probability, variance, rays, state.checks, tally.checks, 0.0, doubts, findings
        )

    def _update(self, task: Task, state: State, verification: Verification) -> Update:
        frozen = verification.frozen
        tally = verification.tally
        density = _density(frozen)
        rng = np.random.default_rng(state.seed)
        size = min(_POINTS, 2 * BATCH_VALUES // task.dimension)
        alone = replace(density, cases=density.cases[:1], densities=density.densities[:1])
        pool = self.pool(frozen.predictor, alone, size, rng)
        masses = pool.weights * pool.predictions(pool.scores(np.zeros(1)))[0]
        rows, copies = np.unique(resample(masses + TINY, _KEPT_POINTS, rng), return_counts=True)
        return Update(
            task.scenarios.standard(pool.points[rows], rng),
            copies / _KEPT_POINTS,
            log_evidence=float(density.log_evidence + np.log(tally.probabilities[0])),
            variation=float(np.sqrt(tally.variances[0]) / tally.probabilities[0]),
            widening=1.0 if pool.widening is None else float(pool.widening.max()),
        )


def _density(forecast: Forecast) -> UpdatedDensity:
    assert isinstance(forecast.proposal, UpdatedDensity)
    return forecast.proposal
