"""Importance densities for the two integrals of a probability given data, fitted at no model call.

The cross-entropy method reaches each target in steps, by tempering the likelihood and by lowering
the margin's level. Either order can lose a mode: one that the data make unlikely and failure
likely, or the reverse. So both orders are run, and their densities are mixed.
"""

from bisect import bisect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from otdirectional._core.engine.pool import POOL_SIZE, Pool, chances_of_error, chances_of_failure
from otdirectional._core.engine.table import reachable
from otdirectional._core.estimates.likelihood import Data
from otdirectional._core.logic import Logic
from otdirectional._core.proposals.cases import Case
from otdirectional._core.proposals.proposal import Proposal
from otdirectional._core.proposals.shaped_density import ShapedDensity
from otdirectional._core.proposals.state_density import StateDensity, own_law
from otdirectional._core.protocols import FEW_DIRECTIONS, TINY, Array
from otdirectional._core.surrogates.predictor import Predictor
from otdirectional._core.weights import effective_size, normalise

from .pool import UpdatedDensity, log_weights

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


def updated_density(
    data: Data,
    predictor: Predictor,
    cases: tuple[Case, ...],
    prior_density: Callable[[Case], Proposal],
    rng: np.random.Generator,
) -> UpdatedDensity:
    """Return the densities of both cases. ``prior_density`` gives a case's without measurements."""
    path = _Path(data, predictor, rng)
    measured = path.tempered(own_law(predictor.scenarios, predictor.dimension), None)
    densities = []
    for case in cases:
        ends = [measured]
        if case.logic.size:
            ends = [
                path.lowered(measured, case.logic),
                path.tempered(prior_density(case), case.logic),
            ]
        densities.append(path.settled(measured.blend(ends), case))
    (evidence, log_evidence, mean), (failing, _, _) = densities
    return UpdatedDensity(cases, (evidence, failing), measured, log_evidence, mean)


class _Draw(NamedTuple):
    """Weighted points, with a guess of the likelihood that is nowhere zero."""

    points: Array
    log_weights: Array
    log_guesses: Array
    outputs: Array

    def masses(self, power: float) -> Array:
        return normalise(self.log_weights + power * self.log_guesses)


class _Path:
    def __init__(self, data: Data, predictor: Predictor, rng: np.random.Generator) -> None:
        self._data = data
        self._predictor = predictor
        self._rng = rng
        self._size = POOL_SIZE * (1 if predictor.dimension <= FEW_DIRECTIONS else 2)

    def tempered(self, density: Proposal, logic: Logic | None) -> Any:
        """Return the density after tempering the likelihood up to 1, within any event ``logic``."""
        power = 1 / _POWERS[-1]
        for _ in range(_MOST_STEPS):
            draw = self._drawn(density)
            if logic:
                scores = self._predictor.at(np.empty(0), logic).scores(draw.points)
                draw = draw._replace(log_weights=draw.log_weights + special.log_ndtr(-scores))
            power = _next_power(draw, power)
            density = self._fitted(draw, draw.masses(power))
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
            draw = self._drawn(density)
            means = self._predictor.means(draw.points)
            masses = draw.masses(1.0)
            scales = means.std(axis=0) + TINY if scales is None else scales
            margins = logic(means / scales)
            order = np.argsort(margins)
            below = np.cumsum((masses * (margins <= level))[order])
            level = max(margins[order[np.searchsorted(below, _LEVEL_SHARE * below[-1])]], 0.0)
            masses *= margins <= level
            density = self._fitted(draw, masses)
            density = density.with_shapes_of(measured)
            if level <= 0:
                break
        return density

    def settled(self, density: Any, case: Case) -> tuple[Any, float, Array]:
        """Return the density after a last fit, the log of the case's integral, and its mean."""
        draw = self._drawn(density, 2)
        pool = Pool.at(self._predictor, draw.points, np.exp(draw.log_weights), (case,))
        logs = log_weights(self._data, pool)[0]
        scores = pool.scores(np.zeros(1))[0]
        chances = chances_of_failure(scores)
        logs = np.where(chances > 0, logs, -np.inf)
        if not np.isfinite(logs).any():
            return density, 0.0, draw.points.mean(axis=0)
        masses = normalise(logs) * (chances + chances_of_error(scores))
        fitted = self._fitted(draw, masses)
        log_integral = float(special.logsumexp(logs, b=chances / len(pool)))
        return (
            density.blend([fitted, density]),
            log_integral,
            masses @ draw.points / masses.sum(),
        )

    def _fitted(self, draw: _Draw, masses: Array) -> Any:
        scenarios = self._predictor.scenarios
        inputs = ShapedDensity.fitted(
            scenarios.split(draw.points)[0], masses, draw.outputs, self._rng
        )
        if not scenarios:
            return inputs
        return StateDensity.over(inputs, scenarios, draw.points, masses + TINY, self._rng)

    def _drawn(self, density: Proposal, times: int = 1) -> _Draw:
        points, weights = density.sample(times * self._size, self._rng)
        points = reachable(points)
        logs, outputs = self._data.blurred(points, *self._predictor.measured_outputs(points))
        return _Draw(points, np.log(weights + TINY), logs, np.nan_to_num(outputs))


def _next_power(draw: _Draw, power: float) -> float:
    """Return the highest exponent that leaves enough effective points, or the least step up."""
    now = effective_size(draw.masses(power))
    powers = np.minimum(power * _POWERS, 1.0)
    least = np.clip(_POINTS_PER_INPUT * draw.points.shape[1], _LEAST_KEPT * now, _MOST_KEPT * now)
    count = bisect(powers.tolist(), False, key=lambda one: effective_size(draw.masses(one)) < least)
    return float(powers[max(count - 1, 0)])
