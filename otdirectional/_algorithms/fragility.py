"""The probability of an event against one parameter of its model."""

from typing import Any, ClassVar

import numpy as np
import openturns as ot

from otdirectional import _checks
from otdirectional._core.engine.questions import EveryParameter
from otdirectional._core.engine.search import DEFAULT_SEARCH
from otdirectional._core.estimates.estimate import Estimate
from otdirectional._core.methods.fragility import fragility_estimate
from otdirectional._model.events.margins import as_event, simple_events
from otdirectional._model.events.parameters import (
    Parameters,
    lifted_event,
    lifted_inputs,
    parameter_names,
)
from otdirectional._results.fragility import FragilityResult
from otdirectional._results.record import Record
from otdirectional._run.engine import Answer

from .parametric import ParametricSimulation

# A positive range whose ends are further apart than this factor is taken on a logarithmic scale.
_WIDE = 50.0
# No surrogate looks beyond the clip, which a rarer event would feel.
_SMALLEST = 1e-12


class FragilityCurve(ParametricSimulation[FragilityResult]):
    """The probability of an event at every value of a parameter, such as a water level.

    One surrogate learns the model over the inputs and the parameter. It has the settings of
    :class:`GuidedDirectionalSampling`, but never hands over. An initial design, and the kept
    samples, have the parameter as a last column.

    Parameters
    ----------
    event : :class:`openturns.RandomVector`
        An event whose model is an :class:`openturns.ParametricFunction`.
    parameterIndex : int
        Which of its parameters varies. The others keep their values.
    low, high : float
        Its range.

    Notes
    -----
    The target, a coefficient of variation of 0.1 by default, holds at both ends, and for the mean
    over each seventh of the range, or over pieces of it where the curve is steep.
    """

    _DEFAULTS: ClassVar[dict[str, Any]] = ParametricSimulation._DEFAULTS | {
        "event": None,
        "smallest": 1e-10,
    }
    # A mode may matter in a small part of the range alone, where only some of the search falls.
    _DEFAULT_SEARCH = 2 * DEFAULT_SEARCH

    def __init__(self, event: Any, parameterIndex: int, low: float, high: float) -> None:
        event = as_event(event)
        if not simple_events(event):
            raise TypeError("A process event has no parameter. Use the field's values as inputs.")
        names = max(
            (parameter_names(part.getFunction()) for part in simple_events(event)),
            key=len,
            default=[],
        )
        if not names:
            raise ValueError(
                "The event's model has no parameter: make it an ot.ParametricFunction."
            )
        index = _checks.index("parameter index", parameterIndex, len(names))
        ends = np.array(
            [[_checks.number("range's low end", low)], [_checks.number("range's high end", high)]]
        )
        if not -np.inf < low < high < np.inf:
            raise ValueError(f"The range must be finite, and rise from low to high: {low}, {high}.")
        parameters = Parameters(
            (index,), (names[index],), ends[0], ends[1], (ends[0] > 0) & (ends[1] > _WIDE * ends[0])
        )
        super().__init__(lifted_event(event, parameters, lifted_inputs(event, parameters)))
        self._settings.update(parameters=parameters, event=event)

    def getEvent(self) -> ot.RandomVector:
        """Return the event."""
        return ot.RandomVector(self._settings["event"])

    def getSmallestProbability(self) -> float:
        """Return the floor, below which the curve is only a bound."""
        return float(self._settings["smallest"])

    def setSmallestProbability(self, smallestProbability: float) -> None:
        """Set the floor, below which the curve is only a bound. A higher one saves calls.

        Parameters
        ----------
        smallestProbability : float
            From 1e-12 to below 0.5, and 1e-10 by default.
        """
        self._set_smallest(smallestProbability, _SMALLEST)

    @property
    def _question(self) -> EveryParameter:
        return EveryParameter(self.getSmallestProbability())

    @property
    def _answer(self) -> Answer:
        return fragility_estimate

    def _result_of(self, estimate: Estimate, record: Record) -> FragilityResult:
        return FragilityResult(
            record, self.getEvent(), self._parameters, self.getSmallestProbability()
        )
