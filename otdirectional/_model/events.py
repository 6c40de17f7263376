"""Reads any OpenTURNS event as one margin of its models' outputs. Failure is margin <= 0."""

from collections.abc import Callable
from typing import Any

import numpy as np
import openturns as ot

from otdirectional._core.protocols import Array

from .inputs import check_distribution
from .kinds import evaluation_kind, event_kind, kind_of
from .sharing import Apply, Selector, SharedModels

_TINY = np.finfo(float).tiny
_SYSTEMS = {"UnionEvent": np.minimum, "IntersectionEvent": np.maximum}


def as_event(event: Any) -> ot.RandomVector:
    """Check that this is an event over a distribution, and return it in the interface class."""
    if not isinstance(event, ot.RandomVector | ot.RandomVectorImplementation):
        raise TypeError(f"The event must be an OpenTURNS event, not {type(event).__name__}.")
    vector = ot.RandomVector(event)
    if event_kind(vector) == "ProcessEvent":
        raise TypeError("A process event is not supported: the inputs must be a random vector.")
    if not vector.isEvent():
        raise TypeError(
            f"The event is a plain random vector of dimension {vector.getDimension()}, not an "
            "event. Wrap a scalar output in ot.ThresholdEvent, or a vector in ot.DomainEvent."
        )
    for part in _parts(vector):
        if event_kind(part) == "ProcessEvent" or not part.isComposite():
            raise TypeError("Each part of the event must be a function of one random vector.")
        if event_kind(part) != "DomainEvent" and part.getFunction().getOutputDimension() != 1:
            raise ValueError("A threshold event needs a scalar output, not a vector-valued one.")
        if event_kind(part) == "ThresholdEvent" and np.isnan(part.getThreshold()):
            raise ValueError("The event's threshold is NaN.")
    check_distribution(input_distribution(vector))
    return vector


def input_distribution(event: ot.RandomVector) -> ot.Distribution:
    try:
        return _parts(event)[0].getAntecedent().getDistribution()
    except RuntimeError as error:
        raise TypeError("The event's inputs must be a random vector of a distribution.") from error


class EventMargin:
    """The distinct models of an event, and the margin that their outputs give."""

    def __init__(self, event: ot.RandomVector, apply: Apply) -> None:
        self._apply = apply
        self._shared = SharedModels(apply)
        self._several_parts = len(_parts(event)) > 1
        self._columns: list[Selector] = []
        self._scales: Array | None = None
        self.combine = self._read(event)

    @property
    def models(self) -> list[ot.Evaluation]:
        return self._shared.models

    def parts(self, outputs: list[Array]) -> Array:
        """Each part's margin as a column, for ``combine``. A NaN output gives a NaN margin."""
        with np.errstate(invalid="ignore", over="ignore"):
            return np.column_stack([column(outputs) for column in self._columns])

    def rescaled(self, parts: Array) -> Array:
        """Divide by the first points' typical sizes, so that no part hides another by its units."""
        if not self._several_parts:
            return parts
        if self._scales is None:
            self._scales = np.array([_typical_size(column) for column in parts.T])
        with np.errstate(over="ignore"):
            scaled = parts / self._scales
        return np.where(parts > 0, np.maximum(scaled, _TINY), scaled)

    def _read(self, event: ot.RandomVector) -> Callable[[Array], Array]:
        """Register the event's parts, and return its margin as a function of theirs."""
        kind = event_kind(event)
        if kind in _SYSTEMS:
            children = [self._read(e) for e in event.getImplementation().getEventCollection()]
            return lambda parts: _SYSTEMS[kind].reduce([child(parts) for child in children])
        evaluation = event.getFunction().getEvaluation()
        peel = self._several_parts or _is_interval_event(evaluation)
        select = self._shared.add(evaluation) if peel else self._shared.add_whole(evaluation)
        if kind == "DomainEvent":
            compare = self._domain_margin(event.getDomain())
        else:
            compare = _comparison_margin(event.getOperator(), event.getThreshold())

        def margin(outputs: list[Array]) -> Array:
            values = select(outputs)
            return np.where(np.isnan(values).any(axis=1), np.nan, compare(values))

        column = len(self._columns)
        self._columns.append(margin)
        return lambda parts: parts[:, column]

    def _domain_margin(self, domain: ot.Domain) -> Callable[[Array], Array]:
        kind = kind_of(domain)
        if kind == "Interval":
            shape = domain.getImplementation()
            lower = np.where(shape.getFiniteLowerBound(), shape.getLowerBound(), -np.inf)
            upper = np.where(shape.getFiniteUpperBound(), shape.getUpperBound(), np.inf)
            return lambda values: np.fmax(lower - values, values - upper).max(axis=1)
        if kind == "LevelSet":
            shape = domain.getImplementation()
            level = shape.getFunction().getEvaluation()
            compare = _comparison_margin(shape.getOperator(), shape.getLevel())
            return lambda values: compare(self._apply(level, values))
        # Other domains only say inside or outside.
        return lambda values: np.where(domain.contains(ot.Sample(np.nan_to_num(values))), -1.0, 1.0)


def _parts(event: ot.RandomVector) -> list[ot.RandomVector]:
    if event_kind(event) not in _SYSTEMS:
        return [event]
    children = event.getImplementation().getEventCollection()
    if not len(children):
        raise ValueError("The event is a union or an intersection of no events.")
    return [part for child in children for part in _parts(child)]


def _is_interval_event(evaluation: ot.Evaluation) -> bool:
    """OpenTURNS wraps the model in a formula, whose min could swallow the model's NaN."""
    if evaluation_kind(evaluation) != "ComposedEvaluation":
        return False
    outer = evaluation.getImplementation().getLeftEvaluation()
    return evaluation_kind(outer) == "SymbolicEvaluation" and "min(" in repr(outer)


def _comparison_margin(
    operator: ot.ComparisonOperator, threshold: float
) -> Callable[[Array], Array]:
    if np.isnan(threshold):
        raise ValueError("The event's threshold is NaN.")
    below, equal, above = (operator(value, 0.0) for value in (-1.0, 0.0, 1.0))

    def margin(values: Array) -> Array:
        excess = values[:, 0] - threshold
        signed = np.abs(excess) * np.where(np.where(excess < 0, below, above), -1.0, 1.0)
        return np.where(values[:, 0] == threshold, 0.0 if equal else _TINY, signed)

    return margin


def _typical_size(margins: Array) -> float:
    sizes = np.abs(margins[np.isfinite(margins) & (np.abs(margins) > _TINY)])
    return float(np.median(sizes)) if len(sizes) else 1.0
