"""Starting clusters for the mixture fits."""

import numpy as np
from scipy.spatial.distance import cdist

from otdirectional._core.protocols import Array

# Keeping the best of a few candidates seldom leaves a cluster without a seed.
_CANDIDATES = 4
# Below this mean squared distance, every point already coincides with a seed.
_COINCIDENT = 1e-14


def seed_clusters(points: Array, weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Labels of at most ``count`` clusters, by greedy weighted k-means++ seeding."""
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
        labels[best < distance], distance = label, best
    return labels
