"""The law of a life: the inputs at each of its instants.

The engine's point is one instant: its inputs, the codes of any states, and the time. A *lasting*
input has one value for life. A *varying* one has a standard Gaussian coordinate at each instant.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from otdirectional._core.laws.discrete_input import DiscreteInput
from otdirectional._core.laws.scenarios import Scenarios
from otdirectional._core.protocols import USUAL_CLIP, Array

# A process is cut off once this little of its variance is left at any instant.
_LEFT_VARIANCE = 1e-6
# At least so many instants are nodes, since the model may change with time by itself.
_LEAST_NODES = 150
# Between two nodes, a straight line follows a process to this many standard deviations.
_LINE_ERROR = 0.005


@dataclass(frozen=True)
class Nodes:
    """The ``instants`` at which a predictor is asked. Straight lines stand for it between them.

    Each instant of the life lies in one of the ``spans`` between two nodes, at one of the
    ``shares`` of its length. Both have the shape (instants of the life,).
    """

    instants: Array
    spans: Array
    shares: Array

    @classmethod
    def among(cls, places: Array, instants: Array) -> "Nodes":
        positions = np.interp(places, places[instants], np.arange(len(instants)))
        spans = np.minimum(positions.astype(int), len(instants) - 2)
        return cls(instants, spans, (positions - spans).astype(np.float32))

    def between(self, values: Array, instants: slice) -> Array:
        """Return the lines through ``values``, of shape (lives, nodes), at these instants."""
        spans, shares = self.spans[instants], self.shares[instants]
        return np.asarray((1 - shares) * values[:, spans] + shares * values[:, spans + 1])


@dataclass(frozen=True)
class Varying:
    """The input at this ``index``, with a ``correlation`` of shape (instants, instants).

    With none, it is drawn afresh at each instant.
    """

    index: int
    correlation: Array | None

    @cached_property
    def factor(self) -> Array:
        """The pivoted Cholesky factor of the correlation, of shape (rank, instants)."""
        upper, pivots, rank, _ = linalg.lapack.dpstrf(self.correlation, tol=_LEFT_VARIANCE)
        return np.asarray(np.triu(upper)[:rank, np.argsort(pivots)], dtype=np.float32)

    def correlations(self, instants: Array, count: int) -> Array:
        """Return those of these instants with all ``count``, of shape (instants, count)."""
        if self.correlation is None:
            return np.asarray(instants[:, None] == np.arange(count), dtype=float)
        return np.asarray(self.correlation[instants])

    def is_straight_between(self, nodes: "Nodes") -> bool:
        """Return whether lines between its values at the nodes follow it at every instant."""
        if self.correlation is None:
            return False
        rho, shares = self.correlation, nodes.shares
        every = np.arange(len(shares))
        before, after = nodes.instants[nodes.spans], nodes.instants[nodes.spans + 1]
        of_line = 1 - 2 * shares * (1 - shares) * (1 - rho[before, after])
        with_line = (1 - shares) * rho[every, before] + shares * rho[every, after]
        return bool((1 + of_line - 2 * with_line).max() < _LINE_ERROR**2)

    def paths(self, anchors: Array, values: Array, count: int, rng: np.random.Generator) -> Array:
        """Draw paths of shape (lives, count) that have these ``values`` at their ``anchors``."""
        rows = np.arange(len(anchors))
        if self.correlation is None:
            paths = rng.standard_normal((len(rows), count), dtype=np.float32)
        else:
            paths = rng.standard_normal((len(rows), len(self.factor)), np.float32) @ self.factor
            paths += self.correlation[anchors] * (values - paths[rows, anchors])[:, None]
        paths[rows, anchors] = values
        return np.asarray(paths.clip(-USUAL_CLIP, USUAL_CLIP))


@dataclass(frozen=True)
class Lives:
    """Lives of ``lasting`` coordinates (lives, dimension), but for those in some ``columns``.

    Those follow the ``paths``, of shape (columns, lives, instants). ``places`` are the instants'
    time coordinates. Each life was drawn to be near failure at its one of the ``anchors``.
    """

    lasting: Array
    columns: list[int]
    paths: Array
    places: Array
    anchors: Array

    def __len__(self) -> int:
        return len(self.lasting)

    def at(self, lives: Array, instants: Array) -> Array:
        """Return the engine's points for these pairs of a life and an instant."""
        points = np.column_stack([self.lasting[lives], self.places[instants]])
        points[:, self.columns] = self.paths[:, lives, instants].T
        return points

    def linear(self, slopes: Array, instants: slice) -> Array:
        """Return each point's product with ``slopes``, of shape (lives, these instants)."""
        of_lasting = slopes[:-1].copy()
        of_lasting[self.columns] = 0.0
        values = (self.lasting @ of_lasting)[:, None] + slopes[-1] * self.places[instants]
        for column, paths in zip(self.columns, self.paths, strict=True):
            values += slopes[column] * paths[:, instants]
        return np.asarray(values)


@dataclass(frozen=True)
class LifeLaw:
    """The time coordinates ``places`` of the instants, and the inputs that are ``varying``."""

    places: Array
    varying: tuple[Varying, ...]

    def __len__(self) -> int:
        return len(self.places)

    def through(
        self, scenarios: Scenarios, points: Array, anchors: Array, rng: np.random.Generator
    ) -> Lives:
        """Draw the rest of the lives that have these ``points`` at the instants ``anchors``."""
        columns: list[int] = []
        paths = [np.empty((0, len(points), len(self)), dtype=np.float32)]
        for column, one in self.continuous(scenarios).items():
            columns.append(column)
            paths.append(one.paths(anchors, points[:, column], len(self), rng)[None])
        for own, discrete in self.discrete(scenarios):
            levels = drawn_levels(discrete, (len(points), len(self)), rng)
            codes = discrete.codes.astype(np.float32)[levels]
            codes[np.arange(len(points)), anchors] = points[:, own]
            columns += own
            paths.append(np.moveaxis(codes, 2, 0))
        return Lives(points, columns, np.concatenate(paths), self.places, anchors)

    def continuous(self, scenarios: Scenarios) -> dict[int, Varying]:
        """Return the continuous varying inputs, by their column in the engine's points."""
        if not scenarios:
            return {one.index: one for one in self.varying}
        indices = scenarios.positions.tolist()
        return {indices.index(one.index): one for one in self.varying if one.index in indices}

    def discrete(self, scenarios: Scenarios) -> Iterator[tuple[list[int], DiscreteInput]]:
        """Yield the discrete varying inputs, each with the columns of its codes."""
        start = len(scenarios.positions)
        for discrete in scenarios.discrete:
            end = start + discrete.codes.shape[1]
            if any(one.index == discrete.index for one in self.varying):
                yield list(range(start, end)), discrete
            start = end

    @cached_property
    def nodes(self) -> Nodes | None:
        """As few nodes as follow every process, or None if that takes all the instants."""
        for stride in range(len(self) // _LEAST_NODES, 1, -1):
            evenly = np.linspace(0, len(self) - 1, len(self) // stride + 1)
            nodes = Nodes.among(self.places, evenly.round().astype(int))
            if all(one.is_straight_between(nodes) for one in self.varying):
                return nodes
        return None

    def spread_instants(self, least: int, correlation: float) -> Array:
        """Return about the ``least`` instants, or more to keep this correlation between them."""
        stride = max(len(self) // least, 1)
        for one in self.varying:
            matrix = np.eye(2) if one.correlation is None else one.correlation
            while (
                stride > 1 and np.diagonal(matrix, min(stride, len(matrix) - 1)).min() < correlation
            ):
                stride = stride * 2 // 3
        return np.union1d(np.arange(0, len(self), stride), [len(self) - 1])


def drawn_levels(
    discrete: DiscreteInput, shape: tuple[int, ...], rng: np.random.Generator
) -> Array:
    """Return independent levels of a discrete input, from its own law."""
    return rng.choice(len(discrete.weights), shape, p=discrete.weights / discrete.weights.sum())
