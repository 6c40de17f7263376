"""Starting clusters for the mixture fits."""

import numpy as np
from scipy.spatial.distance import cdist

from .protocols import Array


def seed_clusters(points: Array, weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Labels of at most ``count`` clusters, by greedy weighted k-means++ seeding."""
    labels = np.zeros(len(points), dtype=np.intp)
    first = rng.choice(len(points), p=weights / weights.sum())
    distance = cdist(points[[first]], points, "sqeuclidean")[0]
    for label in range(1, count):
        pull = weights * distance
        if pull.sum() <= 1e-14 * weights.sum():
            break
        candidates = rng.choice(len(points), 4, p=pull / pull.sum())
        trials = np.minimum(cdist(points[candidates], points, "sqeuclidean"), distance)
        best = trials[np.argmin(trials @ weights)]
        labels[best < distance], distance = label, best
    return labels
