"""The guided method at all levels at once: one surrogate, and checks that each level shares.

Decisions are taken at *rungs*, levels about a decade apart, each as in a guided run of its own.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from otdirectional._core.estimates.corrected import Round, corrected_round, mean_of_rounds
from otdirectional._core.estimates.estimate import Doubt, Estimate
from otdirectional._core.estimates.exceedance import Curve
from otdirectional._core.guides.surrogate import Surrogate
from otdirectional._core.methods.context import Context
from otdirectional._core.methods.guided import checking, decisions
from otdirectional._core.methods.guided import state as guided
from otdirectional._core.methods.guided.design import first_design, reachable
from otdirectional._core.methods.guided.learning import finite_parts, fit_surrogate
from otdirectional._core.protocols import Array

from .predictions import Prediction, predict
from .settings import Settings, as_estimate

# A check bears on the levels within about a decade on either side.
_DECADES_PER_CHECK = 2
# A curve that a surrogate learns is smooth, and a few levels describe it.
_LEVELS_PER_DECADE = 6
# The surrogate's warp is centred among the levels. At first, at this quantile of the wide design.
_FIRST_CENTRE = 0.2
# A curve needs the output over its whole range, where a sum of curves in single inputs is learned
# far sooner than any other shape. Among more inputs than this, that takes too much memory.
_MOST_ADDITIVE = 100
# Rounds are large, so a surrogate that does not count at every rung after this many is given up.
_ROUNDS_TO_JUDGE = 6


@dataclass(frozen=True)
class Checks:
    """One round. It has ``spread`` times the checks that bear on any one level."""

    prediction: Prediction
    picks: Array
    picked: Array
    margins: Array
    spread: int
    is_first: bool

    def at(self, level: float) -> Round | None:
        """None if the round was for learning alone, at this level."""
        pool = self.prediction.pool_at(level)
        if not checking.counts(checking.doubt_of(pool, self.picks) / self.spread, self.is_first):
            return None
        fails = self.margins <= level
        return corrected_round(
            pool.weights, pool.chances, self.picks, self.picked, fails, self.spread
        )


def guided_curve(context: Context, settings: Settings) -> Generator[Estimate, None, bool]:
    """Returns False if the surrogate does not learn."""
    model, rng = context.model, context.rng
    rungs = settings.probabilities(1)
    spread = max((len(rungs) - 1) // _DECADES_PER_CHECK, 1)
    each = guided.Settings(settings.goal, max(settings.most_draws // spread, 1))
    state = first_design(context, each, None, None)
    done: tuple[Checks, ...] = ()
    centre = float(np.quantile(finite_parts(state.parts), _FIRST_CENTRE))
    additive = model.dimension <= _MOST_ADDITIVE
    # Every round adds checks, and there is a largest number of those.
    while not decisions.cannot_learn(state, model.logic):
        centred, surrogate = fit_surrogate(
            replace(state, parts=state.parts - centre), model.logic, additive
        )
        density, prediction = predict(state.density, surrogate, centre, rungs, rng)
        state = replace(state, kernel=centred.kernel, density=density)
        levels = prediction.levels(rungs)
        views = [replace(centred, rounds=_rounds(done, level)) for level in levels]
        surrogates = list(map(prediction.surrogate_at, levels))
        pools = list(map(prediction.pool_at, levels))
        if any(map(decisions.is_outdated, views, pools)):
            done, views = (), [centred] * len(views)
        all_levels = np.unique(prediction.levels(settings.probabilities(_LEVELS_PER_DECADE)))[::-1]
        curve = Curve(
            all_levels, *np.array([mean_of_rounds(_rounds(done, x)) for x in all_levels]).T
        )
        estimate = _report(settings, curve, views, surrogates, state.checks * spread)
        yield estimate
        is_spent = state.checks >= each.most_checks
        if (is_spent and estimate.probability) or (
            not estimate.doubts and _is_accurate(settings, curve)
        ):
            return True
        stuck = any(map(decisions.is_not_learning, views, surrogates, pools))
        if stuck or is_spent or _is_hopeless(state.doubts):
            break
        wanted = max(decisions.checks_wanted(each, view) for view in views)
        wanted = min(wanted, each.most_checks - state.checks)
        state, checks = _check(context, state, prediction, levels, all_levels, wanted, spread)
        done, centre = (*done, checks), float(np.median(levels))
    return False


def _is_accurate(settings: Settings, curve: Curve) -> bool:
    """On average over each decade: at one level, a single check can double the variance."""
    shortfalls = settings.shortfalls(curve)
    decades = np.array_split(shortfalls, 1 + len(shortfalls) // (_LEVELS_PER_DECADE + 1))
    return all(decade.mean() <= 1 for decade in decades)


def _is_hopeless(doubts: Sequence[float]) -> bool:
    return len(doubts) >= _ROUNDS_TO_JUDGE and min(doubts[-2:]) > checking.LEARNING_VARIANCE


def _rounds(done: Sequence[Checks], level: float) -> tuple[Round, ...]:
    return tuple(one for checks in done if (one := checks.at(level)))


def _check(
    context: Context,
    state: guided.State,
    prediction: Prediction,
    levels: Array,
    all_levels: Array,
    wanted: int,
    spread: int,
) -> tuple[guided.State, Checks]:
    """One batch: checks for all levels, a search beyond the last rung, and any follow-up."""
    model, rng, surrogate = context.model, context.rng, prediction.surrogate
    pools, rarest = list(map(prediction.pool_at, levels)), prediction.surrogate_at(levels[-1])
    picks = np.mean(
        [checking.chances_of_a_check(prediction.pool_at(x)) for x in all_levels], axis=0
    )
    picked = rng.choice(len(picks), wanted * spread, p=picks)
    distinct, copy_of = np.unique(picked, return_inverse=True)
    centred = replace(state, parts=state.parts - prediction.centre)
    unpredicted = [checking.to_follow(centred, prediction.surrogate_at(at)) for at in levels]
    rows, following = max(unpredicted, key=lambda pair: len(pair[0]))
    searching = checking.searching_points(rarest, pools[-1], wanted // 2, rng)
    points = np.vstack([prediction.points[distinct], searching, following])
    parts = model.parts(points)
    checked, margins = slice(len(distinct)), parts[copy_of, 0]
    predicted = surrogate.parts(prediction.points[picked[:wanted]])[:, 0] + prediction.centre
    state = replace(
        state.knowing(reachable(points), parts),
        doubts=(*state.doubts, max(checking.doubt_of(pool, picks) for pool in pools) / spread),
        misfits=(
            *state.misfits,
            surrogate.misfit(points[checked], parts[checked] - prediction.centre),
        ),
        comparisons=(*state.comparisons, *zip(predicted, margins[:wanted], strict=True)),
        followed=(*state.followed, *rows),
    )
    # Only the pool's weights and predictions are needed from now on, and its points are large.
    light = replace(prediction, points=prediction.points[:0])
    return state, Checks(light, picks, picked, margins, spread, len(state.misfits) == 1)


def _report(
    settings: Settings,
    curve: Curve,
    views: Sequence[guided.State],
    surrogates: Sequence[Surrogate],
    draws: int,
) -> Estimate:
    curve = curve.as_far_as(curve.probabilities > 0)
    doubts = {
        Doubt.FEW_RAYS: min(mean_of_rounds(v.rounds)[2] for v in views) < decisions.LEAST_CHECKS,
        Doubt.OVERLOOKED: any(map(len, map(checking.unpredicted_failures, views, surrogates))),
    }
    held = {doubt for doubt, holds in doubts.items() if holds}
    estimate = as_estimate(settings, curve, views[0].points.shape[1], held, True, draws)
    checks = curve.freedom.min(initial=decisions.LEAST_CHECKS)
    return replace(estimate, progress=estimate.progress * checks / (2 * decisions.LEAST_CHECKS))
