"""The default root search: all rays in lock step, each as far as its probability deserves."""

import numpy as np

from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.protocols import TINY, Array

from .parts import deciding_columns
from .table import RayTable, Stretches

# In this many steps, bisection alone exhausts a float's digits.
_MAX_ITERATIONS = 60
# After this many steps interpolation is too slow, so every other step bisects.
_FREE_ITERATIONS = 8
# A bracket this narrow, relative to its radius, is at the limit of rounding.
_NARROWEST = 1e-12
# A stretch lighter than this share of the average ray is resolved as if it weighed that much.
_LIGHT_STRETCH = 0.25
# Interpolation converges so fast that a step is at least this many times the error it leaves.
_STEP_OVER_ERROR = 8.0
# The radial density can climb steeply, so a step's mass is measured this many steps to each side.
_STEPS_MEASURED = 2
# A step is slow if it leaves more than this share of the margin.
_SLOW_CONTRACTION = 0.3
# With a larger share of slow steps, only bisection is trusted.
_SLOW_SHARE = 0.25
# This many steps are taken just to check convergence, which fails where the margin is flat.
_STEPS_CHECKED = 6
# A step shorter than this share of its bracket is hidden by _AIM_OFF and _END_CLEARANCE.
_SHORTEST_CHECKED_STEP = 3e-4
# Trials are shifted by this share of their bracket. Otherwise a linear margin would give exact
# zeros, which look like a plateau.
_AIM_OFF = 1e-6
# A trial stays this share of its bracket from both ends, so that the bracket always shrinks.
_END_CLEARANCE = 1e-4
# Points are rounded before the model sees them, so radii this close may be one.
_SAME_RADIUS = 1e-5


def locate_stretches(
    table: RayTable, law: RadialLaw, log_weights: Array, tolerance: float, verify: bool = True
) -> Stretches:
    """Refine the roots until the mass of each anchored stretch is right to ``tolerance``.

    Each iteration is one model call over the unfinished brackets. All state is in the table,
    so after more points are added a second search pays only for the brackets that changed.
    Without ``verify``, steps are trusted to converge, which is enough for an exploration.
    """
    for iteration in range(_MAX_ITERATIONS + 1):
        inner = table.crossings()
        columns = deciding_columns(table, inner)
        roots, best, smooth = _interpolate(table, inner, columns)
        stretches, anchored = table.stretches(roots)
        if iteration == _MAX_ITERATIONS or not len(inner):
            break
        lower, upper = table.radius[inner], table.radius[inner + 1]
        step = np.abs(roots - table.radius[best])
        width = upper - lower
        log_error = _log_error(law, roots, np.where(smooth, step, np.inf), lower, upper)
        owner = np.searchsorted(table.failing_runs()[1], inner)
        log_scale = _log_scale(stretches, anchored, law, log_weights, table.size)[owner]
        unfinished = (log_error > np.log(tolerance) + log_scale) & (width > _NARROWEST * upper)
        unfinished &= np.abs(table.values[best, columns]) >= table.resolution
        checkable = smooth & (step > _SHORTEST_CHECKED_STEP * width) & np.isfinite(log_scale)
        checkable &= verify and not table.resolution
        unfinished[_steps_to_check(table, checkable, unfinished)] = True
        if not unfinished.any():
            break
        if iteration >= _FREE_ITERATIONS and iteration % 2:
            roots = (lower + upper) / 2
        clearance = _END_CLEARANCE * width
        trial = np.clip(roots + _AIM_OFF * width, lower + clearance, upper - clearance)
        before = table.values[best, columns][checkable & unfinished]
        rays = table.ray[inner][unfinished]
        after = table.evaluate(rays, trial[unfinished], columns=columns[unfinished])
        contractions = np.abs(after[checkable[unfinished]] / before)
        table.contractions = np.append(table.contractions, contractions)
    return stretches[anchored]


def guess_stretches(table: RayTable) -> Stretches:
    """The anchored stretches as interpolation alone puts them, at no cost in calls."""
    inner = table.crossings()
    roots = _interpolate(table, inner, deciding_columns(table, inner))[0]
    stretches, anchored = table.stretches(roots)
    return stretches[anchored]


def _log_error(law: RadialLaw, roots: Array, step: Array, lower: Array, upper: Array) -> Array:
    """The mass in doubt at each root. A trusted ``step`` bounds it; an infinite one does not."""
    reach = _STEPS_MEASURED * step
    log_mass = law.log_mass(np.maximum(roots - reach, lower), np.minimum(roots + reach, upper))
    trusted = np.isfinite(step)
    return log_mass - np.where(trusted, np.log(2 * _STEPS_MEASURED * _STEP_OVER_ERROR), 0.0)


def _steps_to_check(table: RayTable, checkable: Array, unfinished: Array) -> Array:
    """Finished brackets that take one more step, until enough steps have been seen to converge."""
    if len(table.contractions) and not unfinished.any():
        return np.empty(0, dtype=np.intp)
    wanted = _STEPS_CHECKED - len(table.contractions) - np.count_nonzero(checkable & unfinished)
    return np.flatnonzero(checkable & ~unfinished)[: max(int(wanted), 0)]


def _log_scale(
    stretches: Stretches, anchored: Array, law: RadialLaw, log_weights: Array, rays: int
) -> Array:
    """The mass against which the error of each stretch is judged."""
    log_mass = law.log_mass(stretches.lower, stretches.upper)
    log_rarer = _rarer_side(log_mass)
    log_weight = log_weights[stretches.ray]

    def log_mean(values: Array) -> Array:
        return np.logaddexp.reduce((values + log_weight)[anchored], initial=-np.inf) - np.log(rays)

    # The accuracy follows the mean over all rays, so a ray that fails almost whole needs no more.
    log_usual = np.maximum(log_mean(log_rarer), _rarer_side(log_mean(log_mass)))
    log_floor = log_usual + np.log(_LIGHT_STRETCH) - log_weight
    return np.where(anchored, np.maximum(log_rarer, log_floor), np.inf)


def _rarer_side(log_mass: Array) -> Array:
    """Return the lesser of a mass and its complement, which is the one that must be accurate."""
    with np.errstate(divide="ignore"):
        return np.minimum(log_mass, np.log(-np.expm1(np.minimum(log_mass, 0.0))))


def _interpolate(table: RayTable, inner: Array, columns: Array) -> tuple[Array, Array, Array]:
    """Best root of each bracket, the row of its smaller margin, and whether to trust the step.

    The step is inverse quadratic when Chandrupatla's (1997) test finds the three points
    consistent with a monotone parabola, linear with two points only, and otherwise a bisection.
    Each bracket is interpolated in its own one of the table's ``columns``.
    """
    radius, values = table.radius, table.values
    inner_is_best = np.abs(values[inner, columns]) <= np.abs(values[inner + 1, columns])
    best = np.where(inner_is_best, inner, inner + 1)
    other = np.where(inner_is_best, inner + 1, inner)
    # The third point may lie beyond either end: a kink often spoils just one of them.
    a, b = np.stack([best, other]), np.stack([other, best])
    has_third = _continues(table, a, 2 * a - b, columns)
    c = np.where(has_third, 2 * a - b, a)
    xa, xb, xc = radius[a], radius[b], radius[c]
    fa, fb, fc = values[a, columns], values[b, columns], values[c, columns]
    with np.errstate(all="ignore"):
        xi, phi = (xa - xb) / (xc - xb), (fa - fb) / (fc - fb)
        step = fa / (fb - fa) * (fc / (fb - fc))
        step += (xc - xa) / (xb - xa) * (fa / (fc - fa)) * (fb / (fc - fb))
        quadratic = xa + step * (xb - xa)
        linear = (xa + fa / (fa - fb) * (xb - xa))[0]
        valid = has_third & (phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi)
    lower, upper = radius[inner], radius[inner + 1]
    middle = (lower + upper) / 2
    roots = np.select([*valid, ~has_third.any(axis=0)], [*quadratic, linear], middle)
    usable = np.isfinite(fb).all(axis=0) & np.isfinite(roots) & ~_on_plateau(table, best, columns)
    slow_steps = np.count_nonzero(table.contractions > _SLOW_CONTRACTION)
    usable &= slow_steps <= 1 + _SLOW_SHARE * len(table.contractions)
    roots = np.where(usable, np.clip(roots, lower, upper), middle)
    # No further step will be taken, and the best point is as near as noise allows.
    roots = np.where((np.abs(fa[0]) < table.resolution) & np.isfinite(linear), linear, roots)
    # A parabola from the other side cannot see the margin level off next to the best point.
    return roots, best, valid[0] & usable


def _continues(table: RayTable, row: Array, beyond: Array, columns: Array) -> Array:
    """Whether row ``beyond`` exists, on the same ray and the same side of the limit state."""
    inside = np.clip(beyond, 0, len(table.ray) - 1)
    value = table.values[inside, columns]
    same_side = np.where(table.values[row, columns] <= 0, value <= 0, value > 0)
    return (inside == beyond) & (table.ray[inside] == table.ray[row]) & same_side


def _on_plateau(table: RayTable, rows: Array, columns: Array) -> Array:
    """Whether a margin is zero or was met twice: it then says nothing of the root's distance."""
    order = np.lexsort((table.radius, table.margin))
    order = order[table.radius[order] > 0]
    if not len(order):
        return np.zeros(len(rows), dtype=bool)
    seen = table.margin[order]
    radii = table.radius[order]
    values = table.values[rows, columns]
    first, last = np.searchsorted(seen, values, "left"), np.searchsorted(seen, values, "right") - 1
    # Equal margins at one radius are symmetry, not a plateau.
    repeats = (last > first) & (radii[last] - radii[np.minimum(first, last)] > _SAME_RADIUS)
    return np.asarray((table.radius[rows] > 0) & (repeats | (np.abs(values) < TINY)))
