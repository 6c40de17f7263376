"""The steps that call the model in each round: checks, searches and follow-ups."""

from dataclasses import replace

import numpy as np

from otdirectional._core.estimates.corrected import Round, corrected_round, expected_variance
from otdirectional._core.estimates.estimate import reliability_index
from otdirectional._core.estimates.integrals import WeightedPoints
from otdirectional._core.guides.surrogate import Surrogate
from otdirectional._core.methods.context import Context
from otdirectional._core.protocols import TINY, Array
from otdirectional._core.weights import effective_size, resample

from .design import WIDEST, filled, reachable, with_cheap_values
from .learning import Pool, finite_parts
from .state import Settings, State

# The checks of a round that has no reason to be larger.
SMALLEST_ROUND = 20
# A round has one searching point for this many checks, chosen among this many candidates each.
_CHECKS_PER_SEARCH, _CANDIDATES = 4, 40
# Searching points have the width at which this many deviations reach a region that matters.
_RELEVANT_DISTANCE, _SEARCH_DEVIATIONS = 0.8, 1.5
# The share of the checks that goes anywhere in the pool, however sure the surrogate is there.
_ANYWHERE = 0.15
# This share of the others goes just outside its failure set, where a jump can hide failing points.
# They thin out past this quantile of the safe scores, and count up to this many usual failing ones.
_BESIDE, _NEAREST, _HEAVIEST = 0.35, 0.1, 4.0
# This share of the rest goes where it doubts, and half of that once its doubt is the second.
_DOUBTFUL, _LITTLE_DOUBT = 0.8, 0.01
# There they go by the root of the chance of error, which is optimal, until that root is this small.
_SURE = 0.05
# A round is for learning alone if its surrogate foresees a larger relative variance for one check.
LEARNING_VARIANCE = 3.0
# The same for a surrogate whose deviations no check has tried yet.
_UNTRIED = 0.3
# A pool with fewer failing points than this, in effect, does not know its own variance.
_LEAST_POOL_FAILURES = 50
# Beyond this many points, a surrogate with little doubt is only shown those that it gets wrong.
_ENOUGH_POINTS = 200
# A failing point was not predicted if the others call it safe, and are off by this many times
# their usual error, within these shares of the margin at the origin. Once it has been followed and
# its neighbours are known, only the larger share shows a jump.
_OUTLIER, _UNPREDICTED = 10.0, (0.15, 0.5)
# Such a point is followed towards the origin, at these shares of it, for this many points a round.
_FOLLOWING, _MOST_FOLLOWED = np.array([0.55, 0.7, 0.85]), 3
# A round keeps this many predicted points for later questions, which then add little to the error.
_KEPT_PREDICTIONS = 700


def unpredicted_failures(state: State, surrogate: Surrogate) -> Array:
    """Rows of failing points that the other points would call clearly safe, nearest first."""
    size, logic = len(surrogate.process.points), surrogate.logic
    seen, predicted = surrogate.left_out(finite_parts(state.parts)[:size])
    at_origin = np.abs(surrogate.predict(np.zeros((1, state.points.shape[1])))[0][0])
    scale = np.maximum(np.maximum(np.median(np.abs(seen), axis=0), at_origin), TINY)
    seen, predicted = logic(seen / scale), logic(predicted / scale)
    gap = np.clip(_OUTLIER * np.median(np.abs(predicted - seen)), *_UNPREDICTED)
    gap = np.where(np.isin(np.arange(size), state.followed), _UNPREDICTED[1], gap)
    rows = np.flatnonzero((seen <= 0) & (predicted > np.maximum(seen + gap, 0.0)))
    return rows[np.argsort(np.linalg.norm(state.points[rows], axis=1))]


def to_follow(state: State, surrogate: Surrogate) -> tuple[list[int], Array]:
    """Rows of unpredicted failing points that are not yet followed, and the points that do it."""
    rows = [int(row) for row in unpredicted_failures(state, surrogate) if row not in state.followed]
    rows = rows[:_MOST_FOLLOWED]
    points = state.points[rows, None] * _FOLLOWING[:, None]
    return rows, points.reshape(-1, state.points.shape[1])


def follow_up(context: Context, settings: Settings, state: State, surrogate: Surrogate) -> State:
    """A batch with no check, for a run whose estimate needs no more."""
    rows, points = to_follow(state, surrogate)
    state = with_cheap_values(settings, state.knowing(points, context.model.parts(points)), points)
    return replace(state, followed=(*state.followed, *rows))


def check_round(
    context: Context,
    settings: Settings,
    state: State,
    surrogate: Surrogate,
    pool: Pool,
    wanted: int,
) -> State:
    """One batch: random checks of the pool, a search for unseen regions, and any follow-up."""
    model, rng = context.model, context.rng
    rows, following = to_follow(state, surrogate)
    size = filled(wanted + wanted // _CHECKS_PER_SEARCH + len(following), settings.workers)
    size = int(min(size, max(model.remaining, SMALLEST_ROUND))) - len(following)
    searches = size // (_CHECKS_PER_SEARCH + 1)
    checks = min(size - searches, settings.most_checks - state.checks)
    picks = chances_of_a_check(pool)
    picked = rng.choice(len(picks), checks, p=picks)
    distinct, copy_of = np.unique(picked, return_inverse=True)
    searching = searching_points(surrogate, pool, searches, rng)
    points = np.vstack([pool.points[distinct], searching, following])
    parts = model.parts(points)
    margins = model.logic(parts)[copy_of]
    doubt = doubt_of(pool, picks)
    is_counted = counts(doubt, is_first=not state.misfits)
    one = [_round(surrogate, pool, picks, picked, parts[copy_of])] if is_counted else []
    predicted = model.logic(surrogate.parts(pool.points[picked]))
    misfit = surrogate.misfit(points[: len(distinct)], parts[: len(distinct)])
    if len(state.points) > model.dimension + _ENOUGH_POINTS and pool.doubt < _LITTLE_DOUBT:
        wrong = (surrogate.scores(points) <= 0) != (model.logic(parts) <= 0)
        points, parts = points[wrong], parts[wrong]
    return replace(
        with_cheap_values(settings, state.knowing(reachable(points), parts), points),
        rounds=(*state.rounds, *one),
        doubts=(*state.doubts, doubt),
        misfits=(*state.misfits, misfit),
        comparisons=(*state.comparisons, *zip(predicted.tolist(), margins.tolist(), strict=True)),
        followed=(*state.followed, *rows),
    )


def doubt_of(pool: Pool, picks: Array) -> float:
    """The relative variance that the surrogate foresees for one check."""
    if effective_size(pool.weights * pool.chances) < _LEAST_POOL_FAILURES:
        return np.inf
    return expected_variance(pool.weights, pool.chances, picks)


def counts(doubt: float, is_first: bool) -> bool:
    return doubt < (_UNTRIED if is_first else LEARNING_VARIANCE)


def _round(surrogate: Surrogate, pool: Pool, picks: Array, picked: Array, parts: Array) -> Round:
    """With its three terms as points: the prediction, the checks' truth, and their prediction."""
    logic, masses = surrogate.logic, pool.weights * pool.chances
    fails, count = logic(parts) <= 0, len(picked)
    # The pool is in random order already, so this needs no random number of the run's.
    kept = resample(masses, _KEPT_PREDICTIONS, np.random.default_rng(0))
    kept, copies = np.unique(kept, return_counts=True)
    scale = pool.weights[picked] / (len(picks) * picks[picked] * count)
    weights = [masses.mean() * copies / copies.sum(), -scale * pool.chances[picked], scale * fails]
    points, members = pool.points[np.concatenate([kept, picked, picked])], None
    if logic.members:
        scores = np.divide(*surrogate.predict(points[:-count]))
        failing = scores <= np.maximum(logic(scores), 0.0)[:, None]
        members = logic.failing_members(np.vstack([failing, parts <= 0]))
    units = np.concatenate([count + np.arange(len(kept)), np.arange(count), np.arange(count)])
    sample = WeightedPoints(points, np.concatenate(weights), units, members)
    return replace(corrected_round(pool.weights, pool.chances, picks, picked, fails), sample=sample)


def chances_of_a_check(pool: Pool) -> Array:
    """Each point's chance of a check: where the surrogate doubts, around failure, or anywhere."""
    errors = pool.chances_of_error
    doubtful = pool.weights * errors / (np.sqrt(errors) + _SURE) + TINY
    failing = pool.weights * pool.chances + TINY
    share = _DOUBTFUL * pool.doubt / (pool.doubt + _LITTLE_DOUBT)
    picks = share * doubtful / doubtful.sum() + (1 - share) * failing / failing.sum()
    beside = _beside_failure(pool)
    picks = (1 - _BESIDE) * picks + _BESIDE * beside / beside.sum()
    return np.asarray((1 - _ANYWHERE) * picks + _ANYWHERE / len(picks))


def _beside_failure(pool: Pool) -> Array:
    """Safe points by their order of safety, which holds even where the deviations are far off."""
    safe, failing = pool.scores > 0, pool.weights[pool.scores <= 0]
    usual = float(failing @ failing / max(failing.sum(), TINY))
    reach = max(float(np.quantile(pool.scores[safe], _NEAREST)), 1.0) if safe.any() else 1.0
    weights = np.minimum(pool.weights, _HEAVIEST * usual) * safe
    return np.asarray(weights * (1 + np.abs(pool.scores) / reach) ** -2 + TINY)


def searching_points(
    surrogate: Surrogate, pool: Pool, count: int, rng: np.random.Generator
) -> Array:
    """Magnified points that are predicted safe: half with least confidence, and half by chance."""
    index = np.nan_to_num(reliability_index(pool.probability), nan=np.inf)
    sigma = np.clip((index + _RELEVANT_DISTANCE) / _SEARCH_DEVIATIONS, 1.0, WIDEST)
    size = (_CANDIDATES * count + 1, pool.points.shape[1])
    candidates = reachable(sigma * rng.standard_normal(size))
    scores = surrogate.scores(candidates)
    candidates, scores = candidates[scores > 0], scores[scores > 0]
    order = np.argsort(scores)[: count // 2]
    rest = np.delete(np.arange(len(scores)), order)[: count - len(order)]
    return np.asarray(candidates[np.append(order, rest)])
