"""The settings of the classes that put a question to the guided engine."""

import warnings
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import numpy as np
import openturns as ot

from otdirectional import _checks
from otdirectional._core.engine.question import Question
from otdirectional._core.engine.search import DEFAULT_SEARCH
from otdirectional._core.engine.table import Table
from otdirectional._core.laws.scenarios import Scenarios
from otdirectional._core.methods.curve.settings import LARGEST
from otdirectional._core.protocols import Array
from otdirectional._model.calls.limit_state import Guards
from otdirectional._model.calls.other_sources import output_dimension, standard_points
from otdirectional._model.events.margins import input_space
from otdirectional._results.outcome import Outcome
from otdirectional._run.driver import pending_batch_of
from otdirectional._run.engine import Engine, Fallback
from otdirectional._run.importance import DIS_DEFAULTS, check_dis_sizes

from .simulation import DirectionalSimulation

_Result = TypeVar("_Result", bound=Outcome)


class EngineSimulation(DirectionalSimulation[_Result]):
    """A subclass gives the engine a question, and any method to hand over to."""

    _DEFAULTS: ClassVar[dict[str, Any]] = DirectionalSimulation._DEFAULTS | {
        **DIS_DEFAULTS,
        "design_inputs": None,
        "design_outputs": None,
        "cheap_model": None,
        "cheap_cost": None,
        "workers": 1,
        "search_size": None,
        "hand_over": None,
        "use_gradient": False,
    }
    _DEFAULT_SEARCH: ClassVar[int] = DEFAULT_SEARCH
    _METHOD = Engine
    _NO_FALLBACK: ClassVar[str] = "{} has no method to hand over to."
    # A subclass may keep here the table of a run for another question, to reuse its calls.
    _earlier: Table | None = None
    _earlier_scenarios = Scenarios()

    def __init__(self, event: Any, rootStrategy: Any = None, *leftovers: Any) -> None:
        super().__init__(event, rootStrategy, *leftovers)
        self._use_defaults("SimulationAlgorithm", 1_000_000, 0.1)

    def getSearchSize(self) -> int:
        """Return the number of points that look for failure regions which nothing points at."""
        return int(self._settings["search_size"] or self._DEFAULT_SEARCH)

    def setSearchSize(self, searchSize: int) -> None:
        """Set the number of points that look for failure regions which nothing points at.

        No cheap model, initial design or gradient makes the search smaller; a small budget does.
        After a run, a larger size and :meth:`run` add to its search.

        Parameters
        ----------
        searchSize : int
            47 by default, and twice that for a fragility curve. The first surrogate is fitted to
            these points, so a run takes more if that needs them: up to 20 more than the inputs.
        """
        self._settings["search_size"] = _checks.count("search size", searchSize)

    def getHandOver(self) -> bool:
        """Return whether a run goes on with DIS when no surrogate will do."""
        if self._fallback is None:
            return False
        chosen = self._settings["hand_over"]
        return pending_batch_of(self._events) is None if chosen is None else bool(chosen)

    def setHandOver(self, handOver: bool) -> None:
        """Choose whether a run goes on with DIS when no surrogate will do.

        Parameters
        ----------
        handOver : bool
            True by default, unless the model is a :class:`QueuedFunction`. With False the run stops
            there, and its result gives the reason and a forecast of DIS's calls. Then set True, and
            :meth:`run` goes on. True is refused where DIS cannot answer the question: for a
            fragility curve, a design, or a probability given data.
        """
        if handOver and self._fallback is None:
            raise ValueError(self._NO_FALLBACK.format(self.getClassName()))
        self._settings["hand_over"] = _checks.flag("hand-over setting", handOver)

    def getUseGradient(self) -> bool:
        """Return whether a run uses the model's own gradient."""
        return bool(self._settings["use_gradient"])

    def setUseGradient(self, useGradient: bool) -> None:
        """Use the model's own gradient, so that many inputs cost about as much as a few.

        A gradient only guides the run. If it is wrong, that costs calls and not accuracy. Each one
        counts against the call cap, and the result's ``getGradientCallsNumber`` gives their number.

        Parameters
        ----------
        useGradient : bool
            False by default. Set True if the gradient costs about one call, as an adjoint's does.
            If the model has only OpenTURNS' finite differences, the run says so and goes without.
        """
        wanted = _checks.flag("gradient setting", useGradient)
        if wanted != self.getUseGradient():
            self._driver.forget()
        self._settings["use_gradient"] = wanted

    def setInitialDesign(self, inputSample: Any, outputSample: Any) -> None:
        """Give evaluations that are already paid for. They train the surrogate, and check nothing.

        Rows that hold a NaN, or that the input law cannot give, are set aside with a warning. Three
        rows are evaluated again, and if the model has changed since, none is used.

        Parameters
        ----------
        inputSample : :class:`openturns.Sample`
            Physical points.
        outputSample : :class:`openturns.Sample`
            The model's outputs there. Several models' go side by side, in the event's order.
        """
        space = input_space(self._event)
        space.require_no_hidden("An initial design")
        inputs = _checks.table("input sample", inputSample, self._dimension)
        outputs = _checks.table(
            "output sample", outputSample, output_dimension(self._event, self._guards)
        )
        if len(inputs) != len(outputs):
            raise ValueError(
                f"The initial design has {len(inputs)} input rows but {len(outputs)} output rows."
            )
        usable = np.array(np.isfinite(inputs).all(axis=1) & ~np.isnan(outputs).any(axis=1))
        _warn_of_rows(~usable, "hold a NaN")
        if usable.any():
            defined = usable.copy()
            usable[defined] = standard_points(space, inputs[defined])[1]
            _warn_of_rows(defined & ~usable, "lie outside the law's support or reach")
        self._settings.update(design_inputs=inputs[usable], design_outputs=outputs[usable])
        self._driver.forget()

    def setCheapModel(self, function: Any, relativeCost: float | None = None) -> None:
        """Give a coarse model to guide the run. If it misleads, that costs calls and not accuracy.

        Parameters
        ----------
        function : :class:`openturns.Function` or None
            With the inputs and outputs of the real model. The result's ``getCheapCallsNumber``
            counts its calls, which the call cap does not.
        relativeCost : float, optional
            What one of its calls costs, in calls of the real model. The run plans for the least
            total cost. By default both are timed on the first round, to the nearest power of ten.
        """
        if relativeCost is not None:
            relativeCost = _checks.number("relative cost", relativeCost)
            if not 0 <= relativeCost < np.inf:
                raise ValueError(f"The relative cost must be 0 or more, not {relativeCost}.")
        if function is not None:
            if not isinstance(function, ot.Function | ot.FunctionImplementation):
                kind = type(function).__name__
                raise TypeError(f"The cheap model must be an OpenTURNS Function, not {kind}.")
            function = ot.Function(function)
            self._check_shape(
                "cheap model", function.getInputDimension(), function.getOutputDimension()
            )
        self._settings.update(cheap_model=function, cheap_cost=relativeCost)
        self._driver.forget()

    def getWorkersNumber(self) -> int:
        """Return the number of points to which rounds are filled."""
        return int(self._settings["workers"])

    def setWorkersNumber(self, workersNumber: int) -> None:
        """Fill each round to a multiple of this many points, so that a cluster needs fewer rounds.

        Parameters
        ----------
        workersNumber : int
            The points that the model can evaluate at once; 1 by default.
        """
        self._settings["workers"] = _checks.count("workers number", workersNumber)

    @property
    def _question(self) -> Question:
        raise NotImplementedError

    @property
    def _fallback(self) -> Fallback | None:
        """Return the method to hand over to, or None if no other answers the question."""
        return None

    def _method(self) -> Engine:
        return Engine(
            question=self._question,
            fallback=self._fallback,
            goal=self._goal,
            most_checks=self._size,
            search_size=self.getSearchSize(),
            workers=self.getWorkersNumber(),
            design_inputs=self._settings["design_inputs"],
            design_outputs=self._settings["design_outputs"],
            cheap_model=self._settings["cheap_model"],
            cheap_cost=self._settings["cheap_cost"],
            earlier=self._earlier,
            earlier_scenarios=self._earlier_scenarios,
            targets=replace(self._targets, search=self.getSearchSize()),
            may_hand_over=self.getHandOver(),
        )

    def _set_smallest(self, probability: float, least: float) -> None:
        """Set where a curve ends. Another end is another question, so the run starts anew."""
        smallest = _checks.number("smallest probability", probability)
        if not least <= smallest < LARGEST:
            raise ValueError(
                f"The smallest probability must be from {least:g} to below {LARGEST}, "
                f"not {probability}."
            )
        if smallest != self._settings["smallest"]:
            self._driver.forget()
        self._settings["smallest"] = smallest

    @property
    def _guards(self) -> Guards:
        return replace(super()._guards, uses_gradient=self.getUseGradient())

    def _check_shape(self, name: str, inputs: int, outputs: int) -> None:
        expected = input_space(self._event).inputs, output_dimension(self._event, self._guards)
        if (inputs, outputs) != expected:
            raise ValueError(
                f"The {name} has {inputs} inputs and {outputs} outputs, but the event's model has "
                f"{expected[0]} and {expected[1]}."
            )

    def _check_settings(self) -> None:
        """Check the design and the cheap model again, since the event may have changed."""
        check_dis_sizes(self._settings["exploration_size"], self.getBlockSize(), self._dimension)
        _checks.fits_in_memory("One round", 20 * self.getWorkersNumber() * self._dimension)
        _checks.fits_in_memory("This search size", 20 * self.getSearchSize() * self._dimension)
        cheap = self._settings["cheap_model"]
        outputs = self._settings["design_outputs"]
        if cheap is not None:
            self._check_shape("cheap model", cheap.getInputDimension(), cheap.getOutputDimension())
        if outputs is not None:
            self._check_shape("initial design", self._dimension, outputs.shape[1])


def _warn_of_rows(rows: Array, reason: str) -> None:
    if rows.any():
        warnings.warn(
            f"{np.count_nonzero(rows)} rows of the initial design {reason}, and are set aside. "
            f"The first is row {rows.argmax()}.",
            stacklevel=3,
        )
