"""Draws the checks of a frozen forecast, and hands their outcome to the estimator."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from otdirectional._core.estimates.integrals import WeightedPoints
from otdirectional._core.protocols import BATCH_VALUES, TINY, Array
from otdirectional._core.verify.prediction import Prediction
from otdirectional._core.verify.selection import selected_rows, selection_probabilities
from otdirectional._core.verify.tally import Tally
from otdirectional._core.verify.variance import checks_needed
from otdirectional._core.weights import resample

from .audit import CheckTable
from .pool import POOL_SIZE, Pool, chances_of_failure
from .state import Checks, Draw, Forecast, State, Task, Verification
from .table import reachable
from .unanswered import are_clearly_safe

# The share of the checks that goes where the predictor expects errors is the cheapest of these.
_ERROR_SHARES = 0.05, 0.2, 0.4, 0.6, 0.8
# Its errors have heavier tails than it claims, so for that its deviations are this much wider.
_WIDENING = 1.35
# There they go by the root of the chance of error, which is optimal, until that root is this small.
_NEGLIGIBLE_ROOT = 0.05
# The rest thin out beyond the predicted failure set by this power: a quarter of them lie outside.
_THINNING = 4
# At most this share goes to the sides that are predicted safe, as far out as failure lies.
_MOST_AS_FAR = 0.3
# Failure is taken to begin at the radius within which this share of it is predicted.
_INNERMOST = 0.25
# A level whose probability is far below what matters gets this share of another's checks.
_LEAST_SHARE = 0.25


def needed_checks(task: Task, probabilities: Array, one_check: Array, floors: Array) -> float:
    """Return the checks that would meet the goal at every level, given the variance of one."""
    with np.errstate(over="ignore"):
        terms = task.question.shortfalls(task.planned_goal, probabilities, one_check, floors)
        return float(checks_needed(*terms).max())


def predicted_checks(task: Task, prediction: Prediction, is_perfect: bool = False) -> float:
    """Return the checks that the prediction would need, or would if it made no error."""
    one_check = prediction.check_variances * (not is_perfect)
    needed = needed_checks(task, prediction.integrals, one_check, prediction.floors)
    return needed / (1 - task.guide.pool_share)


def check_density(task: Task, pool: Pool, scores: Array) -> tuple[Array, Prediction]:
    """Return the selection probabilities that need the fewest checks, and the pool's sums."""
    chances = chances_of_failure(scores)
    errors = pool.chances_of_error(scores / _WIDENING)
    integrals = chances @ pool.weights / len(pool) + TINY
    shares = np.clip(integrals / task.question.scales(integrals), _LEAST_SHARE, 1.0)
    shares *= pool.are_checked(len(shares))
    in_error = _shared(pool.weights * errors / (np.sqrt(errors) + _NEGLIGIBLE_ROOT), shares)
    nearby = [_around(pool, *row) for row in zip(scores, chances, strict=True)]
    is_own = pool.counts_for(np.arange(len(pool)))
    around = _shared(np.array(nearby) * is_own, shares)
    as_far, as_far_share = _as_far_out(pool, chances, is_own, shares)
    predictions = pool.predictions(scores)
    options = []
    for share in _ERROR_SHARES:
        guided = share * in_error + (1 - share) * around
        selection = selection_probabilities((1 - as_far_share) * guided + as_far_share * as_far)
        options.append((selection, pool.prediction(predictions, chances, selection)))
    return min(options, key=lambda option: predicted_checks(task, option[1]))


def draw_checks(
    task: Task,
    state: State,
    frozen: Forecast,
    is_top_up: bool,
    size_for: Callable[[Prediction], int],
    rng: np.random.Generator,
) -> tuple[Array, Draw]:
    """Return the calls of a batch of checks, whose number is fixed before they are drawn."""
    pool_size = task.guide.pool_size(task, state, frozen, size_for(frozen.prediction))
    pool = task.question.pool(frozen.predictor, frozen.proposal, pool_size, rng)
    scores = pool.scores(frozen.levels)
    selection, prediction = check_density(task, pool, scores)
    chances = pool.predictions(scores)
    size = size_for(prediction)
    cases = pool.counts_for(np.arange(len(pool))).argmax(axis=0)
    order = np.lexsort([pool.means, -chances.sum(axis=0), cases])
    selected = selected_rows(selection, order, size, rng)
    predicted = _predicted_points(task, pool, chances[-1], prediction.integrals[-1], rng)
    predicted = replace(predicted, clusters=size + predicted.clusters)
    # A row that is selected twice is paid for once.
    distinct, copy_of = np.unique(selected, return_inverse=True)
    points, counts, details = task.question.calls(pool, distinct, rng)
    starts = np.cumsum(counts) - counts
    checks = Checks(pool.without_points(), selection, selected, np.empty(0))
    return reachable(points), Draw(frozen, is_top_up, checks, starts[copy_of], predicted, details)


def verified(task: Task, state: State, draw: Draw, points: Array, answers: Array) -> Verification:
    """Return the verification once the request that held the draw has these ``answers``."""
    checks, levels = task.question.judged(task, draw, answers), draw.frozen.levels
    points = points[draw.rows]
    tally = tally_at(checks, levels)
    keeps_pool = task.question.keeps_pools or not draw.frozen.predictor.is_free
    new = Verification(
        draw.frozen,
        draw.predicted,
        tally,
        samples=(_sample(draw, checks, points, task.split(answers[draw.rows])[0]),),
        batches=(checks,) if keeps_pool else (),
        extremes=_extremes(task, draw.frozen, checks, points, tally),
        hits=np.count_nonzero(checks.outcomes(levels), axis=1),
        tables=(_table(checks, points, levels),),
    )
    before = state.verification
    if before is None or not draw.is_top_up:
        return new
    sums = ("tally", "samples", "batches", "extremes", "hits", "tables")
    return replace(new, **{name: getattr(before, name) + getattr(new, name) for name in sums})


def tally_at(checks: Checks, levels: Array) -> Tally:
    """Sum a batch at these levels. It serves any, since no selection probability is zero."""
    pool = checks.pool
    scores = pool.scores(levels)
    # With fewer answers, each has the weight of a point that is selected more rarely.
    selection = checks.selection / max(checks.response_factors.max(), 1)
    prediction = pool.prediction(pool.predictions(scores), chances_of_failure(scores), selection)
    outcomes, chances = checks.outcomes(levels), checks.chances(levels)
    return Tally.of(prediction, len(pool), checks.answered_weights, outcomes, chances)


def _extremes(task: Task, frozen: Forecast, checks: Checks, points: Array, tally: Tally) -> Array:
    """Return the last level's sum with the unanswered checks all safe, and all failed."""
    errors = checks.outcomes(frozen.levels) - checks.chances(frozen.levels)
    as_safe = tally.integrals[-1] + checks.weights @ errors[-1]
    is_open = np.isnan(checks.margins) & checks.pool.counts_for(checks.rows)[-1]
    if is_open.any():
        # A rare check there has a huge weight, so the other points speak for clearly safe places.
        is_open &= ~are_clearly_safe(task, points, frozen)
    return np.asarray(as_safe + np.array([0.0, checks.weights @ is_open]))


def _table(checks: Checks, points: Array, levels: Array) -> CheckTable:
    """List the checks that count at the last level."""
    counts = ~np.isnan(checks.margins) & checks.pool.counts_for(checks.rows)[-1]
    counts &= checks.weights > 0
    chances, outcomes = checks.chances(levels)[-1], checks.outcomes(levels)[-1]
    points = checks.pool.predictor.scenarios.standard(points, np.random.default_rng(0))
    columns = points, checks.answered_weights, chances, outcomes
    return CheckTable(*(column[counts] for column in columns))


def _predicted_points(
    task: Task, pool: Pool, chances: Array, integral: float, rng: np.random.Generator
) -> WeightedPoints:
    """Return some of the pool's points, weighted so that they stand for the predicted integral."""
    count = min(POOL_SIZE, 2 * BATCH_VALUES // task.dimension)
    rows, copies = np.unique(
        resample(pool.weights * chances + TINY, count, rng), return_counts=True
    )
    points = pool.predictor.from_reduced(pool.points[rows], rng)
    clusters = np.arange(len(rows)) if pool.groups is None else pool.groups[rows]
    return WeightedPoints(points, integral * copies / count, clusters)


def _around(pool: Pool, scores: Array, chances: Array) -> Array:
    """Return masses on the predicted failure set, and on the next safest points.

    A jump can hide failing points among those. Only the scores' order counts, which holds even
    where the deviations are far off.
    """
    order = np.argsort(scores)
    masses = np.empty(len(pool))
    masses[order] = np.cumsum(pool.weights[order])
    nearness = np.minimum(pool.weights @ chances / (masses + TINY), 1.0)
    return np.asarray(pool.weights * nearness**_THINNING)


def _as_far_out(pool: Pool, chances: Array, is_own: Array, shares: Array) -> tuple[Array, float]:
    """Return a density on the safe points that lie as far out as failure does, and its share.

    It takes only a radius from the predictor, which may be sure of a side that it has never seen.
    Its share grows with the fraction of the probability beyond that radius that is predicted to
    fail. So it is large for a ring, and nil for a plane among many inputs, where such checks would
    find nothing. ``chances`` has the shape (levels, pool), and so does ``is_own`` if the levels
    have points of their own. ``shares`` are the levels' shares of the checks.
    """
    radii, failing = pool.radii, chances * pool.weights
    order = np.argsort(radii)
    within = np.cumsum(failing[:, order], axis=1)
    first = order[(within >= _INNERMOST * within[:, -1:]).argmax(axis=1)]
    beyond = pool.weights * is_own * (radii >= radii[first, None])
    fractions = np.minimum(failing.sum(axis=1) / (beyond.sum(axis=1) + TINY), 1.0)
    # An event that is not rare, such as having survived, lies in no direction from the origin.
    commonness = failing.sum(axis=1) / ((pool.weights * is_own).sum(axis=1) + TINY)
    fractions *= np.maximum(1 - commonness, 0.0)
    density = _shared(beyond * (1 - chances), shares * fractions + TINY)
    return density, _MOST_AS_FAR * float(np.average(fractions, weights=shares))


def _shared(masses: Array, shares: Array) -> Array:
    """Return one density from masses of shape (levels, pool), in which each level has its share."""
    masses = masses + TINY
    densities = masses / masses.sum(axis=1, keepdims=True)
    return np.asarray(np.average(densities, axis=0, weights=shares))


def _sample(draw: Draw, checks: Checks, points: Array, parts: Array) -> WeightedPoints:
    """Return the estimate's terms as points: the prediction, and the checks' two sides."""
    predictor, levels, predicted = draw.frozen.predictor, draw.frozen.levels, draw.predicted
    size, scales = len(points), checks.answered_weights
    weights = [
        size * predicted.weights,
        -scales * checks.chances(levels)[-1],
        scales * checks.outcomes(levels)[-1],
    ]
    points = np.vstack([predicted.points, points, points])
    members = None
    if predictor.logic.members:
        scores = np.divide(*predictor.predict(points[:-size]))
        failing = scores <= np.maximum(predictor.logic(scores), 0.0)[:, None]
        members = predictor.logic.failing_members(np.vstack([failing, parts <= 0]))
    clusters = np.concatenate([predicted.clusters, np.arange(size), np.arange(size)])
    return WeightedPoints(points, np.concatenate(weights), clusters, members)
