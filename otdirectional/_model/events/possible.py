"""Refuses data that are known to be impossible, at no model call."""

from collections.abc import Sequence

import numpy as np
import openturns as ot

from otdirectional._core.protocols import Array
from otdirectional._model.laws.inputs import InputSpace
from otdirectional._model.openturns.formulas import apply_outer

from .conditions import Comparison, Condition, Output, all_of, comparisons_in
from .data import Datum, margin_of
from .margins import input_space
from .processes import FieldSpace


def require_possible(event: ot.RandomVector, data: Sequence[Datum]) -> None:
    """Raise unless each output, taken alone, has values at which all the observed events hold."""
    margin = margin_of(event, data)
    space = input_space(event)
    condition = all_of(margin.observed_conditions)
    physical = _probes(space)
    steps = margin.completed(physical, physical[:, :0])[0]
    bounds: dict[Output | None, set[float]] = {None: set()}
    for one in comparisons_in(condition):
        bounds.setdefault(one.output, set()).add(one.bound)
    for output, own in bounds.items():
        low, high = _range_of(space, steps[output.step][:, output.column]) if output else (0.0, 1.0)
        ends = np.unique(np.nan_to_num(np.clip([low, *own, high], low, high)))
        values = list(ends[1:] / 2 + ends[:-1] / 2)
        # An output that is not a continuous input may take a single value with some probability.
        if output and not _is_continuous(space, steps[output.step][:, output.column]):
            values += [bound for bound in own if low <= bound <= high]
        if not any(_may_hold(condition, output, value) for value in values):
            raise ValueError(
                f"The observed event {data[-1].name!r} is impossible: it is empty or a single "
                "value, lies outside its input's range, or contradicts an earlier one. For a "
                "value that was measured, use addMeasurement."
            )


def require_reachable(datum: Datum, space: InputSpace) -> None:
    assert datum.error is not None and datum.value is not None
    outputs = apply_outer(datum.event.getFunction().getEvaluation(), _probes(space))
    lows, highs = np.transpose([_range_of(space, values) for values in outputs.T])
    least, most = InputSpace(datum.error).support
    if ((datum.value >= highs + most) | (datum.value <= lows + least)).any():
        raise ValueError(
            f"The measurement {datum.name!r} is impossible: no value within the input's range "
            "gives it, with any error that the error's law allows."
        )


def _probes(space: InputSpace) -> Array:
    points = np.random.default_rng(0).standard_normal((8, space.dimension))
    return space.to_physical(points)[:, : space.inputs]


def _range_of(space: InputSpace, values: Array) -> tuple[float, float]:
    """Return the range of an output with these values at the ``_probes``.

    The range is known only if the output is one of the inputs, and is infinite otherwise.
    """
    is_input = (_probes(space) == values[:, None]).all(axis=0)
    low, high = (
        np.broadcast_to(ends, space.dimension)[is_input.argmax()] for ends in space.support
    )
    return (low, high) if is_input.any() else (-np.inf, np.inf)


def _is_continuous(space: InputSpace, values: Array) -> bool:
    """Say whether the output with these values at the ``_probes`` is a continuous input."""
    (inputs,) = np.nonzero((_probes(space) == values[:, None]).all(axis=0))
    if isinstance(space, FieldSpace) or not len(inputs):
        return bool(len(inputs))
    return bool(space.distribution.getMarginal(int(inputs[0])).isContinuous())


def _may_hold(condition: Condition, output: Output | None, value: float) -> bool:
    """Say whether the condition can hold with this output at this value, and the others free."""
    if isinstance(condition, Comparison):
        if condition.output == output and value == condition.bound:
            return condition.is_closed
        return condition.output != output or bool(value < condition.bound) == condition.is_below
    holds = (_may_hold(member, output, value) for member in condition.members)
    return any(holds) if condition.is_union else all(holds)
