"""What the engine asks of any prediction of the model, and the geometry that follows from it."""

from dataclasses import dataclass, field, replace
from typing import ClassVar, TypeVar

import numpy as np
from scipy import special

from otdirectional._core import differences
from otdirectional._core.laws.directions import unit
from otdirectional._core.laws.scenarios import Scenarios
from otdirectional._core.logic import Logic
from otdirectional._core.protocols import FEW_DIRECTIONS, TINY, Array

from .gaussian_process import main_axes
from .subspace import Subspace, main_directions

_Self = TypeVar("_Self", bound="Predictor")

# A predictor that has no variance claims this deviation, which makes each chance 0 or 1.
_NO_DEVIATION = 1e-100
# A predictor that has no slopes of its own gets finite differences with this step.
_STEP = 1e-3
# Among many inputs, only the axes with this much of the squared slope are kept: a mean of a few
# hundred points is mostly noise along the others.
_LEAST_STRENGTH = 0.01
# So many bisections place a root to about a hundredth of a standard deviation.
_BISECTIONS = 9
# A root turns by these shares of the way to its gradient. Short turns suit a curved limit state.
_TURNS = 1.0, 0.5, 0.5, 0.25, 0.1
# So many random starts hardly ever miss one side of a load that acts either way.
_STARTS = 16
# States share them, and each has at least so many.
_LEAST_STARTS = 3


@dataclass(frozen=True, kw_only=True)
class Predictor:
    """Predicts the margins of an event's parts, which the ``logic`` combines.

    A subclass must give ``width`` and ``parts``. It may add a deviation in ``predict``, exact
    ``gradients`` and ``left_out_errors``. Points have the shape (points, dimension), and
    predictions the shape (points, parts).

    Attributes
    ----------
    deviation_inflation
        Scores take the deviations to be this many times what ``predict`` says.
    centre, level
        The margin around which it is most accurate, and that at or below which a part fails.
    design
        Values at which the last coordinates are held, so that points have the others alone.
    subspace, is_reduced
        The active subspace that it works in, and whether the points that it is asked about are
        already reduced to that.
    scenarios
        The states whose codes follow the inputs in each point. No search moves a point's state.
    """

    logic: Logic
    deviation_inflation: float = 1.0
    centre: float = 0.0
    level: float = 0.0
    design: Array | None = None
    subspace: Subspace | None = None
    is_reduced: bool = False
    scenarios: Scenarios = field(default_factory=Scenarios)

    # Whether predictions cost nothing. If they do cost, no design point is searched for on it.
    is_free: ClassVar[bool] = True

    @property
    def width(self) -> int:
        """The number of columns that ``coordinates`` returns."""
        raise NotImplementedError

    def parts(self, points: Array) -> Array:
        """Return the predicted margins."""
        raise NotImplementedError

    def means(self, points: Array) -> Array:
        """Return the predictions on any rising scale on which a part fails at zero."""
        return np.asarray(self.parts(points) - self.level)

    def predict(self, points: Array) -> tuple[Array, Array]:
        """Return the ``means``, and their standard deviations."""
        means = self.means(points)
        return means, np.full(means.shape, _NO_DEVIATION)

    def decided(self, points: Array, logics: list[Logic]) -> tuple[Array, Array]:
        """Return the mean and the deviation of the part that decides, each of shape (points,).

        The points take the ``logics`` in turn.
        """
        means, deviations = self.predict(points)
        rows = np.arange(len(points))
        scores = means / deviations
        margins = margins_in_turn(logics, scores, rows)
        deciding = rows, (scores == margins[:, None]).argmax(axis=1)
        return np.where(margins == -np.inf, margins, means[deciding]), deviations[deciding]

    @property
    def shift(self) -> Array:
        """How far the level is from the centre on the scale of the means, for each part."""
        return np.array([self.level - self.centre])

    def margins_of(self, means: Array) -> Array:
        """Return the margins of means that are counted from the centre."""
        return means + self.centre

    def gradients(self, points: Array) -> Array:
        """Return the unit gradient of the part that decides at each point."""
        slopes = differences.slopes(self.means, points, _STEP)
        deciding = deciding_parts(self.logic, self.means(points))
        return unit(slopes[np.arange(len(points)), :, deciding])

    def left_out_errors(self) -> Array:
        """Return the leave-one-out error at each training row; no rows if it has none."""
        return np.empty((0, self.logic.size))

    def measured_outputs(self, points: Array) -> tuple[Array, Array]:
        """Return the means and deviations of any measured outputs, of shape (points, outputs)."""
        return points[:, :0], points[:, :0]

    def stretched(self, points: Array) -> Array:
        """Return coordinates in which two points that are near teach it the same."""
        return self.coordinates(points)

    def planes(self) -> Array | None:
        """Return the design points of the tangent planes that it is made of, if it is."""
        return None

    def pockets(self) -> Array:
        """Return the likeliest point of each narrow pocket that it knows."""
        return np.empty((0, self.dimension))

    def compact(self: _Self) -> _Self:
        """Return a copy for a result to keep, without any large cached arrays."""
        return self

    @property
    def reduced(self: _Self) -> _Self:
        """The same predictor, of reduced points."""
        return replace(self, is_reduced=True) if self.subspace else self

    def to_reduced(self, points: Array) -> Array:
        return self.subspace.reduced(points) if self.subspace else points

    def from_reduced(self, points: Array, rng: np.random.Generator) -> Array:
        return self.subspace.outer(points, rng) if self.subspace else points

    def at(self: _Self, design: Array, logic: Logic | None = None) -> _Self:
        """Return the predictor of the first coordinates, with the last held at these values."""
        held = design if self.design is None else np.append(design, self.design)
        return replace(self, design=held, logic=logic or self.logic)

    def in_state(self: _Self, codes: Array) -> _Self:
        """Return the predictor of the continuous inputs alone, with all later coordinates held."""
        return replace(self.at(codes), scenarios=Scenarios()) if len(codes) else self

    @property
    def dimension(self) -> int:
        size = self.width - (0 if self.design is None else len(self.design))
        if self.subspace is None or self.is_reduced:
            return size
        rank, inputs = self.subspace.basis.shape
        return int(size - 1 + inputs - rank)

    def coordinates(self, points: Array) -> Array:
        """Return the points with any held values, in any subspace, of shape (points, width)."""
        if self.design is not None:
            points = np.hstack([points, np.tile(self.design, (len(points), 1))])
        return self.subspace.coordinates(points, self.is_reduced) if self.subspace else points

    def slopes(self, points: Array) -> Array:
        """Return the unit gradients in the continuous inputs alone, of shape (points, inputs)."""
        gradients = self.gradients(points)
        return unit(self.scenarios.split(gradients)[0]) if self.scenarios else gradients

    def scores(self, points: Array) -> Array:
        """Return how many standard deviations each point is predicted to be from failing."""
        means, deviations = self.predict(points)
        return self.logic(means / deviations) / self.deviation_inflation

    def fails(self, points: Array) -> Array:
        """Return whether each point is predicted to fail."""
        return np.asarray(self.logic(self.means(points)) <= 0)

    def roots(self, failing: Array) -> Array:
        """Return where failure starts on the way to these points, from the origin of each state.

        With a single state, there are no rows if its origin fails.
        """
        inputs, codes = self.scenarios.split(failing)
        inner, outer = np.hstack([0 * inputs, codes]), failing
        if not len(failing) or (not self.scenarios and self.fails(inner[:1])[0]):
            return failing[:0]
        for _ in range(_BISECTIONS):
            middle = (inner + outer) / 2
            fails = self.fails(middle)[:, None]
            inner = np.where(fails, inner, middle)
            outer = np.where(fails, middle, outer)
        return outer

    def design_points(self, roots: Array) -> Array:
        """Move each root along the limit state, for as long as that brings it nearer."""
        for turn in _TURNS if len(roots) else ():
            inputs, codes = self.scenarios.split(roots)
            radii = np.linalg.norm(inputs, axis=1, keepdims=True)
            turned = (1 - turn) * inputs - turn * radii * self.slopes(roots)
            turned = np.hstack([_at_radii(turned, radii), codes])
            roots = self.roots(np.where(self.fails(turned)[:, None], turned, roots))
        return roots

    def worst_points(self, radius: float, rng: np.random.Generator) -> Array:
        """Return where the margin is locally least on a sphere: inverse FORM from random starts.

        Each listed state has a sphere of its own, beyond which it has the same probability.
        """
        scenarios = self.scenarios
        shares = special.ndtr(-radius) / scenarios.weights(scenarios.listed)
        states = np.flatnonzero(shares <= max(shares.min(), 1.0))
        states = states.repeat(max(_STARTS // len(states), _LEAST_STARTS))
        radii = -special.ndtri(shares[states, None].clip(max=0.5)) if scenarios else radius
        codes = scenarios.codes(scenarios.listed[states])
        inputs = rng.standard_normal((len(states), self.dimension - scenarios.columns))
        for turn in _TURNS:
            inputs = _at_radii(inputs, radii)
            inputs = (1 - turn) * inputs - turn * radii * self.slopes(np.hstack([inputs, codes]))
        return np.hstack([inputs, codes])

    def basis(self, points: Array) -> Array:
        """Return orthonormal rows that span the inputs' directions that matter at these points."""
        if self.subspace and not self.is_reduced:
            return main_directions(self.slopes(points), np.ones(len(points)))[1]
        inputs = points.shape[1] - self.scenarios.columns
        if inputs <= FEW_DIRECTIONS:
            return np.eye(inputs)
        strengths, axes = main_axes(self.slopes(points))
        return axes.T[strengths > _LEAST_STRENGTH]


def _at_radii(points: Array, radii: Array | float) -> Array:
    return np.asarray(points * (radii / (np.linalg.norm(points, axis=1, keepdims=True) + TINY)))


def margins_in_turn(logics: list[Logic], parts: Array, rows: Array) -> Array:
    """Return the margins at these rows of a sample whose points take the ``logics`` in turn."""
    by_logic = np.array([logic(parts) for logic in logics])
    return np.asarray(by_logic[rows % len(logics), np.arange(len(rows))])


def deciding_parts(logic: Logic, parts: Array) -> Array:
    """Return, for each row of margins, the part whose margin is the event's."""
    return np.asarray((parts == logic(parts)[:, None]).argmax(axis=1))
