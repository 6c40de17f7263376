"""Exact answers to the questions beyond one probability, for the tests and the benchmarks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import openturns as ot
from scipy import integrate, optimize, special, stats

from tests import engineering, problems
from tests.problems import Counter, Problem, counted_function

Phi = special.ndtr
DECADES = 10.0 ** -np.arange(1, 7)


@dataclass(frozen=True)
class Family:
    """A problem for any ``law``, whose parameters give the ``exact`` probability."""

    name: str
    margin: Callable
    law: ot.Distribution
    exact: Callable

    @property
    def parameters(self):
        return np.array(self.law.getParameter())

    def problem(self):
        return Problem(self.name, self.margin, self.law, self.exact(self.parameters))

    def derivatives(self):
        steps = 1e-5 * np.eye(len(self.parameters))
        changes = [self.exact(self.parameters + h) - self.exact(self.parameters - h) for h in steps]
        return np.array(changes) / 2e-5

    def law_with(self, index, factor):
        """The law in which one parameter has multiplied the probability by ``factor``."""
        unit, wanted = np.eye(len(self.parameters))[index], factor * self.exact(self.parameters)
        bracket = -0.99 * self.parameters[index], 5.0
        move = optimize.brentq(
            lambda x: self.exact(self.parameters + x * unit) / wanted - 1, *bracket
        )
        law = ot.Distribution(self.law)
        law.setParameter(self.parameters + move * unit)
        return law


def resistance_and_load():
    def exact(parameters):
        mu_r, sigma_r, shift_r, mu_s, sigma_s, shift_s = parameters
        scores, weights = special.roots_hermitenorm(120)
        loads = np.exp(mu_s + sigma_s * scores) + shift_s
        below = Phi((np.log(np.maximum(loads - shift_r, 1e-300)) - mu_r) / sigma_r)
        return weights @ below / weights.sum()

    law = ot.JointDistribution([ot.LogNormal(2.0, 0.15), ot.LogNormal(1.0, 0.2)])
    return Family("resistance and load", lambda x: x[:, 0] - x[:, 1], law, exact)


def dependent_normals():
    slopes = np.array([1.0, 1.0, -0.5])

    def exact(parameters):
        means, deviations, shape = parameters[0:6:2], parameters[1:6:2], np.eye(3)
        shape[np.tril_indices(3, -1)] = 2 * parameters[6:]
        scaled = slopes * deviations
        return Phi((slopes @ means - 11) / np.sqrt(scaled @ shape @ scaled))

    shape = ot.CorrelationMatrix([[1, 0.5, 0.2], [0.5, 1, -0.3], [0.2, -0.3, 1]])
    law = ot.JointDistribution(
        [ot.Normal(1, 1), ot.Normal(2, 1.5), ot.Normal(3, 0.5)], ot.NormalCopula(shape)
    )
    return Family("dependent normals", lambda x: 11 - x @ slopes, law, exact)


def two_modes():
    """FORM finds one of the modes, and gives the other's input no derivative."""

    def exact(parameters):
        first, second = Phi((parameters[0::2] - [5.0, 10.2]) / parameters[1::2])
        return first + second - first * second

    law = problems.normals([1, 2], [1, 2])
    return Family("two modes", lambda x: np.minimum(5 - x[:, 0], 10.2 - x[:, 1]), law, exact)


def families():
    return [resistance_and_load(), dependent_normals(), two_modes()]


def three_modes():
    """A union in very different units, and each part's share. Two parts often fail together."""
    names = ["stress", "deflection", "frequency"]

    def margins(u):
        stress = 2e8 * (np.exp(0.3 * 3.6) - np.exp(0.3 * u[:, 0]))
        deflection = 1e-3 * (3.7 - 0.9 * u[:, 0] - np.sqrt(0.19) * u[:, 1])
        return np.column_stack([stress, deflection, 3.8 + u[:, 2]])

    def union(function, inputs):
        events = []
        for at, name in enumerate(names):
            output = ot.CompositeRandomVector(function.getMarginal(at), inputs)
            events.append(ot.ThresholdEvent(output, ot.Less(), 0.0))
            events[-1].setName(name)
        return ot.UnionEvent(events)

    def density_of_both(u):
        return stats.norm.pdf(u) * Phi((0.9 * u - 3.7) / np.sqrt(0.19))

    alone = Phi(-np.array([3.6, 3.7, 3.8]))
    pair = alone[0] + alone[1] - integrate.quad(density_of_both, 3.6, 12)[0]
    probability = 1 - (1 - pair) * (1 - alone[2])
    return Problem("three modes", margins, 4, probability, 3, union), alone / probability


def exceeding_process(vertices=100, level=4.5):
    mesh = ot.RegularGrid(0, 10 / vertices, vertices)
    process = ot.GaussianProcess(ot.ExponentialModel([3], [1]), mesh)
    return ot.ProcessEvent(process, ot.Interval([level], [level + 1], [True], [False]))


@dataclass(frozen=True)
class Tail:
    """The margin of ``problem`` is at most a level with the probability ``exact(level)``."""

    problem: Problem
    exact: Callable
    bracket: tuple[float, float]

    def output(self, counter=None):
        problem = self.problem
        function = counted_function(problem.margin, problem.dimension, counter or Counter())
        return ot.CompositeRandomVector(function, ot.RandomVector(problem.distribution))

    def level(self, probability):
        return optimize.brentq(lambda level: self.exact(level) / probability - 1, *self.bracket)


def _truss_tail():
    """The deflection is a sum of two ratios. Importance sampling, on a million points."""
    problem, rng = engineering.truss(), np.random.default_rng(0)
    to_physical = problem.distribution.getInverseIsoProbabilisticTransformation()
    axis = np.array([-0.57, -0.15, -0.57, -0.15, 0.06, 0.2, 0.34, 0.34, 0.2, 0.06])
    centres = np.arange(1, 6)[:, None] * axis / np.linalg.norm(axis)
    points = centres.repeat(200_000, axis=0) + rng.standard_normal((1_000_000, 10))
    weights = 1 / np.exp(points @ centres.T - (centres**2).sum(axis=1) / 2).mean(axis=1)
    margins = problem.margin(np.array(to_physical(np.clip(points, -8, 8))))
    order = np.argsort(margins)
    margins, below = margins[order], np.cumsum(weights[order]) / len(order)
    return Tail(problem, lambda level: np.interp(level, margins, below), (-0.1, 0.1))


def _daniels_tail():
    """Daniels' recursion for the strength of a bundle."""

    def below(wires, load):
        if not wires:
            return 1.0
        broken = -np.expm1(-((load / wires) ** 5))
        return sum(
            (-1) ** (k + 1) * special.comb(wires, k) * broken**k * below(wires - k, load)
            for k in range(1, wires + 1)
        )

    return Tail(engineering.daniels(), lambda level: below(6, level + 1.6), (-0.5, 3))


@cache
def tail(name):
    if name == "truss":
        return _truss_tail()
    if name == "daniels-6":
        return _daniels_tail()
    if name == "series-20":
        distances = np.linspace(4.5, 5, 20)
        problem = engineering.unequal_series(20)
        return Tail(problem, lambda level: 1 - Phi(distances - level).prod(), (-3, 4))
    if name == "linear-10":
        return Tail(problems.linear(10, 4.0), lambda level: Phi(level - 4), (-4, 4))
    law = ot.JointDistribution([ot.Exponential()] * 10)
    problem = Problem("exponential-sum-10", lambda x: -x.sum(axis=1), law, np.nan)
    return Tail(problem, lambda level: special.gammaincc(10, -level), (-60, -5))


def _named(**laws):
    joint = ot.JointDistribution(list(laws.values()))
    joint.setDescription(list(laws))
    return joint


def _strength(unit=1.0):
    return ot.LogNormalMuSigma(300.0 * unit, 24.0 * unit).getDistribution()


def twin_probability():
    """That of each part of ``twin_modes``, by quadrature."""
    (scores, weights), (mu, sigma, _) = (
        np.polynomial.hermite_e.hermegauss(30),
        _strength().getParameter(),
    )
    beyond = _load(120.0, 0.25).computeComplementaryCDF(np.exp(mu + sigma * scores)[:, None])
    return weights @ np.ravel(beyond) / weights.sum()


def _load(mean, variation):
    return ot.GumbelMuSigma(mean, variation * mean).getDistribution()


def _failing(inputs, **margins):
    vector, parts = ot.RandomVector(inputs), []
    for name, text in margins.items():
        function = ot.SymbolicFunction(inputs.getDescription(), [text])
        parts.append(ot.ThresholdEvent(ot.CompositeRandomVector(function, vector), ot.Less(), 0.0))
        parts[-1].setName(name)
    return ot.UnionEvent(parts) if len(parts) > 1 else parts[0]


def twin_modes(unit=1.0):
    """Two parts whose design points are close: (R, E) is (278.8, 299.0), or the reverse."""
    inputs = _named(R=_strength(unit), E=_strength(unit), L=_load(120.0 * unit, 0.25))
    return _failing(inputs, stress="R - L", deflection="E - L")


def either_way():
    inputs = _named(R=_strength(), L=_load(110.0, 0.25), N=ot.Normal(0.0, 30.0))
    return _failing(inputs, margin="R - L - abs(N)")


def two_loads():
    inputs = _named(R=_strength(), P=_load(100.0, 0.25), q=_load(50.0, 0.3))
    return _failing(inputs, margin="R - P - q")


def weak_field(terms=50):
    """A lognormal field of a few per cent, in Karhunen-Loeve terms, multiplies the strength."""
    weights = 1 / np.arange(1, terms + 1)
    weights *= 0.033 / np.linalg.norm(weights)
    field = " + ".join(f"{weight} * z{at}" for at, weight in enumerate(weights))
    normals = {f"z{at}": ot.Normal() for at in range(terms)}
    inputs = _named(R=_strength(), L=_load(120.0, 0.25), **normals)
    return _failing(inputs, margin=f"R * exp({field}) - L")
