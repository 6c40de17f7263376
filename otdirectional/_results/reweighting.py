"""Carries a run's points over to another law of the inputs, and says when that will not do."""

from dataclasses import dataclass, replace

import numpy as np
import openturns as ot

from otdirectional._core.bundles import Bundles
from otdirectional._core.estimates.estimate import FEW_RAYS, reliability_index
from otdirectional._core.estimates.findings import Findings
from otdirectional._core.estimates.integrals import Evidence, WeightedPoints
from otdirectional._core.estimates.thin_levels import hides_too_much
from otdirectional._core.protocols import TINY, Array
from otdirectional._core.tracing.rays import Rays
from otdirectional._model.laws.changes.ratios import LawChange
from otdirectional._model.laws.inputs import InputSpace

from .blind_spots import BlindSpots
from .record import Record

# A run may overlook a region with this share of the probability, which does not matter to it.
_UNSEEN_SHARE = 0.005
# A probability that grows more than this comes from the rays' far ends, which are barely traced.
_LARGEST_FACTOR = 30.0
# An overlooked region is imagined along each axis, and in this many random directions.
_DIRECTIONS = 200
# What the old law cannot reach may all fail, so it must be below this share of the estimate.
_MOST_OUTSIDE = 0.001
# The reweighted run may keep this share of its effective rays, however few they were.
_KEPT_SHARE = 0.5

_FEW = (
    "Few rays carry the answer under the new law, so neither it nor its error bar can be trusted. "
    "Run the algorithm again with the new law."
)
_FAR = (
    "The new law favours places that the run had no need to search, so the answer may be far too "
    "low. Run the algorithm again with the new law."
)
_THIN_LEVEL = (
    "The new law favours a level of a discrete input in which the run has too few failing points, "
    "so the answer may be far too low. Run the algorithm again with the new law."
)
_REORDERED = (
    "The new law has the input {!r} in another place than the run's law, and inputs are matched by "
    "their places. Give the marginals in the run's order."
)
_OUTSIDE = (
    "The new law reaches outside the support of the old one, with a probability of about {:.1e}. "
    "The run has no point there, so the answer may be too low by as much."
)


@dataclass(frozen=True)
class Reweighted:
    probability: float
    variance: float
    record: Record


def reweighted(
    record: Record,
    evidence: Evidence,
    space: InputSpace,
    old: ot.Distribution,
    new: ot.Distribution,
) -> Reweighted:
    """The points stay in the standard ``space`` of the run, and the record names their new law."""
    change = LawChange(old, new, record.pinned)
    physical = space.to_physical(evidence.sample.points)
    ratios = change.ratios(physical)
    found = evidence.integrals(ratios[:, None])
    probability = float(np.clip(found.values[0], 0.0, 1.0))
    blind = BlindSpots.of(evidence, InputSpace(old, record.clip, record.pinned), physical)
    hidden = float(blind.hidden(change.ratios(blind.rows)[:, None])[0])
    outside = change.mass_outside()
    before = evidence.effective_units(np.ones(len(ratios)))
    unseen = _UNSEEN_SHARE * evidence.probability
    raised = unseen * _largest_ratio(change, space, reliability_index(unseen))
    pairs = zip(space.names, new.getDescription(), strict=True)
    moved = [name for before, name in pairs if name != before and name in space.names]
    doubts = {
        _FEW: evidence.effective_units(ratios) < min(FEW_RAYS, _KEPT_SHARE * before),
        _FAR: raised >= probability or probability > _LARGEST_FACTOR * evidence.probability,
        _THIN_LEVEL: hides_too_much(hidden, probability, np.sqrt(found.variances[0])),
        _REORDERED.format(*moved[:1] or [""]): bool(moved),
        _OUTSIDE.format(outside): outside > _MOST_OUTSIDE * probability,
    }
    warnings = [*record.warnings, *(text for text, holds in doubts.items() if holds)]
    findings = Findings()
    if evidence.predicted:
        findings = Findings.of(evidence.sample.scaled(ratios), record.findings.get(Bundles))
        shown = WeightedPoints.on(record.rays, np.random.default_rng(0))
        shown = shown.scaled(change.ratios(space.to_physical(shown.points)))
    else:
        shown = evidence.sample.scaled(ratios)
    freedom = float(found.freedom[0])
    variance = float(found.variances[0]) + (hidden / 2) ** 2
    record = replace(
        record,
        method=f"{record.method.partition(',')[0]}, reweighted to another law",
        warnings=list(dict.fromkeys(warnings)),
        freedom=freedom,
        rays=_as_rays(shown, probability),
        history=np.array([[record.calls, probability, variance, freedom]]),
        findings=findings,
        law=new,
    )
    return Reweighted(probability, variance, record)


def _as_rays(sample: WeightedPoints, probability: float) -> Rays:
    radii = np.linalg.norm(sample.points, axis=1)
    shares = probability * sample.weights / max(sample.weights.sum(), TINY)
    directions = sample.points / (radii[:, None] + TINY)
    dimension = sample.points.shape[1]
    return Rays(directions, radii, radii, shares, dimension, None, sample.clusters, sample.members)


def _largest_ratio(change: LawChange, space: InputSpace, distance: float) -> float:
    """Return the most that the new law can raise a region whose design point is this far out."""

    def ratios(points: Array) -> Array:
        return change.ratios(space.to_physical(points))

    axes = np.vstack([np.eye(space.dimension), -np.eye(space.dimension)])
    logs = np.log(ratios(axes) + TINY)
    steepest = logs[: space.dimension] - logs[space.dimension :]
    others = np.random.default_rng(0).standard_normal((_DIRECTIONS, space.dimension))
    directions = np.vstack([axes, others, steepest + TINY])
    directions /= np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), TINY)
    # Narrowing many inputs raises the density at their medians, where no region's mass lies.
    return float(ratios(distance * directions).max() / max(ratios(0 * axes[:1])[0], 1.0))
