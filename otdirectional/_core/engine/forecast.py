"""What a predictor foresees, whether that contradicts a frozen one, and where to learn next."""

import numpy as np
from scipy.spatial.distance import cdist

from otdirectional._core.proposals.cases import Case
from otdirectional._core.protocols import TINY, Array
from otdirectional._core.surrogates.predictor import Predictor
from otdirectional._core.surrogates.subspace import are_alike
from otdirectional._core.weights import resample

from .checks import check_density
from .pool import POOL_SIZE, Pool
from .state import Forecast, State, Task, Verification
from .table import reachable


def new_forecast(
    task: Task, state: State, predictor: Predictor, rng: np.random.Generator
) -> tuple[Forecast, Pool]:
    """Return the forecast of a predictor, and the pool that it rests on."""
    question, last = task.question, state.forecast
    cases = question.cases(task, state, predictor.reduced, rng)
    is_alike = last and are_alike(last.predictor.subspace, predictor.subspace)
    start = last.proposal if last and is_alike else None
    proposal = question.proposal(task, state, predictor.reduced, cases, start, rng)
    pool = task.guide.forecast_pool(task, state, predictor, proposal, rng)
    levels = question.levels(task, state, pool)
    scores = pool.scores(levels)
    prediction = check_density(task, pool, scores)[1]
    errors = pool.chances_of_error(scores)
    masses = pool.weights * (1 / (question.scales(prediction.integrals) + TINY) @ errors)
    rows = np.unique(resample(masses + TINY, POOL_SIZE, rng))
    worst = errors[:, rows].max(axis=0)
    return Forecast(predictor, proposal, levels, prediction, pool.points[rows], worst), pool


def is_discredited(
    task: Task, state: State, verification: Verification, pool: Pool, rng: np.random.Generator
) -> bool:
    """Return whether the latest predictor, that of the ``pool``, contradicts the frozen one."""
    cases = verification.frozen.cases
    pools = [pool] if _are_as_wide(pool.cases, cases) else []
    if not np.array_equal([case.lower for case in pool.cases], [case.lower for case in cases]):
        # The latest predictor has moved on to other cases, so it is also asked about these.
        assert state.forecast
        predictor = state.forecast.predictor
        proposal = task.question.proposal(task, state, predictor.reduced, cases, None, rng)
        pools.append(task.question.pool(predictor, proposal, 2 * POOL_SIZE * len(cases), rng))
    return any(_shows_an_error(task, verification, one) for one in pools)


def _are_as_wide(first: tuple[Case, ...], second: tuple[Case, ...]) -> bool:
    """Return whether the integrals of two sets of cases can be compared, one by one."""
    widths = [[case.upper - case.lower for case in cases] for cases in (first, second)]
    return np.array_equal(widths[0], widths[1])


def _shows_an_error(task: Task, verification: Verification, pool: Pool) -> bool:
    """Checks hardly go where the frozen predictor was sure, so a change there must be small."""
    question, frozen, tally = task.question, verification.frozen, verification.tally
    if question.is_improved(frozen, pool):
        return True
    hidden = question.unforeseen(frozen, pool) @ pool.weights / len(pool)
    # Where the probability is far below what matters, a change of its size does not matter either.
    below = question.scales(tally.probabilities) - tally.probabilities
    ratios = hidden / (np.sqrt(tally.variances + TINY) + task.planned_goal.variation * below)
    return bool(question.bands(ratios, frozen.prediction.integrals).max() > 1)


def learning_points(state: State, forecast: Forecast, size: int, rng: np.random.Generator) -> Array:
    """Return up to ``size`` doubtful points. They enter no estimate, so they are spread out."""
    predictor, table = forecast.predictor, state.table
    stretched = predictor.reduced.stretched(forecast.candidates)
    tried = table.points[table.in_training_set | ~table.is_known]
    distances = cdist(stretched, predictor.stretched(tried)).min(axis=1)
    worth = np.sqrt(forecast.errors) + TINY
    chosen: list[int] = []
    for _ in range(min(size, len(stretched))):
        chosen.append(int((distances * worth).argmax()))
        distances = np.minimum(distances, cdist(stretched, stretched[chosen[-1:]])[:, 0])
    points = forecast.candidates[np.unique(chosen).astype(int)]
    return reachable(predictor.from_reduced(points, rng))
