"""Calls the model within the rare levels of discrete inputs, which rays may never meet.

A rare level is a cliff far out in the standard space, or a thin slab, and no margin slopes towards
it. But the law says where it lies, so a few *probes* are drawn from the law given the level.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from otdirectional._core.borrowed import borrowed
from otdirectional._core.estimates.estimate import reliability_index
from otdirectional._core.estimates.integrals import Evidence
from otdirectional._core.laws.directions import unit
from otdirectional._core.laws.discrete_input import DiscreteInput
from otdirectional._core.laws.scenarios import Scenarios
from otdirectional._core.protocols import NEGLIGIBLE_SHARE, Array, Model

# Rays meet a likelier level than this by themselves.
_RARE = 0.01
# Each level gets this many probes, which show failure that has a chance of a tenth in it.
_PROBES = 30
# Among many rare levels each gets fewer, to keep to this total, but at least so many.
_MOST_PROBES, _LEAST_PROBES = 300, 5
# Rays step over a cell that is narrower than this, in standard deviations.
_THIN = 0.05
# The probes' bounds on the chance of failure in a level are wrong this often.
_RISK = 0.01
# A level is missed if the estimate lacks this many of its standard errors there.
_MISSED_ERRORS = 2
# A coordinate of the failing probes' mean is noise within this many standard errors of zero.
_NOISE_ERRORS = 2.5


@dataclass(frozen=True)
class RareLevel:
    """One ``level`` of the discrete input ``source``."""

    source: DiscreteInput
    level: int

    @property
    def weight(self) -> float:
        return float(self.source.weights[self.level])

    @property
    def is_stepped_over(self) -> bool:
        """Whether rays pass through it unawares, while its neighbours say nothing about it."""
        source = self.source
        widths = (source.upper - source.lower)[source.cell_levels == self.level]
        is_category = source.codes.shape[1] > 1 or np.isnan(source.values[-1])
        return bool(is_category and widths.max() < _THIN)

    def axis(self, dimension: int) -> Array:
        """Return the unit vector of the standard space along which the input's score grows."""
        direction = self.source.direction
        return np.eye(1, dimension, self.source.index)[0] if direction is None else direction

    def draw(self, size: int, dimension: int, rng: np.random.Generator) -> Array:
        """Return up to ``size`` standard points in the level.

        Their law is exact, unless the input is tied to others by a copula that is not Gaussian.
        """
        axis = self.axis(dimension)
        points = rng.standard_normal((size, dimension))
        places = points @ axis
        points += np.outer(self.source.scores(np.full(size, self.level), places) - places, axis)
        return np.asarray(points[self.holds(points)])

    def holds(self, points: Array) -> Array:
        scores = borrowed("scores")(points) if self.source.is_tied else points
        return np.asarray(self.source.levels_of_scores(scores[:, self.source.index]) == self.level)


@dataclass(frozen=True)
class Probed:
    """A level that has had ``count`` probes, and the ``failing`` ones, of shape (rows, inputs)."""

    level: RareLevel
    count: int
    failing: Array

    @property
    def probability(self) -> float:
        """The estimate of the probability of being in the level and failing."""
        return self.level.weight * len(self.failing) / max(self.count, 1)

    def bounds(self) -> tuple[float, float]:
        """Return Clopper and Pearson's bounds on that probability."""
        failed = len(self.failing)
        safe = self.count - failed
        lower = stats.beta.ppf(_RISK, failed, safe + 1) if failed else 0.0
        upper = stats.beta.isf(_RISK, failed + 1, safe) if safe else 1.0
        return self.level.weight * lower, self.level.weight * upper

    def design_point(self) -> Array:
        """Return the nearest point of a half-space that stands for the failures in the level."""
        mean = self.failing.mean(axis=0)
        is_noise = np.abs(mean) < _NOISE_ERRORS / np.sqrt(len(self.failing))
        mean[is_noise & (self.level.axis(len(mean)) == 0)] = 0.0
        return np.asarray(reliability_index(self.probability) * unit(mean))


def rare_levels(scenarios: Scenarios, least_weight: float) -> list[RareLevel]:
    return [
        RareLevel(source, level)
        for source in scenarios.discrete
        for level, weight in enumerate(source.weights)
        if least_weight < weight < _RARE
    ]


def probe(model: Model, levels: list[RareLevel], rng: np.random.Generator) -> list[Probed]:
    """Probe the levels in one batch, with fewer points or none if the call cap is near."""
    if not levels:
        return []
    size = np.clip(_MOST_PROBES // len(levels), _LEAST_PROBES, _PROBES)
    size = int(min(size, model.remaining / len(levels)))
    if not size:
        return [Probed(level, 0, np.empty((0, model.dimension))) for level in levels]
    drawn = [level.draw(size, model.dimension, rng) for level in levels]
    ends = np.cumsum([len(points) for points in drawn])
    fails = np.split(model(np.vstack(drawn)) <= 0, ends[:-1])
    return [
        Probed(level, len(points), points[own])
        for level, points, own in zip(levels, drawn, fails, strict=True)
    ]


def misses_a_level(
    model: Model, scenarios: Scenarios, evidence: Evidence, rng: np.random.Generator
) -> bool:
    """Return whether a rare level may hold more of the event than the error bar allows for.

    The probes must prove that the estimate lacks it. If the rays cannot see the level, or there are
    no probes, it is enough that they do not rule it out.
    """
    sample = evidence.sample
    negligible = NEGLIGIBLE_SHARE * evidence.probability
    allowed = max(_MISSED_ERRORS * np.sqrt(evidence.variance), negligible)
    for probed in probe(model, rare_levels(scenarios, allowed), rng):
        counted = sample.weights @ probed.level.holds(sample.points)
        lower, upper = probed.bounds()
        is_unseen = probed.level.is_stepped_over or not probed.count
        if (upper if is_unseen else lower) > counted + allowed:
            return True
    return False
