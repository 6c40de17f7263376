"""The steps that find where failure lies: a small pass of SDIS, tangent planes and a descent."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from scipy import special

from otdirectional._core.estimates.estimate import Estimate, Goal, reliability_index
from otdirectional._core.geometry.density_fit import TrainingRays, fit_mixture
from otdirectional._core.geometry.descent import overlooked_points
from otdirectional._core.geometry.part_planes import planes_of_parts
from otdirectional._core.geometry.plane_search import Prober, find_planes
from otdirectional._core.geometry.rare_levels import probe, rare_levels
from otdirectional._core.geometry.tangent_planes import TangentPlanes
from otdirectional._core.geometry.unseen_regions import Coverage
from otdirectional._core.laws.directions import unit
from otdirectional._core.laws.von_mises import Mixture
from otdirectional._core.methods.sequential import levels as sdis
from otdirectional._core.methods.sequential.algorithm import sequential_pass
from otdirectional._core.protocols import FEW_INPUTS, Array, Model
from otdirectional._core.tracing.context import Context
from otdirectional._core.tracing.rays import Rays
from otdirectional._core.weights import effective_size

from .common import WithPlainPoints
from .coverage import check_planes, unreached_share
from .density import sampled_training_rays
from .exploration import Exploration
from .foresight import is_dearer_than_fallback
from .state import Settings, State

# The pass only guides, so its chains can be shorter than those of SDIS.
_CHAIN_LENGTH = 3
# A wider first level is cheaper among few inputs.
_WIDE_SIGMA = 4.0
# Among more inputs than this, a wider first level only adds levels.
_MOST_INPUTS_FOR_WIDE = 5
# Chains are short, so a level knows only this share of what its effective size says.
_INDEPENDENT_SHARE = 0.7
# The pass's own planes may cost this many times the pass.
_PLANE_BUDGET = 2
# However cheap the pass was, its planes may take this many gradients by finite differences.
_LEAST_DIFFERENCES = 30
# A region this much further than the reliability index can still hold a tenth of the probability.
_RELEVANT_DISTANCE = 0.5
# A guess is incomplete if it leaves more than this share of the first level unexplained.
_MOST_UNEXPLAINED = 0.2
# A guess from an earlier search halves the first level, down to this.
_SMALLEST_LEVEL = 10
# A guess counts as this many rays, so that the run's own soon outweigh it.
RAYS_PER_GUESS = 30.0
# This many directions from a guessed density are enough for a fit to find it again.
_STAND_INS = 200
# The planes of an event's parts spare the pass if exact ones have this share of their mass.
_MOSTLY_EXACT = 0.99
# With no first level, the search for unseen regions has this many points per direction.
_CHECKS_PER_DIRECTION = 3
# A rare level with this share of the exploration's rough probability gets a place in the density.
_RELEVANT_SHARE = 0.01


@dataclass(frozen=True)
class Guess:
    """What is known beforehand. ``explored`` says that it came from a search of the whole space.

    A hint informs the fit, and spares none of the exploration.
    """

    planes: TangentPlanes
    training: TrainingRays
    explored: bool
    is_hint: bool = False

    @classmethod
    def around(
        cls, planes: TangentPlanes, mixture: Mixture, explored: bool, rng: np.random.Generator
    ) -> "Guess":
        directions = mixture.sample(_STAND_INS, rng)
        training = TrainingRays.counting_as(RAYS_PER_GUESS, directions, np.ones(_STAND_INS))
        return cls(planes, training, explored)


def first_exploration(
    context: Context, settings: Settings, guess: Guess | None
) -> tuple[Exploration, Estimate | None]:
    """Explore from the start. With a guess, one level looks for regions that it left out."""
    model = context.model
    size = settings.exploration_size
    known = Exploration.none(model.dimension)
    if model.logic.size > 1 and model.dimension > 1:
        known = Exploration(planes_of_parts(model))
        if known.planes.shares @ known.planes.exact > _MOSTLY_EXACT:
            return _from_exact_planes(context, settings, known), None
    if guess is None or guess.is_hint:
        known = replace(known, training=(guess.training,) if guess else ())
        return explore(context, settings.goal, known, size)
    rays = max(size // 2, _SMALLEST_LEVEL) if guess.explored else size
    known = Exploration(known.planes.merged(guess.planes), (guess.training,))
    known, rough = explore(context, settings.goal, known, rays, first_level_only=True)
    if rough is None or known.estimates or known.unexplained <= _MOST_UNEXPLAINED:
        return known, rough
    return explore(context, settings.goal, known, size)


def explore_again(context: Context, settings: Settings, state: State) -> State:
    """Explore once more. Earlier rays still inform the fit, but the estimate starts again."""
    known, extra_passes = state.exploration, state.extra_passes
    if known.estimates:
        extra_passes += 1
    else:
        known = Exploration(known.planes[known.planes.exact])
    known = replace(known, training=known.training + sampled_training_rays(state))
    size = settings.exploration_size * (1 + extra_passes)
    known, _ = explore(context, settings.goal, known, size)
    # A pass that finds nothing is not worth a second try.
    extra_passes = max(extra_passes, not known.estimates)
    return replace(State.after(known), extra_passes=int(extra_passes), cost=state.cost)


def explore(
    context: Context, goal: Goal, known: Exploration, size: int, first_level_only: bool = False
) -> tuple[Exploration, Estimate | None]:
    """Add one pass of SDIS to what is known. Its last estimate is None if nothing fails."""
    model = context.model
    first_call = context.model.calls
    stages = list(islice(_pass(context, size), 1 if first_level_only else None))
    if not stages:
        return replace(known, coverage=Coverage.COMPLETE), None
    last = stages[-1].estimate
    training = _training_rays(stages)
    if stages[-1].final:
        known = replace(known, estimates=(*known.estimates, (last.probability, last.variance)))
        model.require(last.probability)
        if isinstance(model, WithPlainPoints):
            model.probability = last.probability
    if training.weights.any():
        known = replace(known, training=(*known.training, training))
    roots = np.vstack([stage.estimate.rays.boundary_points() for stage in stages])
    pass_calls = model.calls - first_call
    if model.dimension > FEW_INPUTS:
        budget = max(_PLANE_BUDGET * pass_calls, _LEAST_DIFFERENCES * model.dimension)
        heaviest_first = roots[np.argsort(-training.weights, kind="stable")]
        index = reliability_index(known.probability)
        noise = context.tracer.noise
        prober = Prober(model, index, noise, context.rng)
        planes = find_planes(prober, known.planes, heaviest_first, budget)
        unexplained = float(np.mean(~planes.explains(roots[:size])))
        known = replace(known, planes=planes, unexplained=unexplained)
        spent = model.calls - first_call - pass_calls
        if is_dearer_than_fallback(prober, goal, known):
            known = replace(known, coverage=Coverage.TOO_MANY)
        else:
            known = check_planes(context, goal, known, size, spent)
    else:
        # The uniform component meets every region often enough to show it in the variance.
        known = replace(known, coverage=Coverage.COMPLETE)
    known = _with_overlooked_regions(model, known, stages[0].promising, roots)
    known = _with_rare_levels(context, known)
    known = _with_first_level(known, stages[0].estimate.rays, context.rng)
    if stages[-1].final and training.weights.any() and last.probability:
        known = replace(known, unreached=unreached_share(known, training, stages[-1], context.rng))
    return known, last


def _from_exact_planes(context: Context, settings: Settings, known: Exploration) -> Exploration:
    """Explore an event whose parts are planes, which needs only the search for unseen regions."""
    points = _CHECKS_PER_DIRECTION * settings.exploration_size
    known = check_planes(context, settings.goal, known, points)
    planes = known.planes
    nowhere = np.empty((0, known.dimension))
    guess = Guess.around(planes, planes.mixture(known.distance()), True, context.rng)
    known = replace(known, training=(guess.training,))
    known = _with_overlooked_regions(context.model, known, nowhere, nowhere)
    return _with_rare_levels(context, known)


def _pass(context: Context, size: int) -> Iterator[sdis.Stage]:
    wide = context.model.dimension <= _MOST_INPUTS_FOR_WIDE
    sigma = _WIDE_SIGMA if wide else sdis.Settings.sigma
    return sequential_pass(context, sdis.Settings(size, sigma, _CHAIN_LENGTH, lengthen=False))


def _training_rays(stages: list[sdis.Stage]) -> TrainingRays:
    """Return the rays of every level, weighted for width 1."""
    levels = [stage.estimate.rays for stage in stages]
    weights = [
        rays.share / (rays.share.sum() or 1) * _INDEPENDENT_SHARE * effective_size(rays.share)
        for rays in levels
    ]
    return TrainingRays(
        np.vstack([rays.directions for rays in levels]),
        np.concatenate(weights),
        np.concatenate([stage.ancestors for stage in stages]),
    )


def _with_overlooked_regions(
    model: Model, known: Exploration, promising: Array, roots: Array
) -> Exploration:
    roots = np.vstack([roots, known.planes.normals * known.planes.distances[:, None]])
    missed = overlooked_points(model, promising, roots, known.distance() + _RELEVANT_DISTANCE)
    planes = known.planes.merged(TangentPlanes.through(missed))
    return replace(known, planes=planes, overlooked=(*known.overlooked, *missed))


def _with_rare_levels(context: Context, known: Exploration) -> Exploration:
    """Give a plane and training rays to each rare level of a discrete input where probes fail."""
    probability = float(special.ndtr(-known.distance()))
    least = _RELEVANT_SHARE * probability
    levels = [level for level in rare_levels(context.scenarios, least) if not level.is_stepped_over]
    for probed in probe(context.model, levels, context.rng):
        if probed.probability > least:
            count = len(probed.failing)
            rays = count * min(probed.probability / probability, 1.0)
            training = TrainingRays.counting_as(rays, unit(probed.failing), np.ones(count))
            planes = known.planes.merged(TangentPlanes.through(probed.design_point()[None]))
            known = replace(known, planes=planes, training=(*known.training, training))
    return known


def _with_first_level(known: Exploration, rays: Rays, rng: np.random.Generator) -> Exploration:
    """Fit a density to the first level, the only one where resampling has lost no region."""
    training = TrainingRays.counting_as(len(rays), rays.directions, np.ones(len(rays)))
    fitted = fit_mixture(training, known.basis(), known.distance() / 2, rng)
    return replace(known, first_level=fitted)
