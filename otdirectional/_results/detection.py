"""What a guided run could have missed, as a probability and in words."""

import numpy as np

from otdirectional._core.engine.guidance import Guidance
from otdirectional._core.engine.search import detection_probability

_REGION = (
    "What the run could have missed: had there been another failure region of probability {:.1e}, "
    "behind a plane in a random direction, some point would have met it in {} runs of 100{}. "
    "Regions of other shapes, such as corners and pockets, are met less often. To look harder, "
    "raise {}."
)
_IN_ONE_STATE = ", or more, in whichever of the visited states it lay"
_CUT_SEARCH = "the budget, which left the search {} points short"
_UNVISITED = (
    "The model was never called in states of a total probability of {:.1e}. There the estimate "
    "rests on the surrogate and on the chance of a check, and could be short by at most that much."
)


def detection(guidance: Guidance, probability: float) -> float:
    """Return the least chance of meeting such a region, in a visited state that can hold it."""
    assert guidance.points is not None
    if not guidance.scenarios or guidance.levels is None:
        return detection_probability(guidance.points, probability)
    states = np.unique(guidance.levels, axis=0)
    chances = [
        detection_probability(guidance.points[(guidance.levels == one).all(axis=1)], share)
        for one, share in zip(states, probability / guidance.scenarios.weights(states), strict=True)
        if share < 1
    ]
    return min(chances, default=0.0)


def detection_notes(guidance: Guidance, probability: float) -> list[str]:
    """Say how likely a region of this probability was to be met, and which states were not."""
    runs = min(int(100 * detection(guidance, probability)), 99)
    remedy = _CUT_SEARCH.format(guidance.unsearched) if guidance.unsearched else "setSearchSize"
    where = _IN_ONE_STATE if guidance.scenarios else ""
    notes = [_REGION.format(probability, runs, where, remedy)]
    if guidance.scenarios and guidance.levels is not None:
        unvisited = guidance.scenarios.weight_beside(np.unique(guidance.levels, axis=0))
        notes += [_UNVISITED.format(unvisited)] if unvisited else []
    return notes
