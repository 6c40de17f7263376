"""Service lives, with the probability of any failure up to each of their instants.

The references use no surrogate. They integrate one input exactly, and the others by quadrature or
by importance sampling on scrambled Sobol points. A margin takes the inputs, then the time, as
arrays that broadcast.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import openturns as ot
from scipy import special, stats

import otdirectional as otd
from tests.problems import Counter, counted_function, threshold_event

YEARS = np.arange(1.0, 51.0)
INSPECTION_YEAR = 20.0
MEASURED_LOSS = 0.08
GAUGE_DEVIATION = 0.01

# Lives are drawn in blocks, which bounds the memory.
_BLOCK = 2**11
# An axis of a correlation matrix with a smaller variance moves no reference.
_LEAST_VARIANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Life:
    """Failure at an instant is ``margin(*inputs, time) < 0``.

    ``varying`` maps an input's index to its covariance model, or to None if it is drawn afresh.
    ``reference()`` is the probability of any failure up to each instant, of shape (instants,).
    ``add_history`` gives the service history to an algorithm.
    """

    name: str
    margin: Callable
    law: ot.Distribution
    instants: np.ndarray
    varying: dict
    reference: Callable
    add_history: Callable | None = None

    def event(self, counter=None):
        """The event at one instant. The time is its model's only parameter."""
        size = self.law.getDimension()
        model = counted_function(lambda x: self.margin(*x.T), size + 1, counter or Counter())
        return threshold_event(_at_a_time(model), self.law)

    def algorithm(self, counter=None):
        algorithm = otd.LifetimeProbability(self.event(counter), 0, self.instants)
        for index, covariance in self.varying.items():
            algorithm.setVarying(index, covariance)
        if self.add_history:
            self.add_history(algorithm)
        return algorithm


def hazard(curve):
    """The chance of failing first at each instant, having survived the earlier ones."""
    before = np.append(0.0, curve[:-1])
    return (curve - before) / (1 - before)


def correlation_root(covariance, instants):
    """The matrix of shape (instants, axes) that makes a process from standard normal values."""
    correlation = np.array(covariance.discretize(ot.Sample(instants[:, None])))
    variances, axes = np.linalg.eigh(correlation)
    kept = np.flatnonzero(variances > _LEAST_VARIANCE)[::-1]
    return axes[:, kept] * np.sqrt(variances[kept])


def _at_a_time(function):
    """The same function, with its last input as a parameter."""
    return ot.ParametricFunction(function, [function.getInputDimension() - 1], [0.0])


def _joint(**marginals):
    law = ot.JointDistribution(list(marginals.values()))
    law.setDescription(list(marginals))
    return law


def _lognormal(mean, deviation):
    return ot.LogNormalMuSigma(mean, deviation).getDistribution()


def _squared_exponential(length):
    """The correlation at a lag s is exp(-(s / length)^2)."""
    return ot.SquaredExponential([length / np.sqrt(2)])


def _lognormal_at(mean, deviation, u):
    """The values of a lognormal input at the standard values ``u``."""
    spread = np.sqrt(np.log1p((deviation / mean) ** 2))
    return mean * np.exp(spread * u - spread**2 / 2)


def _log_gumbel_cdf(mean, deviation, x):
    scale = deviation * np.sqrt(6) / np.pi
    return -np.exp(-(x - mean) / scale - np.euler_gamma)


def _normal_blocks(dimension, blocks):
    """Yields blocks of standard normal points, of shape (_BLOCK, dimension)."""
    sequence = stats.qmc.Sobol(dimension, seed=0)
    for _ in range(blocks):
        yield special.ndtri(np.clip(sequence.random(_BLOCK), 1e-12, 1 - 1e-12))


def _moved(u, centre, spread=1.0):
    """Standard points moved and widened, and the weights of shape (points,) that undo it."""
    moved = centre + spread * u
    return moved, np.prod(spread * np.exp((u**2 - moved**2) / 2), axis=1)


def _weighted_lives(centre, covariance, instants, peak, blocks):
    """Yields blocks of lives in standard values: the lasting inputs, the process and the weights.

    Their shapes are (lives, inputs, 1), (lives, instants) and (lives,). The lasting inputs have
    the mean ``centre``. The process has the mean ``peak`` at one random instant, and the weight is
    that of the mixture over the instants. Early instants are favoured, since the start of the
    curve rests on few of them.
    """
    size = len(centre)
    root = correlation_root(covariance, instants)
    correlation = root @ root.T
    early = 1 / (1 + instants - instants[0])
    shares = (early / early.sum() + 1 / len(instants)) / 2
    for u in _normal_blocks(1 + size + root.shape[1], blocks):
        chosen = np.searchsorted(np.cumsum(shares)[:-1], special.ndtr(u[:, 0]))
        lasting, weights = _moved(u[:, 1 : 1 + size], np.array(centre))
        process = u[:, 1 + size :] @ root.T + peak * correlation[chosen]
        mixture = np.exp(peak * process - peak**2 / 2) @ shares
        yield lasting[..., None], process, weights / mixture


def _mean_curve(blocks):
    """The mean of weighted curves, from pairs of shapes (lives,) and (lives, instants)."""
    return np.mean([weights @ curves / len(weights) for weights, curves in blocks], axis=0)


@cache
def wearing_bar(count=101):
    """Sudret's bar, whose resistance falls linearly under a slow Gaussian load."""
    instants = np.linspace(0.0, 50.0, count)
    covariance = _squared_exponential(10.0)

    def margin(resistance, load, time):
        return resistance - 0.01 * time - load

    def curves():
        for _, process, weights in _weighted_lives([], covariance, instants, 2.2, 64):
            needed = -margin(0.0, 3.0 + 0.5 * process, instants)
            yield weights, special.ndtr((np.maximum.accumulate(needed, axis=1) - 5.0) / 0.3)

    law = _joint(R=ot.Normal(5.0, 0.3), S=ot.Normal(3.0, 0.5))
    reference = cache(lambda: _mean_curve(curves()))
    return Life("wearing bar", margin, law, instants, {1: covariance}, reference)


@cache
def wave():
    """Hu and Du's function of one lasting input. Nearly all its failures start near t = 2.05."""
    instants = np.linspace(1.0, 2.5, 151)

    def margin(x, time):
        return 0.014 - np.sin(2.5 * x) * np.cos((time + 0.4) ** 2) / (x**2 + 4)

    @cache
    def reference():
        # No input above 8.25 can fail, and one below 6 has a chance of 1e-15.
        edges = np.linspace(6.0, 8.25, 100_001)
        masses = np.diff(stats.norm.cdf(edges, 10.0, 0.5))
        middles = (edges[1:] + edges[:-1]) / 2
        has_failed = margin(middles, instants[:, None]) < 0
        return np.logical_or.accumulate(has_failed, axis=0) @ masses

    return Life("wave", margin, _joint(X=ot.Normal(10.0, 0.5)), instants, {}, reference)


@cache
def corroded_beam(count=300):
    """A steel beam of 5 m that rusts on all sides for 30 years, under a load at midspan."""
    instants = np.linspace(0.0, 30.0, count)
    covariance = _squared_exponential(1.0)

    def plastic_modulus(width, depth, time):
        loss = 1e-4 * time
        return (width - loss) * (depth - loss) ** 2 / 4

    def moment(width, depth, load):
        return load * 5 / 4 + 78500 * width * depth * 25 / 8

    def margin(strength, width, depth, load, time):
        return strength * plastic_modulus(width, depth, time) - moment(width, depth, load)

    def curves():
        spread = np.sqrt(np.log1p(0.1**2))
        for u, process, weights in _weighted_lives([-0.6, -2.9], covariance, instants, 1.9, 128):
            width = _lognormal_at(0.2, 0.01, u[:, 0])
            depth = _lognormal_at(0.04, 0.004, u[:, 1])
            moments = moment(width, depth, 3500 + 700 * process)
            stresses = moments / plastic_modulus(width, depth, instants)
            needed = np.maximum.accumulate(np.maximum(stresses, 1.0), axis=1)
            yield weights, special.ndtr(np.log(needed / 240e6) / spread + spread / 2)

    law = _joint(
        fy=_lognormal(240e6, 24e6),
        b=_lognormal(0.2, 0.01),
        h=_lognormal(0.04, 0.004),
        F=ot.Normal(3500.0, 700.0),
    )
    reference = cache(lambda: _mean_curve(curves()))
    return Life("corroded beam", margin, law, instants, {3: covariance}, reference)


@cache
def two_loads():
    """A wearing member under a correlated gamma load and a Gumbel load that is new each year."""
    covariance = ot.AbsoluteExponential([5.0])

    def margin(resistance, sustained, transient, time):
        return resistance * (1 - 0.002 * time) - sustained - transient

    def curves():
        levels = np.linspace(-8.0, 10.0, 1801)
        loads = stats.gamma.isf(special.ndtr(-levels), 10.0, scale=20.0)
        for u, process, weights in _weighted_lives([-1.8], covariance, YEARS, 2.6, 128):
            resistance = _lognormal_at(1000.0, 100.0, u[:, 0])
            spare = margin(resistance, np.interp(process, levels, loads), 0.0, YEARS)
            yield weights, -np.expm1(np.cumsum(_log_gumbel_cdf(200.0, 40.0, spare), axis=1))

    law = _joint(
        R=_lognormal(1000.0, 100.0),
        S=ot.Gamma(10.0, 1 / 20.0),
        Q=ot.GumbelMuSigma(200.0, 40.0).getDistribution(),
    )
    reference = cache(lambda: _mean_curve(curves()))
    return Life("two loads", margin, law, YEARS, {1: covariance, 2: None}, reference)


def _share_left(rate, power, onset, time):
    return np.exp(-rate * np.maximum(time - onset, 0) ** power / 12)


def _girder_margin(resistance, rate, power, onset, weight, traffic, time):
    return resistance * _share_left(rate, power, onset, time) - weight - traffic


def _girder_law(**states):
    return _joint(
        R=_lognormal(1000.0, 100.0),
        A=_lognormal(0.1, 0.05),
        B=ot.Normal(0.8, 0.05),
        T=_lognormal(8.0, 3.0),
        G=ot.Normal(250.0, 25.0),
        Q=ot.GumbelMuSigma(200.0, 40.0).getDistribution(),
        **states,
    )


def _weighted_girders():
    """Yields the five lasting inputs, each of shape (lives, 1), and weights of shape (lives,)."""
    centre = np.array([-1.2, 1.0, 0.3, 0.0, 0.3])
    spread = np.array([1.4, 1.5, 1.1, 1.1, 1.1])
    for block in _normal_blocks(5, 128):
        u, weights = _moved(block, centre, spread)
        resistance, rate, power, onset, weight = u.T[..., None]
        lasting = (
            _lognormal_at(1000.0, 100.0, resistance),
            _lognormal_at(0.1, 0.05, rate),
            0.8 + 0.05 * power,
            _lognormal_at(8.0, 3.0, onset),
            250.0 + 25.0 * weight,
        )
        yield lasting, weights


def _log_traffic_cdf(spare):
    return _log_gumbel_cdf(200.0, 40.0, spare)


def _log_survival(lasting):
    """The logarithm of each girder's chance of surviving up to each year: (lives, years)."""
    return np.cumsum(_log_traffic_cdf(_girder_margin(*lasting, 0.0, YEARS)), axis=1)


@cache
def girder():
    """A girder that corrodes once its coating has failed, under each year's heaviest traffic."""

    def curves():
        for lasting, weights in _weighted_girders():
            yield weights, -np.expm1(_log_survival(lasting))

    reference = cache(lambda: _mean_curve(curves()))
    return Life("girder", _girder_margin, _girder_law(), YEARS, {5: None}, reference)


def inspect_girder(algorithm):
    """Tells the girder's algorithm that it stands at the inspection, and what share it has lost."""
    inputs = algorithm.getEvent().getAntecedent()
    names = ["R", "A", "B", "T", "G", "Q", "t"]
    formula = ot.SymbolicFunction(names, ["1 - exp(-A * max(t - T, 0)^B / 12)"])
    loss = ot.CompositeRandomVector(_at_a_time(formula), inputs)
    algorithm.addSurvival(INSPECTION_YEAR)
    algorithm.addMeasurement(loss, MEASURED_LOSS, ot.Normal(0.0, GAUGE_DEVIATION), INSPECTION_YEAR)


@cache
def girder_inspected():
    """The girder given its inspection. The curve is zero up to the inspection's year."""
    inspection = np.searchsorted(YEARS, INSPECTION_YEAR)

    @cache
    def reference():
        failing = np.zeros(len(YEARS))
        evidence = 0.0
        for lasting, weights in _weighted_girders():
            loss = 1 - _share_left(*lasting[1:4], INSPECTION_YEAR)[:, 0]
            logs = _log_survival(lasting)
            likelihood = stats.norm.pdf(MEASURED_LOSS, loss, GAUGE_DEVIATION)
            updated = weights * likelihood * np.exp(logs[:, inspection])
            failing -= updated @ np.expm1(np.minimum(logs - logs[:, [inspection]], 0))
            evidence += updated.sum()
        return failing / evidence

    law = _girder_law()
    return Life(
        "girder, inspected", _girder_margin, law, YEARS, {5: None}, reference, inspect_girder
    )


@cache
def girder_with_accidents():
    """The girder may have a bad weld for life, and may be struck by a lorry in any year."""
    flaw_chance = 2e-3
    impact_chance = 5e-4

    def margin(resistance, rate, power, onset, weight, traffic, flaw, impact, time):
        weakened = resistance * (1 - 0.4 * flaw)
        return _girder_margin(weakened, rate, power, onset, weight, traffic + 300 * impact, time)

    def curves_given(lasting, flaw):
        calm, struck = (
            -np.expm1(_log_traffic_cdf(margin(*lasting, 0.0, flaw, impact, YEARS)))
            for impact in (0, 1)
        )
        yearly = (1 - impact_chance) * calm + impact_chance * struck
        return 1 - np.cumprod(1 - yearly, axis=1)

    def curves():
        for lasting, weights in _weighted_girders():
            sound, flawed = (curves_given(lasting, flaw) for flaw in (0, 1))
            yield weights, (1 - flaw_chance) * sound + flaw_chance * flawed

    law = _girder_law(flaw=ot.Bernoulli(flaw_chance), impact=ot.Bernoulli(impact_chance))
    reference = cache(lambda: _mean_curve(curves()))
    return Life("girder, accidents", margin, law, YEARS, {5: None, 7: None}, reference)


def lives():
    """Every problem with its usual instants, by name."""
    makers = (
        wearing_bar,
        wave,
        corroded_beam,
        girder,
        two_loads,
        girder_inspected,
        girder_with_accidents,
    )
    return {life.name: life for life in (make() for make in makers)}
