"""Widens an error that is far too small to matter, and too small for a surrogate to follow.

A precise measurement confines the inputs to a thin sheet. If that is curved, few points of a pool
fall in it, and fewer checks. The answer tends to a limit as the sheet thins, so a thicker one does
as well. What that changes is measured on the predictor, kept negligible, and added to the variance.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from otdirectional._core import differences
from otdirectional._core.engine.pool import POOL_SIZE, Pool, chances_of_failure
from otdirectional._core.engine.table import reachable
from otdirectional._core.estimates.likelihood import Data
from otdirectional._core.protocols import TINY, Array
from otdirectional._core.surrogates.predictor import Predictor

from .pool import LikelihoodPool, UpdatedDensity

# These thicknesses of the sheet are tried, in standard deviations of the inputs.
_THICKNESSES = 0.01, 0.003, 0.001
# A larger relative change of the probability is not negligible.
_MOST_BIAS = 0.02
# A pool samples the sheet well if the relative variance of one point's term is below this.
_MOST_SCATTER = 100.0
# The outputs' slopes are taken at this many points of the sheet, with this step.
_GRADIENT_POINTS = 16
_STEP = 0.01
# The bias is measured with this many pools' worth of points, which gives it to under 1 %.
_POOLS = 10


def followed_density(
    data: Data,
    predictor: Predictor,
    fitted: Callable[[Data], UpdatedDensity],
) -> UpdatedDensity:
    """Return the density ``fitted`` to the data, with wider errors if it needs them.

    Errors are widened only if the sheet is too thin to sample, and the bias is negligible.
    """
    exact = fitted(data)
    if not data.measurements:
        return exact
    # A separate random stream leaves the run's own numbers unchanged when nothing is widened.
    rng = np.random.default_rng(0)
    slopes = _own_slopes(
        data, predictor, reachable(exact.measured.sample(_GRADIENT_POINTS, rng)[0])
    )
    widenings = [np.maximum(one * slopes / data.deviations, 1.0) for one in _THICKNESSES]
    if widenings[0].max() == 1 or _is_followed(data, predictor, exact, rng):
        return exact
    for widening in (one for one in widenings if one.max() > 1):
        density = replace(fitted(data.widened(widening)), widening=widening)
        if (bias := _bias(data, predictor, density, rng)) < _MOST_BIAS:
            return replace(density, bias=bias)
    return replace(exact, is_too_sharp=True)


def _own_slopes(data: Data, predictor: Predictor, points: Array) -> Array:
    """Return each measured output's least slope while the others are held, of shape (outputs,).

    It is zero for an output that the others determine.
    """

    def outputs(at: Array) -> Array:
        return np.nan_to_num(np.hstack([data.exact(at), predictor.measured_outputs(at)[0]]))

    inputs = points.shape[1] - predictor.scenarios.columns
    if len(data.deviations) > inputs:
        return 0 * data.deviations
    slopes = differences.slopes(outputs, points, _STEP)[:, :inputs]
    _, sizes, axes = np.linalg.svd(slopes / data.deviations, full_matrices=False)
    inverses = np.linalg.norm(axes / np.maximum(sizes, np.sqrt(TINY))[:, :, None], axis=1)
    return np.asarray(data.deviations / inverses.max(axis=0))


def _terms(pool: Pool) -> Array:
    """Return each point's term in the two integrals, of shape (2, points)."""
    return np.asarray(pool.weights * chances_of_failure(pool.scores(np.zeros(2))))


def _is_followed(
    data: Data, predictor: Predictor, density: UpdatedDensity, rng: np.random.Generator
) -> bool:
    """Return whether a pool finds the sheet, and the surrogate places it within its thickness."""
    pool = LikelihoodPool.given(data, predictor, density, 2 * POOL_SIZE, rng)
    shares = _terms(pool) / (_terms(pool).sum(axis=1, keepdims=True) + TINY)
    scatters = len(pool) * (shares**2).sum(axis=1)
    noises = (shares * pool.noises).sum(axis=1)
    return bool(scatters.min() > 0 and scatters.max() < _MOST_SCATTER and noises.max() < 1)


def _bias(
    data: Data, predictor: Predictor, density: UpdatedDensity, rng: np.random.Generator
) -> float:
    """Return the relative bias that the widened errors give the probability.

    The bias is proportional to the errors' variance, so it is about the effect of doubling that.
    """
    pool = LikelihoodPool.given(data, predictor, density, 2 * _POOLS * POOL_SIZE, rng)
    assert density.widening is not None
    factors = np.where(density.widening > 1, np.sqrt(2) * density.widening, 1.0)
    outputs = predictor.measured_outputs(pool.points)
    wider, own = (
        data.widened(one).blurred(pool.points, *outputs)[0] for one in (factors, density.widening)
    )
    ratios = np.exp(np.minimum(wider - own, -np.log(TINY) / 4))
    changes = np.log((_terms(pool) @ ratios + TINY) / (_terms(pool).sum(axis=1) + TINY))
    return float(abs(changes[1] - changes[0]))
