"""One state of the discrete inputs, as a mode."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from otdirectional._core.estimates.estimate import reliability_index
from otdirectional._core.estimates.integrals import Evidence
from otdirectional._core.laws.directions import unit
from otdirectional._core.protocols import TINY, Array

from ..analysis import DesignPoint, Extent, FailureAnalysis
from .mode import Mode

# Beside the listed states, a result has so many of the others in which the event occurs.
_MOST_OTHERS = 200
_FROM_THE_MEAN = "at the state's reliability index, towards the mean of its failing points"


@dataclass(frozen=True, eq=False)
class StateMode(Mode):
    """The failing points whose discrete inputs have these ``levels``.

    Its probability, and so its interval, is that of the event given the state.
    """

    levels: Array

    @classmethod
    def all_of(cls, analysis: FailureAnalysis) -> list["StateMode"]:
        """Return the states that carry most of the event first, and then the likeliest."""
        scenarios = analysis.scenarios
        if not scenarios:
            return []
        both = np.vstack([scenarios.listed, analysis.levels])
        states, state_of = np.unique(both, axis=0, return_inverse=True)
        listed, sampled = np.split(state_of.ravel(), [len(scenarios.listed)])
        masses = np.bincount(sampled, analysis.evidence.sample.weights, len(states)).clip(0)
        order = np.lexsort([-scenarios.weights(states), -masses])
        order = order[np.isin(order, listed) | (np.arange(len(order)) < _MOST_OTHERS)]
        return [cls(analysis, index, levels) for index, levels in enumerate(states[order])]

    @property
    def values(self) -> dict[str, float]:
        """Return each discrete input's value by name: NaN for the continuous part of a mixture."""
        names = self.analysis.space.names
        pairs = zip(self.analysis.scenarios.discrete, self.levels, strict=True)
        return {names[one.index]: float(one.values[level]) for one, level in pairs}

    @property
    def name(self) -> str:
        """Among many discrete inputs, only those that are not at their likeliest are named."""
        texts = [
            f"{name} not at an atom" if np.isnan(value) else f"{name} = {value:g}"
            for name, value in self.values.items()
        ]
        if len(texts) <= 3:
            return ", ".join(texts)
        is_unusual = self.levels != self.analysis.scenarios.listed[0]
        return ", ".join(np.compress(is_unusual, texts)) or "each at its likeliest"

    @cached_property
    def weight(self) -> float:
        """Return the probability of the state itself."""
        return self.analysis.state_probability(self.levels)

    @property
    def probability(self) -> float:
        return min(super().probability / max(self.weight, TINY), 1.0) if self.is_sampled else np.nan

    def interval(self, level: float) -> tuple[float, float]:
        lower, upper = np.minimum(np.array(super().interval(level)) / max(self.weight, TINY), 1.0)
        return float(lower), float(upper)

    def points(self) -> tuple[Evidence, Array]:
        return self.analysis.evidence, (self.analysis.levels == self.levels).all(axis=1)

    def extent(self) -> Extent:
        evidence, holds = self.points()
        weights = evidence.sample.weights.clip(0)
        return Extent(replace(evidence.sample, weights=weights), holds, None, [])

    @cached_property
    def design(self) -> DesignPoint:
        """Return the likeliest failing values of the continuous inputs, given the state."""
        self.require_sampled()
        analysis, extent = self.analysis, self.extent()
        scenarios = analysis.scenarios
        points = extent.sample.points[extent.holds]
        points = scenarios.from_standard(points, np.tile(self.levels, (len(points), 1)))
        weights = extent.sample.weights[extent.holds]
        mean = np.average(points, axis=0, weights=weights)
        starts = np.vstack([mean, points[np.argsort(-weights)[:20]]])
        found = analysis.state_design_point(starts, self.share)
        if found is not None:
            return found
        inputs, codes = scenarios.split(mean[None])
        if not scenarios.are_tied:
            inputs = reliability_index(self.probability) * unit(inputs)
        return DesignPoint(scenarios.standard(np.hstack([inputs, codes]))[0], _FROM_THE_MEAN)

    @property
    def direction(self) -> Array:
        """Given the state, its own inputs have no influence."""
        point = self.design.point.copy()
        pairs = zip(self.analysis.scenarios.discrete, self.values.values(), strict=True)
        point[[one.index for one, value in pairs if not np.isnan(value)]] = 0.0
        return unit(point)

    def at_index(self, reliability_index: float) -> Array:
        is_held = self.direction == 0
        return np.where(is_held, self.design.point, reliability_index * self.direction)

    def own_figures(self) -> dict[str, Any]:
        return {"state": self.values, "state probability": self.weight}

    def stored(self) -> dict[str, Any]:
        return {"levels": self.levels, "index": self.index}
