"""The shape of a fragility curve from the pools of its checks, where predictions are not free."""

import numpy as np

from otdirectional._core.engine.state import Checks, Forecast, State, Task, Verification
from otdirectional._core.engine.table import reachable
from otdirectional._core.protocols import TINY, Array
from otdirectional._core.weights import resample

# Each band is cut into so many bins, over which the curve is nearly an exponential.
_BINS = 3
# A bin's relative error is at most this, which it is when no point in it fails.
_LARGEST_ERROR = 3.0
# The members' shares of a band come from a pool of so many rows, of which so many are looked at.
_POOL_ROWS, _POINTS = 1500, 200
# Those depend on each other, and say about as much as so many independent points.
_EFFECTIVE_POINTS = 30


def binned_curves(task: Task, state: State, floor: float) -> tuple[Array, Array, Array]:
    """Return places, and the predicted probabilities there with their relative errors.

    Those two have a row for the event and one for each member, and a column for each place.
    """
    assert state.verification
    places, means, errors = _event_curve(state.verification, floor)
    frozen = state.verification.frozen
    shares = np.ones((1, len(frozen.cases)))
    if task.logic.members:
        shares = np.vstack([shares, _member_shares(task, state, frozen)])
    centres = [case.centre[0] for case in frozen.cases]
    shares = np.array([np.interp(places, centres, row) for row in shares])
    noises = (1 - shares) / (shares * _EFFECTIVE_POINTS + _LARGEST_ERROR**-2)
    return places, shares * means, np.sqrt(errors**2 + noises)


def _member_shares(task: Task, state: State, frozen: Forecast) -> Array:
    """Return the chance that each member fails given the event, of shape (members, cases)."""
    rng = np.random.default_rng(state.seed)
    points, weights = frozen.proposal.sample(len(frozen.cases) * _POOL_ROWS, rng)
    pool = task.question.predicted(frozen.predictor, reachable(points), weights, frozen.cases)
    shares = []
    for masses in pool.predictions(pool.scores(frozen.levels)) * weights:
        parts = frozen.predictor.parts(pool.points[resample(masses + TINY, _POINTS, rng)])
        failing = parts <= np.maximum(task.logic(parts), 0.0)[:, None]
        shares.append(task.logic.failing_members(failing).mean(axis=0))
    return np.transpose(shares)


def _event_curve(verification: Verification, floor: float) -> tuple[Array, Array, Array]:
    """Return places, the predicted probability at each, and its error beyond that of its band."""
    rows = []
    for at, case in enumerate(verification.frozen.cases):
        edges = np.linspace(case.lower[0], case.upper[0], 1 + (_BINS if case.is_band else 1))
        sums = np.vstack(
            [_by_group(verification, batch, at, edges) for batch in verification.batches]
        )
        total = sums.sum(axis=0) + TINY
        shares = total / total.sum()
        scatter = ((sums - np.outer(sums.sum(axis=1), shares)) ** 2).sum(axis=0)
        errors = np.where(total > TINY, np.sqrt(scatter) / total, _LARGEST_ERROR)
        means = verification.tally.predicted[at] * shares * len(shares)
        rows.append([(edges[1:] + edges[:-1]) / 2, np.diff(edges), means, errors])
    places, widths, means, errors = np.hstack(rows)
    means = np.maximum(means, floor / 100)
    # The mean of an exponential over a bin is above its value in the middle.
    halves = np.abs(np.gradient(np.log(means), places)) * widths / 2 + 1e-9
    return places, means * halves / np.sinh(halves), errors


def _by_group(verification: Verification, batch: Checks, case: int, edges: Array) -> Array:
    """Return a case's predicted mass by independent group and by bin, times the batch's checks."""
    pool = batch.pool
    chances = pool.predictions(pool.scores(verification.frozen.levels))[case]
    masses = chances * pool.weights * len(batch.rows) / len(pool)
    bins = np.searchsorted(edges[1:-1], pool.points[:, -1])
    groups = np.arange(len(pool)) if pool.groups is None else pool.groups
    sums = np.zeros((groups.max() + 1, len(edges) - 1))
    np.add.at(sums, (groups, bins), masses)
    return sums
