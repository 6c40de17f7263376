"""Reads what the user already knows of the failure set."""

from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from otdirectional._core.geometry.density_fit import TrainingRays
from otdirectional._core.geometry.tangent_planes import TangentPlanes
from otdirectional._core.methods.importance.exploring import RAYS_PER_GUESS, Guess
from otdirectional._core.protocols import Array
from otdirectional._core.weights import effective_size
from otdirectional._model.laws.inputs import InputSpace
from otdirectional._results.density import DirectionalDensity
from otdirectional._results.importance import ImportanceResult
from otdirectional._results.result import DirectionalResult

# A design point nearer than this has no direction.
_AT_THE_ORIGIN = 1e-9


def read_density(density: Any, space: InputSpace) -> dict[str, Any]:
    """Check the ``density`` argument, and return it in a form that can be stored."""
    if isinstance(density, ImportanceResult):
        density = density.getDensity()
    if isinstance(density, DirectionalDensity):
        data = density._state()
        dimension = density.getDimension()
    elif isinstance(density, DirectionalResult):
        rays = density._failing_rays()
        data = {"directions": rays.directions, "shares": rays.share}
        dimension = rays.directions.shape[1]
    else:
        points = _design_points(density)
        data = {"points": points}
        dimension = points.shape[1]
    if dimension != space.dimension:
        raise ValueError(
            f"The density has dimension {dimension}, but the event has {space.dimension} inputs."
        )
    return data


def as_guess(data: dict[str, Any], space: InputSpace, rng: np.random.Generator) -> Guess | None:
    """Return the guess of a stored density, or None if it has only design points at the origin."""
    if "directions" in data:
        rays = min(effective_size(data["shares"]), RAYS_PER_GUESS)
        training = TrainingRays.counting_as(rays, data["directions"], data["shares"])
        return Guess(TangentPlanes.none(space.dimension), training, explored=True)
    if "points" in data:
        points = data["points"][np.linalg.norm(data["points"], axis=1) > _AT_THE_ORIGIN]
        if not len(points):
            return None
        planes = TangentPlanes.through(space.from_spherical(points))
        mixture = planes.mixture(float(planes.distances.min()))
    else:
        # The planes were exact for another event.
        planes, mixture = data["leads"], data["focus"]
        planes = replace(planes, exact=np.zeros(len(planes), dtype=bool))
    return Guess.around(planes, mixture, "points" not in data, rng)


def _design_points(density: Any) -> Array:
    if isinstance(density, ot.MultiFORMResult):
        density = list(density.getFORMResultCollection())
    if isinstance(density, ot.AnalyticalResult):
        density = [density]
    if isinstance(density, list | tuple):
        density = [
            item.getStandardSpaceDesignPoint() if isinstance(item, ot.AnalyticalResult) else item
            for item in density
        ]
    try:
        points = np.array(density, dtype=float)
    except (TypeError, ValueError):
        points = np.array(0.0)
    if points.ndim not in (1, 2):
        raise TypeError(
            "The density must be a FORMResult, a MultiFORMResult, design points of one dimension, "
            f"a result of this module or a DirectionalDensity, not {type(density).__name__}."
        )
    if not points.size or not np.isfinite(points).all():
        raise ValueError("The density needs at least one design point, with finite coordinates.")
    return np.atleast_2d(points)
