"""Bookkeeping for independent rays: the estimate, its variance and its weaknesses."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .estimate import FEW_RAYS, Doubt, Estimate
from .protocols import Array, Model
from .radial import RadialLaw
from .rays import Rays
from .table import RayTable
from .tracing import Stake, Tracer
from .weights import effective_size

# Share of the estimate that may lie beyond the searched range, or in doubtful stretches.
_NEGLIGIBLE = 0.05
_ENOUGH_RAYS = 40.0


@dataclass(frozen=True)
class Batch:
    """Traced units: a unit is a group of rays, independent of the other units.

    ``values`` is each unit's estimate of the probability, and ``unit`` says which unit each row
    of ``rays`` belongs to. The shares of a unit's rows add up to its value.
    """

    values: Array
    rays: Rays
    unit: Array
    unsearched: Array
    root_error: float
    unresolved: float

    @classmethod
    def join(cls, batches: Sequence["Batch"]) -> "Batch":
        sizes = np.array([len(batch.values) for batch in batches])
        starts = np.cumsum(sizes) - sizes
        return cls(
            np.concatenate([batch.values for batch in batches]),
            Rays.join([batch.rays for batch in batches]),
            np.concatenate([b.unit + start for b, start in zip(batches, starts, strict=True)]),
            np.concatenate([batch.unsearched for batch in batches]),
            float(np.average([batch.root_error for batch in batches], weights=sizes)),
            float(np.average([batch.unresolved for batch in batches], weights=sizes)),
        )


def trace_batch(
    model: Model,
    tracer: Tracer,
    table: RayTable,
    stake: Stake,
    rng: np.random.Generator,
    rays_per_unit: int = 1,
    radial_dimension: int | None = None,
    weights: Array | None = None,
) -> Batch:
    """Trace rays, whose masses are multiplied by ``weights`` and averaged within each unit."""
    law = RadialLaw(radial_dimension or model.dimension)
    weights = np.ones(table.size) if weights is None else weights
    trace = tracer.scan(model, table, law, stake, rng)
    found = trace.stretches
    share = law.mass(found.lower, found.upper) * found.factor * weights[found.ray] / rays_per_unit
    found, share = found[share > 0], share[share > 0]
    offsets = None if table.offsets is None else table.offsets[found.ray]
    unit = found.ray // rays_per_unit
    return Batch(
        np.bincount(unit, share, table.size // rays_per_unit).astype(float),
        Rays(table.directions[found.ray], found.lower, found.upper, share, law.dimension, offsets),
        unit,
        (trace.unsearched * weights).reshape(-1, rays_per_unit).mean(axis=1),
        trace.root_error,
        tracer.unresolved,
    )


def summarise(batch: Batch, weights: Array | None = None, groups: Array | None = None) -> Estimate:
    """The weighted sum of the units' values; by default their mean.

    Units of the same group (a stratum) have the same expected value.
    """
    size = len(batch.values)
    weights = np.full(size, 1 / size) if weights is None else weights
    groups = np.zeros(size, dtype=np.intp) if groups is None else groups
    terms = weights * batch.values
    probability = float(terms.sum())
    counts = np.bincount(groups)[groups]
    centred = terms - weights * (np.bincount(groups, terms) / np.bincount(groups, weights))[groups]
    # A unit alone in its group has no spread to show, so its whole value stands for it.
    squares = np.where(counts > 1, centred**2 * counts / np.maximum(counts - 1, 1), terms**2)
    # Rays that all agree still share the error of their roots.
    systematic = (batch.root_error * min(probability, abs(1 - probability))) ** 2
    # When a few among many failing rays carry the estimate, still heavier ones lie unseen.
    enough = np.clip(0.15 * np.count_nonzero(terms), FEW_RAYS, _ENOUGH_RAYS)
    doubts = {
        Doubt.FEW_RAYS: effective_size(terms) < enough,
        Doubt.CUT_OFF: weights @ batch.unsearched > _NEGLIGIBLE * probability,
        Doubt.UNRESOLVED: batch.unresolved > _NEGLIGIBLE,
    }
    return Estimate(
        min(probability, 1.0),
        float(squares.sum()) + systematic,
        batch.rays.scaled(weights[batch.unit]),
        draws=size,
        freedom=_cautious_freedom(squares) if squares.sum() > systematic else np.inf,
        doubts=frozenset(doubt for doubt, holds in doubts.items() if holds),
    )


def _cautious_freedom(squares: Array) -> float:
    """A sixth of Satterthwaite's count, since skewed rays hide their largest values."""
    return max(effective_size(squares) / 2, 3.0)
