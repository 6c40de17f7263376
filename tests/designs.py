"""Design problems and fragility curves with known answers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import openturns as ot
from scipy import integrate, special

import otdirectional as otd
from tests.problems import Counter, normals

Phi = special.ndtr


def parametric(outputs, law, count, counter=None):
    """``outputs`` takes the columns of the inputs, and then of ``count`` parameters."""
    counter, size = counter or Counter(), law.getDimension()

    def model(sample):
        counter.count(len(sample))
        return np.column_stack(outputs(*np.array(sample).T))

    width = len(outputs(*np.ones(size + count)))
    whole = ot.PythonFunction(size + count, width, func_sample=model)
    function = ot.ParametricFunction(whole, list(range(size, size + count)), [1.0] * count)
    return ot.CompositeRandomVector(function, ot.RandomVector(law))


def lognormal(mean, deviation):
    return ot.LogNormalMuSigma(mean, deviation).getDistribution()


@dataclass(frozen=True)
class DesignCase:
    """Each output fails below zero. ``optimum`` is the least cost."""

    outputs: Callable
    law: ot.Distribution
    cost: str
    lower: list
    upper: list
    target: float
    optimum: float
    inequality: str = ""

    def of_designs(self, text):
        return ot.SymbolicFunction([f"d{at}" for at in range(len(self.lower))], [text])

    def output(self, counter=None):
        return parametric(self.outputs, self.law, len(self.lower), counter)

    def algorithm(self, counter=None, output=None):
        output = output or self.output(counter)
        bounds = ot.Interval(self.lower, self.upper)
        algorithm = otd.DesignOptimization(self.of_designs(self.cost), output, bounds)
        for index in range(output.getDimension()):
            algorithm.addConstraint(index, ot.Less(), 0.0, self.target)
        if self.inequality:
            algorithm.setInequalityConstraint(self.of_designs(self.inequality))
        return algorithm

    def true_probabilities(self, design):
        """By importance sampling around each output's own failing points, to under 1 %."""
        rng, dimension = np.random.default_rng(0), self.law.getDimension()
        to_inputs = self.law.getInverseIsoProbabilisticTransformation()

        def fails(points, at):
            return self.outputs(*np.array(to_inputs(points)).T, *design)[at] < 0

        found = []
        for at in range(len(self.outputs(*np.ones(dimension + len(design))))):
            wide = 2 * rng.standard_normal((20_000, dimension))
            if not (seen := fails(wide, at)).any():
                found.append(0.0)
                continue
            # Along the main axis of the failing points, on both sides.
            axis = np.linalg.svd(wide[seen], full_matrices=False)[2][0]
            centre = -special.ndtri(self.target) * axis
            points = rng.standard_normal((200_000, dimension)) + np.outer(
                rng.choice([-1, 1], 200_000), centre
            )
            found.append(
                np.mean(fails(points, at) * np.exp(centre @ centre / 2) / np.cosh(points @ centre))
            )
        return np.array(found)


def _choi(u1, u2, d1, d2):
    x1, x2 = d1 + 0.3 * u1, d2 + 0.3 * u2
    second = (x1 + x2 - 5) ** 2 / 30 + (x1 - x2 - 12) ** 2 / 120 - 1
    return x1**2 * x2 / 20 - 1, second, 80 / (x1**2 + 8 * x2 + 5) - 1


def _cantilever(r, e, x, y, w, t):
    stress = r - 600 * y / (w * t**2) - 600 * x / (w**2 * t)
    return stress, 2.2535 - 4e6 * np.hypot(y / t**2, x / w**2) / (e * w * t)


def _short_column_law():
    copula = ot.NormalCopula(ot.CorrelationMatrix(3, [1, 0.5, 0, 0.5, 1, 0, 0, 0, 1]))
    laws = [ot.Normal(500.0, 100.0), ot.Normal(2000.0, 400.0), lognormal(5.0, 0.5)]
    return ot.JointDistribution(laws, copula)


DESIGNS = {
    "column": DesignCase(
        lambda k, e, length, b, h: [k * np.pi**2 * e * b * h**3 / (12 * length**2) - 1.4622e6],
        ot.JointDistribution([lognormal(0.6, 0.06), lognormal(1e4, 500.0), lognormal(3e3, 30.0)]),
        *("d0 * d1", [150.0] * 2, [350.0] * 2, 0.05, 238.45**2, "d0 - d1"),
    ),
    "choi": DesignCase(_choi, ot.Normal(2), "d0 + d1", [0.0] * 2, [10.0] * 2, Phi(-3), 6.729),
    "short column": DesignCase(
        lambda p, m, y, b, h: [1 - 4 * m / (b * h**2 * y) - (p / (b * h * y)) ** 2],
        *(_short_column_law(), "d0 * d1", [5.0, 15.0], [15.0, 25.0], Phi(-2.5), 216.2),
    ),
    "plate cantilever": DesignCase(
        _cantilever,
        normals([4e4, 2.9e7, 500.0, 1000.0], [2e3, 1.45e6, 100.0, 100.0]),
        *("d0 * d1", [1.0] * 2, [10.0] * 2, Phi(-3), 9.520),
    ),
    "two-sides": DesignCase(
        lambda *x: [x[10] * np.sqrt(x[11]) - np.abs(sum(x[:10])) / np.sqrt(10)],
        *(ot.Normal(10), "d0 + d1", [1.0] * 2, [6.0] * 2, 1e-5, 3 * (4.417 / 2) ** (2 / 3)),
    ),
}


@dataclass(frozen=True)
class CurveCase:
    margin: Callable
    law: ot.Distribution
    low: float
    high: float
    probability: Callable

    def output(self, counter=None):
        return parametric(lambda *x: [self.margin(*x)], self.law, 1, counter)

    def algorithm(self, counter=None, output=None):
        event = ot.ThresholdEvent(output or self.output(counter), ot.Less(), 0.0)
        return otd.FragilityCurve(event, 0, self.low, self.high)

    def hazard(self):
        """A law that lies within the range, and the total probability under it."""
        law = ot.TruncatedDistribution(
            ot.Exponential(1.0, self.low), ot.Interval(self.low, self.high)
        )
        total = integrate.quad(
            lambda d: self.probability(d) * law.computePDF(d), self.low, self.high, epsabs=0
        )
        return law, total[0]


def _overtopping_probability(level):
    """The run-up is lognormal, so only the crest is integrated."""
    (t, s, crest), (scores, weights) = _WAVES, np.polynomial.hermite_e.hermegauss(20)
    (mt, st, _), (ms, ss, _), (mc, sc, _) = (law.getParameter() for law in (t, s, crest))
    room = np.maximum(np.exp(mc + sc * scores) - level, 1e-300)
    median = mt + ms / 2 + np.log(np.sqrt(9.81 / (2 * np.pi)) / 3)
    return 1 - weights @ Phi((np.log(room) - median) / np.hypot(st, ss / 2)) / weights.sum()


_WAVES = lognormal(6.0, 2.0), lognormal(3.0, 1.0), lognormal(10.0, 0.05)
CURVES = {
    "overtopping": CurveCase(
        lambda t, s, crest, h: crest - h - t * np.sqrt(9.81 * s / (2 * np.pi)) / 3,
        *(ot.JointDistribution(list(_WAVES)), 0.5, 12.0, _overtopping_probability),
    ),
    "shifting plane": CurveCase(
        lambda *x: x[10] - sum(x[:10]) / np.sqrt(10), ot.Normal(10), 1.0, 6.0, lambda d: Phi(-d)
    ),
    "resonance": CurveCase(
        lambda *x: 5 - 3 * np.exp(-((x[4] - 2) ** 2)) - sum(x[:4]) / 2,
        *(ot.Normal(4), 0.0, 4.0, lambda d: Phi(3 * np.exp(-((d - 2) ** 2)) - 5)),
    ),
    "turning plane": CurveCase(
        lambda u1, u2, _, d: 4 - u1 * np.cos(d) - u2 * np.sin(d),
        *(ot.Normal(3), 0.0, np.pi, lambda d: Phi(-4)),
    ),
}
