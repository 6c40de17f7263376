"""Bisection, the secant method and Brent's method, run in lock step over many brackets."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from otdirectional._core.protocols import Array

from .table import Brackets

# This function gives the margins at some rays and radii, in one model call.
RayMargin = Callable[[Array, Array], Array]
Solver = Callable[[RayMargin, Brackets], tuple[Array, Array]]


@dataclass(frozen=True)
class Tolerances:
    """When a bracket is finished. ``calls`` caps the evaluations of each bracket."""

    absolute: float
    relative: float
    residual: float
    calls: int

    def width(self, radius: Array) -> Array:
        return self.absolute + (self.relative + 4 * np.finfo(float).eps) * np.abs(radius)

    def small(self, margin: Array) -> Array:
        # An exact zero can be a plateau of the failure set, so it is no proof of a root.
        return (np.abs(margin) <= self.residual) & (self.residual > 0)


def bisection(margin: RayMargin, brackets: Brackets, limits: Tolerances) -> tuple[Array, Array]:
    """Halve each bracket. Returns the roots, and which of them met the tolerances."""
    lower, upper = brackets.lower.copy(), brackets.upper.copy()
    lower_fails = brackets.lower_margin <= 0
    for _ in range(limits.calls):
        rows = np.flatnonzero(upper - lower > limits.width(upper))
        if not len(rows):
            break
        middle = (lower[rows] + upper[rows]) / 2
        value = margin(brackets.ray[rows], middle)
        inner = (value <= 0) == lower_fails[rows]
        small = limits.small(value)
        lower[rows[inner | small]] = middle[inner | small]
        upper[rows[~inner | small]] = middle[~inner | small]
    return (lower + upper) / 2, upper - lower <= limits.width(upper)


def secant(margin: RayMargin, brackets: Brackets, limits: Tolerances) -> tuple[Array, Array]:
    """Follow the line through the last two iterates, bisecting when it leaves the bracket."""
    return _dekker_brent(margin, brackets, limits, quadratic=False)


def brent(margin: RayMargin, brackets: Brackets, limits: Tolerances) -> tuple[Array, Array]:
    """Brent (1973): inverse quadratic, secant and bisection steps."""
    return _dekker_brent(margin, brackets, limits, quadratic=True)


def _dekker_brent(
    margin: RayMargin, brackets: Brackets, limits: Tolerances, quadratic: bool
) -> tuple[Array, Array]:
    """``b`` is the best iterate, ``a`` the one before, and the root lies between b and c."""
    roots = np.empty(len(brackets.ray))
    converged = np.zeros(len(brackets.ray), dtype=bool)
    rows = np.arange(len(roots))
    a, fa, b, fb = brackets.lower, brackets.lower_margin, brackets.upper, brackets.upper_margin
    c, fc = a, fa
    last_step = older_step = b - a
    for used in range(limits.calls + 1):
        swap = np.abs(fc) < np.abs(fb)
        a, b, c = np.where(swap, b, a), np.where(swap, c, b), np.where(swap, b, c)
        fa, fb, fc = np.where(swap, fb, fa), np.where(swap, fc, fb), np.where(swap, fb, fc)
        least = limits.width(b) / 2
        half = (c - b) / 2
        done = (np.abs(half) <= least) | limits.small(fb)
        roots[rows] = b
        converged[rows] = done
        if done.all() or used == limits.calls:
            break
        rows, a, b, c, fa, fb, fc, least, half, last_step, older_step = (
            column[~done]
            for column in (rows, a, b, c, fa, fb, fc, least, half, last_step, older_step)
        )
        with np.errstate(all="ignore"):
            step = (a - b) * (fb / (fb - fa))
            if quadratic:
                parabola = (a - b) * (fb / (fa - fb)) * (fc / (fa - fc))
                parabola += (c - b) * (fa / (fc - fa)) * (fb / (fc - fb))
                step = np.where(a == c, step, parabola)
            inside = (step * half >= 0) & (np.abs(step) < 1.5 * np.abs(half))
        shrinking = (np.abs(step) < np.abs(older_step) / 2) & (np.abs(older_step) >= least)
        accepted = inside & shrinking & (np.abs(fa) > np.abs(fb)) & np.isfinite(fa)
        older_step, last_step = np.where(accepted, last_step, half), np.where(accepted, step, half)
        a, fa = b, fb
        b = b + np.where(np.abs(last_step) > least, last_step, np.copysign(least, half))
        fb = margin(brackets.ray[rows], b)
        crossed = (fb <= 0) == (fc <= 0)
        c, fc = np.where(crossed, a, c), np.where(crossed, fa, fc)
        older_step = np.where(crossed, b - a, older_step)
        last_step = np.where(crossed, b - a, last_step)
    return roots, converged
