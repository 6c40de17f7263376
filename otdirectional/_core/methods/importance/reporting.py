"""What a run of DIS tells the layer above: its estimate, its doubts and its regions."""

from dataclasses import replace

import numpy as np

from otdirectional._core.estimates.estimate import Doubt, Estimate
from otdirectional._core.guides.regions import first_failing_points, label_components
from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.methods.context import Context
from otdirectional._core.protocols import FEW_INPUTS, Array
from otdirectional._core.tracing.adaptive_tracer import AdaptiveTracer
from otdirectional._core.tracing.table import RayTable
from otdirectional._core.tracing.tracer import Precision

from .density import main_density, sampling_density
from .exploration import Exploration
from .state import Settings, State

# About the share of a run's work that its exploration takes.
_EXPLORATION_SHARE = 0.3
# A region's centre is traced on this many grid points, if the cap leaves this many calls for it.
_CENTRE_GRID_POINTS, _CALLS_PER_CENTRE = 3.0, 200
# It is searched out to where this share of the probability is left, to reach minor regions too.
_CENTRE_REACH = 1e-6


def report_exploration(exploration: Exploration, rough: Estimate | None) -> Estimate | None:
    """The exploration's own estimate, unless it stopped short of width 1."""
    if rough is None or not exploration.estimates:
        return None
    return replace(rough, draws=0, progress=_EXPLORATION_SHARE, details={})


def report(settings: Settings, state: State, design_points: Array | None = None) -> Estimate:
    """The estimate, with what the exploration says against it and the density that gave it."""
    estimate, exploration = state.estimate, state.exploration
    if state.batch is None:
        return estimate
    doubts = {Doubt.DISAGREEMENT} if exploration.disagreement(estimate) > 0 else set()
    doubts |= {Doubt.OVERLOOKED} if state.misses_a_region else set()
    shortfall = max(settings.aim.shortfall(estimate), 1.0)
    return replace(
        estimate,
        progress=_EXPLORATION_SHARE + (1 - _EXPLORATION_SHARE) / shortfall,
        doubts=estimate.doubts | doubts,
        details={
            "focus": main_density(state).stored(),
            "density": sampling_density(state).stored(),
            "leads": exploration.planes.stored(),
            "peaks": np.empty((0, exploration.dimension))
            if design_points is None
            else design_points,
            "exploration": exploration.probability,
        },
    )


def trace_design_points(context: Context, state: State) -> Array:
    """Among many inputs no drawn ray passes near a design point, so trace each region's centre."""
    model, planes = context.model, state.exploration.planes
    beyond = np.full(len(planes), np.inf)
    known = first_failing_points(planes.normals, planes.distances, beyond)[planes.exact]
    if model.dimension <= FEW_INPUTS or state.batch is None:
        return known
    density = main_density(state)
    labels, heaviest_first = label_components(density), np.argsort(-density.weights)
    centres = heaviest_first[np.unique(labels[heaviest_first], return_index=True)[1]]
    if model.remaining < _CALLS_PER_CENTRE * len(centres):
        return known
    table, tracer = RayTable(model, density.means[centres]), AdaptiveTracer(_CENTRE_GRID_POINTS)
    precision = Precision(_CENTRE_REACH * state.estimate.probability, np.ones(table.size))
    found = tracer.scan(model, table, RadialLaw(1), precision, context.rng).stretches
    traced = first_failing_points(table.directions[found.ray], found.lower, found.upper)
    return np.vstack([known, traced])
