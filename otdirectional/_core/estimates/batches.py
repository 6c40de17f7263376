"""Turns rays into independent values, each of which estimates the probability."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.protocols import Array, Model
from otdirectional._core.tracing.members import failing_shares
from otdirectional._core.tracing.rays import Rays
from otdirectional._core.tracing.table import RayTable
from otdirectional._core.tracing.tracer import Precision, Tracer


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
    precision: Precision,
    rng: np.random.Generator,
    rays_per_unit: int = 1,
    radial_dimension: int | None = None,
    weights: Array | None = None,
) -> Batch:
    """Trace rays, whose masses are multiplied by ``weights`` and averaged within each unit."""
    law = RadialLaw(radial_dimension or model.dimension)
    weights = np.ones(table.size) if weights is None else weights
    trace = tracer.scan(model, table, law, precision, rng)
    found = trace.stretches
    model.resolve(table.usual_length(found))
    share = law.mass(found.lower, found.upper) * found.factor * weights[found.ray] / rays_per_unit
    found, share = found[share > 0], share[share > 0]
    offsets = None if table.offsets is None else table.offsets[found.ray]
    unit = found.ray // rays_per_unit
    rays = Rays(
        table.directions[found.ray], found.lower, found.upper, share, law.dimension, offsets
    )
    return Batch(
        np.bincount(unit, share, table.size // rays_per_unit).astype(float),
        replace(rays, members=failing_shares(table, found, law.dimension)),
        unit,
        (trace.unsearched * weights).reshape(-1, rays_per_unit).mean(axis=1),
        trace.root_error,
        tracer.unresolved,
    )
