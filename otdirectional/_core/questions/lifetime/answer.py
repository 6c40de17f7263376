"""Puts together what a lifetime run reports, from its verified checks."""

import numpy as np

from otdirectional._core.engine.state import Task, Verification
from otdirectional._core.protocols import TINY, Array

from .curve import Lifetime, grid_error, smoothed
from .history import History
from .lives import LifeLaw
from .pool import LifePool

# A horizon's checks change the surrogate by at most this factor. Beyond it they only show it wrong.
_LARGEST_FACTOR = 10.0
# The design point is searched for at so many instants, from so many failing points at each.
_SEARCHED_INSTANTS, _STARTS = 8, 20


def lifetime_of(
    task: Task,
    verification: Verification,
    law: LifeLaw,
    history: History,
    evidence: float,
    evidence_variance: float,
) -> Lifetime:
    """Return the curve and the hazard, given a history of this likelihood, the ``evidence``."""
    tally = verification.tally
    pools = [one.pool for one in verification.batches if isinstance(one.pool, LifePool)]
    shares = np.array([len(one.rows) for one in verification.batches]) / tally.checks
    masses = shares @ np.array([pool.masses for pool in pools])
    noises = shares**2 @ np.array([pool.mass_variances for pool in pools])
    horizons = pools[0].horizons
    levels = slice(-len(horizons), None)
    predicted = tally.predicted[levels] + TINY
    reported = tally.reported(task.question.scales)
    ratios = reported.probabilities[levels] / predicted
    ratios[:-1] = ratios[:-1].clip(1 / _LARGEST_FACTOR, _LARGEST_FACTOR)
    errors = (
        reported.variances[levels] / (ratios * predicted) ** 2 + evidence_variance / evidence**2
    )

    shape = np.cumsum(masses) + TINY
    factors = np.exp(np.interp(np.log(shape), np.log(shape[horizons]), np.log(ratios))) / evidence
    squares = np.interp(np.log(shape), np.log(shape[horizons]), errors)
    # The end is the checks' own estimate, and no earlier value may be above it.
    curve = np.minimum.accumulate((shape * factors)[::-1])[::-1].clip(max=1.0)
    start = history.survived + 1
    curve[:start] = 0.0
    masses[start:], noises[start:] = smoothed(masses[start:], noises[start:])
    hazards = masses * factors / (1 - np.append(0.0, curve[:-1]) + TINY)
    hazard_squares = squares + noises / np.maximum(masses**2, noises / _LARGEST_FACTOR + TINY)

    is_continuous = all(one.correlation is not None for one in law.varying)
    on_grids = shares @ np.array([pool.on_coarser_grids for pool in pools])
    point, instant = _design_point(task, verification, law, history)
    return Lifetime(
        curve,
        np.sqrt(squares),
        hazards.clip(max=1.0),
        np.sqrt(hazard_squares),
        start,
        float(tally.checks),
        grid_error(on_grids) if is_continuous else np.nan,
        point,
        instant,
        _importance_factors(task, verification),
    )


def _importance_factors(task: Task, verification: Verification) -> Array:
    """Return each input's share of the rise of the squared standard norm, where lives fail."""
    predicted = verification.predicted
    points = task.scenarios.standard(predicted.points, np.random.default_rng(0))[:, :-1]
    rises = np.maximum(np.average(points**2, axis=0, weights=predicted.weights + TINY) - 1, 0.0)
    return np.asarray(rises / (rises.sum() + TINY))


def _design_point(
    task: Task, verification: Verification, law: LifeLaw, history: History
) -> tuple[Array, int]:
    """Return the likeliest failing standard point of any instant, and that instant.

    Given a history or tied states, it is the mean point and instant at which lives fail.
    """
    predictor, predicted = verification.frozen.predictor, verification.predicted
    scenarios = task.scenarios
    instants = np.searchsorted(law.places, predicted.points[:, -1]).clip(max=len(law) - 1)
    standard = scenarios.standard(predicted.points)[:, :-1]
    mean = np.average(standard, axis=0, weights=predicted.weights + TINY)
    best = mean, round(np.average(instants, weights=predicted.weights + TINY))
    if history or scenarios.are_tied:
        return best
    largest = 0.0
    tried = np.quantile(instants, np.linspace(0, 1, _SEARCHED_INSTANTS), method="nearest")
    for instant in np.unique(tried).tolist():
        own = predictor.at(law.places[[instant]])
        starts = predicted.points[np.argsort(np.abs(instants - instant))[:_STARTS], :-1]
        points = own.design_points(own.design_points(own.roots(starts[own.fails(starts)])))
        chances = scenarios.beyond(points)
        if chances.max(initial=0.0) > largest:
            largest = chances.max()
            best = scenarios.standard(points[[chances.argmax()]])[0], instant
    return best
