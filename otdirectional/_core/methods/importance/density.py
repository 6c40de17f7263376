"""The density that directions are drawn from: a fit, the tangent planes, and defensive parts."""

from dataclasses import replace

import numpy as np

from otdirectional._core.estimates.batches import Batch
from otdirectional._core.geometry.density_fit import TrainingRays, fit_mixture
from otdirectional._core.laws.von_mises import Mixture
from otdirectional._core.protocols import Array
from otdirectional._core.tracing.complement import NEARLY_CERTAIN
from otdirectional._core.weights import effective_size

from .state import State

# A widened copy of the fit gets this share, to cover the tails.
_WIDE = 0.10
# The first level's density gets this share, since it may have regions that the fit has lost.
_FIRST_LEVEL = 0.06
# The uniform law gets this share, whose inverse bounds every weight.
_UNIFORM = 0.04
# The wide component covers the tails of a fit whose concentration is too high by this factor.
_WIDENING = 3.0
# Each batch gives the tangent planes one of these shares, and the fit the rest.
_PLANE_SHARES = (0.08, 0.25, 0.5, 0.75, 0.95)
# One heavy ray shrinks the effective size, yet it is the very thing to learn from. So the rays
# count as at least this share of their number.
_LEAST_EFFECTIVE_SHARE = 0.15


def sampled_training_rays(state: State) -> tuple[TrainingRays, ...]:
    """The rays drawn for the estimate, as data for the next fit."""
    batch = state.batch
    found = state.estimate.rays
    if state.fallback and found.share.any():
        return (TrainingRays.counting_as(len(found), found.directions, found.share),)
    if batch is None or not len(batch.rays):
        return ()
    shares = batch.rays.share * state.batch_weights[batch.unit]
    rays = max(effective_size(shares), _LEAST_EFFECTIVE_SHARE * len(batch.values))
    return (TrainingRays.counting_as(rays, batch.rays.directions, shares),)


def refit(state: State, rng: np.random.Generator) -> State:
    """Fit a mixture to all the failing rays so far."""
    parts = state.exploration.training + sampled_training_rays(state)
    if not parts:
        return replace(state, fitted=None)
    fitted = fit_mixture(TrainingRays.join(parts), state.exploration.basis(), state.distance, rng)
    return replace(state, fitted=fitted)


def main_density(state: State) -> Mixture:
    """The fit, blended with one component per tangent plane."""
    planes = state.exploration.planes
    share = state.plane_share
    fitted = state.fitted or Mixture.uniform(state.exploration.dimension)
    if not len(planes):
        return fitted
    return Mixture.blend([(1 - share, fitted), (share, planes.mixture(state.distance))])


def sampling_density(state: State) -> Mixture:
    """The main density with its defensive components."""
    uniform = Mixture.uniform(state.exploration.dimension)
    if state.exploration.probability > NEARLY_CERTAIN:
        # Nearly all directions fail, so weights would only add noise.
        return uniform
    main = main_density(state)
    return Mixture.blend(
        [
            (1 - _WIDE - _FIRST_LEVEL - _UNIFORM, main),
            (_WIDE, main.widened(_WIDENING)),
            (_FIRST_LEVEL, state.exploration.first_level or uniform),
            (_UNIFORM, uniform),
        ]
    )


def best_plane_share(state: State, batch: Batch, weights: Array) -> float:
    """Return the planes' share that would have given this fresh batch the least variance."""
    if not len(state.exploration.planes) or not len(batch.rays):
        return state.plane_share
    log_terms = 2 * np.log(batch.rays.share) - np.log(weights[batch.unit])

    def log_second_moment(share: float) -> float:
        density = sampling_density(replace(state, plane_share=share))
        return float(np.logaddexp.reduce(log_terms - density.log_ratio(batch.rays.directions)))

    return min(_PLANE_SHARES, key=log_second_moment)
