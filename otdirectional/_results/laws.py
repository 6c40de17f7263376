"""The inputs' law, as both ``asDict`` and the note give it."""

from typing import Any

import numpy as np
import openturns as ot

from otdirectional._model.laws.inputs import InputSpace
from otdirectional._model.laws.maps.base import keeping_random_state, noting_failure
from otdirectional._model.laws.maps.structure import is_independent, marginals_of
from otdirectional._model.openturns.kinds import event_kind, kind_of


def law_columns(
    event: ot.RandomVector, space: InputSpace, most: int | None = None
) -> dict[str, list[Any]]:
    """Return the law, parameters, mean and deviation of at ``most`` so many inputs.

    A process, or a law with hidden coordinates, has no such columns.
    """
    if event_kind(event) == "ProcessEvent" or space.dimension != space.inputs:
        return {}
    laws = marginals_of(space.distribution)[:most]
    with keeping_random_state():
        return {
            "law": [kind_of(law) or "Python" for law in laws],
            "parameters": [_parameters(law) for law in laws],
            "mean": [_moment(law, "getMean") for law in laws],
            "standard deviation": [_moment(law, "getStandardDeviation") for law in laws],
        }


def dependence(event: ot.RandomVector, space: InputSpace) -> str:
    """Return "independent", or else the whole law or process as OpenTURNS prints it."""
    if event_kind(event) == "ProcessEvent":
        return str(event.getImplementation().getProcess())
    return "independent" if is_independent(space.distribution) else str(space.distribution)


def _parameters(law: ot.Distribution) -> dict[str, float]:
    """Return a marginal's parameters by name. Some laws, such as a posterior, list none."""
    with noting_failure():
        return dict(zip(law.getParameterDescription(), law.getParameter(), strict=False))
    return {}


def _moment(law: ot.Distribution, getter: str) -> float:
    """Return NaN for a law whose tails are too heavy to have it."""
    with noting_failure():
        return float(getattr(law, getter)()[0])
    return np.nan
