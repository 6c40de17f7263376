"""Draws the checks of a frozen surrogate, and hands their outcome to the estimator."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from otdirectional._core.estimates.integrals import WeightedPoints
from otdirectional._core.protocols import BATCH_VALUES, TINY, Array
from otdirectional._core.surrogates.subspace import moved
from otdirectional._core.verify.prediction import Prediction
from otdirectional._core.verify.selection import selected_rows, selection_probabilities
from otdirectional._core.verify.tally import Tally
from otdirectional._core.verify.variance import checks_needed
from otdirectional._core.weights import resample

from .audit import CheckTable
from .cases import WORTH_SAVING
from .pool import POOL_SIZE, SURE, Pool, chances_of_failure
from .state import Checks, Draw, Guide, State, Task, Verification
from .table import Table, reachable
from .unanswered import are_clearly_safe

# The share of the checks that goes where the surrogate expects errors is the cheapest of these.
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
# The pool is large enough to add only this share of the variance that the checks leave.
_POOL_SHARE = 0.05
# A larger pool would take most of a run's time.
_LARGEST_POOL = 100_000


def needs(task: Task, probabilities: Array, one_check: Array, floors: Array) -> float:
    """The checks that would meet the goal at every level, given the variance of one."""
    with np.errstate(over="ignore"):
        terms = task.question.shortfalls(task.planned_goal, probabilities, one_check, floors)
        return float(checks_needed(*terms).max())


def predicted_checks(task: Task, prediction: Prediction) -> float:
    one_check, floors = prediction.check_variances, prediction.floors
    return needs(task, prediction.integrals, one_check, floors) / (1 - _POOL_SHARE)


def check_density(task: Task, pool: Pool, scores: Array) -> tuple[Array, Prediction]:
    """Return the selection probabilities that need the fewest checks, and the pool's sums."""
    chances, errors = chances_of_failure(scores), pool.chances_of_error(scores / _WIDENING)
    integrals = chances @ pool.weights / len(pool) + TINY
    shares = np.clip(integrals / task.question.scales(integrals), _LEAST_SHARE, 1.0)
    shares[: pool.exact_cases] = 0.0
    in_error = _shared(pool.weights * errors / (np.sqrt(errors) + _NEGLIGIBLE_ROOT), shares)
    nearby = [_around(pool, *row) for row in zip(scores, chances, strict=True)]
    is_own = pool.counts_for(np.arange(len(pool)))
    around = _shared(np.array(nearby) * is_own, shares)
    as_far, as_far_share = _as_far_out(pool, chances, is_own, shares)
    options, predictions = [], pool.predictions(scores)
    for share in _ERROR_SHARES:
        guided = share * in_error + (1 - share) * around
        selection = selection_probabilities((1 - as_far_share) * guided + as_far_share * as_far)
        options.append((selection, pool.prediction(predictions, chances, selection)))
    return min(options, key=lambda option: predicted_checks(task, option[1]))


def draw_checks(
    task: Task,
    guide: Guide,
    is_top_up: bool,
    size_for: Callable[[Prediction], int],
    rng: np.random.Generator,
) -> tuple[Array, Draw]:
    """The distinct points of a batch of checks. Their number is fixed before they are drawn."""
    pool = _fresh_pool(task, guide, size_for(guide.prediction), rng)
    scores = pool.scores(guide.levels)
    selection, prediction = check_density(task, pool, scores)
    chances = pool.predictions(scores)
    size = size_for(prediction)
    cases = pool.counts_for(np.arange(len(pool))).argmax(axis=0)
    selected = selected_rows(selection, np.lexsort([pool.means, -chances.sum(0), cases]), size, rng)
    distinct, rows = np.unique(selected, return_inverse=True)
    count = min(POOL_SIZE, 2 * BATCH_VALUES // task.dimension)
    kept = resample(pool.weights * chances[-1] + TINY, count, rng)
    kept, copies = np.unique(kept, return_counts=True)
    weights = prediction.integrals[-1] * copies / count
    failing, asked = (guide.surrogate.from_reduced(pool.points[at], rng) for at in (kept, distinct))
    predicted = WeightedPoints(failing, weights, size + np.arange(len(kept)))
    checks = Checks(
        replace(pool, points=np.empty((len(pool), 0))), selection, selected, np.empty(0)
    )
    return reachable(asked), Draw(guide, is_top_up, checks, rows, predicted)


def verified(task: Task, state: State, draw: Draw, points: Array, answers: Array) -> Verification:
    """After the model's ``answers`` at the ``points`` of the request that held the draw."""
    points, before = points[draw.rows], state.verification
    parts, measured, _ = task.split(answers[draw.rows])
    pool, rows, data = draw.checks.pool, draw.checks.rows, task.question.data
    margins = np.where(np.isnan(parts).any(axis=1), np.nan, pool.margins(parts, rows))
    checks = replace(draw.checks, margins=margins)
    if data and pool.log_guesses is not None:
        logs = data.widened(pool.widening).log_likelihood(measured)
        checks = replace(checks, ratios=np.exp(logs - pool.log_guesses[rows]))
    tally, sample = tally_at(checks, draw.guide.levels), _sample(draw, checks, points, parts)
    batches = (checks,) if task.question.decades > 1 else ()
    as_safe = tally.integrals[-1] + checks.weights @ _errors(checks, draw.guide.levels)[-1]
    is_open = np.isnan(margins) & pool.counts_for(rows)[-1]
    if is_open.any():
        # A rare check there has a huge weight, so the other points speak for clearly safe places.
        is_open &= ~are_clearly_safe(task, points, draw.guide)
    extremes = as_safe + np.array([0.0, checks.weights @ is_open])
    hits = np.count_nonzero(_truths(checks, draw.guide.levels), axis=1)
    new = Verification(draw.guide, draw.predicted, tally, (sample,), batches, extremes, hits=hits)
    new = replace(new, tables=(_table(checks, points, draw.guide.levels),))
    if before is None or not draw.is_top_up:
        return new
    sums = ("tally", "samples", "batches", "extremes", "hits", "tables")
    return replace(new, **{name: getattr(before, name) + getattr(new, name) for name in sums})


def tally_at(checks: Checks, levels: Array) -> Tally:
    """Sum a batch at these levels. It serves any, since no selection probability is zero."""
    pool, factors = checks.pool, checks.response_factors
    scores = pool.scores(levels)
    # With fewer answers, each has the weight of a point that is selected more rarely.
    selection = checks.selection / max(factors.max(), 1)
    prediction = pool.prediction(pool.predictions(scores), chances_of_failure(scores), selection)
    weights = checks.answered_weights
    return Tally.of(
        prediction, len(pool), weights, _truths(checks, levels), _chances(checks, levels)
    )


def _table(checks: Checks, points: Array, levels: Array) -> CheckTable:
    """List the checks that count at the last level."""
    weights = checks.answered_weights
    counts = ~np.isnan(checks.margins) & checks.pool.counts_for(checks.rows)[-1]
    columns = points, weights, _chances(checks, levels)[-1], _truths(checks, levels)[-1]
    return CheckTable(*(column[counts] for column in columns))


def _chances(checks: Checks, levels: Array) -> Array:
    return checks.pool.predictions(checks.pool.scores(levels, checks.rows))


def _truths(checks: Checks, levels: Array) -> Array:
    fails = (checks.margins <= levels[:, None]) & checks.pool.counts_for(checks.rows)
    return np.asarray(fails * checks.ratios)


def _errors(checks: Checks, levels: Array) -> Array:
    return np.asarray(_truths(checks, levels) - _chances(checks, levels))


def falls_short(task: Task, verification: Verification, table: Table) -> bool:
    """Whether its levels end before both the probability asked for and the margin's floor.

    A design falls short if it misses a target, and a ratio if its checks find none of an integral.
    """
    if task.question.data:
        return bool((verification.is_empty | (verification.tally.probabilities <= 0)).any())
    if cases := verification.guide.cases:
        return bool((verification.tally.probabilities > [case.target for case in cases]).any())
    is_reached = task.question.is_reached_by(verification.tally.probabilities)
    return not is_reached and verification.guide.levels[-1] != task.floor(table)


def is_discredited(task: Task, verification: Verification, pool: Pool) -> bool:
    """Whether a later surrogate, that of the ``pool``, shows an error which the checks would miss.

    They hardly go where the frozen one was sure, so what changes there must be within their error.
    """
    frozen = verification.guide
    if frozen.cases and pool.cases[0].target < frozen.cases[0].target:
        # The checked design was only the nearest, and there is now a feasible one.
        return True
    if frozen.cases and pool.cases[0].cost < frozen.cases[0].cost - WORTH_SAVING < np.inf:
        return True
    points = moved(pool.points, pool.surrogate.subspace, frozen.surrogate.subspace)
    earlier = Pool.at(frozen.surrogate, points, pool.weights, pool.cases)
    before, chances = earlier.scores(frozen.levels), chances_of_failure(pool.scores(frozen.levels))
    changes = np.abs(chances - chances_of_failure(before)) * (np.abs(before) > SURE)
    if task.question.data and pool.log_guesses is not None:
        data = task.question.data.widened(pool.widening)
        guesses = data.guess(*frozen.surrogate.measured_outputs(points))[0]
        changes = np.where(pool.log_guesses - guesses > SURE**2 / 2, chances, changes)
    hidden = changes @ pool.weights / len(pool)
    # Where the probability is far below what matters, so is any change that is.
    tally = verification.tally
    spare = task.planned_goal.variation * (
        task.question.scales(tally.probabilities) - tally.probabilities
    )
    ratios = hidden / (np.sqrt(tally.variances + TINY) + spare)
    return bool(task.question.bands(ratios, frozen.prediction.integrals).max() > 1)


def _fresh_pool(task: Task, guide: Guide, checks: float, rng: np.random.Generator) -> Pool:
    foreseen, variances = guide.prediction, guide.prediction.variances(checks) + TINY
    wanted = task.question.bands(foreseen.pool_variances / variances, foreseen.integrals).max()
    width = max(guide.surrogate.reduced.dimension, task.logic.size, len(guide.levels))
    in_memory = 5 * BATCH_VALUES // width
    least = 2 * POOL_SIZE * max(len(guide.cases), 1)
    size = min(max(wanted / _POOL_SHARE, least), _LARGEST_POOL, in_memory)
    return Pool.drawn(guide.surrogate, guide.density, int(size), rng, task.question.data)


def _around(pool: Pool, scores: Array, chances: Array) -> Array:
    """The predicted failure set, and the next safest points, where a jump can hide failing ones.

    It goes by their order alone, which holds even where the deviations are far off.
    """
    order, masses = np.argsort(scores), np.empty(len(pool))
    masses[order] = np.cumsum(pool.weights[order])
    nearness = np.minimum(pool.weights @ chances / (masses + TINY), 1.0)
    return np.asarray(pool.weights * nearness**_THINNING)


def _as_far_out(pool: Pool, chances: Array, is_own: Array, shares: Array) -> tuple[Array, float]:
    """Return a density on the safe points that lie as far out as failure does, and its share.

    It takes only a radius from the surrogate, which may be sure of a side that it has never seen.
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
    """One density, in which each level's has its share."""
    masses = masses + TINY
    return np.asarray(
        np.average(masses / masses.sum(axis=1, keepdims=True), axis=0, weights=shares)
    )


def _sample(draw: Draw, checks: Checks, points: Array, parts: Array) -> WeightedPoints:
    """The three terms as points: the prediction, that at the checks, and the checks' truth."""
    surrogate, predicted, size = draw.guide.surrogate, draw.predicted, len(points)
    levels, scales = draw.guide.levels, checks.answered_weights
    chances = _chances(checks, levels)[-1]
    weights = [size * predicted.weights, -scales * chances, scales * _truths(checks, levels)[-1]]
    points, members = np.vstack([predicted.points, points, points]), None
    if surrogate.logic.members:
        scores = np.divide(*surrogate.predict(points[:-size]))
        failing = scores <= np.maximum(surrogate.logic(scores), 0.0)[:, None]
        members = surrogate.logic.failing_members(np.vstack([failing, parts <= 0]))
    units = np.concatenate([predicted.clusters, np.arange(size), np.arange(size)])
    return WeightedPoints(points, np.concatenate(weights), units, members)
