"""Events with very many inputs or outputs, whose models take next to no time."""

import numpy as np
import openturns as ot

from tests.problems import Counter, counted_function, standard_normal


def field_event(outputs, counter=None, inputs=5):
    """A smooth field of standard Gaussian outputs leaves the box from -4 to 4."""
    orders = np.arange(inputs)[:, None]
    shapes = np.cos(orders * np.linspace(0, np.pi, outputs)) / (1 + orders)
    shapes /= np.linalg.norm(shapes, axis=0)
    function = counted_function(lambda x: x @ shapes, inputs, counter or Counter(), outputs)
    field = ot.CompositeRandomVector(function, ot.RandomVector(standard_normal(inputs)))
    box = ot.Interval([-4.0] * outputs, [4.0] * outputs)
    return ot.DomainEvent(field, ot.DomainComplement(box))


def plane_event(inputs, counter=None):
    """A plane at a distance of 2.5, which depends on every input and has an adjoint."""
    normal = 1 / np.arange(1, inputs + 1)
    normal /= np.linalg.norm(normal)
    function = counted_function(
        lambda x: x @ normal, inputs, counter or Counter(), gradient=lambda _: normal
    )
    output = ot.CompositeRandomVector(function, ot.RandomVector(standard_normal(inputs)))
    return ot.ThresholdEvent(output, ot.Greater(), 2.5)
