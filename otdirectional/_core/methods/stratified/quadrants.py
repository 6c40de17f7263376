"""Quadrant strata of the sphere, and the statistic T_k."""

from collections.abc import Callable

import numpy as np

from otdirectional._core.protocols import Array

Increasing = Callable[[Array], Array]


def quadrant_of(directions: Array, axes: Array) -> Array:
    """Quadrant numbers: bit j is set when coordinate ``axes[j]`` is positive."""
    return (directions[:, axes] > 0) @ (1 << np.arange(len(axes)))


def quadrant_signs(quadrants: Array, axes: int) -> Array:
    return 2.0 * ((quadrants[:, None] >> np.arange(axes)) & 1) - 1


def fold(half_sets: Array, axes: Array, quadrants: Array) -> Array:
    """Reflect each set of uniform directions into its quadrant, where they are uniform too."""
    folded = half_sets.copy()
    folded[:, :, axes] = np.abs(folded[:, :, axes]) * quadrant_signs(quadrants, len(axes))[:, None]
    return folded.reshape(-1, half_sets.shape[2])


def rotate(points: Array, orientation: Array | None, back: bool = False) -> Array:
    """The smallest rotation that takes a quadrant's bisector to ``orientation``, or its inverse."""
    if orientation is None:
        return points
    end = orientation / np.linalg.norm(orientation)
    start = np.where(end < 0, -1.0, 1.0) / np.sqrt(len(end))
    if back:
        start, end = end, start
    middle = start + end
    turned = points - np.outer(points @ middle, middle) / (1 + start @ end)
    return turned + 2 * np.outer(points @ start, end)


def t_statistic(probabilities: Array, f: Increasing) -> Array:
    """T_k of Munoz Zuniga and co-authors, from the probability of failing in each quadrant.

    ``probabilities`` has the shape (..., 2 ** axes), and the statistic (..., axes).
    """
    *samples, quadrants = probabilities.shape
    values = f(probabilities)
    columns = []
    for k in range(quadrants.bit_length() - 1):
        # The axis of length 2 is bit k of the quadrant's number.
        table = values.reshape(*samples, -1, 2, 2**k)
        columns.append(np.abs(table[..., 1, :] - table[..., 0, :]).sum(axis=(-2, -1)))
    return np.stack(columns, axis=-1)


def half_space_statistic(directions: Array, shares: Array, f: Increasing) -> Array:
    """T_k of each input if it were the only one, of shape (..., inputs)."""
    return np.asarray(np.abs(f(shares @ (directions > 0)) - f(shares @ (directions <= 0))))


def screened_t_statistic(directions: Array, shares: Array, kept: int, f: Increasing) -> Array:
    """T_k among the ``kept`` most promising inputs; for the others, its half-space lower bound.

    ``shares`` has the shape (..., rays), and the statistic (..., inputs).
    """
    rows = np.atleast_2d(shares)
    statistic = half_space_statistic(directions, rows, f)
    axes = largest(statistic, kept)
    subsets, subset_of_row = np.unique(axes, axis=0, return_inverse=True)
    quadrants = np.array([quadrant_of(directions, subset) for subset in subsets])
    exact = t_statistic(sums_by_quadrant(quadrants[subset_of_row.ravel()], rows, 2**kept), f)
    least = exact.min(axis=1)
    weakest = np.take_along_axis(statistic, axes, axis=1).min(axis=1)
    # A convex f makes it no bound, and an input left out must not overtake those kept.
    overtaken = least < weakest
    statistic[overtaken] *= (least[overtaken] / weakest[overtaken])[:, None]
    np.put_along_axis(statistic, axes, exact, axis=1)
    return statistic.reshape(*shares.shape[:-1], -1)


def sums_by_quadrant(quadrants: Array, shares: Array, count: int) -> Array:
    """Sum ``shares`` (samples, rays) by their ``quadrants``, into shape (samples, count)."""
    cells = quadrants + count * np.arange(len(quadrants))[:, None]
    sums = np.bincount(cells.ravel(), shares.ravel(), count * len(quadrants))
    return sums.astype(float).reshape(-1, count)


def largest(statistic: Array, count: int) -> Array:
    """Indices of the largest values along the last axis, in increasing order of index."""
    return np.sort(np.argsort(-statistic, kind="stable")[..., :count])
