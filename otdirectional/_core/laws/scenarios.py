"""The states of a law's discrete inputs, as strata with exact weights.

A *state* is one level of each discrete input. In the standard space a rare state is a cliff far
out. So the engine's points have other coordinates: the continuous inputs, then the codes of the
levels, and then any design parameters. With no discrete input, those are the standard coordinates.

An input that a copula ties to others keeps its standard coordinate beside its code. A predictor
learns the model at any pair of the two, and a point has weight only where they agree.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import special

from otdirectional._core.borrowed import borrowed
from otdirectional._core.protocols import Array

from .discrete_input import DiscreteInput

# Beside the likeliest state of each level, so many of the likeliest states are listed.
_LISTED = 64
# A state of less weight is not searched: the engine answers for no event that is so rare.
_LEAST_WEIGHT = 1e-13
# If not all the states are listed, this share of a search goes to random ones.
_RANDOM_SHARE = 1 / 3
# In a tempered state, about so many inputs take any of their levels alike, or at most this share.
_FREE_INPUTS, _MOST_FREE = 4, 0.8


@dataclass(frozen=True)
class Scenarios:
    """The ``discrete`` inputs, and the standard coordinate of each continuous one in ``positions``.

    Levels of a total weight ``left_out`` are too rare for the inputs to reach. Arrays of levels
    have the shape (rows, discrete inputs).
    """

    discrete: tuple[DiscreteInput, ...] = ()
    positions: Array = field(default_factory=lambda: np.empty(0, dtype=int))
    left_out: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.discrete)

    @cached_property
    def columns(self) -> int:
        """How many of a point's coordinates are codes."""
        return sum(one.codes.shape[1] for one in self.discrete)

    @property
    def are_tied(self) -> bool:
        return any(one.is_tied for one in self.discrete)

    @cached_property
    def size(self) -> int:
        """The number of random inputs."""
        return len({*self.positions.tolist(), *(one.index for one in self.discrete)})

    @property
    def are_all_there_is(self) -> bool:
        """Whether a state alone fixes every input."""
        is_pure = not any(np.isnan(one.values[-1]) for one in self.discrete)
        return bool(self) and is_pure and len(self.discrete) == self.size

    def are_like(self, other: "Scenarios") -> bool:
        """Return whether both have the same levels, with the same weights."""
        own, others = (
            np.concatenate([[], *(np.append(one.values, one.weights) for one in some.discrete)])
            for some in (self, other)
        )
        return own.shape == others.shape and np.allclose(own, others, 1e-6, 0.0, equal_nan=True)

    def codes(self, levels: Array) -> Array:
        columns = (one.codes[own] for one, own in zip(self.discrete, levels.T, strict=True))
        return np.hstack([np.empty((len(levels), 0)), *columns])

    def levels(self, codes: Array) -> Array:
        """Return the nearest levels to codes of shape (rows, columns)."""
        levels, start = np.zeros((len(codes), len(self.discrete)), dtype=int), 0
        for at, one in enumerate(self.discrete):
            own = codes[:, start : start + one.codes.shape[1]]
            levels[:, at] = (own @ one.codes.T - (one.codes**2).sum(axis=1) / 2).argmax(axis=1)
            start += one.codes.shape[1]
        return levels

    def levels_at(self, points: Array) -> Array:
        """Return the levels of the engine's points, which must not be reduced to a subspace."""
        return self.levels(points[:, len(self.positions) :])

    def snapped(self, points: Array) -> Array:
        """Return the engine's points, each with the codes of its nearest state."""
        if not self:
            return points
        start, points = len(self.positions), points.copy()
        points[:, start : start + self.columns] = self.codes(self.levels_at(points))
        return points

    def weights(self, levels: Array) -> Array:
        """Return the product of the levels' weights, which is exact unless two are tied."""
        own = [one.weights[column] for one, column in zip(self.discrete, levels.T, strict=True)]
        return np.prod([np.ones(len(levels)), *own], axis=0)

    def weight_beside(self, states: Array) -> float:
        """Return a bound on the probability of all but these distinct states.

        It is exact unless two inputs are tied. Their joint weight is then at most the least one's.
        """
        total = 0.0
        for at, one in enumerate(self.discrete):
            # These states first part from all the given ones at this input.
            for start in np.unique(states[:, :at], axis=0):
                own = states[(states[:, :at] == start).all(axis=1), at]
                pairs = list(zip(self.discrete, start, strict=False))
                factors = [(other.is_tied, other.weights[level]) for other, level in pairs]
                factors.append((one.is_tied, np.delete(one.weights, own).sum()))
                tied = min((weight for is_tied, weight in factors if is_tied), default=1.0)
                total += tied * np.prod([weight for is_tied, weight in factors if not is_tied])
        return min(total + self.left_out, 1.0)

    def exact_weights(self, inputs: Array, levels: Array) -> Array:
        """Return the probability of each state, given the continuous ``inputs`` of its point."""
        weights, scores = np.ones(len(levels)), None
        if self.are_tied:
            standard = np.zeros((len(levels), self.size))
            standard[:, self.positions] = inputs[:, : len(self.positions)]
            scores = borrowed("scores")(standard)
        for one, own in zip(self.discrete, levels.T, strict=True):
            if scores is not None and one.is_tied:
                weights *= one.levels_of_scores(scores[:, one.index]) == own
            else:
                weights *= one.weights[own]
        return weights

    def split(self, points: Array) -> tuple[Array, Array]:
        """Return the inputs and the codes of points that have no design parameters."""
        inputs = points.shape[1] - self.columns
        return points[:, :inputs], points[:, inputs:]

    def beyond(self, points: Array) -> Array:
        """Return FORM's probability for design points that have no design parameters."""
        inputs, codes = self.split(points)
        return self.weights(self.levels(codes)) * special.ndtr(-np.linalg.norm(inputs, axis=1))

    @cached_property
    def of_each_level(self) -> Array:
        """The likeliest state that has each level, for the levels that can matter."""
        likeliest = np.array([[one.weights.argmax() for one in self.discrete]], dtype=int)
        states = [likeliest]
        for at, one in enumerate(self.discrete):
            own = np.repeat(likeliest, len(one.weights), axis=0)
            own[:, at] = np.argsort(-one.weights, kind="stable")
            states.append(own[1:][one.weights[own[1:, at]] > _LEAST_WEIGHT])
        return np.vstack(states)

    @cached_property
    def listed(self) -> Array:
        """The states ``of_each_level``, and then the likeliest of the others."""
        states, weights = np.zeros((1, 0), dtype=int), np.ones(1)
        for one in self.discrete:
            products = np.outer(weights, one.weights).ravel()
            kept = np.argsort(-products, kind="stable")[:_LISTED]
            rows, levels = np.divmod(kept, len(one.weights))
            states, weights = np.column_stack([states[rows], levels]), products[kept]
        both = np.vstack([self.of_each_level, states[weights > _LEAST_WEIGHT]])
        return both[np.sort(np.unique(both, axis=0, return_index=True)[1])] if self else states

    @cached_property
    def tempered(self) -> list[Array]:
        """For each input, probabilities of its levels under which none is rare."""
        free = min(_FREE_INPUTS / max(len(self.discrete), 1), _MOST_FREE)
        return [(1 - free) * one.weights + free / len(one.weights) for one in self.discrete]

    def tempered_sample(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return states drawn by the ``tempered`` probabilities, and the chance of each."""
        laws = [own / own.sum() for own in self.tempered]
        columns = [rng.choice(len(own), size, p=own) for own in laws]
        chances = [own[column] for own, column in zip(laws, columns, strict=True)]
        return np.column_stack(columns), np.prod(chances, axis=0)

    def searched(self, size: int, rng: np.random.Generator) -> Array:
        """Return the codes of a search: the listed states in turn, and some of any others."""
        if not self:
            return np.empty((size, 0))
        has_others = np.prod([float(len(one.weights)) for one in self.discrete]) > len(self.listed)
        spare = max(size - len(self.of_each_level), 0)
        count = min(int(_RANDOM_SHARE * size), spare) if has_others else 0
        random = self.tempered_sample(count, rng)[0]
        listed = self.listed[np.arange(size - count) % len(self.listed)]
        return self.codes(rng.permutation(np.vstack([listed, random])))

    def drawn(self, size: int, dimension: int, rng: np.random.Generator) -> Array:
        """Return the engine's points of a plain sample of the inputs' law."""
        if not self:
            return rng.standard_normal((size, dimension))
        standard = rng.standard_normal((size, self.size))
        scores = borrowed("scores")(standard)
        levels = [one.levels_of_scores(scores[:, one.index]) for one in self.discrete]
        return self.from_standard(standard, np.column_stack(levels))

    def standard(self, points: Array, rng: np.random.Generator | None = None) -> Array:
        """Return the standard points of the engine's points.

        A coordinate that only gives an atom is drawn within its cell or, with no ``rng``, is the
        likeliest there.
        """
        if not self:
            return points
        inputs = len(self.positions)
        standard = np.zeros((len(points), self.size))
        standard[:, self.positions] = points[:, :inputs]
        for one, levels in zip(self.discrete, self.levels_at(points).T, strict=True):
            if one.is_tied:
                continue
            is_atom, places = ~np.isnan(one.values[levels]), standard[:, one.index]
            if rng:
                scores = one.scores(
                    levels, np.where(is_atom, rng.standard_normal(len(places)), places)
                )
            else:
                scores = one.nearest_scores(levels, 0 * places)
                scores[~is_atom] = one.scores(levels[~is_atom], places[~is_atom])
            standard[:, one.index] = scores
        return np.hstack([standard, points[:, inputs + self.columns :]])

    def standard_basis(self, basis: Array) -> Array:
        """Return directions of the continuous inputs as standard ones, with the discrete axes."""
        if not self:
            return basis
        axes = np.eye(self.size)
        return np.vstack([basis @ axes[self.positions], np.delete(axes, self.positions, axis=0)])

    def from_standard(self, standard: Array, levels: Array) -> Array:
        """Return the engine's points of standard points that are known to have these levels."""
        if not self:
            return standard
        own = standard[:, : self.size].copy()
        for one, column in zip(self.discrete, levels.T, strict=True):
            if not one.is_tied:
                is_atom = ~np.isnan(one.values[column])
                own[:, one.index] = np.where(is_atom, 0.0, one.places(own[:, one.index]))
        return np.hstack([own[:, self.positions], self.codes(levels), standard[:, self.size :]])

    def agreeing(self, inputs: Array, levels: Array) -> Array:
        """Move continuous inputs to about the nearest place where tied ones have these levels."""
        for one, own in zip(self.discrete, levels.T, strict=True):
            if one.direction is not None:
                direction = one.direction[self.positions]
                scores = inputs @ direction
                inputs = inputs + np.outer(one.nearest_scores(own, scores) - scores, direction)
        return inputs
