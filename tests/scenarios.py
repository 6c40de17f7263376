"""Problems with discrete inputs, whose answers are sums over their states."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
import openturns as ot
from scipy import integrate, optimize, special, stats

import otdirectional as otd
from tests.designs import CurveCase, DesignCase
from tests.measurements import Updated, columns
from tests.problems import Problem

Phi = special.ndtr


def table(values, weights):
    return ot.UserDefined([[float(value)] for value in values], list(weights))


def joint(*laws, copula=None):
    return ot.JointDistribution(list(laws), copula or ot.IndependentCopula(len(laws)))


@dataclass(frozen=True)
class WithStates(Problem):
    """``states`` has each state's values and weight, and the probability of failure given it."""

    states: tuple = ()

    @classmethod
    def of(cls, name, margin, inputs, states):
        total = sum(weight * given for _, weight, given in states)
        return cls(name, margin, inputs, total, states=tuple(states))


def accident(chance=1e-5, more=0):
    """A strength, a load and the accident, and any ``more`` small loads."""
    deviation = np.sqrt(2 + more * 0.1**2)
    states = [((a,), w, Phi((7 * a - 6) / deviation)) for a, w in enumerate([1 - chance, chance])]
    law = joint(ot.Normal(10, 1), ot.Normal(4, 1), ot.Bernoulli(chance), *[ot.Normal()] * more)
    name = f"accident at {chance:g}" + f", {more} more inputs" * bool(more)
    return WithStates.of(
        name, lambda x: x[:, 0] - x[:, 1] - 7 * x[:, 2] - 0.1 * x[:, 3:].sum(axis=1), law, states
    )


def dike():
    """A strength against a water level, with a blocked drain, an accident and three soils."""
    laws = [0.98, 0.02], [1 - 1e-4, 1e-4], [0.6, 0.35, 0.05]

    def load(level, drain, hit):
        return 10 + 4 * level * (1 + 0.4 * drain) + 25 * hit

    def given(drain, hit, soil):
        levels = np.linspace(1.5, 14, 5001)
        scores = (np.log(load(levels, drain, hit) / (1 - 0.1 * soil)) - 4.2) / 0.13
        return integrate.trapezoid(Phi(scores) * stats.gumbel_r.pdf(levels, 3, 0.3), levels)

    def margin(x):
        strength = np.exp(4.2 + 0.12 * x[:, 0] + 0.05 * x[:, 1]) * (1 - 0.1 * x[:, 5])
        return strength - load(x[:, 2], x[:, 3], x[:, 4])

    states = [
        (state, np.prod([law[at] for law, at in zip(laws, state, strict=True)]), given(*state))
        for state in product(*(range(len(law)) for law in laws))
    ]
    discrete = ot.Bernoulli(0.02), ot.Bernoulli(1e-4), table(range(3), laws[2])
    law = joint(ot.Normal(), ot.Normal(), ot.Gumbel(0.3, 3.0), *discrete)
    return WithStates.of("dike", margin, law, states)


def faulty_parts(count=20, chance=0.02):
    """Each faulty part takes a little of the strength, so that many states matter."""
    faults = np.arange(count + 1)
    truth = stats.binom.pmf(faults, count, chance) @ Phi((1.1 * faults - 8) / 2**0.5)
    law = joint(ot.Normal(12, 1), ot.Normal(4, 1), *[ot.Bernoulli(chance)] * count)
    return Problem(
        f"{count} faulty parts",
        lambda x: x[:, 0] - x[:, 1] - 1.1 * x[:, 2:].sum(axis=1),
        law,
        truth,
    )


def lorries(mean=0.5):
    states = [((n,), stats.poisson.pmf(n, mean), Phi(1.5 * n - 10)) for n in range(40)]
    law = joint(ot.Poisson(mean), ot.Normal(), ot.Normal())
    return WithStates.of(
        "lorries", lambda x: 10 - 1.5 * x[:, 0] - 0.6 * x[:, 1] - 0.8 * x[:, 2], law, states
    )


def soils():
    """Coded categories, of which a rare one in the middle is the weakest."""
    codes, weights, indices = [1, 2, 3, 7, 9], [0.5, 0.3, 1e-4, 0.1, 0.0999], [5, 4.4, 1, 5.5, 4]
    states = [((code,), w, Phi(-b)) for code, w, b in zip(codes, weights, indices, strict=True)]
    law = joint(ot.Normal(), table(codes, weights), ot.Normal())
    return WithStates.of(
        "soils",
        lambda x: np.interp(x[:, 1], codes, indices) - 0.6 * x[:, 0] - 0.8 * x[:, 2],
        law,
        states,
    )


def impact(chance=1e-4):
    """A load that is nil, unless an impact gives it a continuous law."""
    load = ot.Mixture([ot.Dirac(0.0), ot.Normal(5.0, 1.0)], [1 - chance, chance])
    states = [((0.0,), 1 - chance, Phi(-6 / 2**0.5)), ((np.nan,), chance, Phi(-1 / 3**0.5))]
    law = joint(ot.Normal(10, 1), ot.Normal(4, 1), load)
    return WithStates.of("impact", lambda x: x[:, 0] - x[:, 1] - x[:, 2], law, states)


def tied_accident(correlation=0.6, chance=1e-5):
    """The accident is likelier when the load is high."""
    edge, matrix = -special.ndtri(chance), ot.CorrelationMatrix(3)
    matrix[1, 2] = correlation

    def in_state(a, low, high):
        def integrand(score):
            spread = np.sqrt(2 - correlation**2)
            return stats.norm.pdf(score) * Phi((correlation * score + 5 * a - 7) / spread)

        return integrate.quad(integrand, low, high, epsabs=0)[0]

    states = [
        ((0,), 1 - chance, in_state(0, -9, edge) / (1 - chance)),
        ((1,), chance, in_state(1, edge, 10) / chance),
    ]
    laws = ot.Normal(11, 1), ot.Normal(4, 1), ot.Bernoulli(chance)
    law = joint(*laws, copula=ot.NormalCopula(matrix))
    return WithStates.of("tied accident", lambda x: x[:, 0] - x[:, 1] - 5 * x[:, 2], law, states)


_OWN_MARGINS = (
    lambda u: 4.2 - u[:, 0],
    lambda u: 3 * (np.exp(0.3 * 3.9) - np.exp(-0.3 * (0.6 * u[:, 1] + 0.8 * u[:, 2]))),
    lambda u: 10 * (3.4 + 0.8 * u[:, 0] - 0.6 * u[:, 3]),
)


def unrelated_states():
    """Three states, each with a margin of its own."""
    weights = 0.7, 0.25, 0.05
    states = [((s,), weights[s], Phi(-index)) for s, index in enumerate([4.2, 3.9, 3.4])]

    def margin(x):
        return np.choose(x[:, 4].astype(int), [own(x) for own in _OWN_MARGINS])

    law = joint(*[ot.Normal()] * 4, table(range(3), weights))
    return WithStates.of("unrelated states", margin, law, states)


@cache
def problems():
    every = [
        *(accident(chance) for chance in (1e-3, 1e-5, 1e-7)),
        accident(more=14),
        *(make() for make in (dike, faulty_parts, lorries, soils, impact)),
        tied_accident(),
        unrelated_states(),
    ]
    return {problem.name: problem for problem in every}


def _weak_layer(h, chance=0.2):
    logs = np.log(h / 10 / np.array([1, 0.65]))
    return float(np.array([1 - chance, chance]) @ Phi(logs / np.hypot(0.12, 0.08)))


def _layer_law(layer):
    return joint(ot.LogNormal(np.log(10), 0.12), ot.LogNormal(0.0, 0.08), layer)


def weak_layer(is_fixed=False):
    """A fragility curve. With its discrete input fixed, the layer is there."""
    law = _layer_law(ot.Dirac(1.0) if is_fixed else ot.Bernoulli(0.2))
    chance = 1.0 if is_fixed else 0.2
    return CurveCase(
        lambda r, m, s, h: r * (1 - 0.35 * s) - m * h,
        law,
        3.0,
        10.0,
        lambda h: _weak_layer(h, chance),
    )


def survived_layer(is_fixed=False):
    """The same structure has survived a level of 4.2. Does it fail at 4.5?"""
    case = weak_layer(is_fixed)
    before, after = case.probability(4.2), case.probability(4.5)
    outputs = columns(*(lambda *x, h=h: case.margin(*x, h) for h in (4.5, 4.2)))
    return Updated(
        "survived layer", case.law, outputs, (after - before) / (1 - before), (), ((1, 0.0),)
    )


def crowd_probability(size, weights=(0.7, 0.28, 0.02)):
    return float(np.dot(weights, Phi((5 + 2 * np.arange(3) - size) / np.hypot(0.1 * size, 1))))


def crowd(is_fixed=False):
    """The least size that carries a crowd and none to two lorries."""
    weights = (0, 0, 1) if is_fixed else (0.7, 0.28, 0.02)
    law = joint(
        ot.Normal(1, 0.1), ot.Normal(5, 1), ot.Dirac(2.0) if is_fixed else table(range(3), weights)
    )
    optimum = optimize.brentq(lambda size: crowd_probability(size, weights) - 1e-4, 5, 25)
    return DesignCase(
        lambda r, s, n, d: [d * r - s - 2 * n], law, "d0", [5.0], [25.0], 1e-4, optimum
    )


def state_by_state(problem, event):
    """Run the guided class once in each state, as a user would by hand."""
    law, total = problem.distribution, 0.0
    marginals = [law.getMarginal(at) for at in range(law.getDimension())]
    discrete = [at for at, one in enumerate(marginals) if one.isDiscrete()]
    others = [one for one in marginals if not one.isDiscrete()]
    for values, weight, _ in problem.states:
        function = ot.ParametricFunction(event.getFunction(), discrete, list(map(float, values)))
        output = ot.CompositeRandomVector(function, ot.RandomVector(joint(*others)))
        algorithm = otd.GuidedDirectionalSampling(ot.ThresholdEvent(output, ot.Less(), 0.0))
        algorithm.run()
        total += weight * algorithm.getResult().getProbabilityEstimate()
    return total
