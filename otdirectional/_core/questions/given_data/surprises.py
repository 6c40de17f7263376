"""Finds the data that the model, as a predictor knows it, can hardly explain."""

import numpy as np

from otdirectional._core.engine.pool import SURE
from otdirectional._core.engine.state import Forecast
from otdirectional._core.engine.table import reachable
from otdirectional._core.estimates.likelihood import Data
from otdirectional._core.protocols import BATCH_VALUES, TINY
from otdirectional._core.weights import normalise, resample

from .pool import UpdatedDensity

# So many points place a tail of this probability well enough.
_POINTS = 20_000
# Data are hard to explain if they lie in a tail of less than this, 3.5 deviations out.
_SURPRISING = 2e-4
# An error is judged where it is more plausible than at this share of the updated inputs.
_PLAUSIBLE = 0.9


def surprises(data: Data, forecast: Forecast) -> list[str]:
    """Return their names.

    A value may lie beyond what the inputs' law gives, or leave a large error in conflict with
    the others. An event is judged given the measurements.
    """
    predictor, density, rng = forecast.predictor, forecast.proposal, np.random.default_rng(0)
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
            # What the predictor is unsure of is no error of the measurement.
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
