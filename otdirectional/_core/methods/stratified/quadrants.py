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
    """T_k of Munoz Zuniga and co-authors, from the probability of failing in each quadrant."""
    axes = len(probabilities).bit_length() - 1
    # In C order the last axis of the table is bit 0.
    table = f(probabilities).reshape((2,) * axes)
    return np.array([np.abs(np.diff(table, axis=axes - 1 - k)).sum() for k in range(axes)])


def screened_t_statistic(directions: Array, shares: Array, kept: int, f: Increasing) -> Array:
    """T_k among the ``kept`` most promising inputs; for the others, its half-space lower bound."""
    positive, negative = shares @ (directions > 0), shares @ (directions <= 0)
    statistic = np.abs(f(positive) - f(negative))
    axes = largest(statistic, kept)
    probabilities = np.bincount(quadrant_of(directions, axes), shares, 2 ** len(axes))
    exact, weakest = t_statistic(probabilities.astype(float), f), statistic[axes].min()
    if exact.min() < weakest:
        # A convex f makes it no bound, and an input left out must not overtake those kept.
        statistic *= exact.min() / weakest
    statistic[axes] = exact
    return statistic


def largest(statistic: Array, count: int) -> Array:
    """Indices of the largest values, in increasing order of index."""
    return np.sort(np.argsort(-statistic, kind="stable")[:count])
