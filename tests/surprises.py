"""Problems in which a call shows the surrogate wrong before any point fails."""

from dataclasses import replace

import numpy as np
import openturns as ot
from scipy import optimize, special

from tests.designs import CurveCase, DesignCase
from tests.engineering import pocket, rotation
from tests.problems import Problem, standard_normal
from tests.studies import formula

Phi = special.ndtr


def _in_two_more(distance):
    """The probability that a first input is beyond this function of two others."""
    grid = np.linspace(-7.0, 7.0, 1401)
    weights = np.exp(-(grid**2) / 2)
    weights /= weights.sum()
    return float(weights @ Phi(-distance(grid[:, None], grid)) @ weights)


def _beyond(name, distance, dimension=3):
    def margin(u):
        return distance(u[:, 1], u[:, 2]) - u[:, 0]

    return Problem(name, margin, dimension, _in_two_more(distance))


def _dip(b, c, centre, depth=6.0, size=0.08):
    return depth * np.exp(-((b - centre[0]) ** 2 + (c - centre[1]) ** 2) / size)


def curved_pocket():
    return _beyond(
        "curved pocket", lambda b, c: 3.5 + 0.1 * b**2 - 0.03 * c**2 - _dip(b, c, (2, 2))
    )


def wavy_pocket():
    """In axes that favour no input, and with two idle ones."""

    def distance(b, c):
        return 3.6 + 0.3 * np.sin(0.7 * b) + 0.04 * b * c - _dip(b, c, (-1.2, 2.5), 7.0, 0.1)

    return replace(_beyond("", distance, 5).rotated(), name="wavy pocket")


def lognormal_pocket():
    """A capacity against a load, of which a resonance takes a part."""

    def margin(u):
        load = np.exp(0.25 * u[:, 0] + 0.25 * _dip(u[:, 1], u[:, 2], (2.2, -1.5)))
        return np.exp(0.9 + 0.05 * u[:, 1]) - load

    truth = _in_two_more(lambda b, c: 3.6 + 0.2 * b - _dip(b, c, (2.2, -1.5)))
    return Problem("lognormal pocket", margin, 3, truth)


def pockets():
    return [pocket(), curved_pocket(), wavy_pocket(), lognormal_pocket()]


def omitted_term(dimension=30):
    """Its adjoint is that of the plane alone."""
    first, second = rotation(dimension)[:2]

    def margin(u):
        return 4 - u @ first - 0.9 * np.maximum(u @ second - 2, 0) ** 2

    truth = _in_two_more(lambda b, c: 4 - 0.9 * np.maximum(b - 2, 0) ** 2 + 0 * c)
    return Problem("omitted term", margin, dimension, truth, gradient=lambda u: -first)


def crash_region(dimension=4, edge=2.5):
    """A second mode lies wholly where the model gives no value."""

    def margin(u):
        return np.where(u[:, 1] > edge, np.nan, np.minimum(4 - u[:, 0], 6 * (edge + 0.5 - u[:, 1])))

    return Problem("crash region", margin, dimension, 1 - Phi(4) * Phi(edge + 0.5))


def _crashing_design(a, b, d0, d1):
    return [np.where(b > d1 + 1, np.nan, np.minimum(d0 + d1 - a, 6 * (d1 + 1.5 - b)))]


CRASHING_DESIGN = DesignCase(
    _crashing_design, standard_normal(2), "d0 + 2 * d1", [1.0, 1.0], [5.0, 5.0], 1e-4, np.nan
)


def _stepped_index(d):
    return 5.5 - 0.25 * d - 0.5 * (d > 6.3)


def _resonant_index(d):
    return 8 - 5.5 * np.exp(-(((d - 6) / 0.8) ** 2))


STEP = CurveCase(
    lambda a, b, d: _stepped_index(d) - 0.8 * a - 0.6 * b,
    *(standard_normal(2), 0.0, 10.0, lambda d: Phi(-_stepped_index(d))),
)
NARROW_RESONANCE = replace(
    STEP,
    margin=lambda a, b, d: np.minimum(5.5 - 0.2 * d - a, _resonant_index(d) - b),
    probability=lambda d: 1 - Phi(5.5 - 0.2 * d) * Phi(_resonant_index(d)),
)


def cheap_window(width=0.6, height=2.5, idle=0):
    """A design of one parameter, which is feasible in a window around 2 and again from about 7."""

    def index(d):
        return 2 + height * np.exp(-(((d - 2) / width) ** 2)) + 0.25 * d

    least = optimize.brentq(lambda d: Phi(-index(d)) - 1e-4, 0.0, 2.0)
    return DesignCase(
        lambda a, b, *others: [index(others[-1]) - 0.8 * a - 0.6 * b],
        *(standard_normal(2 + idle), "d0", [0.0], [10.0], 1e-4, least),
    )


def cheap_island(width=1.2):
    """The same in two parameters, with an island of feasible designs around (2, 3)."""

    def index(d0, d1):
        return 2 + 2.5 * np.exp(-((d0 - 2) ** 2 + (d1 - 3) ** 2) / width**2) + 0.15 * (d0 + d1)

    least = optimize.brentq(lambda x: Phi(-index(x / 2 - 0.5, x / 2 + 0.5)) - 1e-4, 0.0, 5.0)
    return DesignCase(
        lambda a, b, d0, d1: [index(d0, d1) - 0.8 * a - 0.6 * b],
        *(standard_normal(2), "d0 + d1", [0.0] * 2, [10.0] * 2, 1e-4, least),
    )


def accident(chance=1e-4):
    """A rare state that nearly always fails, with its probability."""
    law = ot.JointDistribution([ot.Normal(10.0, 1.0), ot.Normal(4.0, 1.0), ot.Bernoulli(chance)])
    truth = (1 - chance) * Phi(-6 / np.sqrt(2)) + chance * Phi(1 / np.sqrt(2))
    return Problem("accident", lambda x: x[:, 0] - x[:, 1] - 7 * x[:, 2], law, truth)


# The second part of each has the design point (2.1, 2.8), and a few per cent of the probability.
MINOR_PARTS = {
    "exponential": ["2.5 + x0", "exp(3.5) - exp(0.6 * x0 + 0.8 * x1)"],
    "tilted": ["2.5 - x0", "(3.5 - 0.6 * x0 - 0.8 * x1) * exp(0.3 * x0)"],
    "rippled": ["2.5 + x0", "(3.5 - 0.6 * x0 - 0.8 * x1) * (2 + sin(x0 * x1))"],
}


def with_a_minor_part(name):
    function, inputs = formula(MINOR_PARTS[name]), ot.RandomVector(standard_normal(2))
    parts = (ot.CompositeRandomVector(function.getMarginal(at), inputs) for at in range(2))
    return ot.UnionEvent([ot.ThresholdEvent(part, ot.Less(), 0.0) for part in parts])
