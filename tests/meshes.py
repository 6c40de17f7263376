"""Fields of any number of outputs, whose probabilities are known."""

import numpy as np
import openturns as ot
from scipy import special

from tests.engineering import leaves_the_box
from tests.problems import Problem

INPUTS = 20
# This is from 40 million plain draws of the field on 500 places, which more places do not change.
_REFERENCE = 3.9e-5


def smooth_response(outputs):
    """A lognormal stress along a beam, which is highest at two places. It should stay below 1."""
    places = (np.arange(outputs) + 0.5) / outputs
    orders = np.arange(INPUTS)[:, None]
    modes = 0.07 * np.exp(-((orders / 9) ** 2)) * np.cos(np.pi * orders * places)
    mean = 0.33 + 0.25 * np.sin(2 * np.pi * places) ** 2
    return lambda u: mean * np.exp(u[:, :INPUTS] @ modes)


def smooth_field(outputs):
    """Each output has two bounds."""
    response = smooth_response(outputs)
    return Problem(f"field-{outputs}", response, INPUTS, _REFERENCE, outputs, leaves_the_box(1.0))


def weak_element(outputs, index=3.6):
    """One more input acts on a single element, a third of the way along, and on no other."""
    response = smooth_response(outputs)

    def stresses(u):
        field = response(u)
        field[:, outputs // 3] = 0.4 * 2.5 ** (u[:, INPUTS] / index)
        return field

    probability = _REFERENCE + special.ndtr(-index)
    return Problem("weak element", stresses, INPUTS + 1, probability, outputs, leaves_the_box(1.0))


def loaded_event(outputs, function_of):
    """The smooth field times a load, which is the parameter. ``function_of`` wraps the model."""
    response = smooth_response(outputs)
    whole = function_of(lambda u: response(u) * u[:, -1:], INPUTS + 1, outputs)
    model = ot.ParametricFunction(whole, [INPUTS], [1.0])
    return leaves_the_box(1.0)(model, ot.RandomVector(ot.Normal(INPUTS)))
