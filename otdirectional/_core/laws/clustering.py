"""Seeds the clusters of a mixture, and refines them by expectation-maximisation."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from otdirectional._core.protocols import TINY, Array

# Keeping the best of a few candidates seldom leaves a cluster without a seed.
_CANDIDATES = 4
# Below this mean squared distance, every point already coincides with a seed.
_COINCIDENT = 1e-14


_Fit = TypeVar("_Fit")


def expectation_maximisation(
    points: Array,
    weights: Array,
    count: int,
    maximise: Callable[[Array], tuple[_Fit, Array]],
    iterations: int,
    rng: np.random.Generator,
) -> tuple[_Fit, Array]:
    """Fit at most ``count`` components to weighted points of shape (rows, dimension).

    ``maximise`` sets the components' shape. It takes the memberships, of shape (rows, components),
    and returns its fit with the log of each weighted component's density at each point. The result
    is the last fit, and the memberships that follow from it.
    """
    labels = seed_clusters(points, weights, count, rng)
    # A positive membership keeps an empty cluster from dividing by zero.
    membership = np.eye(labels.max() + 1)[labels] + TINY
    for _ in range(iterations if labels.any() else 1):
        fit, log_joint = maximise(membership)
        membership = softmax(log_joint, axis=1) + TINY
    return fit, membership


def seed_clusters(points: Array, weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Label each point with one of at most ``count`` clusters, by weighted k-means++."""
    labels = np.zeros(len(points), dtype=np.intp)
    first = rng.choice(len(points), p=weights / weights.sum())
    distance = cdist(points[[first]], points, "sqeuclidean")[0]
    for label in range(1, count):
        pull = weights * distance
        if pull.sum() <= _COINCIDENT * weights.sum():
            break
        candidates = rng.choice(len(points), _CANDIDATES, p=pull / pull.sum())
        trials = np.minimum(cdist(points[candidates], points, "sqeuclidean"), distance)
        best = trials[np.argmin(trials @ weights)]
        labels[best < distance] = label
        distance = best
    return labels
