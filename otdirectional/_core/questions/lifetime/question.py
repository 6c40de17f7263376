"""The probability of a first failure up to each instant. The unit that is checked is a life."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from otdirectional._core.engine import obstacles
from otdirectional._core.engine.guidance import doubts_of, is_finished
from otdirectional._core.engine.pool import SURE, Pool, chances_of_failure
from otdirectional._core.engine.question import Calls, Question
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
from otdirectional._core.proposals.cases import Case
from otdirectional._core.proposals.proposal import Proposal
from otdirectional._core.protocols import TINY, Array
from otdirectional._core.surrogates.predictor import Predictor
from otdirectional._core.tracing.rays import Rays

from .adaptation import DEPTH, adapted_lives
from .answer import lifetime_of
from .dated import DatedPoints
from .density import LifeDensity
from .history import History
from .lives import LifeLaw
from .pool import (
    LifePool,
    curve_scores,
    failures_by,
    first_failures,
    least_until,
    on_coarser_grids,
    solving_order,
)
from .scores import instant_scores

# A pool that adapts the density has so many lives.
_SMALL_POOL = 1500
# A pool has at most so many instants in all, as far as its lives stay within these numbers.
_MOST_INSTANTS, _LIVES = 3_000_000, (4000, 16_000)
# Before the end of the life, the error may be this many times the goal.
_SLACK = 1.8
# A history's likelihood is about 1 in a pool. This stands in for one that is not positive.
_LEAST_EVIDENCE = 1e-50


@dataclass(frozen=True)
class EveryTime(Question):
    """Lives follow the ``law``, given any ``history``. The ``label`` tells studies apart."""

    label: str
    law: LifeLaw = field(repr=False)
    history: History = field(repr=False)

    has_last_resort = False
    keeps_pools = True
    needs_every_input = True

    @property
    def identity(self) -> tuple[str, dict[str, Any]]:
        return "EveryTime", {"label": self.label}

    def fingerprint(self, points: Array) -> Array:
        return np.concatenate([[], *(one.exact(points).ravel() for one in self.history.data)])

    @property
    def parameters(self) -> int:
        return 1

    @property
    def measured(self) -> int:
        return self.history.measured

    @property
    def usual_cost(self) -> float:
        return 2.0

    def proposal(
        self,
        task: Task,
        state: State,
        predictor: Predictor,
        cases: tuple[Case, ...],
        last: Proposal | None,
        rng: np.random.Generator,
    ) -> LifeDensity:
        def pool_of(density: LifeDensity) -> LifePool:
            return self.pool(predictor, density, _SMALL_POOL, rng)

        return adapted_lives(task, state, predictor, self.law, self.history, last, pool_of, rng)

    def pool(
        self, predictor: Predictor, proposal: Proposal, size: int, rng: np.random.Generator
    ) -> LifePool:
        assert isinstance(proposal, LifeDensity)
        size = min(size, int(np.clip(_MOST_INSTANTS // len(self.law), *_LIVES)))
        space = DatedPoints.of(self.law, predictor, np.array(proposal.dates, dtype=int))
        lives, prior_weights = proposal.lives(space, size, rng)
        exact, guesses, noises = self.history.guess(predictor, lives)
        weights = np.exp(np.log(prior_weights + TINY) + exact + guesses - proposal.log_evidence)
        survived = self.history.survived
        scores = instant_scores(predictor, self.law, lives, survived)
        levels, curves = self._level_scores(scores, proposal.horizons)
        masses, variances = first_failures(curves, weights, predictor.deviation_inflation)
        # A life is shown by its worst instant up to the first horizon at which it fails.
        cuts = self._cuts(proposal.horizons)
        fails_by = least_until(scores, cuts) < 0
        ends = np.where(fails_by.any(axis=1), cuts[fails_by.argmax(axis=1)], cuts[-1])
        worst = np.where(np.arange(len(self.law)) <= ends[:, None], scores, np.inf).argmin(axis=1)
        is_checked = np.ones(len(levels), dtype=bool)
        is_checked[0] = bool(self.history.measured) or not self.history.data
        return LifePool(
            predictor,
            lives.at(np.arange(size), worst),
            weights,
            levels[-1],
            np.ones(size),
            proposal.cases,
            horizons=proposal.horizons,
            survived=survived,
            level_scores=levels,
            is_checked=is_checked,
            log_guesses=guesses,
            noises=noises,
            masses=masses,
            mass_variances=variances,
            on_coarser_grids=on_coarser_grids(scores, weights, survived),
            lives=lives,
            instant_scores=scores,
        )

    def _level_scores(self, scores: Array, horizons: Array) -> tuple[Array, Array]:
        """Return the scores of shape (levels, lives), and the ``curve_scores`` that give them."""
        survived = self.history.survived
        curves = curve_scores(scores, survived)
        levels = [np.full((int(bool(self.history.data)), len(scores)), -np.inf)]
        if survived >= 0:
            levels.append(scores[None, :, : survived + 1].min(axis=2))
        return np.vstack([*levels, curves[:, horizons].T]), curves

    def _cuts(self, horizons: Array) -> Array:
        """Return the last instant of each stretch in which a first failure counts the same."""
        survived = self.history.survived
        return np.append(survived, horizons) if survived >= 0 else horizons

    def levels(self, task: Task, state: State, pool: Pool, is_coarse: bool = False) -> Array:
        return np.zeros(len(pool.level_scores) if isinstance(pool, LifePool) else 1)

    def snapped(self, points: Array) -> Array:
        places = self.law.places
        nearest = np.searchsorted((places[1:] + places[:-1]) / 2, points[:, -1])
        return np.column_stack([points[:, :-1], places[nearest]])

    def calls(self, pool: Pool, rows: Array, rng: np.random.Generator) -> Calls:
        """Solve each life to a random depth, and at the dates of the data.

        A call's details are the number of its life's calls, its instant, and its chance of being
        made. That is NaN for a call that only serves the data.
        """
        assert isinstance(pool, LifePool) and pool.lives and pool.instant_scores is not None
        details = []
        for row, depth in zip(rows, rng.random(len(rows)), strict=True):
            instants, reaches = solving_order(pool.instant_scores[row], self._cuts(pool.horizons))
            is_solved = reaches > depth
            dates = np.setdiff1d(self.history.paid_dates, instants[is_solved])
            instants = np.append(instants[is_solved], dates)
            reaches = np.append(reaches[is_solved], np.full(len(dates), np.nan))
            details.append(
                np.column_stack([np.full(len(instants), len(instants)), instants, reaches])
            )
        counts = np.array([len(one) for one in details])
        table = np.vstack(details)
        return Calls(pool.lives.at(rows.repeat(counts), table[:, 1].astype(int)), counts, table)

    def judged(self, task: Task, draw: Draw, answers: Array) -> Checks:
        """Give each check its estimate at every level, times the true likelihood over the guess."""
        pool = draw.checks.pool
        assert isinstance(pool, LifePool) and draw.details is not None
        parts, measured, _ = task.split(answers)
        margins = np.where(np.isnan(parts).any(axis=1), np.nan, task.logic(parts))
        factors = np.zeros((len(pool.level_scores), len(draw.rows)))
        is_known = np.ones(len(draw.rows), dtype=bool)
        cuts = self._cuts(pool.horizons)
        is_dated = np.isin(draw.details[:, 1], self.history.paid_dates)
        for at, (start, row) in enumerate(zip(draw.rows, draw.checks.rows, strict=True)):
            own = slice(start, start + int(draw.details[start, 0]))
            _, instants, reaches = draw.details[own].T
            # A call with no value matters only if its failing would change what the check shows.
            found, at_worst = (
                failures_by(cuts, instants, reaches, fails & ~np.isnan(reaches))
                for fails in (margins[own] <= 0, ~(margins[own] > 0))
            )
            lacks_data = np.isnan(measured[own][is_dated[own]]).any()
            is_known[at] = (found == at_worst).all() and not lacks_data
            if not is_known[at]:
                continue
            if pool.survived >= 0:
                found[1:] -= found[0]
            log_ratio = self.history.log_likelihood(instants, measured[own]) - pool.log_guesses[row]
            factors[:, at] = np.append([1.0] * bool(self.history.data), found) * np.exp(log_ratio)
        return replace(draw.checks, margins=np.where(is_known, 0.0, np.nan), factors=factors)

    def scales(self, probabilities: Array) -> Array:
        """The levels that make up the evidence are judged against it, and a horizon by itself."""
        scales = _SLACK * np.maximum(probabilities, DEPTH * probabilities[-1])
        scales[-1] = probabilities[-1]
        scales[: self._leading] = max(self._evidence(probabilities), _LEAST_EVIDENCE)
        return scales

    def shortfalls(
        self, goal: Goal, probabilities: Array, one_check: Array, floors: Array
    ) -> tuple[Array, Array]:
        """Each horizon is divided by the evidence, whose relative variance adds to its own."""
        leading = self._leading
        evidence = max(self._evidence(probabilities), _LEAST_EVIDENCE)
        allowed = evidence * goal.allowed_deviations(
            self.scales(probabilities)[leading:] / evidence
        )
        squared_ratios = (probabilities[leading:] / evidence) ** 2
        scatters, floors = (
            (terms[leading:] + squared_ratios * terms[:leading].sum())
            / np.maximum(allowed**2, TINY)
            for terms in (one_check, floors)
        )
        return scatters, floors

    @property
    def _leading(self) -> int:
        """The number of levels before those of the horizons."""
        return bool(self.history.data) + (self.history.survived >= 0)

    def falls_short(self, task: Task, state: State, verification: Verification) -> bool:
        return bool(verification.is_empty[-1] or verification.tally.is_refuted[-1])

    def unforeseen(self, frozen: Forecast, pool: Pool) -> Array:
        """Count also the lives whose likelihood the frozen forecast far underestimated."""
        assert isinstance(pool, LifePool) and pool.lives is not None
        assert isinstance(frozen.proposal, LifeDensity)
        assert pool.instant_scores is not None
        earlier = instant_scores(frozen.predictor, self.law, pool.lives, self.history.survived)
        before = self._level_scores(earlier, frozen.proposal.horizons)[0]
        now = self._level_scores(pool.instant_scores, frozen.proposal.horizons)[0]
        changes = chances_of_failure(now) - chances_of_failure(before)
        guesses = self.history.guess(frozen.predictor, pool.lives)[1]
        is_likelier = pool.log_guesses - guesses > SURE**2 / 2
        return np.where(
            is_likelier, chances_of_failure(now), np.abs(changes) * (np.abs(before) > SURE)
        )

    def obstacle(self, task: Task, state: State, forecast: Forecast) -> Obstacle | None:
        is_nil = obstacles.are_nil(task, state, forecast)
        if not is_nil[-1]:
            return super().obstacle(task, state, forecast)
        return Obstacle.IMPOSSIBLE if self.history.data and is_nil[0] else Obstacle.TOO_RARE

    def estimate(self, task: Task, state: State, verification: Verification) -> Estimate:
        """Return the estimate at the end, with the curve as a finding, unless it is unverified."""
        reported = verification.tally.reported(self.scales)
        doubts = doubts_of(task, state, verification, reported)
        is_given_up = state.obstacle and not is_finished(task, state)
        evidence = self._evidence(verification.tally.probabilities)
        variance = float(verification.tally.variances[: self._leading].sum())
        is_nil = min(evidence, reported.probabilities[-1]) <= TINY
        if is_given_up or is_nil or Doubt.DISCREDITED in doubts:
            return Estimate.unknown(task.random_inputs)
        answer = lifetime_of(task, verification, self.law, self.history, evidence, variance)
        probability = float(answer.probabilities[-1])
        relative = replace(verification, extremes=verification.extremes / evidence)
        bounds = bounds_of(task, state, relative, probability)
        return Estimate(
            probability,
            float(probability * answer.variations[-1]) ** 2,
            Rays.empty(task.random_inputs),
            draws=state.checks,
            freedom=answer.freedom,
            doubts=doubts,
            findings=Findings.of(answer, bounds, verification.audit(evidence)),
        )

    def _evidence(self, probabilities: Array) -> float:
        """Return the likelihood of the history, from the levels' probabilities."""
        of_data = probabilities[0] if self.history.data else 1.0
        has_failed = probabilities[self._leading - 1] if self.history.survived >= 0 else 0.0
        return float(of_data - has_failed)
