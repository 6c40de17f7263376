"""Short ways to set up, run and judge a study through the public API."""

import numpy as np
import openturns as ot
from scipy import special, stats

import otdirectional as otd
from tests.problems import Counter, counted_function, linear, standard_normal, threshold_event

DS = otd.DirectionalSampling
ADS = otd.AdaptiveDirectionalStratification
SDIS = otd.SequentialDirectionalImportanceSampling
DIS = otd.DirectionalImportanceSampling
Guided = otd.GuidedDirectionalSampling
CLASSES = {"DS": DS, "ADS": ADS, "SDIS": SDIS, "DIS": DIS, "Guided": Guided}

PLANE = linear(3, 2.5)
Phi = special.ndtr


def configured(algorithm, **settings):
    """Each keyword names a setter without its ``set``."""
    for name, value in settings.items():
        getattr(algorithm, f"set{name}")(value)
    return algorithm


def run(algorithm, **settings):
    configured(algorithm, **settings).run()
    return algorithm.getResult()


def figures(result):
    return result.getProbabilityEstimate(), result.getVarianceEstimate(), result.getCallsNumber()


def seeded(seed, algorithm, **settings):
    ot.RandomGenerator.SetSeed(seed)
    return figures(run(algorithm, **settings))


def formula(text, dimension=2):
    """A function of x0, x1 and so on."""
    outputs = [text] if isinstance(text, str) else text
    return ot.SymbolicFunction([f"x{i}" for i in range(dimension)], outputs)


def formula_event(text, inputs=2, operator=None, threshold=0.0):
    inputs = standard_normal(inputs) if isinstance(inputs, int) else inputs
    return threshold_event(formula(text, inputs.getDimension()), inputs, operator, threshold)


def python_event(margin, dimension=2, counter=None):
    function = counted_function(margin, dimension, counter or Counter())
    return threshold_event(function, standard_normal(dimension))


def covers(result, truth):
    """Whether the 95 % interval holds the truth."""
    return 0.025 <= result.getProbabilityDistribution().computeCDF(truth) <= 0.975


def is_near(result, truth):
    """Whether one run is within four of its standard deviations."""
    return abs(result.getProbabilityEstimate() - truth) < 4 * result.getStandardDeviation()


def assert_agree(results, truth):
    """The mean is within 5 standard errors, and the scatter within what the runs report.

    A scatter that widened the tolerance freely would let runs that miss a region pass.
    """
    estimates = np.array([result.getProbabilityEstimate() for result in results])
    reported = np.mean([result.getVarianceEstimate() for result in results])
    # A few runs give a poor sample variance, so the reported one is its floor.
    error = np.sqrt(max(estimates.var(ddof=1), reported) / len(results))
    assert error < 0.25 * truth, (estimates, truth)
    allowed = stats.chi2.isf(1e-4, len(results) - 1) / (len(results) - 1)
    assert estimates.var(ddof=1) <= allowed * (reported + (0.02 * truth) ** 2), (estimates, truth)
    assert abs(estimates.mean() - truth) <= 5 * error + 0.02 * truth, (estimates, truth)


def assert_near(result, truth):
    """One run is within four of its standard deviations, and those are under the truth."""
    gap, deviation = abs(result.getProbabilityEstimate() - truth), result.getStandardDeviation()
    assert gap < 4 * deviation < truth, (result.getProbabilityEstimate(), deviation, truth)


def assert_estimates(cls, event, truth, runs=4, **settings):
    results = [run(cls(event), **settings) for _ in range(runs)]
    assert_agree(results, truth)
    return results
