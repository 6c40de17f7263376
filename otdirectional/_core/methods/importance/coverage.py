"""The two checks that the density covers the failure set, on points that it was not fitted to."""

from dataclasses import replace

import numpy as np
from scipy import special

from otdirectional._core.estimates.estimate import Goal
from otdirectional._core.geometry.density_fit import TrainingRays, fit_mixture
from otdirectional._core.geometry.plane_search import Prober
from otdirectional._core.geometry.unseen_regions import Coverage, search_unseen_regions
from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.methods.sequential.levels import Stage
from otdirectional._core.tracing.complement import NEARLY_CERTAIN
from otdirectional._core.tracing.context import Context

from .density import sampling_density
from .exploration import Exploration
from .fallback import choose_estimator, fallback_calls
from .foresight import has_uncounted_rough_regions, is_dearer_than_fallback
from .state import Estimator, State

# A ray worth this many times the probability is drawn less than once in a usual run.
_HARDLY_DRAWN = 1000.0
# Planes with a smaller share of the probability are too many for any search to find them all.
_LEAST_PLANE_SHARE = 1e-4
# The search charges its rounds to its first planes, so it overstates its cost by about this factor.
_OVERSTATEMENT = 1.25
# A search that needs over this share of its budget costs ten times what a count of regions does.
_SHORT_SEARCH = 0.125


def check_planes(
    context: Context, goal: Goal, known: Exploration, points: int, spent: int = 0
) -> Exploration:
    """Search for regions with no plane, for as long as that is cheaper than the fallback.

    The search starts with at least ``points`` points, after ``spent`` calls on the known planes.
    """
    model = context.model
    if known.probability > NEARLY_CERTAIN:
        # Directions are then drawn uniformly.
        return replace(known, coverage=Coverage.COMPLETE)
    prober = Prober(model, known.distance(), context.tracer.noise, context.rng)
    budget = _OVERSTATEMENT * fallback_calls(Estimator.SUBSET, known.distance(), goal)
    if has_uncounted_rough_regions(model, known):
        short = _SHORT_SEARCH * budget
        planes, coverage = search_unseen_regions(prober, known.planes, points, spent, short)
        known = replace(known, planes=planes, coverage=coverage)
        if coverage is not Coverage.TOO_MANY:
            return known
        # The search has just shown that the known planes leave much unexplained.
        if is_dearer_than_fallback(prober, goal, replace(known, unexplained=1.0)):
            return known
    planes, coverage = search_unseen_regions(prober, known.planes, points, spent, budget)
    if coverage is Coverage.TOO_MANY and choose_estimator(model, planes) is Estimator.SDIS:
        budget = fallback_calls(Estimator.SDIS, known.distance(), goal)
        planes, coverage = search_unseen_regions(prober, planes, points, spent, budget)
    return replace(known, planes=planes, coverage=coverage)


def unreached_share(
    known: Exploration, training: TrainingRays, last: Stage, rng: np.random.Generator
) -> float:
    """The share of the probability on rays that the density would hardly ever draw.

    ``last`` is the final level of the pass that gave ``training``, the last entry of
    ``known.training``. Its rays are judged by a density that was fitted without their families. A
    region that only one family saw thus counts as unseen, which is Good and Turing's estimate.
    """
    rays, probability = last.estimate.rays, last.estimate.probability
    upper = np.where(rays.upper > rays.lower, rays.upper, np.inf)
    log_values = RadialLaw(rays.radial_dimension).log_mass(rays.lower, upper)
    # The planes were found from these same rays, so one with a negligible probability would cover
    # its own ray and prove nothing.
    weighty = special.ndtr(-known.planes.distances) > _LEAST_PLANE_SHARE * probability
    trusted = State.after(replace(known, planes=known.planes[weighty]))
    halves = rng.permutation(training.families.max() + 1) % 2 == 0
    for half in (halves, ~halves):
        others = [*known.training[:-1], training[~half[training.families]]]
        others = [part for part in others if part.weights.any()]
        fitted = None
        if others:
            fitted = fit_mixture(TrainingRays.join(others), known.basis(), known.distance(), rng)
        density = sampling_density(replace(trusted, fitted=fitted))
        held_out = half[last.ancestors]
        log_values[held_out] -= density.log_ratio(rays.directions[held_out])
    return float(rays.share @ (log_values > np.log(_HARDLY_DRAWN * probability)) / rays.share.sum())
