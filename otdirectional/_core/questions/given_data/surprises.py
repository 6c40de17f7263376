"""Finds the data that the model, as a predictor knows it, can hardly explain."""

import numpy as np

from otdirectional._core.engine.pool import SURE
from otdirectional._core.engine.state import Forecast
from otdirectional._core.engine.table import reachable
from otdirectional._core.estimates.likelihood import Data
from otdirectional._core.protocols import BATCH_VALUES, TINY
from otdirectional._core.weights import normalise, resample

from .pool import UpdatedDensity

# This many points are enough to resolve the tail probability below.
_POINTS = 20_000
# Data are hard to explain if they lie in a tail of less than this, 3.5 deviations out.
_SURPRISING = 2e-4
# A measurement conflicts with the others if its error is in such a tail at this share of the
# posterior sample.
_PLAUSIBLE = 0.9


def surprises(data: Data, forecast: Forecast) -> list[str]:
    """Return the names of the measurements and observed events that the model hardly explains.

    A measurement may lie in the far tail of its prior prediction, or keep a large error after the
    update. An event may be very improbable given the measurements.
    """
    predictor = forecast.predictor
    density = forecast.proposal
    rng = np.random.default_rng(0)
    assert isinstance(density, UpdatedDensity)
    data = data.widened(density.widening)
    size = min(_POINTS, 2 * BATCH_VALUES // predictor.dimension)
    before = predictor.scenarios.drawn(size, predictor.dimension, rng)
    after, weights = density.measured.sample(size, rng)
    after = reachable(after)
    logs = data.blurred(after, *predictor.measured_outputs(after))[0]
    after = after[resample(normalise(np.log(weights + TINY) + logs), size, rng)]
    exact_after = data.exact(after)
    exact = data.exact(before), exact_after, 0 * exact_after
    guessed = predictor.measured_outputs(before)[0], *predictor.measured_outputs(after)
    names = []
    for is_exact, tables in ((True, exact), (False, guessed)):
        for one, (prior, means, deviations) in data.by_measurement(is_exact, *tables):
            # The predictor's own uncertainty is not counted as an error of the measurement.
            reach = SURE * deviations
            updated = np.clip(one.value - one.centre, means - reach, means + reach)
            below = (prior + one.errors[:size] <= one.value).mean(axis=0)
            usual = np.quantile(one.log_density(one.errors), _SURPRISING, method="lower")
            is_off = (one.log_likelihood(updated) < usual - 1e-9).mean() > _PLAUSIBLE
            if is_off or np.minimum(below, 1 - below).min() < _SURPRISING:
                names.append(one.name)
    parts = predictor.parts(after)
    unlikely = [name for name, logic in data.observed if (logic(parts) <= 0).mean() < _SURPRISING]
    return names + unlikely
