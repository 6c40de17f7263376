"""The default root search: all rays in lock step, each as far as its probability deserves."""

import numpy as np

from .protocols import Array
from .radial import RadialLaw
from .table import RayTable, Stretches

_MAX_ITERATIONS = 60
_FREE_ITERATIONS = 8
# A stretch lighter than this share of the average ray is resolved as if it weighed that much.
_LIGHT_STRETCH = 0.25


def locate_stretches(
    table: RayTable, law: RadialLaw, log_weights: Array, tolerance: float
) -> Stretches:
    """Refine the roots until the mass of each anchored stretch is right to ``tolerance``.

    Each iteration is one model call over the unfinished brackets. All state is in the table,
    so after more points are added a second search pays only for the brackets that changed.
    """
    for iteration in range(_MAX_ITERATIONS + 1):
        inner = table.crossings()
        roots, nearest, smooth = _interpolate(table, inner)
        stretches, anchored = table.stretches(roots)
        if iteration == _MAX_ITERATIONS or not len(inner):
            break
        lower, upper = table.radius[inner], table.radius[inner + 1]
        # On a smooth margin the last step bounds the error; otherwise only the bracket does.
        log_error = law.log_mass(
            np.where(smooth, np.minimum(roots, nearest), lower),
            np.where(smooth, np.maximum(roots, nearest), upper),
        )
        log_scale = _log_scale(stretches, anchored, law, log_weights, table.size)
        owner = np.searchsorted(table.failing_runs()[1], inner)
        unfinished = log_error > np.log(tolerance) + log_scale[owner]
        unfinished &= upper - lower > 1e-12 * upper
        if not unfinished.any():
            break
        if iteration >= _FREE_ITERATIONS and iteration % 2:
            roots = (lower + upper) / 2
        # Aiming slightly off keeps a linear margin from returning exact, hence suspect, ties.
        width = upper - lower
        trial = np.clip(roots + 1e-6 * width, lower + 1e-4 * width, upper - 1e-4 * width)
        table.evaluate(table.ray[inner][unfinished], trial[unfinished])
    return stretches[anchored]


def guess_stretches(table: RayTable) -> Stretches:
    """The anchored stretches as interpolation alone puts them, at no cost in calls."""
    stretches, anchored = table.stretches(_interpolate(table, table.crossings())[0])
    return stretches[anchored]


def _log_scale(
    stretches: Stretches, anchored: Array, law: RadialLaw, log_weights: Array, rays: int
) -> Array:
    """The mass against which the error of each stretch is judged."""
    log_mass = law.log_mass(stretches.lower, stretches.upper)
    with np.errstate(divide="ignore"):
        # Near a probability of one it is the complement that must be accurate.
        log_mass = np.minimum(log_mass, np.log(-np.expm1(log_mass)))
    log_weight = log_weights[stretches.ray]
    log_mean = np.logaddexp.reduce((log_mass + log_weight)[anchored], initial=-np.inf)
    log_floor = log_mean + np.log(_LIGHT_STRETCH / rays) - log_weight
    return np.where(anchored, np.maximum(log_mass, log_floor), np.inf)


def _interpolate(table: RayTable, inner: Array) -> tuple[Array, Array, Array]:
    """Best root of each bracket, its nearest evaluated radius, and whether to trust the step.

    The step is inverse quadratic when Chandrupatla's (1997) test finds the three points
    consistent with a monotone parabola, linear with two points only, and otherwise a bisection.
    """
    radius, margin = table.radius, table.margin
    inner_is_best = np.abs(margin[inner]) <= np.abs(margin[inner + 1])
    a = np.where(inner_is_best, inner, inner + 1)
    b = np.where(inner_is_best, inner + 1, inner)
    has_a, has_b = _continues(table, a, 2 * a - b), _continues(table, b, 2 * b - a)
    best = a
    # The third point extends the better end if it can, else the other.
    swap = ~has_a & has_b
    a, b = np.where(swap, b, a), np.where(swap, a, b)
    has_third = has_a | has_b
    c = np.where(has_third, 2 * a - b, a)
    xa, xb, xc, fa, fb, fc = radius[a], radius[b], radius[c], margin[a], margin[b], margin[c]
    with np.errstate(all="ignore"):
        xi, phi = (xa - xb) / (xc - xb), (fa - fb) / (fc - fb)
        quadratic = fa / (fb - fa) * (fc / (fb - fc))
        quadratic += (xc - xa) / (xb - xa) * (fa / (fc - fa)) * (fb / (fc - fb))
        linear = fa / (fa - fb)
        parabolic = has_third & (phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi)
    step = np.where(parabolic, quadratic, np.where(has_third, 0.5, linear))
    usable = np.isfinite(fa) & np.isfinite(fb) & np.isfinite(step) & ~_on_plateau(table, best)
    step = np.where(usable, np.clip(step, 0.0, 1.0), 0.5)
    return xa + step * (xb - xa), radius[best], parabolic & usable


def _continues(table: RayTable, row: Array, beyond: Array) -> Array:
    """Whether row ``beyond`` exists, on the same ray and the same side of the limit state."""
    inside = np.clip(beyond, 0, len(table.ray) - 1)
    same_side = (table.margin[inside] <= 0) == (table.margin[row] <= 0)
    return (inside == beyond) & (table.ray[inside] == table.ray[row]) & same_side


def _on_plateau(table: RayTable, rows: Array) -> Array:
    """Whether a margin is zero or was met twice: it then says nothing of the root's distance."""
    seen = np.sort(table.margin[table.radius > 0])
    values = table.margin[rows]
    repeats = np.searchsorted(seen, values, "right") - np.searchsorted(seen, values, "left")
    return (table.radius[rows] > 0) & ((repeats > 1) | (np.abs(values) < 1e-300))
