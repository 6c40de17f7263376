"""Ray tracing on a fixed grid, with the meanings of OpenTURNS' three root strategies."""

from dataclasses import dataclass, replace

import numpy as np

from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.protocols import Array, Model

from .solvers import Solver
from .table import RayTable, Stretches
from .tracer import NextLaw, Precision, Trace

# A mass whose roots meet the usual solver tolerances has about this relative error.
_ROOT_ERROR = 1e-4
# A solver seldom takes more calls than this on one ray.
_SOLVER_CALLS = 12
# A distance that is a multiple of the step, but for rounding, must not get one more point.
_ROUNDING = 1e-9


@dataclass
class GridTracer:
    """Brackets roots at multiples of ``step`` up to ``distance``, then calls ``solver``.

    RiskyAndFast is a single step. MediumSafe is ``first_root_only``: from its first root a ray
    counts as failing up to ``distance``, and no further.
    """

    distance: float
    step: float
    solver: Solver
    first_root_only: bool = False
    unresolved: float = 0.0
    noise: float = 0.0

    @property
    def grid(self) -> Array:
        count = int(np.ceil(self.distance / self.step - _ROUNDING))
        return np.append(self.step * np.arange(1, count), self.distance)

    @property
    def calls_per_ray(self) -> float:
        return self.distance / self.step + _SOLVER_CALLS

    def expect_small_regions(self) -> None:
        """The grid is the user's, and stays as it is."""

    def scan(
        self,
        model: Model,
        table: RayTable,
        law: RadialLaw,
        precision: Precision,
        rng: np.random.Generator,
    ) -> Trace:
        self._search(model, table, self.grid)
        stretches, _ = self._solve(table, law, precision.weights)
        if self.first_root_only:
            entering = stretches.lower > 0
            upper = np.where(entering, self.distance, stretches.upper)
            stretches = replace(stretches, upper=upper)
        unsearched = np.exp(law.log_sf(np.array([self.distance]))).repeat(table.size)
        return Trace(stretches, unsearched, _ROOT_ERROR)

    def trace_anchored(
        self,
        model: Model,
        table: RayTable,
        law: RadialLaw,
        next_law: NextLaw,
        rng: np.random.Generator,
    ) -> Stretches:
        """The grid is magnified with the inputs."""
        self._search(model, table, max(law.sigma, 1.0) * self.grid)
        stretches, anchored = self._solve(table, law, np.ones(table.size))
        return stretches[anchored]

    def _search(self, model: Model, table: RayTable, grid: Array) -> None:
        rays = np.arange(table.size)
        table.record_starts(anchor=False)
        if not self.first_root_only:
            table.evaluate(rays.repeat(len(grid)), np.tile(grid, table.size))
            return
        start_fails = table.margin[table.radius == 0] <= 0
        for radius in grid:
            fails = table.evaluate(rays, np.full(len(rays), radius)) <= 0
            rays = rays[fails == start_fails[rays]]
            if not len(rays):
                break

    def _solve(self, table: RayTable, law: RadialLaw, weights: Array) -> tuple[Stretches, Array]:
        """Return the stretches and which hold an anchor, and note any unconverged mass."""
        brackets = table.brackets()
        roots, converged = self.solver(table.peek, brackets)
        stretches, anchored = table.stretches(roots)
        total = law.mass(stretches.lower, stretches.upper) @ weights[stretches.ray]
        doubt = (law.mass(brackets.lower, brackets.upper) * weights[brackets.ray])[~converged].sum()
        if total > 0:
            self.unresolved = max(self.unresolved, min(float(doubt / total), 1.0))
        return stretches, anchored
