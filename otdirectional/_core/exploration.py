"""Finding where failure lies, before directions are drawn for the estimate."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from .density_fit import Evidence, fit_mixture
from .estimate import Estimate
from .first_level import reach_failure
from .leads import Leads, follow_leads
from .protocols import Array, Model
from .sequential import Settings, Stage, run_pass
from .tracing import Tracer
from .von_mises import Mixture
from .weights import effective_size

# Up to this dimension the rays themselves show every direction that matters.
FEW_INPUTS = 3
_CHAIN_LENGTH = 3
_SCOUTS_PER_LEAD = 8


def reliability_index(probability: float) -> float:
    return max(float(-special.ndtri(probability)), 0.0) if probability > 0 else np.nan


@dataclass
class Survey:
    """What is known of the failure set. ``estimates`` are (probability, variance) pairs."""

    leads: Leads
    evidence: list[Evidence] = field(default_factory=list)
    scouts: Mixture | None = None
    estimates: list[tuple[float, float]] = field(default_factory=list)
    unexplained: float = 0.0

    @property
    def dimension(self) -> int:
        return int(self.leads.normals.shape[1])

    @property
    def probability(self) -> float:
        return float(np.mean([pair[0] for pair in self.estimates])) if self.estimates else 0.0

    def basis(self) -> Array:
        return np.eye(self.dimension) if self.dimension <= FEW_INPUTS else self.leads.basis()

    def distance(self, probability: float) -> float:
        """The best idea of the reliability index."""
        known = reliability_index(probability or self.probability)
        return known if np.isfinite(known) else float(self.leads.distances.min(initial=4.0))

    def disagrees_with(self, estimate: Estimate) -> bool:
        """Whether the two estimates differ by a factor of two and by three standard errors."""
        if not self.probability or not estimate.probability:
            return bool(self.probability)
        variance = sum(pair[1] for pair in self.estimates) / len(self.estimates) ** 2
        spread = np.log1p(variance / self.probability**2)
        gap = abs(np.log(self.probability / estimate.probability) + spread / 2)
        return bool(
            gap > max(3 * np.sqrt(spread + estimate.variance / estimate.probability**2), np.log(2))
        )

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
    settings = Settings(size, 4.0 if model.dimension <= 5 else 3.0, _CHAIN_LENGTH)
    stages: list[Stage] = []
    for stage in run_pass(model, tracer, settings, rng):
        stages.append(stage)
        if first_level_only and not stage.final:
            break
    if not stages:
        return None
    last = stages[-1].estimate
    if stages[-1].final:
        survey.estimates.append((last.probability, last.variance))
    evidence, points = _evidence(stages)
    if evidence.weights.any():
        survey.evidence.append(evidence)
    if model.dimension > FEW_INPUTS:
        budget = max(2 * (model.calls - first_call), 6 * model.dimension)
        order = np.argsort(-evidence.weights, kind="stable")
        sigma = last.details["levels"][0]["sigma"]
        _find_leads(model, survey, points[order], sigma, size, budget, rng)
        survey.unexplained = float(np.mean(~survey.leads.explains(points[:size])))
    # The first level is the only one that resampling cannot have robbed of a region.
    first = stages[0].estimate.rays
    scouts = Evidence.worth(len(first), first.directions, np.ones(len(first)))
    survey.scouts = fit_mixture(scouts, survey.basis(), survey.distance(0.0) / 2, rng)
    return last


def _evidence(stages: list[Stage]) -> tuple[Evidence, Array]:
    """Every level's rays weighted for width 1, and a point of each on the limit state."""
    weights, points = [], []
    for stage in stages:
        rays = stage.estimate.rays
        # Chains are short, so even a level's effective size overstates what it knows.
        weights.append(rays.share / (rays.share.sum() or 1) * 0.7 * effective_size(rays.share))
        outer = np.where(np.isfinite(rays.upper), rays.upper, 1.0)
        points.append(rays.directions * np.where(rays.lower > 0, rays.lower, outer)[:, None])
    directions = np.vstack([stage.estimate.rays.directions for stage in stages])
    families = np.concatenate([stage.ancestors for stage in stages])
    return Evidence(directions, np.concatenate(weights), families), np.vstack(points)


def _find_leads(
    model: Model,
    survey: Survey,
    points: Array,
    sigma: float,
    scouts: int,
    budget: int,
    rng: np.random.Generator,
) -> None:
    """Many leads for few failing points mean that more regions are unseen, so look again."""
    distance = reliability_index(survey.probability)
    for _ in range(3):
        survey.leads = follow_leads(model, survey.leads, points, distance, budget)
        if survey.leads.exact.sum() * _SCOUTS_PER_LEAD <= scouts:
            return
        start = reach_failure(model, sigma, scouts, rng)
        if start is None:
            return
        points, scouts = start.particles.points, 2 * scouts
        points = points[np.argsort(np.linalg.norm(points, axis=1))]
