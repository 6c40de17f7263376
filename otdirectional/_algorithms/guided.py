"""Sampling that a surrogate guides."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import openturns as ot

from otdirectional import _checks
from otdirectional._core.estimates.estimate import Estimate
from otdirectional._core.methods.context import Context
from otdirectional._core.methods.guided import state as guided
from otdirectional._core.methods.guided.algorithm import guided_sampling
from otdirectional._core.methods.guided.reporting import as_hint
from otdirectional._core.protocols import Array
from otdirectional._model.calls.limit_state import LimitState
from otdirectional._model.calls.other_sources import (
    CheapModel,
    output_dimension,
    parts_of,
    standard_points,
)
from otdirectional._model.events.margins import input_space
from otdirectional._results.guided import GuidedResult

from .resumable import ResumableSimulation


class GuidedDirectionalSampling(ResumableSimulation[GuidedResult]):
    """A surrogate chooses the model calls, and random checks on the real model correct it.

    A poor surrogate widens the error bar and does not move the mean. When the surrogate does not
    learn, the run goes on as :class:`DirectionalImportanceSampling`. It needs no tuning.

    Parameters
    ----------
    event : :class:`openturns.RandomVector`
        The event whose probability is wanted.
    rootStrategy : :class:`openturns.RootStrategy`, optional
        How rays are searched after a handover.

    Notes
    -----
    ``maximumOuterSampling * blockSize`` is the largest number of checks, or of directions once the
    run has handed over: one million by default, like the call cap. The default target is a
    coefficient of variation of 0.1.

    A second :meth:`run` goes on from the first when it asks for more, as that of
    :class:`DirectionalImportanceSampling` does.
    """

    _RESULT = GuidedResult
    _DEFAULTS: ClassVar[dict[str, Any]] = ResumableSimulation._DEFAULTS | {
        "design_inputs": None,
        "design_outputs": None,
        "cheap_model": None,
        "workers": 1,
    }
    _guided: guided.State | None = None
    _scales: Array | None = None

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
        inputs = _checks.table("input sample", inputSample, self._dimension)
        outputs = _checks.table("output sample", outputSample, output_dimension(self._event))
        if len(inputs) != len(outputs):
            raise ValueError(
                f"The initial design has {len(inputs)} input rows but {len(outputs)} output rows."
            )
        usable = np.array(np.isfinite(inputs).all(axis=1) & ~np.isnan(outputs).any(axis=1))
        _warn_of_rows(~usable, "hold a NaN")
        if usable.any():
            space, defined = input_space(self._event), usable.copy()
            usable[defined] = standard_points(space, inputs[defined])[1]
            _warn_of_rows(defined & ~usable, "lie outside the law's support or reach")
        self._settings.update(design_inputs=inputs[usable], design_outputs=outputs[usable])
        self._forget()

    def setCheapModel(self, function: Any) -> None:
        """Give a coarse model to guide the run. If it misleads, that costs calls and not accuracy.

        Parameters
        ----------
        function : :class:`openturns.Function` or None
            With the inputs and outputs of the real model. It is called a few hundred times, which
            the result's calls do not count.
        """
        if function is not None:
            if not isinstance(function, ot.Function | ot.FunctionImplementation):
                kind = type(function).__name__
                raise TypeError(f"The cheap model must be an OpenTURNS Function, not {kind}.")
            function = ot.Function(function)
            self._check_shape(
                "cheap model", function.getInputDimension(), function.getOutputDimension()
            )
        self._settings["cheap_model"] = function
        self._forget()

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

    def _check_shape(self, name: str, inputs: int, outputs: int) -> None:
        expected = self._dimension, output_dimension(self._event)
        if (inputs, outputs) != expected:
            raise ValueError(
                f"The {name} has {inputs} inputs and {outputs} outputs, but the event's model has "
                f"{expected[0]} and {expected[1]}."
            )

    def _check_settings(self) -> None:
        """The event may have changed since the design or the cheap model was set."""
        super()._check_settings()
        _checks.fits_in_memory("One round", 20 * self.getWorkersNumber() * self._dimension)
        cheap, outputs = self._settings["cheap_model"], self._settings["design_outputs"]
        if cheap is not None:
            self._check_shape("cheap model", self._dimension, cheap.getOutputDimension())
        if outputs is not None:
            self._check_shape("initial design", self._dimension, outputs.shape[1])

    @property
    def _can_go_on(self) -> bool:
        return self._guided is not None

    def _drop_progress(self) -> None:
        super()._drop_progress()
        self._guided = self._scales = None

    def _estimates(self, model: LimitState, rng: np.random.Generator) -> Iterator[Estimate]:
        model.margin.scales, cheap = self._scales, self._settings["cheap_model"]
        cheap = None if cheap is None else CheapModel(model, cheap)
        settings = guided.Settings(self._goal, self._size, self.getWorkersNumber(), cheap)
        context, earlier = Context(model, self._tracer(), rng), self._earlier_points(model)
        surrogate = (
            self._result._record.details.get("surrogate") if self._guided and self._result else None
        )
        for state, estimate in guided_sampling(context, settings, self._guided, earlier):
            self._guided, self._scales = state, model.margin.scales
            if estimate is not None:
                surrogate = estimate.details["surrogate"]
                yield _described(estimate, model, state, surrogate)
        if state.handed_over:
            if self._progress is None:
                yield _described(Estimate.unknown(model.dimension), model, state, surrogate)
            for estimate in self._importance_estimates(model, rng, as_hint(state, model.logic)):
                yield _described(estimate, model, state, surrogate)

    def _earlier_points(self, model: LimitState) -> guided.State | None:
        inputs, outputs = self._settings["design_inputs"], self._settings["design_outputs"]
        if self._guided is not None or inputs is None or not len(inputs):
            return None
        points, usable = standard_points(model.space, inputs)
        if not usable.any():
            return None
        return guided.State(points[usable], parts_of(model, outputs[usable]))

    def _memory(self) -> dict[str, Any]:
        stored = self._guided and self._guided.stored()
        return super()._memory() | {"guided": stored, "scales": self._scales}

    def _recall(self, state: dict[str, Any]) -> None:
        super()._recall(state)
        self._guided = state["guided"] and guided.State.from_stored(state["guided"])
        self._scales = state["scales"]


def _described(
    estimate: Estimate, model: LimitState, state: guided.State, surrogate: dict[str, Any] | None
) -> Estimate:
    details = {
        "guided": not state.handed_over,
        "surrogate": surrogate,
        "outputs": model.margin.outputs_from_parts(),
        "parts": model.logic.size,
        "comparisons": np.reshape(state.comparisons, (-1, 2)),
    }
    return replace(estimate, details=estimate.details | details)


def _warn_of_rows(rows: Array, reason: str) -> None:
    if rows.any():
        warnings.warn(
            f"{np.count_nonzero(rows)} rows of the initial design {reason}, and are set aside. "
            f"The first is row {rows.argmax()}.",
            stacklevel=3,
        )
