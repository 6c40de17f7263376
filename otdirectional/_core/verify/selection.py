"""Selects the checks among a pool's points, and gives each its Horvitz-Thompson weight."""

import numpy as np

from otdirectional._core.protocols import Array

# This share of the checks goes anywhere in the pool, however sure the prediction is there.
_ANYWHERE = 0.05
# If fewer checks than this share have a value, the run warns, and their weights grow no further.
_LEAST_ANSWERED = 0.5


def selection_probabilities(preference: Array) -> Array:
    """Return each point's expected share of the checks, which is never zero.

    ``preference``, of shape (pool,), adds up to 1. The learner chooses it freely: it changes only
    the variance.
    """
    return (1 - _ANYWHERE) * preference + _ANYWHERE / len(preference)


def selected_rows(selection: Array, order: Array, count: int, rng: np.random.Generator) -> Array:
    """Return the pool's rows of ``count`` checks, of shape (count,). A row may come several times.

    The rows are laid out in the given ``order``, each as long as its ``selection`` probability.
    That line is cut into ``count`` equal strata, and one place is drawn in each. So row i is
    selected ``count * selection[i]`` times on average, whatever the order.
    """
    edges = np.cumsum(selection[order])
    places = (rng.random(count) + np.arange(count)) / count * edges[-1]
    ranks = np.minimum(np.searchsorted(edges, places), len(order) - 1)
    return np.asarray(order[ranks])


def horvitz_thompson_weights(pool_weights: Array, selection: Array) -> Array:
    """Return the weight that each point of the pool has if it becomes a check, of shape (pool,).

    For any values y, the checks' mean of weight times y is on average the pool's own mean of
    ``pool_weights`` times y: the selection probability cancels.
    """
    return np.asarray(pool_weights / (len(pool_weights) * selection))


def response_factors(is_answered: Array) -> Array:
    """Return for how many checks each one stands, of shape (checks,): 1 if all have a value.

    A check at which the model gave no value counts for none, and the others share its place. That
    is unbiased only if values are missing at random, and if at least half of the checks have one.
    """
    return np.asarray(is_answered / max(is_answered.mean(), _LEAST_ANSWERED))
