"""The gradients that a run has, from the model's adjoint or from finite differences."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from otdirectional._core.laws.directions import unit
from otdirectional._core.logic import Logic
from otdirectional._core.protocols import Array
from otdirectional._core.surrogates.predictor import deciding_parts

from .table import Table, reachable

# This finite-difference step is long enough to drown noise, and short enough to ignore curvature.
DIFFERENCE_STEP = 0.02
# A round takes at least this many adjoint gradients, since each may show another failure mode.
LEAST_ADJOINTS = 3
# An adjoint is first tested against the model at this many trial points, in opposite pairs.
TRIALS = 8
# A later round tests it at this many of the points that the surrogate predicts worst.
LATER_TRIALS = 3
# A trial point lies about this far from its gradient's point, in every input.
_TRIAL_STEP = 0.01
# An adjoint passes a trial if its error is below this share of the margin's typical change.
_DISAGREEMENT = 0.1
# A unit gradient is new if its component outside the span of the earlier ones is this long.
NEW = 0.25
# Up to this many parts, every part's gradient is used. With more, only the deciding part's is.
FEW_PARTS = 6
_COLUMNS = "rows", "points", "parts", "vectors", "adjoint", "latest"


@dataclass(frozen=True)
class Gradients:
    """The gradients of the margins at some ``rows`` of a run's table.

    ``points``, of shape (rows, dimension), and ``parts``, of shape (rows, parts), repeat the table.
    ``vectors`` has the shape (rows, parts, inputs), and is zero where a gradient is unknown.

    Two masks have the shape (rows,). ``adjoint`` is false for a finite difference. ``latest`` marks
    the last round's gradients, which came when the table had ``table_size`` rows.
    """

    rows: Array = field(default_factory=lambda: np.empty(0, dtype=int))
    points: Array = field(default_factory=lambda: np.empty((0, 0)))
    parts: Array = field(default_factory=lambda: np.empty((0, 0)))
    vectors: Array = field(default_factory=lambda: np.empty((0, 0, 0)))
    adjoint: Array = field(default_factory=lambda: np.empty(0, dtype=bool))
    latest: Array = field(default_factory=lambda: np.empty(0, dtype=bool))
    table_size: int = 0
    is_adjoint_wrong: bool = False

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Array) -> "Gradients":
        return replace(self, **{name: getattr(self, name)[rows] for name in _COLUMNS})

    @property
    def usable(self) -> "Gradients":
        return self.differences if self.is_adjoint_wrong else self

    @property
    def differences(self) -> "Gradients":
        return self[~self.adjoint]

    def with_adjoint(
        self, logic: Logic, table: Table, gradient_points: Array, vectors: Array, trials: Table
    ) -> "Gradients":
        """Add the adjoint's ``vectors`` at some of the table's points, tested by any ``trials``."""
        rows = dict(zip(map(bytes, table.points), range(len(table)), strict=True))
        new = _of(table, np.array([rows[bytes(point)] for point in gradient_points]), vectors, True)
        owners = new[cdist(trials.points, new.points).argmin(axis=1)]
        return self._with(new, len(table), owners._disagree_with(logic, trials))

    def with_differences(
        self, logic: Logic, table: Table, bases: Array, around: Table
    ) -> "Gradients":
        """Add finite differences at the rows ``bases``, whose stencils are the table ``around``."""
        own = table[bases]
        size = len(around) // len(bases)
        points = around.points.reshape(len(bases), size, -1)
        steps = np.diagonal(points, axis1=1, axis2=2) - own.points[:, :size]
        with np.errstate(invalid="ignore"):
            rises = around.values.reshape(len(bases), size, -1) - own.values[:, None]
        # An input with no answer gets no slope.
        vectors = np.where(np.isfinite(rises), rises, 0.0).swapaxes(1, 2) / steps[:, None]
        new = _of(table, bases, vectors, False)
        return self._with(new, len(table), new._contradict(logic, self[self.adjoint]))

    def of_columns(self, columns: slice) -> "Gradients":
        """Keep some columns, such as the event's parts or the measured outputs that follow them."""
        return replace(self, parts=self.parts[:, columns], vectors=self.vectors[:, columns])

    def holds(self, points: Array) -> Array:
        """Return whether a gradient was taken at each of these points."""
        own = set(map(bytes, self.points))
        return np.array([bytes(point) in own for point in points], dtype=bool)

    def deciding(self, logic: Logic) -> Array:
        """Return the gradient of the part that decides at each point, of shape (rows, inputs)."""
        return np.asarray(self.vectors[np.arange(len(self)), deciding_parts(logic, self.parts)])

    def gaps(self, logic: Logic, table: Table) -> Array:
        """Return, for each row of the table, the least error of any tangent plane at its point."""
        if not len(self):
            return np.full(len(table), np.inf)
        vectors = self.deciding(logic)
        size = self.vectors.shape[2]
        with np.errstate(invalid="ignore"):
            offsets = logic(self.parts) - (vectors * self.points[:, :size]).sum(axis=1)
            gaps = np.abs(
                offsets + table.points[:, :size] @ vectors.T - logic(table.parts)[:, None]
            )
        return np.asarray(gaps.min(axis=1, where=~np.isnan(gaps), initial=np.inf))

    def directions(self, logic: Logic) -> Array:
        """Return the gradients' directions, of shape (directions, inputs).

        Each has length one, or less if its point is far out, where it may be unlike those near
        failure.
        """
        vectors = self.vectors if logic.size <= FEW_PARTS else self.deciding(logic)[:, None]
        widths = np.sqrt(np.maximum((self.points**2).mean(axis=1), 1.0))[:, None, None]
        return np.asarray((unit(vectors) / widths).reshape(-1, vectors.shape[2]))

    def novelties(self, logic: Logic) -> Array:
        """Return the length of each latest unit gradient outside the span of the earlier ones."""
        unit_vectors = unit(self.deciding(logic))
        _, sizes, axes = np.linalg.svd(
            np.vstack([0 * unit_vectors[:1], unit_vectors[~self.latest]]), False
        )
        axes = axes[sizes > _DISAGREEMENT]
        unit_vectors = unit_vectors[self.latest]
        return np.asarray(np.linalg.norm(unit_vectors - unit_vectors @ axes.T @ axes, axis=1))

    def _with(self, new: "Gradients", table_size: int, is_wrong: bool) -> "Gradients":
        if len(self):
            earlier = replace(self, latest=np.zeros(len(self), dtype=bool))
            pairs = {name: (getattr(earlier, name), getattr(new, name)) for name in _COLUMNS}
            columns: dict[str, Any] = {name: np.concatenate(pair) for name, pair in pairs.items()}
            new = replace(new, **columns)
        return replace(
            new, table_size=table_size, is_adjoint_wrong=self.is_adjoint_wrong or is_wrong
        )

    def _disagree_with(self, logic: Logic, trials: Table) -> bool:
        """Return whether some pair of trials, with one row for each gradient, refutes its slope."""
        vectors = self.deciding(logic)
        steps = (trials.points - self.points)[:, : vectors.shape[1]]
        with np.errstate(invalid="ignore"):
            changes = logic(trials.parts) - logic(self.parts)
        errors = changes - (vectors * steps).sum(axis=1)
        is_known = np.isfinite(changes)
        is_off = np.abs(errors) > _DISAGREEMENT * _TRIAL_STEP * np.linalg.norm(vectors, axis=1)
        # A wrong slope errs in opposite ways on the two sides, which no kink or curvature does.
        signs = np.where(is_off & is_known, np.sign(errors), 0.0)
        return bool((signs[::2] * signs[1::2] < 0).any())

    def _contradict(self, logic: Logic, others: "Gradients") -> bool:
        """Return whether a gradient points well away from one of the ``others`` at its point."""
        if not len(others):
            return False
        is_same = (self.points[:, None] == others.points).all(axis=2)
        cosines = unit(self.deciding(logic)) @ unit(others.deciding(logic)).T
        return bool((cosines[is_same] < np.sqrt(1 - (2 * NEW) ** 2)).any())


def _of(table: Table, rows: Array, vectors: Array, is_adjoint: bool) -> Gradients:
    is_sound = np.isfinite(vectors).all(axis=2) & np.isfinite(table.values[rows])
    vectors = np.where(is_sound[:, :, None], vectors, 0.0)
    every = np.ones(len(rows), dtype=bool)
    return Gradients(
        rows, table.points[rows], table.values[rows], vectors, every & is_adjoint, every
    )


def trial_points(
    gradient_points: Array, pairs: int, inputs: int, rng: np.random.Generator
) -> Array:
    """Return pairs of points on opposite sides of each of the ``gradient_points`` in turn.

    The shape is (2 * pairs, dimension), with no rows if there is no gradient point.
    """
    bases = gradient_points[
        np.resize(np.arange(len(gradient_points)), pairs * bool(len(gradient_points)))
    ]
    steps = _TRIAL_STEP * rng.standard_normal((len(bases), inputs))
    points = np.repeat(bases, 2, axis=0)
    points[:, :inputs] += np.kron(steps, [[1], [-1]])
    return reachable(points)
