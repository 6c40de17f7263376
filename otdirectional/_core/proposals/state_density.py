"""A density of the continuous inputs, and a law of the discrete ones given those."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from otdirectional._core.laws.clustering import expectation_maximisation
from otdirectional._core.laws.scenarios import Scenarios
from otdirectional._core.protocols import Array
from otdirectional._core.weights import resample

from .point_density import PointDensity
from .proposal import Proposal
from .shaped_density import ShapedDensity

# This share of the states is drawn from the tempered law, which bounds the weights.
_TEMPERED_SHARE = 0.15
# Each component's own law of the levels is mixed with this share of the tempered one.
_SMOOTHING = 0.05
# So many components are fitted to so many points, in so many steps.
_COMPONENTS, _FITTED_POINTS, _ITERATIONS = 12, 1000, 4
# Centres and probabilities are rounded to so many digits, to be the same on any processor.
_DIGITS = 3


@dataclass(frozen=True)
class StateDensity(Proposal):
    """Draws the continuous ``inputs`` first, and then a state from the components near them.

    A component has one of the ``centres``, of shape (components, inputs), one of the ``shares``,
    and a row of ``tables``: the probabilities of each discrete input's levels, side by side. So its
    cost grows with the number of levels, and not with that of the states.
    """

    scenarios: Scenarios
    inputs: Any
    centres: Array
    shares: Array
    tables: Array

    @classmethod
    def around(cls, scenarios: Scenarios, points: Array, shares: Array) -> "StateDensity":
        """Return a density with a component at each point, in that point's state."""
        inputs, codes = scenarios.split(points)
        levels = scenarios.levels(codes)
        centres = scenarios.agreeing(inputs, levels)
        tables = _smoothed(scenarios, _indicators(scenarios, levels))
        return cls(scenarios, PointDensity(centres, shares), centres, shares, tables)

    @classmethod
    def over(
        cls,
        inputs: PointDensity | ShapedDensity,
        scenarios: Scenarios,
        points: Array,
        masses: Array,
        rng: np.random.Generator,
    ) -> "StateDensity":
        """Fit the law of the states to weighted points, given a density of their ``inputs``."""
        points = points[resample(masses, _FITTED_POINTS, rng)]
        own, codes = scenarios.split(points)
        indicators = _indicators(scenarios, scenarios.levels(codes))

        def maximise(membership: Array) -> tuple[tuple[Array, Array], Array]:
            membership = membership / membership.sum(axis=0)
            centres = (membership.T @ own).round(_DIGITS)
            tables = _smoothed(scenarios, (membership.T @ indicators).round(_DIGITS))
            logs = indicators @ np.log(tables).T - cdist(own, centres, "sqeuclidean") / 2
            return (centres, tables), logs

        (centres, tables), membership = expectation_maximisation(
            points, np.ones(len(points)), _COMPONENTS, maximise, _ITERATIONS, rng
        )
        return cls(scenarios, inputs, centres, membership.mean(axis=0), tables)

    def fitted(
        self,
        points: Array,
        masses: Array,
        basis_at: Callable[[Array], Array],
        rng: np.random.Generator,
    ) -> "StateDensity":
        """Return a new one of the same scenarios, as ``PointDensity.fitted`` does."""
        basis = basis_at(points[resample(masses, _FITTED_POINTS // 4, rng)])
        inputs = PointDensity.fitted(self.scenarios.split(points)[0], masses, lambda _: basis, rng)
        return self.over(inputs, self.scenarios, points, masses, rng)

    @classmethod
    def blend(cls, densities: Sequence["StateDensity"]) -> "StateDensity":
        """Mix the densities in equal shares."""
        return cls(
            densities[0].scenarios,
            densities[0].inputs.blend([one.inputs for one in densities]),
            np.vstack([one.centres for one in densities]),
            np.concatenate([one.shares for one in densities]) / len(densities),
            np.vstack([one.tables for one in densities]),
        )

    def including(self, points: Array, shares: Array, share: float) -> "StateDensity":
        if not len(points):
            return self
        new = self.around(self.scenarios, points, shares / shares.sum())
        return StateDensity(
            self.scenarios,
            self.inputs.including(new.centres, shares, share),
            np.vstack([self.centres, new.centres]),
            np.append((1 - share) * self.shares, share * new.shares),
            np.vstack([self.tables, new.tables]),
        )

    def with_shapes_of(self, other: "StateDensity") -> "StateDensity":
        return replace(self, inputs=self.inputs.with_shapes_of(other.inputs))

    @property
    def humps(self) -> Array:
        return np.asarray(self.inputs.humps)

    def sample(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return independent points with their codes, and the true law over this one at each."""
        inputs, weights = self.inputs.sample(size, rng)
        components = _drawn(self._chances(inputs), rng)
        levels = np.column_stack([_drawn(table[components], rng) for table in self._by_input])
        points = np.hstack([inputs, self.scenarios.codes(levels)])
        return points, self._with_states(weights, inputs, levels)

    def weights_at(self, points: Array) -> Array:
        inputs, codes = self.scenarios.split(points)
        weights = self.inputs.weights_at(inputs)
        return self._with_states(weights, inputs, self.scenarios.levels(codes))

    def _with_states(self, weights: Array, inputs: Array, levels: Array) -> Array:
        """Multiply the inputs' weights by each state's probability over its chance of a draw."""
        logs = _indicators(self.scenarios, levels) @ np.log(np.hstack(self._by_input)).T
        drawn_with = (self._chances(inputs) * np.exp(logs)).sum(axis=1)
        return np.asarray(weights * self.scenarios.exact_weights(inputs, levels) / drawn_with)

    def _chances(self, inputs: Array) -> Array:
        """Return the chance of each component at these inputs, and last of the tempered law."""
        with np.errstate(divide="ignore"):
            logs = inputs @ self.centres.T - (self.centres**2).sum(axis=1) / 2 + np.log(self.shares)
        own = (1 - _TEMPERED_SHARE) * special.softmax(logs, axis=1)
        return np.column_stack([own, np.full(len(inputs), _TEMPERED_SHARE)])

    @property
    def _by_input(self) -> list[Array]:
        """For each discrete input, the probabilities of its levels under each of those."""
        tempered = self.scenarios.tempered
        tables = np.vstack([self.tables, np.concatenate(tempered)])
        by_input = np.hsplit(tables, np.cumsum([len(one) for one in tempered])[:-1])
        return [table / table.sum(axis=1, keepdims=True) for table in by_input]


def own_law(scenarios: Scenarios, dimension: int) -> Any:
    """Return the law of the engine's points itself, with every state within reach."""
    origin = np.zeros((1, dimension - scenarios.columns))
    inputs = ShapedDensity.around_the_origin(origin.size)
    if not scenarios:
        return inputs
    weights = np.concatenate([one.weights for one in scenarios.discrete])
    return StateDensity(scenarios, inputs, origin, np.ones(1), weights[None])


def around(scenarios: Scenarios, points: Array, shares: Array) -> Any:
    """Return round Gaussians at the engine's points, with a law of any states that they have."""
    if scenarios:
        return StateDensity.around(scenarios, points, shares)
    return PointDensity(points, shares)


def _indicators(scenarios: Scenarios, levels: Array) -> Array:
    """Return a column for each level of each input, which is 1 in the rows that have it."""
    pairs = zip(scenarios.discrete, levels.T, strict=True)
    return np.hstack([np.eye(len(one.weights))[own] for one, own in pairs])


def _smoothed(scenarios: Scenarios, frequencies: Array) -> Array:
    return (1 - _SMOOTHING) * frequencies + _SMOOTHING * np.concatenate(scenarios.tempered)


def _drawn(chances: Array, rng: np.random.Generator) -> Array:
    """Return a column for each row of ``chances``, which adds up to 1."""
    is_passed = np.cumsum(chances[:, :-1], axis=1) <= rng.random((len(chances), 1))
    return np.asarray(is_passed.sum(axis=1))
