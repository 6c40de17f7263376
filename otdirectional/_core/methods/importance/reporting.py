"""What a run of DIS tells the layer above: its estimate, its doubts and its regions."""

from dataclasses import dataclass, replace

import numpy as np

from otdirectional._core.estimates.estimate import Doubt, Estimate
from otdirectional._core.estimates.findings import Findings
from otdirectional._core.geometry.regions import first_failing_points, label_components
from otdirectional._core.geometry.tangent_planes import TangentPlanes
from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.laws.von_mises import Mixture
from otdirectional._core.protocols import FEW_INPUTS, Array
from otdirectional._core.tracing.adaptive_tracer import AdaptiveTracer
from otdirectional._core.tracing.context import Context
from otdirectional._core.tracing.table import RayTable
from otdirectional._core.tracing.tracer import Precision

from .density import main_density, sampling_density
from .exploration import Exploration
from .state import Estimator, Settings, State

# The exploration takes about this share of a run's work.
_EXPLORATION_SHARE = 0.3
# A region's centre is traced on this many grid points.
_CENTRE_GRID_POINTS = 3.0
# Centres are traced only if the call cap leaves this many calls for each.
_CALLS_PER_CENTRE = 200
# A centre's ray is searched until this share of the probability is left, to reach minor regions.
_CENTRE_REACH = 1e-6
# Directions with a larger cosine are the same.
_SAME = 0.9999


@dataclass(frozen=True)
class Densities:
    """The ``main`` density of failing directions, and that with its defensive components.

    ``peaks`` are likely failing points, and ``exploration`` is the exploration's own estimate.
    """

    main: Mixture
    sampling: Mixture
    planes: TangentPlanes
    peaks: Array
    exploration: float = 0.0
    estimator: Estimator = Estimator.DIS


def report_exploration(exploration: Exploration, rough: Estimate | None) -> Estimate | None:
    """The exploration's own estimate, unless it stopped short of width 1."""
    if rough is None or not exploration.estimates:
        return None
    return replace(rough, draws=0, progress=_EXPLORATION_SHARE, findings=Findings())


def report(settings: Settings, state: State, design_points: Array | None = None) -> Estimate | None:
    """The estimate, with what the exploration says against it and the density that gave it."""
    estimate, exploration = state.estimate, state.exploration
    if not estimate.draws:
        return None
    shortfall = max(settings.aim.shortfall(estimate), 1.0)
    densities = Densities(
        main_density(state),
        sampling_density(state),
        exploration.planes,
        np.empty((0, exploration.dimension)) if design_points is None else design_points,
        exploration.probability,
        state.fallback.estimator if state.fallback else Estimator.DIS,
    )
    return replace(
        estimate,
        progress=_EXPLORATION_SHARE + (1 - _EXPLORATION_SHARE) / shortfall,
        doubts=estimate.doubts | _doubts(state),
        findings=Findings.of(densities),
    )


def _doubts(state: State) -> set[Doubt]:
    known = state.exploration
    doubts = {
        Doubt.DISAGREEMENT: known.disagreement(state.estimate) > 0,
        Doubt.OVERLOOKED: state.misses_a_region,
        Doubt.UNCOVERED: not state.fallback and not known.is_covered,
    }
    return {doubt for doubt, holds in doubts.items() if holds}


def trace_design_points(context: Context, state: State) -> Array:
    """Among many inputs no drawn ray passes near a design point, so trace each region's centre."""
    model = context.model
    planes = state.exploration.planes
    beyond = np.full(len(planes), np.inf)
    known = first_failing_points(planes.normals, planes.distances, beyond)[planes.exact]
    if model.dimension <= FEW_INPUTS or not state.estimate.probability or state.is_plain:
        return known
    density = main_density(state)
    labels = label_components(density)
    heaviest_first = np.argsort(-density.weights)
    centres = heaviest_first[np.unique(labels[heaviest_first], return_index=True)[1]]
    # The centre of an exact plane is known already.
    centres = centres[(density.means[centres] @ planes.normals[planes.exact].T < _SAME).all(axis=1)]
    if not len(centres) or model.remaining < _CALLS_PER_CENTRE * len(centres):
        return known
    table = RayTable(model, density.means[centres])
    tracer = AdaptiveTracer(_CENTRE_GRID_POINTS, known_smooth=not context.tracer.noise)
    precision = Precision(_CENTRE_REACH * state.estimate.probability, np.ones(table.size))
    found = tracer.scan(model, table, RadialLaw(1), precision, context.rng).stretches
    traced = first_failing_points(table.directions[found.ray], found.lower, found.upper)
    return np.vstack([known, traced])
