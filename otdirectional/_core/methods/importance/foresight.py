"""Foresees what the search for every region would cost, before DIS spends anything on it."""

import numpy as np
from scipy import special

from otdirectional._core.estimates.estimate import Goal, reliability_index
from otdirectional._core.geometry.plane_search import (
    GRADIENTS_PER_ROUGH_REGION,
    Prober,
    distances_to_failure,
)
from otdirectional._core.geometry.unseen_regions import count_unseen_regions
from otdirectional._core.protocols import FEW_DIRECTIONS, Model

from .exploration import Exploration
from .fallback import can_fall_back, choose_estimator, fallback_calls
from .state import Estimator, State

# This many points count the regions to about 15 %, if they are too many.
_COUNTING_POINTS = 600
# Regions are counted only if this many planes are known, and more rough ones seem to be left. A
# single concave region leaves most points unexplained too, and would be counted as thousands.
_FEW_PLANES = 4
# Fewer will do if two normals have less than this cosine, and so belong to different regions.
_OTHER_REGION = 0.3


def is_dearer_than_fallback(prober: Prober, goal: Goal, known: Exploration) -> bool:
    """Whether the regions that have no plane yet would cost more calls than the fallback."""
    model = prober.model
    planes = known.planes
    if not (_is_worth_counting(known) and _can_count(model, known)):
        return False
    distances = distances_to_failure(model, planes)
    is_found = np.isfinite(distances)
    if not is_found.any():
        return False
    distances = distances[is_found]
    regions, shares = count_unseen_regions(prober, planes, distances, _COUNTING_POINTS)
    # Where some planes are exact the others are nearly so, hence a geometric mean of the two costs.
    gradients = GRADIENTS_PER_ROUGH_REGION ** (shares @ ~planes.exact[is_found])
    calls = regions * gradients * (model.dimension + 1)
    # Among so many regions, the exploration's own estimate is often ten times too low.
    counted = regions * special.ndtr(-shares @ distances)
    distance = float(np.fmin(reliability_index(counted), known.distance()))
    if calls <= fallback_calls(Estimator.SUBSET, distance, goal):
        return False
    return bool(calls > fallback_calls(choose_estimator(model, planes), distance, goal))


def has_uncounted_rough_regions(model: Model, known: Exploration) -> bool:
    """Whether most planes are rough, and too few of them seemed to be left for a count.

    A handful of planes can mislead in this, so a search that proves long should be counted later.
    """
    are_rough = bool(2 * np.count_nonzero(known.planes.exact) < len(known.planes))
    return are_rough and _can_count(model, known) and not _is_worth_counting(known)


def _can_count(model: Model, known: Exploration) -> bool:
    """Whether gradients are dear, and DIS could fall back."""
    are_dear = model.dimension > FEW_DIRECTIONS and model.origin > 0
    return are_dear and can_fall_back(model, State.after(known))


def _is_worth_counting(known: Exploration) -> bool:
    """Whether many rough planes may be left.

    Exact planes are left to the search: each costs one gradient and next to no ray, so the search
    itself sees in time whether they are too many.
    """
    rough = np.count_nonzero(~known.planes.exact)
    are_many_left = rough * known.unexplained > _FEW_PLANES * (1 - known.unexplained)
    normals = known.planes.normals
    are_several = len(normals) >= _FEW_PLANES or (normals @ normals.T < _OTHER_REGION).any()
    return bool(are_several and are_many_left)
