"""Rough models, and cheap versions of them: good ones, and each kind of bad one."""

from dataclasses import replace

import numpy as np
import openturns as ot
from scipy import special

import otdirectional as otd
from tests.histories import DuffingSpring
from tests.problems import Counter, Problem, counted_function


def with_other_constants(oscillator):
    """Its spring yields 5 % later, or has a cubic term that is a fifth smaller."""
    spring = oscillator.spring
    scale = np.sqrt(1 / 0.8) if spring is DuffingSpring else 1.05

    class Scaled(spring):
        def force(self, displacement, velocity, duration):
            return scale * super().force(displacement / scale, velocity / scale, duration)

    return replace(oscillator, spring=Scaled)


def as_function(margin, inputs, outputs=1, counter=None):
    return counted_function(margin, inputs, counter or Counter(), outputs)


def cheap_function(oscillator, steps=200, all_outputs=False):
    """That oscillator, which also understates each displacement by 5 %."""
    other = with_other_constants(oscillator)
    if all_outputs:
        return as_function(lambda noise: other.displacements(noise) / 1.05, steps, steps)
    return as_function(replace(other, limit=1.05 * other.limit).margin, steps)


def guided_by(cheap, cost=1e-4):
    """Return a method for ``measure``, which keeps each run's cheap calls in ``cheap_calls``."""

    def method(event):
        algorithm = otd.GuidedDirectionalSampling(event)
        algorithm.setCheapModel(cheap, cost)
        algorithm.run()
        method.cheap_calls.append(algorithm.getResult().getCheapCallsNumber())
        return algorithm.getResult()

    method.cheap_calls = []
    return method


def peaks(inputs=60, limit=4.5):
    """The largest of many inputs in size passes a limit, which gives two modes for each input."""
    probability = -np.expm1(inputs * np.log1p(-2 * special.ndtr(-limit)))
    return Problem(f"peaks-{inputs}", lambda u: limit - np.abs(u).max(axis=1), inputs, probability)


def error_of(u):
    """A standard Gaussian that has next to nothing to do with any margin here.

    It is a sum, since the last bits of a matrix product depend on the batch that a point is in.
    """
    return (u * np.cos(np.arange(u.shape[1]))).sum(axis=1) / np.sqrt(u.shape[1] / 2)


def blurred(margin, deviation):
    return lambda u: margin(u) + deviation * error_of(u)


def flawed(margin):
    """Cheap models of this margin, by their flaw. Each should still serve as a guide."""
    near = blurred(margin, 0.03)
    return {
        "biased": lambda u: near(u) + 0.7,
        "on another scale": lambda u: 1e3 * np.exp(3 * near(u)) - 7,
        "noisy": lambda u: margin(u) + 0.05 * np.sin(1e6 * u.sum(axis=1)),
        "NaN here and there": lambda u: np.where(np.sin(1e4 * u[:, 0]) > 0.9, np.nan, near(u)),
        "NaN past collapse": lambda u: np.where(near(u) < -0.1, np.nan, near(u)),
    }


def scaled_load(margin_of, inputs, counter=None):
    """Return ``margin_of(inputs, intensity)`` as a function with the intensity as its parameter."""
    whole = as_function(lambda u: margin_of(u[:, :-1], u[:, -1]), inputs + 1, counter=counter)
    return ot.ParametricFunction(whole, [inputs], [1.0])


def fragility(margin_of, cheap_margin_of, inputs, low, high, counter):
    vector = ot.RandomVector(ot.Normal(inputs))
    output = ot.CompositeRandomVector(scaled_load(margin_of, inputs, counter), vector)
    algorithm = otd.FragilityCurve(ot.ThresholdEvent(output, ot.Less(), 0.0), 0, low, high)
    algorithm.setCheapModel(scaled_load(cheap_margin_of, inputs), 1e-4)
    return algorithm
