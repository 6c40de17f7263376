"""Reads what has been measured or seen of a structure."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot

from otdirectional import _checks
from otdirectional._core.estimates.likelihood import Data, Measurement
from otdirectional._core.protocols import Array
from otdirectional._model.laws.inputs import InputSpace
from otdirectional._model.laws.maps.base import keeping_random_state, noting_failure
from otdirectional._model.openturns.formulas import apply_outer, is_formula
from otdirectional._model.openturns.kinds import event_kind
from otdirectional._model.openturns.samples import log_density
from otdirectional._storage.codec import stored

from .margins import EventMargin, simple_events
from .processes import FieldModel
from .vectors import law_of

# This many draws of an error place its 2e-4 quantile.
_ERRORS = 20_000
# A Gaussian's interquartile range is this many standard deviations.
_QUARTILES = 1.349
_ELSEWHERE = (
    "The {} is of another random vector than the event. Build both on one ot.RandomVector, as "
    "ot.CompositeRandomVector(function, inputs)."
)
_AMBIGUOUS = (
    "The measured vector could be any of several inputs of one law, or another random vector. Name "
    "the inputs with setDescription, or give ot.CompositeRandomVector(function, inputs)."
)


@stored
@dataclass(frozen=True)
class Datum:
    """An ``event`` that was seen or, with a ``value``, whose function was measured."""

    name: str
    event: ot.RandomVector
    value: Array | None = None
    error: ot.Distribution | None = None

    @property
    def description(self) -> dict[str, Any]:
        own = {} if self.value is None else {"value": self.value.tolist(), "error": str(self.error)}
        return {"name": self.name} | own

    @property
    def is_exact(self) -> bool:
        return self.value is not None and is_formula(self.event.getFunction().getEvaluation())


def margin_of(event: ot.RandomVector, data: Sequence[Datum] | None) -> EventMargin:
    """Build the event's margin. If ``data`` is None, a lone model is not split into steps."""
    if data is None:
        return EventMargin(event, apply_outer)
    paid = (one for one in data if not one.is_exact)
    others = [one.event if one.value is None else one.event.getFunction() for one in paid]
    return EventMargin(event, apply_outer, others)


def exact_outputs(data: Sequence[Datum], space: InputSpace) -> Callable[[Array], Array]:
    """Return the function from standard points to the outputs of the data that are formulas."""
    functions = [one.event.getFunction().getEvaluation() for one in data if one.is_exact]

    def exact(points: Array) -> Array:
        physical = space.to_physical(points)[:, : space.inputs] if functions else points
        return np.hstack([points[:, :0], *(apply_outer(one, physical) for one in functions)])

    return exact


def core_data(data: Sequence[Datum], margin: EventMargin, space: InputSpace) -> Data:
    exact = exact_outputs(data, space)
    measurements = tuple(measurement_of(one) for one in data if one.value is not None)
    names = (one.name for one in data if one.value is None)
    return Data(measurements, exact, tuple(zip(names, margin.observed, strict=True)))


def measured_datum(
    event: ot.RandomVector, output: Any, value: Any, error: Any, by_law: bool
) -> Datum:
    """Check a measurement, and return its record.

    With ``by_law``, the inputs are recognised by their law, as they must be once a pickle has
    copied them.
    """
    if not isinstance(output, ot.RandomVector | ot.RandomVectorImplementation) or output.isEvent():
        raise TypeError("The measured quantity must be an ot.RandomVector, and not an event.")
    if not isinstance(error, ot.Distribution | ot.DistributionImplementation):
        raise TypeError(f"The error must be an ot.Distribution, not {type(error).__name__}.")
    if event_kind(event) == "ProcessEvent":
        raise ValueError(
            "A process event has no random vector to measure. Use its values as inputs."
        )
    output = _of_the_inputs(event, ot.RandomVector(output), by_law)
    error = ot.Distribution(error)
    size = output.getDimension()
    name = ", ".join(output.getFunction().getOutputDescription())
    values = _checks.vector("measured value", [value] if np.isscalar(value) else value)
    if len(values) != size or error.getDimension() != size:
        raise ValueError(
            f"The measured quantity has dimension {size}, but its value has {len(values)} and its "
            f"error {error.getDimension()}."
        )
    box = error.getRange()
    if not (error.isContinuous() and (np.array(box.getLowerBound()) < box.getUpperBound()).all()):
        raise ValueError(
            f"The error of {name!r} must have a continuous law, and cannot be zero. Give it the "
            "instrument's, however small, or fix a known input in the model."
        )
    name = f"{name} = {', '.join(f'{number:g}' for number in values)}"
    carrier = ot.RandomVector(ot.DomainEvent(output, ot.Interval(size)))
    return Datum(name if len(name) <= 80 else f"{name[:77]}...", carrier, values, error)


def require_same_inputs(event: ot.RandomVector, observed: ot.RandomVector, by_law: bool) -> None:
    kinds = [event_kind(one) == "ProcessEvent" for one in (event, observed)]
    if any(kinds):
        is_same = all(kinds) and repr(FieldModel(event).gaussian) == repr(
            FieldModel(observed).gaussian
        )
    else:
        is_same = _is_same(_inputs_of(event), _inputs_of(observed), by_law)
    if not is_same:
        raise ValueError(_ELSEWHERE.format("observed event"))


def _inputs_of(event: ot.RandomVector) -> ot.RandomVector:
    return simple_events(event)[0].getAntecedent()


def _is_same(first: ot.RandomVector, second: ot.RandomVector, by_law: bool) -> bool:
    if first.getId() == second.getId() or not by_law:
        return bool(first.getId() == second.getId())
    laws = law_of(first), law_of(second)
    return bool(laws[0] == laws[1] and laws[0].getDescription() == laws[1].getDescription())


def _of_the_inputs(
    event: ot.RandomVector, output: ot.RandomVector, by_law: bool
) -> ot.RandomVector:
    """Express ``output`` as a function of the event's inputs.

    OpenTURNS' marginal of the inputs keeps only their names and law, so it is recognised by those.
    """
    inputs = _inputs_of(event)
    if output.isComposite():
        if not _is_same(inputs, output.getAntecedent(), by_law):
            raise ValueError(_ELSEWHERE.format("measured quantity"))
        return output
    law = law_of(inputs)
    size = inputs.getDimension()
    names = list(law.getDescription())
    indices = list(range(size))
    if not _is_same(inputs, output, by_law):
        indices = [names.index(name) for name in output.getDescription() if names.count(name) == 1]
        is_part = len(indices) == output.getDimension() and indices != list(range(size))
        if not (is_part and law.getMarginal(indices) == law_of(output)):
            raise ValueError(_ELSEWHERE.format("measured quantity"))
        # Any new vector has these names.
        is_unnamed = list(output.getDescription()) == [f"X{at}" for at in range(len(indices))]
        others = (law.getMarginal(at) for at in range(size) if at not in indices)
        if is_unnamed and any(one == law.getMarginal(at) for one in others for at in indices):
            raise ValueError(_AMBIGUOUS)
    function = ot.SymbolicFunction([f"x{at}" for at in range(size)], [f"x{at}" for at in indices])
    function.setOutputDescription([names[at] for at in indices])
    return ot.RandomVector(ot.CompositeRandomVector(function, inputs))


def measurement_of(datum: Datum) -> Measurement:
    error, value = datum.error, datum.value
    assert error is not None and value is not None

    def log_error_density(errors: Array) -> Array:
        logs = np.full(len(errors), -np.inf)
        rows = np.isfinite(errors).all(axis=1)
        if rows.any():
            logs[rows] = log_density(error, errors[rows])
        return logs

    with keeping_random_state():
        ot.RandomGenerator.SetSeed(0)
        errors = np.array(error.getSample(_ERRORS))
    low, centre, high = np.percentile(errors, [25, 50, 75], axis=0)
    factor = np.diag((high - low) / _QUARTILES)
    # A law with heavy tails has no covariance.
    with noting_failure():
        centre, factor = np.array(error.getMean()), np.linalg.cholesky(error.getCovariance())
    return Measurement(
        datum.name, value, log_error_density, errors, centre, np.linalg.inv(factor), datum.is_exact
    )
