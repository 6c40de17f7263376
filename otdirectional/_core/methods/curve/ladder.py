"""The curve with no surrogate: plain sampling at its top, then a few runs of DIS.

A run of DIS at one level is a *rung*. The margin is then evaluated on its failing stretches, which
carries the curve a decade or more further down, to the next rung.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from otdirectional._core.derived import Shifted
from otdirectional._core.estimates.estimate import FEW_RAYS, Doubt, Estimate, reliability_index
from otdirectional._core.estimates.exceedance import (
    LEVELS_PER_DECADE,
    Curve,
    curve_of,
    probabilities_between,
    quantiles,
)
from otdirectional._core.estimates.integrals import Evidence, WeightedPoints
from otdirectional._core.geometry.density_fit import TrainingRays
from otdirectional._core.geometry.rare_levels import misses_a_level
from otdirectional._core.geometry.tangent_planes import EXACT_REACH
from otdirectional._core.methods.importance import state as dis
from otdirectional._core.methods.importance.algorithm import importance_sampling
from otdirectional._core.methods.importance.exploring import RAYS_PER_GUESS, Guess
from otdirectional._core.methods.importance.reporting import Densities
from otdirectional._core.protocols import BATCH_VALUES, Array
from otdirectional._core.tracing.context import Context
from otdirectional._core.tracing.tracer import Tracer
from otdirectional._core.weights import effective_size

from .settings import LARGEST, Settings, as_estimate, reaches

# Plain sampling meets the goal down to this probability.
_PLAIN = 0.1
# It aims at no larger error than this, whatever the goal.
_LOOSEST = 0.2
# The error grows below a rung, so the rung's own is this share of the goal.
_RUNG_SHARE = 0.85
# A rung always serves down to this share of its probability.
_LEAST_STEP = 0.1
# It serves down to this one if the goal holds there.
_LONGEST_STEP = 0.02
# The last rung costs the most. The others share out this part of a step, if that saves it.
_SPARE_STEP = 0.4
# The margin is evaluated on this many stretches, over the squared relative error asked for.
_STRETCHES = 2.0
# Each has a point between these shares of its mass, from its far end, where margins are low.
_SLICES = np.array([1.0, 0.3, 0.09, 0.027, 0.0])
# A rung lies this share of the margin's spread under the last level, which may be a plateau.
_JUST_BELOW = 1e-9
# Far more than the decades that the inputs can reach.
_MOST_RUNGS = 50


def ladder_curve(
    context: Context, settings: Settings, new_tracer: Callable[[], Tracer], floor: float
) -> Iterator[Estimate]:
    """Yield the curve whenever it improves. A tracer learns one level, so each gets its own.

    It ends at the ``floor``, under which a wide search has found no margin.
    """
    model, doubts, draws = context.model, set[Doubt](), 0
    model.require(settings.end)
    evidence, margins = _plain_sample(context, settings)
    curve, guess = _piece(settings, evidence, margins, None), None
    for _ in range(_MOST_RUNGS):
        yield as_estimate(settings.smallest, curve, model.dimension, doubts, draws)
        if not len(curve) or reaches(settings.smallest, curve.probabilities):
            return
        lowest = float(curve.levels[-1])
        if lowest == floor == margins.min():
            return
        level = lowest - _JUST_BELOW * (np.ptp(curve.levels) + abs(lowest) or 1.0)
        rung_context = replace(context, model=Shifted(model, level), tracer=new_tracer())
        rung = _rung(rung_context, settings, guess)
        if not rung.probability:
            return
        doubts, draws = doubts | rung.doubts, draws + rung.draws
        count = _size(settings, rung.probability, _STRETCHES)
        sample = WeightedPoints.sliced(rung.rays, count, _SLICES, context.rng)
        margins = model(sample.points)
        evidence = Evidence(sample, rung.probability, rung.variance, rung.freedom)
        curve = Curve.join(
            [curve, _piece(settings, evidence, margins, np.nextafter(lowest, -np.inf))]
        )
        if not (np.isfinite(margins) & (margins <= level)).any():
            break
        if _end_misses_a_level(context, curve, sample, margins):
            doubts.add(Doubt.UNVISITED)
        guess = _guess(rung, sample, margins <= curve.levels[-1], float(curve.probabilities[-1]))
    yield as_estimate(settings.smallest, curve, model.dimension, doubts, draws)


def _end_misses_a_level(
    context: Context, curve: Curve, sample: WeightedPoints, margins: Array
) -> bool:
    """Check the curve's last point against the rare levels of any discrete inputs."""
    end = float(curve.levels[-1])
    probability = float(curve.probabilities[-1])
    evidence = Evidence(sample.scaled(margins <= end), probability, curve.variances[-1], np.inf)
    return misses_a_level(Shifted(context.model, end), context.scenarios, evidence, context.rng)


def _size(settings: Settings, probability: float, relative_variance: float) -> int:
    error = min(settings.goal.allowed_deviation(probability) / probability, _LOOSEST)
    return max(min(int(relative_variance / error**2), settings.most_draws), 2)


def _plain_sample(context: Context, settings: Settings) -> tuple[Evidence, Array]:
    model, size = context.model, _size(settings, _PLAIN, 1 / _PLAIN)
    batches = np.array_split(np.arange(size), 1 + size * model.dimension // BATCH_VALUES)
    margins = [model(context.rng.standard_normal((len(rows), model.dimension))) for rows in batches]
    sample = WeightedPoints(np.empty((size, 0)), np.full(size, 1 / size), np.arange(size))
    return Evidence(sample, 1.0, 0.0, np.inf), np.concatenate(margins)


def _rung(context: Context, settings: Settings, guess: Guess | None) -> Estimate:
    # Plain points have no stretches to carry the curve further down.
    sizes = dis.EXPLORATION_SIZE, settings.most_draws, 1
    asked = dis.Settings(settings.goal.scaled(_RUNG_SHARE), *sizes, may_sample_plainly=False)
    latest = Estimate.unknown(context.model.dimension)
    for _, estimate in importance_sampling(context, asked, guess, None):
        latest = estimate or latest
    return latest


def _piece(settings: Settings, evidence: Evidence, margins: Array, level: float | None) -> Curve:
    """From the rung's ``level``, or from the median, down to where the next rung must take over."""
    top = evidence.probability
    wanted = probabilities_between(min(top, LARGEST), _LONGEST_STEP * top, LEVELS_PER_DECADE)
    wanted = wanted[: 1 + np.count_nonzero(wanted > settings.end)]
    levels = quantiles(margins, evidence.sample.weights, wanted)
    if level is None:
        levels = np.minimum(levels, margins.max(where=np.isfinite(margins), initial=-np.inf))
    else:
        levels = np.append(levels[levels < level], level)
    curve, units = curve_of(evidence, margins, levels)
    owed = curve.probabilities >= least_step(top, settings.smallest) * top
    useful = owed | (settings.shortfalls(curve) <= 1)
    return curve.as_far_as(useful & ((units >= FEW_RAYS) | (np.arange(len(curve)) == 0)))


def least_step(top: float, smallest: float) -> float:
    """The share of ``top`` down to which a rung serves, so that no rung is left with a sliver."""
    steps = np.log(smallest / top) / np.log(_LEAST_STEP)
    rungs = max(np.ceil(steps - _SPARE_STEP), 1.0)
    return float(_LEAST_STEP ** max(steps / rungs, 1.0))


def _guess(
    rung: Estimate, sample: WeightedPoints, fails: Array, probability: float
) -> Guess | None:
    """For the next rung, of this ``probability``: the points that still fail, and the planes."""
    densities = rung.findings.get(Densities)
    if not fails.any() or densities is None:
        return None
    points, weights = sample.points[fails], sample.weights[fails]
    directions = points / np.linalg.norm(points, axis=1, keepdims=True)
    training = TrainingRays.counting_as(
        min(effective_size(weights), RAYS_PER_GUESS), directions, weights
    )
    planes = densities.planes
    further = reliability_index(probability) - reliability_index(rung.probability)
    planes = replace(
        planes,
        distances=planes.distances + further,
        reaches=planes.reaches + EXACT_REACH * further,
        exact=np.zeros(len(planes), dtype=bool),
    )
    return Guess(planes, training, explored=True)
