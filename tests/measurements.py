"""Probabilities given data, with exact answers. The first two are Straub's."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
import openturns as ot
from scipy import integrate, special, stats

import otdirectional as otd
from tests.problems import Counter, counted_function, normals, standard_normal

Phi = special.ndtr


@dataclass(frozen=True)
class Updated:
    """One model gives the margin, and then what is ``measured`` or, above a bound, ``seen``.

    Each measurement is (outputs, value, error). Output -1 is the first input itself.
    """

    name: str
    law: ot.Distribution
    outputs: object
    probability: float
    measured: tuple = ()
    seen: tuple = ()

    def vectors(self, counter=None):
        """A function from some outputs to their random vector."""
        size, inputs = self.law.getDimension(), ot.RandomVector(self.law)
        count = self.outputs(np.array([self.law.getMean()])).shape[1]
        model = counted_function(self.outputs, size, counter or Counter(), count)
        first = ot.SymbolicFunction([f"x{at}" for at in range(size)], ["x0"])
        return lambda outputs: ot.CompositeRandomVector(
            first if outputs == -1 else model.getMarginal(outputs), inputs
        )

    def algorithm(self, counter=None, vector=None):
        vector = vector or self.vectors(counter)
        algorithm = otd.ConditionalProbability(ot.ThresholdEvent(vector(0), ot.Less(), 0.0))
        for outputs, value, error in self.measured:
            algorithm.addMeasurement(vector(outputs), value, error)
        for output, bound in self.seen:
            algorithm.addObservedEvent(ot.ThresholdEvent(vector(output), ot.Greater(), bound))
        return algorithm


def columns(*functions):
    return lambda x: np.column_stack([function(*x.T) for function in functions])


def gaussian_answer(margin, level, rows, values, covariance):
    """That ``level + margin . u`` is negative, for standard normals whose ``rows . u`` are read."""
    gain = np.linalg.solve(rows @ rows.T + covariance, rows @ margin)
    return float(Phi(-(level + gain @ values) / np.sqrt(margin @ margin - gain @ rows @ margin)))


def linear_case(name, margin, level, rows, values, covariance):
    rows, values, covariance = np.atleast_2d(rows), np.array(values), np.atleast_2d(covariance)
    error = ot.Normal([0.0] * len(values), ot.CovarianceMatrix(covariance))
    return Updated(
        name,
        standard_normal(len(margin)),
        lambda u: np.column_stack([level + u @ margin, u @ rows.T]),
        gaussian_answer(np.array(margin), level, rows, values, covariance),
        ((list(range(1, 1 + len(values))), values, error),),
    )


def by_quadrature(likelihood, fails, points=()):
    """Both are functions of one standard normal."""

    def integral(function):
        edges = np.unique([-9.0, *points, 9.0])
        return sum(
            integrate.quad(lambda u: stats.norm.pdf(u) * function(u), a, b, epsabs=0)[0]
            for a, b in pairwise(edges)
        )

    return integral(lambda u: likelihood(u) * fails(u)) / integral(likelihood)


def survived(bound, probability):
    outputs = columns(lambda r, s: r - s, lambda r, s: r)
    law = normals([5, 2], [0.8, 0.6])
    return Updated(f"survived {bound}", law, outputs, probability, seen=((1, float(bound)),))


def field(size=50, count=20):
    """The mean of a field, part of which has been read at evenly spaced places."""
    places = np.arange(size)
    factor = np.linalg.cholesky(np.exp(-np.abs(places[:, None] - places) / 5))
    read = np.linspace(0, 0.7 * size, count).astype(int)
    values = 0.6 * np.sin(read / 4) - 0.2
    margin, covariance = factor.mean(axis=0), 0.1**2 * np.eye(count)
    return linear_case("20 readings of a field", margin, 0.9, factor[read], values, covariance)


@cache
def problems():
    sums = np.array([2, 3, 6, 4, -1, -2, -4, -4])
    loads = ot.JointDistribution([ot.LogNormal(0.0, sigma) for sigma in (0.15, 0.1, 0.25)])
    plane = np.full(4, -0.5)
    every = [
        Updated(
            "one measurement",
            ot.JointDistribution([ot.WeibullMin(10.0, 3.0)]),
            columns(lambda r: r - 2),
            3.5384e-6,
            ((-1, 6.0, ot.Normal()),),
        ),
        Updated(
            "three sums",
            normals([10] * 8, [2] * 8),
            lambda x: np.column_stack([x @ sums, x[:, :3] + x[:, 1:4]]),
            1.0708e-3,
            tuple((at, 20.0, ot.Normal()) for at in (1, 2, 3)),
        ),
        Updated(
            "test load",
            loads,
            columns(lambda e, i, load: 2.4 - load / (e * i), lambda e, i, load: 1 / (e * i)),
            2.0933e-5,
            ((1, 0.85, ot.Normal(0.0, 0.03)),),
        ),
        survived(3, 5.7665e-4),
        survived(4, 2.1247e-5),
        survived(5, 3.1445e-8),
        Updated(
            "two humps",
            standard_normal(3),
            columns(lambda a, b, c: 4.5 - 0.2 * a - b, lambda a, b, c: (a - 0.3) ** 2),
            by_quadrature(
                lambda a: stats.norm.pdf(3 - (a - 0.3) ** 2, 0, 0.2),
                lambda a: Phi(0.2 * a - 4.5),
                np.linspace(-3, 3, 25),
            ),
            ((1, 3.0, ot.Normal(0.0, 0.2)),),
        ),
        Updated(
            "sharp",
            standard_normal(3),
            columns(lambda a, b, c: 4 - 0.6 * a - 0.8 * c, lambda a, b, c: np.exp(0.3 * a)),
            by_quadrature(
                lambda a: stats.norm.pdf(1.2 - np.exp(0.3 * a), 0, 0.003),
                lambda a: Phi((0.6 * a - 4) / 0.8),
                np.linspace(0.5, 0.7, 21),
            ),
            ((1, 1.2, ot.Normal(0.0, 0.003)),),
        ),
        Updated(
            "uniform error",
            standard_normal(2),
            columns(lambda a, b: 4 - a - b, lambda a, b: a + 0.1 * a**3),
            by_quadrature(
                lambda a: abs(a + 0.1 * a**3 - 0.45) < 0.65, lambda a: Phi(a - 4), [-0.19921, 1.0]
            ),
            ((1, 0.45, ot.Uniform(-0.65, 0.65)),),
        ),
        field(),
        linear_case("bad news", plane, 4.0, [0.8, 0.6, 0, 0], [3.0], 0.15**2),
    ]
    return {problem.name: problem for problem in every}


def precisely_measured(error):
    """exp(0.3 a) + 0.5 b is read as 2, with an error whose law has next to no width."""
    probability = by_quadrature(
        lambda a: stats.norm.pdf(2 * (2 - np.exp(0.3 * a))), lambda a: Phi((a - 4.5) / 0.7)
    )
    outputs = columns(lambda a, b, c: 4.5 - a - 0.7 * c, lambda a, b, c: np.exp(0.3 * a) + 0.5 * b)
    return Updated("precise", standard_normal(3), outputs, probability, ((1, 2.0, error),))
