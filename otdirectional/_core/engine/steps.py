"""The two steps of a round. Neither calls the model, and each depends on its arguments alone."""

from dataclasses import replace

import numpy as np

from otdirectional._core.proposals.cases import are_searching, with_designs
from otdirectional._core.protocols import Array
from otdirectional._core.verify.prediction import Prediction
from otdirectional._core.verify.variance import PRIOR_CHECKS

from . import obstacles, planning
from .censoring import censoring, imputed
from .checks import draw_checks, predicted_checks, verified
from .forecast import is_discredited, learning_points, new_forecast
from .given import repeated_points, trusted
from .gradients import LEAST_ADJOINTS, TRIALS, Gradients, trial_points
from .leads import asked_by_leads, with_answered_leads, with_new_leads
from .planning import LEAST_CHECKS, Budget, Plan
from .search import MOST_TOP_UP, RELEVANT_SHARE, top_up_states
from .state import Draw, Fit, Forecast, Obstacle, Request, State, Task
from .table import Purpose, Table, reachable

# Checks of several calls each may overrun the budget. They are then drawn again, fewer by this
# share more than the overrun, and at most so many times.
_FEWER, _MOST_DRAWS = 0.9, 20


def propose(task: Task, state: State, budget: Budget) -> Request | None:
    """Return the next batch, which fits in the budget, or None if the run is over."""
    request = _next_request(task, state, budget, state.rng(is_review=False))
    if request is None:
        return None
    # A lead may move a point in any coordinate, and the model has no value between two states.
    return replace(request, points=task.question.snapped(task.scenarios.snapped(request.points)))


def _next_request(
    task: Task, state: State, budget: Budget, rng: np.random.Generator
) -> Request | None:
    forecast = state.forecast
    if not (state.rounds or state.obstacle):
        return _first_design(task, state, budget, rng)
    if forecast is None and not state.obstacle:
        size = planning.searches_owed(task, state, budget)
        is_useful = 0 < size <= budget.calls - LEAST_CHECKS
        return (
            Request.of({Purpose.SEARCH: task.guide.search(task, state, size, rng)})
            if is_useful
            else None
        )
    if forecast is None or obstacles.gives_up(task, state, budget):
        return _last_checks(task, state, budget, rng)
    leading = asked_by_leads(task, state)
    has_room = len(leading) + LEAST_CHECKS <= budget.calls and not budget.last_round
    if has_room and any(lead.is_urgent for lead in state.leads):
        return Request.of({Purpose.LEAD: leading})
    request = task.guide.own_round(task, state, forecast, budget, rng)
    return request or _usual_round(task, state, forecast, budget, rng)


def absorb(
    task: Task,
    state: State,
    request: Request,
    answers: Array,
    cheap: Array,
    vectors: Array | None = None,
) -> State:
    """Return the state after the model, any cheap one and any adjoint have answered the request."""
    parts, *others = task.split(answers)
    every = np.ones(len(parts), dtype=bool)
    new = Table(request.points, parts, request.purposes, every, cheap, *others)
    if not state.rounds:
        state = replace(state, table=trusted(state, new))
    state = replace(state, gradients=_with_new_gradients(task, state, request, new, vectors))
    judged = new
    if state.forecast is not None:
        # A censored value that the predictor agrees with is no error of its own.
        censored = censoring(task, state.table + new, new)
        judged = replace(new, parts=imputed(state.forecast.predictor, new, *censored))
    new = replace(new, in_training_set=task.guide.training_rows(task, state, judged))
    near = judged[np.isin(new.purposes, [Purpose.LEARN, Purpose.CHECK]) & new.is_known]
    state = replace(
        state,
        table=state.table + new,
        comparisons=state.comparisons + _compared(task, state, request, near),
        notes=task.guide.notes(task, state, request, new, near),
        followed=state.followed | {one.row for one in request.follow_ups},
        has_cache=True,
        rounds=state.rounds + 1,
        pending=None,
    )
    if draw := request.draw:
        state = replace(
            state,
            verification=verified(task, state, draw, request.points, answers),
            verifications=state.verifications + (not draw.is_top_up),
            checks=state.checks + len(draw.rows),
        )
    if state.verification and task.question.falls_short(task, state, state.verification):
        state = discredited(state)
    rng = _rng_of_leads(state)
    state = with_answered_leads(task, state, new, rng)
    has_gradients = len(request.gradient_points) or len(request.bases)
    is_news = new.in_training_set.any() or has_gradients or not new.is_known.all()
    if state.forecast is None or is_news:
        state = review(task, state)
    else:
        state = replace(state, obstacle=task.guide.obstacle(task, state, state.forecast))
    return with_new_leads(task, state, rng)


def review(task: Task, state: State) -> State:
    """Fit a predictor to the table, and judge the run by it."""
    if refusal := task.guide.refusal(task, state):
        return replace(state, forecast=None, obstacle=refusal)
    if (predictor := task.guide.fit(task, state)) is None:
        return _with_all_inputs(state)
    rng = state.rng(is_review=True)
    forecast, pool = new_forecast(task, state, predictor, rng)
    fit = Fit(
        size=int(state.table.in_training_set.sum()),
        excess=planning.excess_checks(task, forecast),
        probability=task.rarest(forecast),
        design=forecast.cases[0].centre if forecast.cases else None,
    )
    state = replace(state, forecast=forecast, fits=(*state.fits, fit))
    checked = state.verification
    if checked and not checked.is_discredited and is_discredited(task, state, checked, pool, rng):
        state = discredited(state)
    if task.guide.needs_all_inputs(task, state, forecast):
        return _with_all_inputs(state)
    return replace(state, obstacle=task.guide.obstacle(task, state, forecast))


def with_cache(task: Task, state: State) -> State:
    """Work out again what a stored state lacks. Only the leads that cast doubt are reopened."""
    if state.forecast is None and not state.obstacle:
        state = review(task, state)
    if state.has_cache:
        return state
    leads = with_new_leads(task, state, _rng_of_leads(state)).leads
    return replace(state, leads=tuple(one for one in leads if one.is_alarming), has_cache=True)


def _rng_of_leads(state: State) -> np.random.Generator:
    """A stream of its own leaves the other points of a run as they would be with no leads."""
    return np.random.default_rng([state.seed, state.rounds, Purpose.LEAD])


def discredited(state: State) -> State:
    """Return the state, with any checks so far set aside."""
    checked = state.verification and replace(state.verification, is_discredited=True)
    return replace(state, verification=checked)


def _with_all_inputs(state: State) -> State:
    """The search must now be completed. What was checked may have lacked a mode."""
    return replace(discredited(state), forecast=None, fits=(), needs_all_inputs=True)


def _compared(task: Task, state: State, request: Request, near: Table) -> tuple[Array, ...]:
    """Return the predicted and the true margins at the rows ``near`` the limit state, if any."""
    forecast = request.draw.frozen if request.draw else state.forecast
    if forecast is None or not len(near):
        return ()
    predicted = forecast.predictor.parts(near.points)
    return (np.column_stack([task.logic(predicted), task.logic(near.parts)]),)


def _with_new_gradients(
    task: Task, state: State, request: Request, new: Table, vectors: Array | None
) -> Gradients:
    table, around = state.table + new, new[new.purposes == Purpose.SLOPE]
    if vectors is not None:
        in_inputs = vectors[:, :, : task.inputs]
        return state.gradients.with_adjoint(
            task.logic, table, request.gradient_points, in_inputs, around
        )
    if len(request.bases):
        return state.gradients.with_differences(task.logic, table, request.bases, around)
    return state.gradients


def _first_design(
    task: Task, state: State, budget: Budget, rng: np.random.Generator
) -> Request | None:
    if budget.calls < planning.least_budget(task):
        return None
    if state.table.count(Purpose.SEARCH):
        return _with_first_gradients(task, {}, state.table.points, rng)
    size = min(planning.searches_owed(task, state, budget), task.guide.first_search(task))
    repeated = repeated_points(state)
    spare = int(min(-(size + len(repeated)) % task.workers, (budget.calls - size) // 2))
    # With the seed of an earlier run, and the spare points apart, its journal has the search.
    rng = replace(state, seed=state.search_seed).rng(False) if state.search_seed else rng
    searches = [task.guide.search(task, state, count, rng) for count in (size - 1, spare)]
    points = np.vstack([np.zeros(task.dimension), *searches])
    batches = {Purpose.SEARCH: points, Purpose.REPEAT: repeated}
    return _with_first_gradients(task, batches, points, rng)


def _with_first_gradients(
    task: Task, batches: dict[Purpose, Array], search: Array, rng: np.random.Generator
) -> Request:
    """Ask for any adjoint at the first points of the search after the origin, and try it there."""
    gradient_points = search[1 : 1 + LEAST_ADJOINTS * task.has_adjoint]
    trials = trial_points(gradient_points, TRIALS // 2, task.inputs, rng)
    return Request.of(batches | {Purpose.SLOPE: trials}, gradient_points=gradient_points)


def _usual_round(
    task: Task, state: State, forecast: Forecast, budget: Budget, rng: np.random.Generator
) -> Request | None:
    """Learn or check, with the follow-ups, the leads and the search that the budget allows."""
    plan = planning.next_plan(task, state, forecast, budget)
    follow_ups = task.guide.follow_ups(task, state, forecast, is_learned=not plan.training_size)
    none = np.empty((0, task.dimension))
    following = np.vstack([none, *(one.asked_points for one in follow_ups)])
    leading = asked_by_leads(task, state)
    is_active = plan.checks or plan.training_size
    wanted = predicted_checks(task, forecast.prediction) if is_active else 0.0
    # If the budget is short of what the checks will take, they and learning come first.
    spare = budget.calls - min(wanted, planning.PATIENCE)
    if len(following) > spare:
        follow_ups, following = (), none
    if len(following) + len(leading) > spare:
        leading = none
    asked = len(following) + len(leading)
    left = budget.calls - asked
    unneeded = 0 if plan.training_size else left - 2 * wanted
    searches = planning.searches_owed(task, state, budget, unneeded)
    searching = task.guide.search(task, state, int(np.clip(searches, 0, left)), rng)
    budget = budget.less(asked + len(searching))
    plan = planning.next_plan(task, state, forecast, budget)
    if plan.checks and not plan.is_top_up:
        more = _more_search(task, state, forecast, searching, budget, rng)
        searching = np.vstack([searching, more])
        budget = budget.less(len(more))
    points, draw = _planned_points(task, state, plan, budget, asked + len(searching), rng)
    batches = {Purpose.CHECK if draw else Purpose.LEARN: points, Purpose.FOLLOW: following}
    batches |= {Purpose.LEAD: leading, Purpose.SEARCH: searching}
    request = Request.of(batches, follow_ups=follow_ups, draw=draw)
    return request if len(request.points) else None


def _last_checks(
    task: Task, state: State, budget: Budget, rng: np.random.Generator
) -> Request | None:
    """Make a few checks, for an answer to fall back on, if the run has none."""
    size = int(min(2 * LEAST_CHECKS, budget.calls, task.most_checks - state.checks))
    is_useful = state.obstacle not in (Obstacle.FLAT, Obstacle.TOO_RARE) and size > 0
    is_wanted = task.question.has_last_resort and state.verification is None
    if state.forecast is None or not (is_useful and is_wanted):
        return None
    points, draw = _planned_points(task, state, Plan(0, size, state.forecast), budget, 0, rng)
    return Request.of({Purpose.CHECK: points}, draw=draw) if draw else None


def _more_search(
    task: Task,
    state: State,
    forecast: Forecast,
    new: Array,
    budget: Budget,
    rng: np.random.Generator,
) -> Array:
    """Search for regions that matter, now that the probability is known.

    The ``new`` points of this round count towards that, and a user's given points do not.
    """
    is_own = ~np.isin(state.table.purposes, [Purpose.GIVEN, Purpose.SLOPE])
    own = np.vstack([state.table.points[is_own], new])
    own = own[are_searching(forecast.cases, own)]
    origin = task.question.origin(forecast)
    spare = min(budget.calls - predicted_checks(task, forecast.prediction), MOST_TOP_UP)
    more = top_up_states(
        task.scenarios,
        own[:, : task.inputs] - origin,
        task.scenarios.levels_at(own),
        RELEVANT_SHARE * task.rarest(forecast),
        int(max(spare, 0)),
        rng,
    )
    more[:, : task.inputs] += origin
    return with_designs(forecast.cases, reachable(more), rng)


def _planned_points(
    task: Task, state: State, plan: Plan, budget: Budget, others: int, rng: np.random.Generator
) -> tuple[Array, Draw | None]:
    """Return the plan's points. With the round's ``others``, they keep all the workers busy."""
    most = task.most_checks - state.checks

    def filled(size: int) -> int:
        return int(min(size + -(size + others) % task.workers, budget.calls))

    def checks_for(prediction: Prediction) -> int:
        size = plan.checks
        if plan.frozen and not plan.is_top_up:
            # Beyond these, the checks themselves say better than the predictor how many it takes.
            enough = PRIOR_CHECKS * max(len(plan.frozen.cases), 2)
            is_last = budget.last_round or len(state.table) > budget.calls
            wanted = max(predicted_checks(task, prediction), LEAST_CHECKS)
            size = planning.round_size(wanted if is_last else min(wanted, enough), plan.checks)
        return min(filled(size), most)

    for _ in range(_MOST_DRAWS if plan.frozen else 0):
        assert plan.frozen
        points, draw = draw_checks(task, state, plan.frozen, plan.is_top_up, checks_for, rng)
        if len(points) <= budget.calls:
            return points, draw
        if not (most := int(_FEWER * len(draw.rows) * budget.calls / len(points))):
            break
    if plan.training_size and state.forecast:
        return learning_points(state, state.forecast, filled(plan.training_size), rng), None
    return np.empty((0, task.dimension)), None
