"""What the levels of discrete inputs that a run has hardly sampled can hide from an integral.

A sample variance cannot show a level that has no point. That does not matter to the probability,
but a derivative or another law can multiply the level's share by a million.
"""

import numpy as np

from otdirectional._core.protocols import Array
from otdirectional._core.weights import effective_size

from .integrals import Evidence

# A level with fewer effective clusters than this has no sample variance to speak of.
_FEW_CLUSTERS = 8
# By the rule of three, a level with no point may hold this many clusters' share of the event.
_UNSEEN_CLUSTERS = 3
# What is hidden may be this share of an answer, whose error is then widened to allow for it.
_MOST_HIDDEN = 0.5


def hidden_masses(evidence: Evidence, levels: Array, weights: Array) -> Array:
    """Return the probability of failure that each level of one input may hide, of shape (levels,).

    ``levels`` (points,) has the level of each point, and ``weights`` each level's probability.
    """
    sample = evidence.sample
    clusters = np.unique(sample.clusters, return_inverse=True)[1]
    masses = np.zeros((len(weights), clusters.max() + 1))
    np.add.at(masses, (levels, clusters), sample.weights)
    masses = np.abs(masses)
    unseen = _UNSEEN_CLUSTERS * evidence.probability / effective_size(masses.sum(axis=0))
    is_thin = [not own.any() or effective_size(own) < _FEW_CLUSTERS for own in masses]
    return np.asarray(is_thin * np.minimum(weights, unseen))


def hides_too_much(hidden: float, value: float, error: float) -> bool:
    """Return whether an integral and its standard error say nothing, beside what is ``hidden``."""
    return not hidden <= max(_MOST_HIDDEN * abs(value), error)
