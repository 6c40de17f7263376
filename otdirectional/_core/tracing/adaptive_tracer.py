"""The default ray tracer: its range and accuracy follow the running estimate."""

from dataclasses import replace

import numpy as np

from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.protocols import Model

from .anchored import AnchoredSearch
from .complement import NEARLY_CERTAIN, Complement, between_stretches
from .noise import Noise
from .scanning import Scanner
from .table import RayTable, Stretches
from .tracer import NextLaw, Precision, Trace

# This many points and the far end bracket one root closely. The grid is refined where rays have
# several roots.
_GRID_POINTS = 2.5
# After an exploration has shown the rays' shape, one point and the far end are enough to start.
_EXPLORED_GRID_POINTS = 1.0
# This grid is so fine that a safe stretch's mass, divided by its chance of being hit, is below one.
_COMPLEMENT_GRID_POINTS = 10.0


class AdaptiveTracer:
    """The tracer used when no root strategy is given. It learns the geometry as a run goes."""

    def __init__(self, grid_points: float = _GRID_POINTS, known_smooth: bool = False) -> None:
        self._noise = Noise(known_smooth)
        self._scanner = Scanner(grid_points, self._noise)
        self._complement_scanner: Scanner | None = None
        self._anchored = AnchoredSearch(self._noise)

    @property
    def calls_per_ray(self) -> float:
        return (self._complement_scanner or self._scanner).calls_per_ray

    @property
    def unresolved(self) -> float:
        checks = (self._complement_scanner or self._scanner).spot_checks
        return (checks if checks.checked else self._anchored.spot_checks).unresolved

    @property
    def noise(self) -> float:
        return self._noise.distance

    def expect_small_regions(self) -> None:
        self._scanner.refine()

    def scan(
        self,
        model: Model,
        table: RayTable,
        law: RadialLaw,
        precision: Precision,
        rng: np.random.Generator,
    ) -> Trace:
        """Trace whichever of the failure set and the safe set is the rare one."""
        if precision.probability <= NEARLY_CERTAIN:
            trace = self._scanner.search(table, law, precision, rng)
            found = trace.stretches
            mass = law.mass(found.lower, found.upper) @ precision.weights[found.ray]
            if model.origin > 0 or mass <= NEARLY_CERTAIN * precision.weights.sum():
                return trace
        if self._complement_scanner is None:
            self._complement_scanner = Scanner(_COMPLEMENT_GRID_POINTS, self._noise)
        opposite = RayTable(Complement(model), table.directions, table.offsets)
        trace = self._complement_scanner.search(opposite, law, precision, rng)
        table.seen += [(rays, radii, -parts) for rays, radii, parts in opposite.seen]
        return replace(trace, stretches=between_stretches(trace.stretches, law, table.size))

    def trace_anchored(
        self,
        model: Model,
        table: RayTable,
        law: RadialLaw,
        next_law: NextLaw,
        rng: np.random.Generator,
    ) -> Stretches:
        """Find the anchors' stretches and, where rays fail more than once, the others too."""
        level = self._anchored.around_anchors(model, table, law, next_law, rng)
        return self._anchored.with_other_stretches(level, rng)


class ExploringTracer(AdaptiveTracer):
    """A tracer for exploration, which traces anchored rays roughly and learns from them."""

    def __init__(self) -> None:
        super().__init__(_EXPLORED_GRID_POINTS)
        self._anchored = AnchoredSearch(self._noise, rough=True)

    def trace_anchored(
        self,
        model: Model,
        table: RayTable,
        law: RadialLaw,
        next_law: NextLaw,
        rng: np.random.Generator,
    ) -> Stretches:
        """Find only the anchors' stretches. The last level's set the grid of later scans."""
        search = self._anchored
        level = search.around_anchors(model, table, law, next_law, rng)
        if level.target.sigma == 1:
            gaps = search.spot_checks.thorough
            self._scanner.prepare_for(
                level.found, level.target, level.shares, gaps, search.broken_up
            )
        return level.found
