"""The steps that find where failure lies: a small pass of SDIS, tangent planes and a descent."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from otdirectional._core.estimates.estimate import Estimate, reliability_index
from otdirectional._core.guides.density_fit import TrainingRays, fit_mixture
from otdirectional._core.guides.descent import overlooked_points
from otdirectional._core.guides.plane_search import find_planes
from otdirectional._core.guides.tangent_planes import TangentPlanes
from otdirectional._core.methods.context import Context
from otdirectional._core.methods.sequential import levels as sdis
from otdirectional._core.methods.sequential.algorithm import sequential_pass
from otdirectional._core.protocols import FEW_INPUTS, Array, Model
from otdirectional._core.tracing.rays import Rays
from otdirectional._core.weights import effective_size

from .exploration import Exploration

# The pass only guides, so its chains can be shorter than those of SDIS.
_CHAIN_LENGTH = 3
# A wider first level is cheaper up to this many inputs, but costs more levels among more.
_WIDE_SIGMA, _MOST_INPUTS_FOR_WIDE = 4.0, 5
# Chains are short, so a level knows only this share of what its effective size says.
_INDEPENDENT_SHARE = 0.7
# Planes may cost this many times the pass, or this many finite differences if that is more.
_PLANE_BUDGET, _LEAST_DIFFERENCES = 2, 30
# With fewer first-level rays per plane, more regions are unseen: the rays double, a few times.
_RAYS_PER_PLANE, _MOST_DOUBLINGS = 8, 3
# A region this much further than the reliability index can still hold a tenth of the probability.
_RELEVANT_DISTANCE = 0.5
# A guess is incomplete if it leaves more than this share of the first level unexplained.
_MOST_UNEXPLAINED = 0.2
# A guess from an earlier search halves the first level, down to this.
_SMALLEST_LEVEL = 10


@dataclass(frozen=True)
class Guess:
    """What the user knows. ``explored`` says that it came from a search of the whole space."""

    planes: TangentPlanes
    training: TrainingRays
    explored: bool


def first_exploration(
    context: Context, guess: Guess | None, size: int
) -> tuple[Exploration, Estimate | None]:
    """With a guess, the first level alone looks for the regions that the guess left out."""
    if guess is None:
        return explore(context, Exploration.none(context.model.dimension), size)
    rays = max(size // 2, _SMALLEST_LEVEL) if guess.explored else size
    known = Exploration(guess.planes, (guess.training,))
    known, rough = explore(context, known, rays, first_level_only=True)
    if rough is None or known.estimates or known.unexplained <= _MOST_UNEXPLAINED:
        return known, rough
    return explore(context, known, size)


def explore(
    context: Context, known: Exploration, size: int, first_level_only: bool = False
) -> tuple[Exploration, Estimate | None]:
    """Add one pass of SDIS to what is known. Its last estimate is None if nothing fails."""
    model, first_call = context.model, context.model.calls
    stages = list(islice(_pass(context, size), 1 if first_level_only else None))
    if not stages:
        return known, None
    last, training = stages[-1].estimate, _training_rays(stages)
    if stages[-1].final:
        known = replace(known, estimates=(*known.estimates, (last.probability, last.variance)))
        model.require(last.probability)
    if training.weights.any():
        known = replace(known, training=(*known.training, training))
    roots = np.vstack([stage.estimate.rays.boundary_points() for stage in stages])
    if model.dimension > FEW_INPUTS:
        budget = max(
            _PLANE_BUDGET * (model.calls - first_call), _LEAST_DIFFERENCES * model.dimension
        )
        heaviest_first = roots[np.argsort(-training.weights, kind="stable")]
        planes = _planes_of_all_regions(context, known, heaviest_first, size, budget)
        unexplained = float(np.mean(~planes.explains(roots[:size])))
        known = replace(known, planes=planes, unexplained=unexplained)
    known = _with_overlooked_regions(model, known, stages[0].promising, roots)
    return _with_first_level(known, stages[0].estimate.rays, context.rng), last


def _pass(context: Context, size: int) -> Iterator[sdis.Stage]:
    wide = context.model.dimension <= _MOST_INPUTS_FOR_WIDE
    sigma = _WIDE_SIGMA if wide else sdis.Settings.sigma
    return sequential_pass(context, sdis.Settings(size, sigma, _CHAIN_LENGTH, lengthen=False))


def _training_rays(stages: list[sdis.Stage]) -> TrainingRays:
    """Every level's rays, weighted for width 1."""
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


def _planes_of_all_regions(
    context: Context, known: Exploration, roots: Array, size: int, budget: int
) -> TangentPlanes:
    """Many planes for few rays mean that more regions are unseen, so look again."""
    planes, distance = known.planes, reliability_index(known.probability)
    for doublings in range(_MOST_DOUBLINGS + 1):
        planes = find_planes(context.model, planes, roots, distance, budget, context.rng)
        seen = size * 2**doublings
        if len(planes) * _RAYS_PER_PLANE <= seen or doublings == _MOST_DOUBLINGS:
            break
        stage = next(_pass(context, seen), None)
        if stage is None:
            break
        roots = stage.estimate.rays.boundary_points()[np.argsort(-stage.estimate.rays.share)]
    return planes


def _with_overlooked_regions(
    model: Model, known: Exploration, promising: Array, roots: Array
) -> Exploration:
    roots = np.vstack([roots, known.planes.normals * known.planes.distances[:, None]])
    missed = overlooked_points(model, promising, roots, known.distance() + _RELEVANT_DISTANCE)
    planes = known.planes.merged(TangentPlanes.through(missed))
    return replace(known, planes=planes, overlooked=(*known.overlooked, *missed))


def _with_first_level(known: Exploration, rays: Rays, rng: np.random.Generator) -> Exploration:
    """The first level is the only one that resampling cannot have robbed of a region."""
    training = TrainingRays.counting_as(len(rays), rays.directions, np.ones(len(rays)))
    fitted = fit_mixture(training, known.basis(), known.distance() / 2, rng)
    return replace(known, first_level=fitted)
