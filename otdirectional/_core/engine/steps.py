"""The two steps of a round. Neither calls the model, and each depends on its arguments alone."""

from dataclasses import replace

import numpy as np

from otdirectional._core.protocols import REACH, Array
from otdirectional._core.verify.prediction import Prediction
from otdirectional._core.verify.variance import PRIOR_CHECKS

from . import gradient_policy, obstacles, planning
from .cases import are_as_wide, are_searching, with_designs
from .censoring import censoring, imputed
from .checks import draw_checks, falls_short, is_discredited, predicted_checks, verified
from .fitting import FULL_TRAINING_SET, fit_surrogate, training_rows
from .given import repeated_points, trusted
from .gradients import LATER_TRIALS, LEAST_ADJOINTS, TRIALS, Gradients, stencil, trial_points
from .leads import asked_by_leads, with_answered_leads, with_new_leads
from .learning import learning_points, new_guide, pools_at
from .planning import LEAST_CHECKS, Budget, Plan
from .probes import answered, asked_points, next_probes
from .search import RELEVANT_SHARE, search_points, top_up
from .state import Draw, Fit, Guide, Obstacle, Request, State, Task
from .table import Purpose, Table, reachable


def propose(task: Task, state: State, budget: Budget) -> Request | None:
    """The next batch, which fits in the budget. None if the run is over."""
    guide, rng = state.guide, state.rng(is_review=False)
    if not (state.rounds or state.obstacle):
        return _first_design(task, state, budget, rng)
    if guide is None and not state.obstacle:
        size = planning.searches_owed(task, state, budget)
        is_useful = 0 < size <= budget.calls - LEAST_CHECKS
        return Request.of({Purpose.SEARCH: _search(task, size, rng)}) if is_useful else None
    if guide is None or obstacles.gives_up(task, state, budget):
        return _last_checks(task, state, budget, rng)
    leading = asked_by_leads(task, state)
    has_room = len(leading) + LEAST_CHECKS <= budget.calls and not budget.last_round
    if has_room and any(lead.is_urgent for lead in state.leads):
        return Request.of({Purpose.LEAD: leading})
    if request := _gradients(task, state, guide, budget, rng):
        return request
    plan = planning.next_plan(task, state, guide, budget)
    probes = next_probes(task, state, guide, is_learned=not plan.training_size)
    following = asked_points(probes, task.dimension)
    # What the checks will take. If the budget is short of that, learning comes before probes.
    wanted = predicted_checks(task, guide.prediction) if plan.checks or plan.training_size else 0.0
    if len(following) + min(wanted, planning.PATIENCE) > budget.calls:
        probes, following = (), following[:0]
    if len(following) + len(leading) + min(wanted, planning.PATIENCE) > budget.calls:
        leading = leading[:0]
    asked = len(following) + len(leading)
    left = budget.calls - asked
    searches = planning.searches_owed(
        task, state, budget, 0 if plan.training_size else left - 2 * wanted
    )
    searching = _search(task, int(np.clip(searches, 0, left)), rng)
    budget = budget.less(asked + len(searching))
    plan = planning.next_plan(task, state, guide, budget)
    if plan.checks and not plan.is_top_up:
        more = _more_search(task, state, guide, searching, budget, rng)
        searching, budget = np.vstack([searching, more]), budget.less(len(more))
    others = {Purpose.FOLLOW: following, Purpose.LEAD: leading, Purpose.SEARCH: searching}
    points, draw = _planned_points(task, state, plan, budget, asked + len(searching), rng)
    request = Request.of({Purpose.CHECK if draw else Purpose.LEARN: points} | others, probes, draw)
    return request if len(request.points) else None


def absorb(
    task: Task,
    state: State,
    request: Request,
    answers: Array,
    cheap: Array,
    vectors: Array | None = None,
) -> State:
    """The state after the model, any cheap one and any adjoint have answered the request."""
    parts, *others = task.split(answers)
    new = Table(
        request.points, parts, request.purposes, np.ones(len(parts), dtype=bool), cheap, *others
    )
    if not state.rounds:
        state = replace(state, table=trusted(state, new))
    state = replace(state, gradients=_with_new_gradients(task, state, request, new, vectors))
    judged, draw = new, request.draw
    if state.guide is not None:
        # A censored value that the surrogate agrees with is no error of its own.
        censored = censoring(task, state.table + new, new)
        judged = replace(new, parts=imputed(state.guide.surrogate, new, *censored))
    new = replace(new, in_training_set=training_rows(task, state, judged))
    if draw is not None:
        state = replace(
            state,
            verification=verified(task, state, draw, request.points, answers),
            verifications=state.verifications + (not draw.is_top_up),
            checks=state.checks + len(draw.rows),
        )
    near = judged[np.isin(new.purposes, [Purpose.LEARN, Purpose.CHECK]) & new.is_known]
    if state.guide is not None and len(near):
        predicted = (draw.guide if draw else state.guide).surrogate.parts(near.points)
        pairs = np.column_stack([task.logic(predicted), task.logic(near.parts)])
        standardised_error = state.guide.surrogate.standardised_error(near.points, near.parts)
        state = replace(
            state,
            comparisons=(*state.comparisons, pairs),
            standardised_error=(state.standardised_error + standardised_error) / 2,
        )
        if measured := state.guide and state.guide.surrogate.measured:
            standardised_error = measured.standardised_error(near.points, near.measured)
            state = replace(
                state,
                measured_standardised_error=(state.measured_standardised_error + standardised_error)
                / 2,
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
    has_gradients = len(request.gradient_points) or len(request.bases)
    # A stream of its own leaves the other points of a run as they would be with no leads.
    rng = np.random.default_rng([state.seed, state.rounds, Purpose.LEAD])
    state = with_answered_leads(task, state, new, rng)
    if state.guide is None or new.in_training_set.any() or has_gradients or not new.is_known.all():
        return with_new_leads(task, review(task, state), rng)
    state = replace(state, obstacle=obstacles.obstacle(task, state, state.guide))
    return with_new_leads(task, state, rng)


def review(task: Task, state: State) -> State:
    """Fit the surrogate to the table, and judge the run by it."""
    if obstacles.is_flat(task, state):
        return replace(state, guide=None, obstacle=Obstacle.FLAT)
    if (surrogate := fit_surrogate(task, state)) is None:
        return _with_all_inputs(state)
    guide, pool = new_guide(task, state, surrogate, rng := state.rng(is_review=True))
    size, excess = len(guide.surrogate.process.points), planning.excess_checks(task, guide)
    fit = Fit(size, excess, task.rarest(guide), guide.cases[0].centre if guide.cases else None)
    state = replace(state, guide=guide, fits=(*state.fits, fit))
    if (checked := state.verification) and not checked.is_discredited:
        pools = pool, *pools_at(task, state, checked.guide, rng)
        alike = [one for one in pools if are_as_wide(one.cases, checked.guide.cases)]
        is_wrong = any(is_discredited(task, checked, one) for one in alike)
        state = replace(state, verification=replace(checked, is_discredited=is_wrong))
    if surrogate.subspace and not len(state.gradients.usable):
        # A few inputs were to save a call for each.
        spent = planning.calls_beyond_search(state) + planning.cost_of_learning(task, state, guide)
        is_dearer = spent > task.dimension + planning.PATIENCE
        if is_dearer or gradient_policy.unfollowed_failures(task, state, guide):
            return _with_all_inputs(state)
    return replace(state, obstacle=obstacles.obstacle(task, state, guide))


def _with_all_inputs(state: State) -> State:
    """The search must now be completed. What was checked may have lacked a mode."""
    checked = state.verification and replace(state.verification, is_discredited=True)
    return replace(state, guide=None, fits=(), verification=checked, needs_all_inputs=True)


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


def _gradients(
    task: Task, state: State, guide: Guide, budget: Budget, rng: np.random.Generator
) -> Request | None:
    """A round that takes gradients checks nothing, since they may change the surrogate wholly."""
    calls = budget.calls - min(predicted_checks(task, guide.prediction), 2 * LEAST_CHECKS)
    if budget.last_round or calls < LEAST_CHECKS:
        return None
    adjoint = gradient_policy.adjoint_rows(task, state, guide)[
        : int(min(calls / 4, len(state.table)))
    ]
    if len(adjoint):
        gradient_points = state.table.points[adjoint]
        trials = trial_points(
            gradient_points, min(LATER_TRIALS, len(gradient_points)), task.inputs, rng
        )
        left = budget.less(task.gradient_price * len(adjoint) + len(trials))
        training_size = min(
            planning.next_plan(task, state, guide, left).training_size, planning.LEAST_ROUND
        )
        batches = {
            Purpose.LEARN: learning_points(state, guide, training_size, rng),
            Purpose.SLOPE: trials,
        }
        return replace(Request.of(batches), gradient_points=gradient_points)
    if len(bases := gradient_policy.difference_rows(task, state, guide, budget.calls)):
        around = np.vstack([stencil(point, task.inputs) for point in state.table.points[bases]])
        return replace(Request.of({Purpose.SLOPE: around}), bases=bases)
    # More search may show more planes, which the checks must not precede.
    size = int(min(planning.searches_owed(task, state, budget), calls))
    is_useful = guide.surrogate.envelope and size >= LEAST_CHECKS
    return Request.of({Purpose.SEARCH: _search(task, size, rng)}) if is_useful else None


def _first_design(
    task: Task, state: State, budget: Budget, rng: np.random.Generator
) -> Request | None:
    if budget.calls < planning.least_budget(task):
        return None
    if state.table.count(Purpose.SEARCH):
        return _with_first_gradients(task, {}, state.table.points, rng)
    # The rest of a large search waits for a surrogate, which says what is worth teaching.
    size = min(planning.searches_owed(task, state, budget), task.dimension + FULL_TRAINING_SET)
    repeated = repeated_points(state)
    spare = int(min(-(size + len(repeated)) % task.workers, (budget.calls - size) // 2))
    # With the seed of an earlier run, and the spare points apart, its journal has the search.
    rng = replace(state, seed=state.search_seed).rng(False) if state.search_seed else rng
    searches = [_search(task, count, rng) for count in (size - 1, spare)]
    points = np.vstack([np.zeros(task.dimension), *searches])
    return _with_first_gradients(
        task, {Purpose.SEARCH: points, Purpose.REPEAT: repeated}, points, rng
    )


def _with_first_gradients(
    task: Task, batches: dict[Purpose, Array], search: Array, rng: np.random.Generator
) -> Request:
    """Those of any adjoint, after the origin, with their trials."""
    gradient_points = search[1 : 1 + LEAST_ADJOINTS * task.has_adjoint]
    request = Request.of(
        batches | {Purpose.SLOPE: trial_points(gradient_points, TRIALS // 2, task.inputs, rng)}
    )
    return replace(request, gradient_points=gradient_points)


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
    if state.guide is None or state.verification or task.question.data or not is_useful:
        return None
    points, draw = _planned_points(task, state, Plan(0, size, state.guide), budget, 0, rng)
    return Request.of({Purpose.CHECK: points}, draw=draw)


def _more_search(
    task: Task, state: State, guide: Guide, new: Array, budget: Budget, rng: np.random.Generator
) -> Array:
    """For the regions that matter, now that the probability is known. Given points do not count."""
    is_own = ~np.isin(state.table.purposes, [Purpose.GIVEN, Purpose.SLOPE])
    own = np.vstack([state.table.points[is_own], new])
    spare = min(budget.calls - predicted_checks(task, guide.prediction), planning.LEAST_ROUND)
    own = own[are_searching(guide.cases, own), : task.inputs] - guide.centre
    more = top_up(own, RELEVANT_SHARE * task.rarest(guide), int(max(spare, 0)), rng)
    return with_designs(guide.cases, reachable(more + guide.centre), rng)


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
            np.inf
            if is_last
            else PRIOR_CHECKS * max(len(plan.frozen.cases if plan.frozen else ()), 2)
        )
        wanted = np.clip(predicted_checks(task, prediction), LEAST_CHECKS, most)
        fresh = planning.round_size(wanted, plan.checks)
        return min(
            filled(plan.checks if plan.is_top_up else fresh), task.most_checks - state.checks
        )

    if plan.frozen is not None:
        return draw_checks(task, plan.frozen, plan.is_top_up, checks_for, rng)
    if plan.training_size and state.guide:
        return learning_points(state, state.guide, filled(plan.training_size), rng), None
    return np.empty((0, task.dimension)), None
