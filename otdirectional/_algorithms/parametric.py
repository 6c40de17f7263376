"""What the questions about design parameters have in common."""

from dataclasses import replace
from typing import Any, ClassVar, NoReturn, TypeVar

import openturns as ot

from otdirectional._core.estimates.estimate import Estimate
from otdirectional._model.calls.limit_state import Guards
from otdirectional._model.events.parameters import Parameters, lifted
from otdirectional._results import diagnosis
from otdirectional._results.outcome import Outcome

from .engine import EngineSimulation

_Result = TypeVar("_Result", bound=Outcome)


class ParametricSimulation(EngineSimulation[_Result]):
    """This algorithm's event is over the random inputs and then the parameters."""

    _DEFAULTS: ClassVar[dict[str, Any]] = EngineSimulation._DEFAULTS | {
        "parameters": None,
        "hand_over": False,
    }

    def setCheapModel(self, function: Any, relativeCost: float | None = None) -> None:
        """Give a coarse model to guide the run. If it misleads, that costs calls and not accuracy.

        Parameters
        ----------
        function : :class:`openturns.ParametricFunction` or None
            With the inputs, the parameters and the outputs of the real model.
        relativeCost : float, optional
            What one of its calls costs, in calls of the real model. By default both are timed.
        """
        if isinstance(function, ot.Function | ot.FunctionImplementation):
            function = lifted(ot.Function(function), self._parameters.indices)
        super().setCheapModel(function, relativeCost)

    def setEvent(self, event: Any) -> NoReturn:
        """Refuse: build another algorithm.

        Parameters
        ----------
        event : :class:`openturns.RandomVector`
            Not used.
        """
        raise NotImplementedError(f"Build another {self.getClassName()} for another event.")

    def drawProbabilityConvergence(self, level: float | None = None) -> NoReturn:
        """Refuse: use the pictures of the result.

        Parameters
        ----------
        level : float
            Not used.
        """
        raise NotImplementedError("There is no single probability: see the result's pictures.")

    @property
    def _parameters(self) -> Parameters:
        parameters: Parameters = self._settings["parameters"]
        return parameters

    @property
    def _guards(self) -> Guards:
        return replace(super()._guards, parameters=self._parameters)

    def _check_settings(self) -> None:
        super()._check_settings()
        if not self._goal:
            raise ValueError(
                f"{self.getClassName()} needs an accuracy target, by which to share its calls. "
                "Call setMaximumCoefficientOfVariation with a positive value."
            )

    def _normal_status(self, estimate: Estimate) -> str:
        return diagnosis.COMPLETED
