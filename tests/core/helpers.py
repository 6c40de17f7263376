"""A bare model for the core, and checks whose tolerance comes from the sample."""

import numpy as np
from scipy import stats

from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.logic import Logic
from otdirectional._core.tracing.adaptive_tracer import AdaptiveTracer
from otdirectional._core.tracing.table import RayTable, Stretches
from otdirectional._core.tracing.tracer import Precision

# The chance that a test of fit rejects correct code: about that of five standard errors.
FALSE_ALARM = 1e-6


class Recorder:
    """A margin that keeps every batch of points that it is asked for.

    With a ``logic``, the margin returns one column per part.
    """

    remaining = np.inf

    def __init__(self, margin, dimension, logic=None):
        self.margin, self.dimension, self.logic = margin, dimension, logic or Logic.part(0)
        self.origin_parts = np.ravel(margin(np.zeros((1, dimension))))
        self.origin = float(self.logic(self.origin_parts[None])[0])
        self.batches = []

    def __call__(self, points):
        return self.logic(self.parts(points))

    def parts(self, points):
        self.batches.append(points.copy())
        return np.reshape(self.margin(points), (len(points), self.logic.size))

    @property
    def points(self):
        return np.vstack(self.batches)

    @property
    def calls(self):
        return sum(map(len, self.batches))

    def require(self, probability):
        """Its inputs have no limit."""

    def resolve(self, length):
        """It rounds no point."""


def shells(*edges):
    """A margin that fails where the radius is within one of the (inner, outer) pairs."""

    def margin(points):
        radius = np.linalg.norm(points, axis=1)
        return np.min([np.maximum(a - radius, radius - b) for a, b in edges], axis=0)

    return margin


def chi_mass(lower, upper, dimension, sigma=1.0):
    law = stats.chi(dimension, scale=sigma)
    return law.sf(lower) - law.sf(upper)


def directions(size, dimension, rng):
    points = rng.standard_normal((size, dimension))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def stretches(lower, upper=np.inf, ray=None):
    """One stretch per ray, unless ``ray`` says otherwise."""
    lower, upper = np.broadcast_arrays(np.asarray(lower, float), np.asarray(upper, float))
    ray = np.arange(len(lower)) if ray is None else np.asarray(ray)
    return Stretches(ray, lower, upper, np.ones(len(lower)))


def scan(model, rays, probability, rng, tracer=None, tolerance=0.02):
    """The stretches that a tracer finds, and each ray's estimate of its failing mass."""
    precision = Precision(probability, np.ones(len(rays)), tolerance)
    table, law = RayTable(model, rays), RadialLaw(model.dimension)
    found = (tracer or AdaptiveTracer()).scan(model, table, law, precision, rng).stretches
    masses = chi_mass(found.lower, found.upper, model.dimension) * found.factor
    return found, np.bincount(found.ray, masses, len(rays))


def assert_mean(values, expected, slack=0.0):
    """Each column's mean is within five standard errors, plus ``slack``."""
    values = np.asarray(values, dtype=float)
    error = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    mean = values.mean(axis=0)
    assert np.all(np.abs(mean - expected) <= 5 * error + slack), (mean, expected, error)


def assert_follows(values, cdf):
    assert stats.ks_1samp(values, cdf, method="asymp").pvalue > FALSE_ALARM
