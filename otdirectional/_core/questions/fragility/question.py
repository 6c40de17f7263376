"""The probability against one parameter, from the engine's checks in bands of it.

The frozen surrogate gives the curve's shape. The checks of each band give an unbiased estimate of
its mean probability, and so a factor on the surrogate's, which is interpolated between the bands.
Where the calls show that its shape is wrong, as at a step, the variance holds that error too.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from otdirectional._core.engine.guidance import doubts_of
from otdirectional._core.engine.pool import chances_of_failure
from otdirectional._core.engine.question import Question
from otdirectional._core.engine.state import Forecast, State, Task, Verification
from otdirectional._core.engine.table import reachable
from otdirectional._core.estimates.estimate import Estimate
from otdirectional._core.estimates.findings import Findings
from otdirectional._core.proposals.cases import Case, CaseDensity
from otdirectional._core.protocols import REACH, TINY, Array
from otdirectional._core.surrogates.predictor import Predictor
from otdirectional._core.tracing.rays import Rays

from .bands import bands, refined
from .binned import binned_curves
from .local_errors import LocalErrors

# Between this many values, the reliability index is a smooth curve. A steep one gets more.
_VALUES = 41
# Points for each, which give the surrogate's probability to about 3 %.
_POINTS = 5000
# A band's checks change the surrogate by at most this factor. Beyond it they only show it wrong.
_LARGEST_FACTOR = 10.0
# Around a value whose relative error is above this, the intervals are halved so many times.
_OFF, _HALVINGS = 0.15, 2


@dataclass(frozen=True)
class Fragility:
    """At these ``places``, with a row for the event and then one for each member."""

    places: Array
    probabilities: Array
    variations: Array
    freedom: float


@dataclass(frozen=True)
class EveryParameter(Question):
    """The probability at every value of one parameter, where it is above the ``smallest``."""

    smallest: float

    spans_a_range = True
    needs_free_predictor = False

    @property
    def identity(self) -> tuple[str, dict[str, Any]]:
        return "EveryParameter", {"smallest": self.smallest}

    @property
    def parameters(self) -> int:
        return 1

    @property
    def usual_cost(self) -> float:
        return 3.0

    @property
    def depth(self) -> tuple[float, float]:
        return 0.0, self.smallest / 10

    def cases(
        self, task: Task, state: State, predictor: Predictor, rng: np.random.Generator
    ) -> tuple[Case, ...]:
        """Return the two ends, where a predictor is at its worst, and the bands between them."""
        rows = np.vstack([[-REACH] * 3, bands(predictor, self.smallest, rng), [REACH] * 3])
        return tuple(Case(low, high, mean, predictor.logic) for low, high, mean in rows[..., None])

    def scales(self, probabilities: Array) -> Array:
        return np.maximum(probabilities, self.smallest)

    def estimate(self, task: Task, state: State, verification: Verification) -> Estimate:
        """Return the curve, as a finding of the estimate of its smallest probability."""
        tally, frozen = verification.tally, verification.frozen
        places, means, noises = self._predicted_curve(task, state, frozen)
        reported, predicted = tally.reported(self.scales), tally.predicted + TINY
        factors = np.clip(reported.probabilities / predicted, 1 / _LARGEST_FACTOR, _LARGEST_FACTOR)
        errors = np.minimum(np.sqrt(reported.variances) / (factors * predicted), _LARGEST_FACTOR)
        centres = [case.centre[0] for case in frozen.cases]
        # A member has only its share of the checks.
        shares = np.clip(means / (means[0] + TINY), _LARGEST_FACTOR**-2, 1.0)
        variations = np.sqrt(np.interp(places, centres, errors**2) / shares + noises**2)
        probabilities = np.minimum(means * np.exp(np.interp(places, centres, np.log(factors))), 1.0)
        curve = Fragility(places, probabilities, variations, tally.checks / len(centres))
        rarest = max(float(probabilities[0].min()), self.smallest)
        return Estimate(
            rarest,
            (rarest * variations[0, probabilities[0].argmin()]) ** 2,
            Rays.empty(task.random_inputs),
            draws=state.checks,
            freedom=curve.freedom,
            doubts=doubts_of(task, state, verification, reported),
            findings=Findings.of(curve, verification.audit()),
        )

    def _predicted_curve(
        self, task: Task, state: State, frozen: Forecast
    ) -> tuple[Array, Array, Array]:
        """Return places, and the predicted probabilities there with their relative errors.

        Those two have a row for the event and one for each member, and a column for each place.
        """
        if not frozen.predictor.is_free:
            return binned_curves(task, state, self.smallest)
        local = LocalErrors.of(task, state, frozen.predictor)
        at = cache(lambda place: _predicted(frozen, place, local.at(place), state.seed))
        places = np.array(list(refined(lambda place: at(place)[0], _VALUES, self.smallest)))
        for _ in range(_HALVINGS):
            is_off = [
                at(place)[0][0] > self.smallest and at(place)[1][0] > _OFF for place in places
            ]
            middles = (places[1:] + places[:-1]) / 2
            places = np.union1d(places, middles[np.logical_or(is_off[1:], is_off[:-1])])
        means, noises = np.transpose([at(place) for place in places], (1, 2, 0))
        return places, means, noises


def _predicted(forecast: Forecast, place: float, error: float, seed: int) -> tuple[Array, Array]:
    """The surrogate's probabilities at one value, and their errors if its margin has this one."""
    assert isinstance(forecast.proposal, CaseDensity)
    band = int(np.abs([case.centre[0] - place for case in forecast.cases]).argmin())
    # The same numbers at every value keep the curve smooth.
    points, weights = forecast.proposal.densities[band].sample(_POINTS, np.random.default_rng(seed))
    surrogate = forecast.predictor.reduced.at(np.array([place]))
    scores = np.divide(*surrogate.predict(reachable(points)))
    chances = chances_of_failure(
        np.array([one(scores) for one in (surrogate.logic, *surrogate.logic.members)])
    )
    terms = chances * weights
    means = terms.mean(axis=1)
    # Near 1, the weights' own noise would swamp the chance of not failing.
    is_common = means > 0.5
    terms[is_common] = 1 - (1 - chances[is_common]) * weights
    means = terms.mean(axis=1)
    noises = terms.std(axis=1) / np.sqrt(_POINTS) / (means + TINY)
    if not error:
        return means, noises
    margins = surrogate.logic(surrogate.parts(reachable(points)))
    low, high = (weights @ (margins <= level) + TINY for level in (-error, error))
    log_deviation = min(np.log(high / low) / 2, np.log(_LARGEST_FACTOR))
    return means, np.sqrt(noises**2 + np.expm1(log_deviation**2))
