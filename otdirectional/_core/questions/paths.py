"""Leads an importance density to a law given data, and to an event under it, at no model call.

The cross-entropy method reaches each target in steps, by tempering the likelihood and by lowering
the margin's level. Either order can lose a mode: one that the data make unlikely and failure
likely, or the reverse. So both orders are run, and their densities are mixed.
"""

from bisect import bisect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from otdirectional._core.engine.pool import POOL_SIZE
from otdirectional._core.engine.table import reachable
from otdirectional._core.laws.scenarios import Scenarios
from otdirectional._core.logic import Logic
from otdirectional._core.proposals.proposal import Proposal
from otdirectional._core.proposals.shaped_density import ShapedDensity
from otdirectional._core.proposals.state_density import StateDensity, own_law
from otdirectional._core.protocols import FEW_DIRECTIONS, TINY, Array
from otdirectional._core.weights import effective_size, normalise

# A step keeps this many effective points for each input, if it can.
_POINTS_PER_INPUT = 15
# A step keeps at least this share of the effective points, or it could skip a mode.
_LEAST_KEPT = 0.3
# A step need keep no more than this share of them, or tempering would hardly advance.
_MOST_KEPT = 0.6
# A step towards an event keeps this share of the probability.
_LEVEL_SHARE = 0.15
# This many steps are enough for some dozens of precise measurements, or for the rarest event.
_MOST_STEPS = 30
# A step multiplies the likelihood's exponent by one of these. It starts at one over the largest.
_POWERS = np.geomspace(1.0, 1e12, 400)[1:]


class Guesses(NamedTuple):
    """Weighted points, with a guess of the likelihood that is nowhere zero."""

    points: Array
    log_weights: Array
    log_guesses: Array
    outputs: Array

    def masses(self, power: float) -> Array:
        return normalise(self.log_weights + power * self.log_guesses)


@dataclass(frozen=True)
class Path:
    """Its three functions take points of this ``dimension``, which end with any states' codes.

    ``guess`` returns their log likelihoods, and the outputs on which those depend. ``means`` and
    ``scores`` are a predictor's, the latter for an event of some logic.
    """

    guess: Callable[[Array], tuple[Array, Array]]
    means: Callable[[Array], Array]
    scores: Callable[[Array, Logic], Array]
    scenarios: Scenarios
    dimension: int
    rng: np.random.Generator

    def measured(self) -> Any:
        """Return a density for the inputs' law given the data."""
        return self.tempered(own_law(self.scenarios, self.dimension), None)

    def failing(self, measured: Any, unmeasured: Proposal, logic: Logic) -> Any:
        """Return a density for an event given the data.

        It mixes ``measured``, lowered to the event, with ``unmeasured``, tempered by the data.
        """
        return measured.blend([self.lowered(measured, logic), self.tempered(unmeasured, logic)])

    def tempered(self, density: Proposal, logic: Logic | None) -> Any:
        """Return the density after tempering the likelihood up to 1, within any event ``logic``."""
        power = 1 / _POWERS[-1]
        for _ in range(_MOST_STEPS):
            draw = self.drawn(density)
            if logic:
                scores = self.scores(draw.points, logic)
                draw = draw._replace(log_weights=draw.log_weights + special.log_ndtr(-scores))
            power = _next_power(draw, power)
            density = self.fitted(draw, draw.masses(power))
            # With fewer effective points than inputs, no further fit can be trusted.
            if power >= 1 or effective_size(draw.masses(power)) < draw.points.shape[1]:
                break
        return density

    def lowered(self, measured: Any, logic: Logic) -> Any:
        """Return the density after lowering the margin's level to zero, given the measurements."""
        density = measured
        scales = None
        level = np.inf
        for _ in range(_MOST_STEPS):
            draw = self.drawn(density)
            means = self.means(draw.points)
            masses = draw.masses(1.0)
            scales = means.std(axis=0) + TINY if scales is None else scales
            margins = logic(means / scales)
            order = np.argsort(margins)
            below = np.cumsum((masses * (margins <= level))[order])
            level = max(margins[order[np.searchsorted(below, _LEVEL_SHARE * below[-1])]], 0.0)
            masses *= margins <= level
            density = self.fitted(draw, masses)
            density = density.with_shapes_of(measured)
            if level <= 0:
                break
        return density

    def fitted(self, draw: Guesses, masses: Array) -> Any:
        inputs = self.scenarios.split(draw.points)[0]
        density = ShapedDensity.fitted(inputs, masses, draw.outputs, self.rng)
        if not self.scenarios:
            return density
        return StateDensity.over(density, self.scenarios, draw.points, masses + TINY, self.rng)

    def drawn(self, density: Proposal, times: int = 1) -> Guesses:
        size = POOL_SIZE * (1 if self.dimension <= FEW_DIRECTIONS else 2)
        points, weights = density.sample(times * size, self.rng)
        points = reachable(points)
        logs, outputs = self.guess(points)
        return Guesses(points, np.log(weights + TINY), logs, np.nan_to_num(outputs))


def _next_power(draw: Guesses, power: float) -> float:
    """Return the highest exponent that leaves enough effective points, or the least step up."""
    now = effective_size(draw.masses(power))
    powers = np.minimum(power * _POWERS, 1.0)
    least = np.clip(_POINTS_PER_INPUT * draw.points.shape[1], _LEAST_KEPT * now, _MOST_KEPT * now)
    count = bisect(powers.tolist(), False, key=lambda one: effective_size(draw.masses(one)) < least)
    return float(powers[max(count - 1, 0)])
