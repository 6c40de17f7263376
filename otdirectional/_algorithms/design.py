"""The cheapest design whose failure probabilities are checked to meet their targets."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import openturns as ot

from otdirectional import _checks
from otdirectional._core.bundles import Bundles
from otdirectional._core.estimates.estimate import Estimate
from otdirectional._core.questions.design.question import BestDesign, Design
from otdirectional._model.events.margins import EventMargin, as_event
from otdirectional._model.events.members import name_of
from otdirectional._model.events.parameters import (
    DesignData,
    Parameters,
    lifted,
    lifted_inputs,
    parameter_names,
    selected,
)
from otdirectional._model.openturns.formulas import apply_outer
from otdirectional._results.design import DesignResult
from otdirectional._results.record import Record

from .engine import EngineSimulation
from .parametric import ParametricSimulation

# No surrogate looks beyond the clip, which a rarer event would feel.
_SMALLEST = 1e-12
# The run aims inside each target by the error asked for, but by no more than this.
_LARGEST_ROOM = 0.3
_INFEASIBLE = (
    "No design within the bounds seems to meet every constraint, so the nearest is given. That "
    "rests on the surrogate: only this design was checked. Widen the bounds, or relax a constraint."
)
_MISSED = "The checks find this design above a target, so it is not verified. Allow more calls."


class DesignOptimization(ParametricSimulation[DesignResult]):
    """The least cost within bounds, under constraints on failure probabilities.

    One surrogate learns the model over the inputs and the design parameters, and is optimised
    after each round. The reported probabilities come from fresh checks at the reported design. It
    has the settings of :class:`GuidedDirectionalSampling`, but never hands over. An initial design,
    and the kept samples, have the parameters as last columns.

    Parameters
    ----------
    cost : :class:`openturns.Function`
        Of the design parameters. It must be cheap: it is called thousands of times.
    outputVector : :class:`openturns.CompositeRandomVector`
        Of an :class:`openturns.ParametricFunction`, whose parameters are the design's.
    bounds : :class:`openturns.Interval`
        Finite ones. The model is called anywhere within them.

    Notes
    -----
    The target, a coefficient of variation of 0.1 by default, holds for each constraint, against its
    own probability or its limit, whichever is larger. The design aims inside each limit by as much.
    """

    _DEFAULTS: ClassVar[dict[str, Any]] = ParametricSimulation._DEFAULTS | {
        "data": None,
        "output": None,
        "lifted": None,
        "constraints": [],
    }

    def __init__(self, cost: Any, outputVector: Any, bounds: Any) -> None:
        is_vector = isinstance(outputVector, ot.RandomVector | ot.RandomVectorImplementation)
        if not is_vector or outputVector.isEvent() or not outputVector.isComposite():
            raise TypeError("The outputs must be an ot.CompositeRandomVector, and not an event.")
        output = ot.RandomVector(outputVector)
        names = tuple(parameter_names(output.getFunction()))
        if not names:
            raise ValueError("The model has no parameter: make it an ot.ParametricFunction.")
        lower, upper = _checked_bounds(bounds, len(names))
        # Sizes act through powers, which are simplest on a logarithmic scale.
        parameters = Parameters(tuple(range(len(names))), names, lower, upper, lower > 0)
        first = as_event(_threshold_event(output, 0, ot.Less(), 0.0))
        inputs = lifted_inputs(first, parameters)
        whole = ot.RandomVector(
            ot.CompositeRandomVector(lifted(output.getFunction(), parameters.indices), inputs)
        )
        super().__init__(ot.UnionEvent([_threshold_event(whole, 0, ot.Less(), 0.0)]))
        data = DesignData(
            _of_designs("cost", cost, len(names)), None, parameters, (), (np.empty(0),) * len(names)
        )
        if data.cost.getOutputDimension() != 1:
            raise ValueError(
                f"The cost must have one output, not {data.cost.getOutputDimension()}."
            )
        self._settings.update(parameters=parameters, data=data, output=output, lifted=whole)

    def addConstraint(self, *arguments: Any) -> None:
        """Limit the probability of one way to fail.

        Parameters
        ----------
        *arguments
            ``outputIndex, operator, threshold, probability``, as in ``0, ot.Less(), 0.0, 1e-4``. Or
            ``domain, probability``, where failure is that the outputs lie in the domain.
        """
        if len(arguments) not in (2, 4):
            raise TypeError(
                "Give (outputIndex, operator, threshold, probability) or (domain, probability)."
            )
        *condition, probability = arguments
        if not _SMALLEST <= _checks.number("probability", probability) < 0.5:
            raise ValueError(f"The probability must be from 1e-12 to below 0.5, not {probability}.")
        events = [_event(self._settings[key], *condition) for key in ("output", "lifted")]
        constraints = [*self._settings["constraints"], events]
        for at, (own, both) in enumerate(constraints):
            # Two constraints that say the same are still two members.
            both.setName(f"{at}: {name_of(own)}")
        EngineSimulation.setEvent(self, ot.UnionEvent([both for _, both in constraints]))
        self._settings["constraints"] = constraints
        self._change(targets=(*self._data.targets, float(probability)))

    def setInequalityConstraint(self, function: Any) -> None:
        """Set ordinary constraints on the parameters.

        Parameters
        ----------
        function : :class:`openturns.Function` or None
            Of the parameters. As in OpenTURNS, none of its outputs may be negative.
        """
        count = len(self._parameters.names)
        self._change(
            inequalities=None if function is None else _of_designs("constraint", function, count)
        )

    def setCatalogue(self, parameterIndex: int, values: Any) -> None:
        """Limit one parameter to some values. While it learns, a run tries others too.

        Parameters
        ----------
        parameterIndex : int
            Which parameter.
        values : sequence of float
            Within its bounds. With none, it may take any value again.
        """
        parameters = self._parameters
        catalogues = list(self._data.catalogues)
        at = _checks.index("parameter index", parameterIndex, len(catalogues))
        catalogues[at] = np.unique(_checks.vector("catalogue", values))
        if (
            (catalogues[at] < parameters.lower[at]) | (catalogues[at] > parameters.upper[at])
        ).any():
            raise ValueError(
                f"The catalogue of {parameters.names[at]!r} must lie within its bounds."
            )
        self._change(catalogues=tuple(catalogues))

    @property
    def _data(self) -> DesignData:
        data: DesignData = self._settings["data"]
        return data

    def _change(self, **changes: Any) -> None:
        self._settings["data"] = replace(self._data, **changes)
        self._driver.forget()

    def _check_settings(self) -> None:
        super()._check_settings()
        if not self._data.targets:
            raise ValueError("There is no probability to limit: call addConstraint first.")
        if len(self._question.problem.logics) != len(self._data.targets):
            raise ValueError("A constraint's domain is empty, or holds every output.")
        corners = np.outer([-3.0, 0.0, 3.0], np.ones(len(self._parameters.names)))
        # A cost or a constraint that raises does so here, before any call is paid for.
        problem = self._question.problem
        problem.cost(corners)
        problem.inequalities(corners)

    @property
    def _share(self) -> float:
        errors = self._goal.allowed_deviations(np.array(self._data.targets)) / self._data.targets
        return float(1 / (1 + min(errors.max(), _LARGEST_ROOM)))

    @property
    def _question(self) -> BestDesign:
        return BestDesign(
            self._data.problem(EventMargin(self._event, apply_outer).combine), self._share
        )

    def _least_relevant(self, estimate: Estimate) -> float:
        return min(self._data.targets)

    def _own_warnings(self, estimate: Estimate, status: str) -> list[str]:
        design = estimate.findings.get(Design)
        if design is None:
            return []
        if not design.is_predicted_feasible:
            return [_INFEASIBLE]
        probabilities = np.array([one.probability for one in design.constraints])
        return [_MISSED] if (probabilities > self._data.targets).any() else []

    def _result_of(self, estimate: Estimate, record: Record) -> DesignResult:
        events = [own for own, _ in self._settings["constraints"]]
        logic = EventMargin(self._event, apply_outer).combine
        if bundles := record.findings.get(Bundles):
            logic = bundles.reduced(logic)
        return DesignResult(record, self._data, events, logic, self._share)


def _checked_bounds(bounds: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(bounds, ot.Interval):
        raise TypeError(f"The bounds must be an ot.Interval, not {type(bounds).__name__}.")
    if bounds.getDimension() != count:
        raise ValueError(
            f"The model has {count} parameters, but the bounds {bounds.getDimension()}."
        )
    lower, upper = np.array(bounds.getLowerBound()), np.array(bounds.getUpperBound())
    is_finite = all([*bounds.getFiniteLowerBound(), *bounds.getFiniteUpperBound()])
    if not (is_finite and np.isfinite([lower, upper]).all() and (lower < upper).all()):
        raise ValueError("The bounds must be finite, and each lower one below its upper one.")
    return lower, upper


def _of_designs(name: str, function: Any, count: int) -> ot.Function:
    if not isinstance(function, ot.Function | ot.FunctionImplementation):
        raise TypeError(f"The {name} must be an OpenTURNS Function, not {type(function).__name__}.")
    if function.getInputDimension() != count:
        raise ValueError(
            f"The {name} has {function.getInputDimension()} inputs, for {count} parameters."
        )
    return ot.Function(function)


def _event(output: ot.RandomVector, *condition: Any) -> ot.RandomVector:
    if len(condition) == 3:
        index = _checks.index("output index", condition[0], output.getDimension())
        return _threshold_event(
            output, index, condition[1], _checks.number("threshold", condition[2])
        )
    if not isinstance(condition[0], ot.Domain | ot.DomainImplementation):
        raise TypeError(
            f"The domain must be an OpenTURNS Domain, not {type(condition[0]).__name__}."
        )
    if condition[0].getDimension() != output.getDimension():
        raise ValueError(f"The domain must have the outputs' dimension, {output.getDimension()}.")
    return ot.RandomVector(ot.DomainEvent(output, condition[0]))


def _threshold_event(
    output: ot.RandomVector, index: int, operator: Any, threshold: float
) -> ot.RandomVector:
    if not isinstance(operator, ot.ComparisonOperator | ot.ComparisonOperatorImplementation):
        raise TypeError(f"The operator must be such as ot.Less(), not {type(operator).__name__}.")
    one = ot.CompositeRandomVector(selected(output.getFunction(), [index]), output.getAntecedent())
    return ot.RandomVector(ot.ThresholdEvent(one, operator, threshold))
