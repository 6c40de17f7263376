"""Finding where failure lies, before directions are drawn for the estimate."""

from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np

from .density_fit import Evidence, fit_mixture
from .descent import is_news, overlooked_points
from .estimate import Estimate, reliability_index
from .leads import Leads, follow_leads
from .protocols import Array, Model
from .sequential import FEW_INPUTS, Pass, Settings, Stage
from .tracing import Tracer
from .von_mises import Mixture
from .weights import effective_size

_CHAIN_LENGTH = 3
_SCOUTS_PER_LEAD = 8


@dataclass
class Survey:
    """What is known of the failure set. ``estimates`` are (probability, variance) pairs.

    ``overlooked`` are near failing points that a descent found and the levels did not.
    """

    leads: Leads
    evidence: list[Evidence] = field(default_factory=list)
    scouts: Mixture | None = None
    estimates: list[tuple[float, float]] = field(default_factory=list)
    unexplained: float = 0.0
    overlooked: list[Array] = field(default_factory=list)

    @property
    def dimension(self) -> int:
        return int(self.leads.normals.shape[1])

    @property
    def probability(self) -> float:
        return float(np.mean([pair[0] for pair in self.estimates])) if self.estimates else 0.0

    def basis(self) -> Array:
        """Among few inputs, the rays themselves show every direction that matters."""
        return np.eye(self.dimension) if self.dimension <= FEW_INPUTS else self.leads.basis()

    def distance(self, probability: float) -> float:
        """The best idea of the reliability index."""
        known = reliability_index(probability or self.probability)
        return known if np.isfinite(known) else float(self.leads.distances.min(initial=4.0))

    def disagreement(self, estimate: Estimate) -> int:
        """1 if the exploration found more, by a factor of 2 and 3 standard errors; -1 if less."""
        if not self.probability or not estimate.probability:
            return int(self.probability > 0)
        variance = sum(pair[1] for pair in self.estimates) / len(self.estimates) ** 2
        spread = np.log1p(variance / self.probability**2)
        gap = np.log(self.probability / estimate.probability) + spread / 2
        allowed = max(3 * np.sqrt(spread + estimate.variance / estimate.probability**2), np.log(2))
        return int(np.sign(gap)) if abs(gap) > allowed else 0

    def unaccounted(self, estimate: Estimate) -> bool:
        """Whether an overlooked point, near enough to matter, still has no ray around it."""
        if not self.overlooked:
            return False
        roots, distance = estimate.rays.boundary_points(), self.distance(estimate.probability)
        return any(is_news(point, roots, distance) for point in self.overlooked)

    def as_data(self) -> dict[str, Any]:
        return vars(self) | {
            "leads": dict(vars(self.leads)),
            "evidence": [dict(vars(part)) for part in self.evidence],
            "scouts": self.scouts and dict(vars(self.scouts)),
        }

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "Survey":
        return cls(
            Leads(**data["leads"]),
            [Evidence(**part) for part in data["evidence"]],
            data["scouts"] and Mixture(**data["scouts"]),
            list(data["estimates"]),
            data["unexplained"],
            list(data["overlooked"]),
        )


def explore(
    model: Model,
    tracer: Tracer,
    survey: Survey,
    size: int,
    first_level_only: bool,
    rng: np.random.Generator,
) -> Estimate | None:
    """Add one SDIS pass to the survey. Returns its last estimate; None if nothing fails."""
    first_call = model.calls
    # A wider first level is cheaper among few inputs, but costs more levels among many.
    settings = Settings(size, 4.0 if model.dimension <= 5 else 3.0, _CHAIN_LENGTH, lengthen=False)
    stages = list(islice(Pass(model, tracer, settings, rng), 1 if first_level_only else None))
    if not stages:
        return None
    last = stages[-1].estimate
    if stages[-1].final:
        survey.estimates.append((last.probability, last.variance))
        model.require(last.probability)
    evidence = _evidence(stages)
    if evidence.weights.any():
        survey.evidence.append(evidence)
    roots = np.vstack([stage.estimate.rays.boundary_points() for stage in stages])
    if model.dimension > FEW_INPUTS:
        budget = max(2 * (model.calls - first_call), 30 * model.dimension)
        order = np.argsort(-evidence.weights, kind="stable")
        _find_leads(model, tracer, survey, roots[order], settings, budget, rng)
        survey.unexplained = float(np.mean(~survey.leads.explains(roots[:size])))
    known = np.vstack([roots, survey.leads.normals * survey.leads.distances[:, None]])
    missed = overlooked_points(model, stages[0].promising, known, survey.distance(0.0) + 0.5)
    survey.leads = survey.leads.merged(Leads.through(missed))
    survey.overlooked += list(missed)
    # The first level is the only one that resampling cannot have robbed of a region.
    first = stages[0].estimate.rays
    scouts = Evidence.worth(len(first), first.directions, np.ones(len(first)))
    survey.scouts = fit_mixture(scouts, survey.basis(), survey.distance(0.0) / 2, rng)
    return last


def _evidence(stages: list[Stage]) -> Evidence:
    """Every level's rays, weighted for width 1."""
    levels = [stage.estimate.rays for stage in stages]
    # Chains are short, so even a level's effective size overstates what it knows.
    weights = [r.share / (r.share.sum() or 1) * 0.7 * effective_size(r.share) for r in levels]
    return Evidence(
        np.vstack([rays.directions for rays in levels]),
        np.concatenate(weights),
        np.concatenate([stage.ancestors for stage in stages]),
    )


def _find_leads(
    model: Model,
    tracer: Tracer,
    survey: Survey,
    roots: Array,
    settings: Settings,
    budget: int,
    rng: np.random.Generator,
) -> None:
    """Many leads for few rays mean that more regions are unseen, so look again."""
    distance, scouts = reliability_index(survey.probability), settings.size
    for _ in range(4):
        survey.leads = follow_leads(model, survey.leads, roots, distance, budget, rng)
        if len(survey.leads) * _SCOUTS_PER_LEAD <= scouts or scouts > 4 * settings.size:
            return
        stage = next(iter(Pass(model, tracer, replace(settings, size=scouts), rng)), None)
        if stage is None:
            return
        rays, scouts = stage.estimate.rays, 2 * scouts
        roots = rays.boundary_points()[np.argsort(-rays.share)]
