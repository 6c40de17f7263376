"""The two steps of a round. Neither calls the model, and each depends on its arguments alone."""

from dataclasses import replace

import numpy as np

from otdirectional._core.estimates.verified import FORESIGHT, Prediction
from otdirectional._core.protocols import REACH, Array

from . import obstacles, planning
from .cases import are_near, with_designs
from .censoring import censoring, imputed
from .checks import draw_checks, falls_short, foreseen_needs, is_discredited, verified
from .fitting import ALL_TAUGHT, fit_surrogate, rows_to_teach
from .given import repeated_points, trusted
from .learning import learning_points, new_guide
from .planning import LEAST_CHECKS, Budget, Plan
from .probes import answered, asked_points, next_probes
from .search import RELEVANT_SHARE, search_points, top_up
from .state import Draw, Fit, Guide, Obstacle, Request, State, Task
from .table import Purpose, Table


def propose(task: Task, state: State, budget: Budget) -> Request | None:
    """The next batch, which fits in the budget. None if the run is over."""
    guide, rng = state.guide, state.rng(is_review=False)
    if not (state.rounds or state.obstacle):
        return _first_design(task, state, budget, rng)
    if guide is None or obstacles.gives_up(task, state, budget.calls):
        return _last_checks(task, state, budget, rng)
    plan = planning.next_plan(task, state, guide, budget)
    probes = next_probes(task, state, guide, is_learned=not plan.lessons)
    following = asked_points(probes, task.dimension)
    # What the checks will take. If the budget is short of that, learning comes before probes.
    wanted = foreseen_needs(task, guide.prediction) if plan.checks or plan.lessons else 0.0
    if len(following) + min(wanted, planning.PATIENCE) > budget.calls:
        probes, following = (), following[:0]
    left = budget.calls - len(following)
    searches = planning.searches_owed(task, state, budget, 0 if plan.lessons else left - 2 * wanted)
    searching = _search(task, int(np.clip(searches, 0, left)), rng)
    budget = budget.less(len(following) + len(searching))
    plan = planning.next_plan(task, state, guide, budget)
    if plan.checks and not plan.is_top_up:
        more = _more_search(task, state, guide, searching, budget, rng)
        searching, budget = np.vstack([searching, more]), budget.less(len(more))
    others = {Purpose.FOLLOW: following, Purpose.SEARCH: searching}
    points, draw = _planned_points(task, state, plan, budget, len(following) + len(searching), rng)
    request = Request.of({Purpose.CHECK if draw else Purpose.LEARN: points} | others, probes, draw)
    return request if len(request.points) else None


def absorb(task: Task, state: State, request: Request, parts: Array, cheap: Array) -> State:
    """The state after the model, and any cheap one, gave these margins at the request's points."""
    new = Table(request.points, parts, request.purposes, np.ones(len(parts), dtype=bool), cheap)
    if not state.rounds:
        state = replace(state, table=trusted(state, new))
    judged, draw = new, request.draw
    if state.guide is not None:
        # A censored value that the surrogate agrees with is no error of its own.
        censored = censoring(task, state.table + new, new)
        judged = replace(new, parts=imputed(state.guide.surrogate, new, *censored))
    new = replace(new, taught=rows_to_teach(task, state, judged))
    if draw is not None:
        state = replace(
            state,
            verification=verified(task, state, draw, request.points, parts),
            verifications=state.verifications + (not draw.is_top_up),
            checks=state.checks + len(draw.rows),
        )
    near = judged[np.isin(new.purposes, [Purpose.LEARN, Purpose.CHECK]) & new.is_known]
    if state.guide is not None and len(near):
        predicted = (draw.guide if draw else state.guide).surrogate.parts(near.points)
        pairs = np.column_stack([task.logic(predicted), task.logic(near.parts)])
        misfit = state.guide.surrogate.misfit(near.points, near.parts)
        state = replace(
            state, comparisons=(*state.comparisons, pairs), misfit=(state.misfit + misfit) / 2
        )
    margins = task.logic(parts[request.purposes == Purpose.FOLLOW])
    state = replace(
        state,
        table=state.table + new,
        probes=answered(state, request.probes, margins),
        rounds=state.rounds + 1,
        pending=None,
    )
    if state.verification and falls_short(task, state.verification, state.table):
        state = replace(state, verification=replace(state.verification, is_discredited=True))
    if state.guide is None or new.taught.any() or not new.is_known.all():
        return review(task, state)
    return replace(state, obstacle=obstacles.obstacle(task, state, state.guide))


def review(task: Task, state: State) -> State:
    """Fit the surrogate to the table, and judge the run by it."""
    if obstacles.is_flat(task, state):
        return replace(state, guide=None, obstacle=Obstacle.FLAT)
    guide, pool = new_guide(task, state, fit_surrogate(task, state), state.rng(is_review=True))
    size, excess = len(guide.surrogate.process.points), planning.excess_checks(task, guide)
    fit = Fit(size, excess, task.rarest(guide), guide.cases[0].centre if guide.cases else None)
    state = replace(state, guide=guide, fits=(*state.fits, fit))
    if state.verification and is_discredited(task, state.verification, pool):
        state = replace(state, verification=replace(state.verification, is_discredited=True))
    return replace(state, obstacle=obstacles.obstacle(task, state, guide))


def _first_design(
    task: Task, state: State, budget: Budget, rng: np.random.Generator
) -> Request | None:
    if budget.calls < planning.least_budget(task.dimension):
        return None
    # The rest of a large search waits for a surrogate, which says what is worth teaching.
    size = min(planning.searches_owed(task, state, budget), task.dimension + ALL_TAUGHT)
    repeated = repeated_points(state)
    spare = int(min(-(size + len(repeated)) % task.workers, (budget.calls - size) // 2))
    # With the seed of an earlier run, and the spare points apart, its journal has the search.
    rng = replace(state, seed=state.search_seed).rng(False) if state.search_seed else rng
    searches = [_search(task, count, rng) for count in (size - 1, spare)]
    points = np.vstack([np.zeros(task.dimension), *searches])
    return Request.of({Purpose.SEARCH: points, Purpose.REPEAT: repeated})


def _search(task: Task, size: int, rng: np.random.Generator) -> Array:
    """Any design parameters are a Latin hypercube that has their bounds."""
    inputs, steps = search_points(size, task.inputs, rng), np.linspace(-REACH, REACH, size)
    return np.column_stack(
        [inputs, *(rng.permutation(steps) for _ in range(task.question.parameters))]
    )


def _last_checks(
    task: Task, state: State, budget: Budget, rng: np.random.Generator
) -> Request | None:
    """A few, for an answer to fall back on, if there is none and the surrogate can give one."""
    size = int(min(2 * LEAST_CHECKS, budget.calls, task.most_checks - state.checks))
    is_useful = state.obstacle not in (Obstacle.FLAT, Obstacle.TOO_RARE) and size > 0
    if state.guide is None or state.verification or not is_useful:
        return None
    points, draw = _planned_points(task, state, Plan(0, size, state.guide), budget, 0, rng)
    return Request.of({Purpose.CHECK: points}, draw=draw)


def _more_search(
    task: Task, state: State, guide: Guide, new: Array, budget: Budget, rng: np.random.Generator
) -> Array:
    """For the regions that matter, now that the probability is known. Given points do not count."""
    own = np.vstack([state.table.points[state.table.purposes != Purpose.GIVEN], new])
    spare = min(budget.calls - foreseen_needs(task, guide.prediction), planning.LEAST_ROUND)
    own = own[are_near(guide.cases, own), : task.inputs]
    more = top_up(own, RELEVANT_SHARE * task.rarest(guide), int(max(spare, 0)), rng)
    return with_designs(guide.cases, more, rng)


def _planned_points(
    task: Task, state: State, plan: Plan, budget: Budget, others: int, rng: np.random.Generator
) -> tuple[Array, Draw | None]:
    """With the round's ``others``, they keep all the workers busy."""

    def filled(size: int) -> int:
        return int(min(size + -(size + others) % task.workers, budget.calls))

    def checks_for(prediction: Prediction) -> int:
        # Beyond these, the checks themselves say better than the surrogate how many are needed.
        is_last = budget.last_round or len(state.table) > budget.calls
        most = (
            np.inf if is_last else FORESIGHT * max(len(plan.frozen.cases if plan.frozen else ()), 2)
        )
        wanted = np.clip(foreseen_needs(task, prediction), LEAST_CHECKS, most)
        fresh = planning.round_size(wanted, plan.checks)
        return min(
            filled(plan.checks if plan.is_top_up else fresh), task.most_checks - state.checks
        )

    if plan.frozen is not None:
        return draw_checks(task, plan.frozen, plan.is_top_up, checks_for, rng)
    if plan.lessons and state.guide:
        return learning_points(state, state.guide, filled(plan.lessons)), None
    return np.empty((0, task.dimension)), None
