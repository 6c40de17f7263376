"""Directional importance sampling from a density that is learned as the run goes.

Each batch draws fresh directions from a density fixed by the past, and is given its weight before
it is drawn. So each is unbiased given the past, and the variance is a plain sample one.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from . import pacing
from .adaptive_tracing import AdaptiveTracer
from .density_fit import Evidence, fit_mixture
from .estimate import Doubt, Estimate, Goal
from .exploration import Survey, explore
from .leads import Leads
from .mirror import NEARLY_CERTAIN
from .protocols import Array, Model
from .radial import RadialLaw
from .rays import Rays
from .regions import first_failing_points, label_components
from .sequential import FEW_INPUTS
from .table import RayTable
from .tally import Batch, summarise, trace_batch
from .tracing import Stake, Tracer
from .von_mises import Mixture
from .weights import effective_size

_FIRST_RAYS = 50
_LEAST_RAYS = 100
_LAST_REFIT = 5000
# Stopping favours runs whose variance is low by luck; aiming a little higher makes up for it.
_AIM = 0.92
# Shares of the defensive parts of the density. The uniform one bounds every weight by its inverse.
_WIDE, _SCOUTS, _UNIFORM = 0.10, 0.06, 0.04
_LEAD_SHARES = np.array([0.08, 0.25, 0.5, 0.75])


@dataclass(frozen=True)
class Guess:
    """What the user knows. ``explored`` says that it came from a search of the whole space."""

    leads: Leads
    evidence: Evidence
    explored: bool


@dataclass
class Progress:
    """All that a run has paid for, from which a later run can go on."""

    survey: Survey
    surveyed: bool = False
    extra_passes: int = 0
    lead_share: float = 0.5
    batch: Batch | None = None
    worth: Array = field(default_factory=lambda: np.empty(0))

    def as_data(self) -> dict[str, Any]:
        batch = self.batch and vars(self.batch) | {"rays": dict(vars(self.batch.rays))}
        return vars(self) | {"survey": self.survey.as_data(), "batch": batch}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "Progress":
        batch = data["batch"] and Batch(**data["batch"] | {"rays": Rays(**data["batch"]["rays"])})
        return replace(cls(**data), survey=Survey.from_data(data["survey"]), batch=batch)


class ImportanceSampler:
    """One run. It updates ``progress`` only between batches, so that an interruption loses one."""

    def __init__(
        self,
        model: Model,
        tracer: Tracer,
        progress: Progress,
        goal: Goal,
        rng: np.random.Generator,
    ) -> None:
        self._model, self._tracer, self._progress, self._rng = model, tracer, progress, rng
        self._goal = goal
        self._aim = Goal(_AIM * goal.variation, _AIM * goal.deviation)
        self._estimate = Estimate.unknown(model.dimension)
        self._fitted: Mixture | None = None
        self._cost: float | None = None

    def run(self, guess: Guess | None, size: int, most_rays: int, block: int) -> Iterator[Estimate]:
        """``size`` is the number of exploring directions."""
        progress = self._progress
        if not progress.surveyed:
            found = self._survey(guess, size)
            if found is not None and progress.survey.estimates:
                yield replace(found, draws=0, progress=0.3, details={})
            if not progress.survey.evidence:
                return
            progress.surveyed = True
        # A guess may prove poor and an exploration may be contradicted: one more pass for each.
        for _ in range(3):
            yield from self._sample(most_rays, block)
            if not self._must_explore(most_rays):
                break
            if progress.survey.estimates:
                progress.extra_passes += 1
            else:
                progress.survey = Survey(Leads.none(self._model.dimension))
            self._explore_again(size * (1 + progress.extra_passes))
        self._estimate = self._report(self._trace_peaks())
        yield self._estimate

    def _survey(self, guess: Guess | None, size: int) -> Estimate | None:
        """With a guess, the first level alone looks for the regions that the guess left out."""
        model, tracer, rng = self._model, self._tracer, self._rng
        survey = Survey(Leads.none(model.dimension))
        if guess is not None:
            guessed = Survey(guess.leads, [guess.evidence])
            scouts = max(size // 2, 10) if guess.explored else size
            found = explore(model, tracer, guessed, scouts, True, rng)
            if found is None or guessed.estimates or guessed.unexplained <= 0.2:
                self._progress.survey = guessed
                return found
            survey = guessed
        found = explore(model, tracer, survey, size, False, rng)
        self._progress.survey = survey
        return found

    def _explore_again(self, size: int) -> None:
        """The rays drawn so far still inform the fit, but the estimate starts again."""
        progress, survey = self._progress, self._progress.survey
        explore(self._model, self._tracer, survey, size, False, self._rng)
        survey.evidence += self._sampled_evidence()
        progress.batch, progress.worth, progress.lead_share = None, np.empty(0), 0.5
        self._estimate, self._fitted = Estimate.unknown(self._model.dimension), None

    def _guess_is_poor(self) -> bool:
        progress = self._progress
        if progress.survey.estimates or progress.extra_passes or progress.batch is None:
            return False
        values = progress.batch.values
        return len(values) >= _FIRST_RAYS and effective_size(values) < 0.06 * len(values)

    def _must_explore(self, most_rays: int) -> bool:
        if self._estimate.draws >= most_rays:
            return False
        disagreement = self._progress.survey.disagreement(self._estimate) != 0
        return self._guess_is_poor() or (disagreement and not self._progress.extra_passes)

    def _sample(self, most_rays: int, block: int) -> Iterator[Estimate]:
        if self._progress.batch is not None:
            self._estimate = self._report()
            yield self._estimate
        while self._estimate.draws < most_rays and not self._done():
            drawn = self._estimate.draws
            size = pacing.next_size(self._estimate, self._aim, drawn) if drawn else _FIRST_RAYS
            if self._progress.survey.unaccounted(self._estimate):
                size = max(size, drawn)
            wanted = max(drawn + size, _LEAST_RAYS if drawn else 0)
            size = min(-(-wanted // block) * block, most_rays) - drawn
            size = min(size, pacing.affordable(self._model, self._tracer, 1, self._cost))
            if self._fitted is None or drawn < _LAST_REFIT:
                self._fitted = self._refit()
            self._draw(self._fitted, max(size, 1))
            self._estimate = self._report()
            yield self._estimate
            pacing.check_reach(self._model, self._estimate, self._estimate.draws, self._done())

    def _done(self) -> bool:
        estimate = self._estimate
        if self._guess_is_poor():
            return True
        if estimate.probability == 0 or self._progress.survey.unaccounted(estimate):
            return estimate.draws >= 20 * _LEAST_RAYS
        return estimate.draws >= _LEAST_RAYS and self._aim.met(estimate)

    def _sampled_evidence(self) -> list[Evidence]:
        batch = self._progress.batch
        if batch is None or not len(batch.rays):
            return []
        shares = batch.rays.share * self._progress.worth[batch.unit]
        # One heavy ray shrinks the effective size, yet it is the very thing to learn from.
        rays = max(effective_size(shares), 0.15 * len(batch.values))
        return [Evidence.worth(rays, batch.rays.directions, shares)]

    def _refit(self) -> Mixture:
        survey = self._progress.survey
        parts = survey.evidence + self._sampled_evidence()
        if not parts:
            return Mixture.uniform(self._model.dimension)
        distance = survey.distance(self._estimate.probability)
        return fit_mixture(Evidence.join(parts), survey.basis(), distance, self._rng)

    def _focus(self, fitted: Mixture, lead_share: float) -> Mixture:
        survey = self._progress.survey
        if not len(survey.leads):
            return fitted
        planes = survey.leads.mixture(survey.distance(self._estimate.probability))
        return Mixture.blend([(1 - lead_share, fitted), (lead_share, planes)])

    def _defended(self, focus: Mixture) -> Mixture:
        uniform = Mixture.uniform(self._model.dimension)
        if self._progress.survey.probability > NEARLY_CERTAIN:
            # Nearly all directions fail, so weights would only add noise.
            return uniform
        return Mixture.blend(
            [
                (1 - _WIDE - _SCOUTS - _UNIFORM, focus),
                (_WIDE, focus.widened(3.0)),
                (_SCOUTS, self._progress.survey.scouts or uniform),
                (_UNIFORM, uniform),
            ]
        )

    def _draw(self, fitted: Mixture, size: int) -> None:
        model, progress = self._model, self._progress
        if progress.survey.overlooked:
            self._tracer.expect_small_regions()
            if progress.survey.unaccounted(self._estimate):
                progress.lead_share = max(progress.lead_share, 0.5)
        density = self._defended(self._focus(fitted, progress.lead_share))
        directions = density.sample(size, self._rng)
        weights = np.exp(np.maximum(-density.log_ratio(directions), -600.0))
        probability = self._estimate.probability or progress.survey.probability / 2
        stake = Stake(probability, weights, self._goal.root_tolerance(probability))
        before, table = model.calls, RayTable(model, directions)
        batch = trace_batch(model, self._tracer, table, stake, self._rng, weights=weights)
        self._cost = (model.calls - before) / size
        if len(progress.survey.leads) and len(batch.rays):
            progress.lead_share = self._best_lead_share(fitted, batch, weights)
        # Later densities are better, so their rays count more (Owen and Zhou, 2019).
        worth = np.sqrt(1 + min(len(progress.worth), _LAST_REFIT) / _LEAST_RAYS)
        progress.worth = np.append(progress.worth, np.full(size, worth))
        progress.batch = Batch.join([progress.batch, batch] if progress.batch else [batch])

    def _best_lead_share(self, fitted: Mixture, batch: Batch, weights: Array) -> float:
        """The blend that would have given this batch, which the fit never saw, least variance."""
        log_terms = 2 * np.log(batch.rays.share) - np.log(weights[batch.unit])
        moments = [
            np.logaddexp.reduce(
                log_terms
                - self._defended(self._focus(fitted, share)).log_ratio(batch.rays.directions)
            )
            for share in _LEAD_SHARES
        ]
        return float(_LEAD_SHARES[np.argmin(moments)])

    def _trace_peaks(self) -> Array:
        """Among many inputs no drawn ray passes near a design point, so trace each centre."""
        model, leads = self._model, self._progress.survey.leads
        beyond = np.full(len(leads), np.inf)
        peaks = first_failing_points(leads.normals, leads.distances, beyond)[leads.exact]
        if model.dimension <= FEW_INPUTS or self._fitted is None:
            return peaks
        focus = self._focus(self._fitted, self._progress.lead_share)
        labels, heaviest_first = label_components(focus), np.argsort(-focus.weights)
        centres = heaviest_first[np.unique(labels[heaviest_first], return_index=True)[1]]
        if model.remaining < 200 * len(centres):
            return peaks
        table, tracer = RayTable(model, focus.means[centres]), AdaptiveTracer(3.0)
        stake = Stake(1e-6 * self._estimate.probability, np.ones(table.size))
        found = tracer.scan(model, table, RadialLaw(1), stake, self._rng).stretches
        traced = first_failing_points(table.directions[found.ray], found.lower, found.upper)
        return np.vstack([peaks, traced])

    def _report(self, peaks: Array | None = None) -> Estimate:
        progress, survey = self._progress, self._progress.survey
        if progress.batch is None:
            return self._estimate
        estimate = summarise(progress.batch, progress.worth / progress.worth.sum())
        self._estimate = estimate
        if self._fitted is None:
            self._fitted = self._refit()
        focus = self._focus(self._fitted, progress.lead_share)
        doubts = {Doubt.DISAGREEMENT} if survey.disagreement(estimate) > 0 else set()
        doubts |= {Doubt.OVERLOOKED} if survey.unaccounted(estimate) else set()
        return replace(
            estimate,
            progress=0.3 + 0.7 / max(self._aim.shortfall(estimate), 1.0),
            doubts=estimate.doubts | doubts,
            details={
                "focus": dict(vars(focus)),
                "density": dict(vars(self._defended(focus))),
                "leads": dict(vars(survey.leads)),
                "peaks": np.empty((0, self._model.dimension)) if peaks is None else peaks,
                "exploration": survey.probability,
            },
        )
