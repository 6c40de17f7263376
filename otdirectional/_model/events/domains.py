"""Takes an OpenTURNS domain apart, into the condition that some outputs lie in it."""

import numpy as np
import openturns as ot

from otdirectional._core.protocols import Array
from otdirectional._model.openturns.kinds import kind_of
from otdirectional._model.openturns.nested_domains import Nested, unfolded
from otdirectional._model.openturns.samples import bounds_of

from .conditions import (
    NEVER,
    Comparison,
    Condition,
    all_of,
    any_of,
    compared,
    exactly_one_of,
    opposite,
)
from .shared_models import Outputs, SharedModels

_OPERATIONS = {
    "DomainComplement": lambda members: opposite(members[0]),
    "DomainUnion": any_of,
    "DomainIntersection": all_of,
    "DomainDifference": lambda members: all_of([members[0], opposite(members[1])]),
    "DomainDisjunctiveUnion": exactly_one_of,
}


def inside(domain: ot.Domain, vectors: list[Outputs], shared: SharedModels) -> list[Condition]:
    """Return for each vector of outputs the condition that it lies in the domain.

    The condition agrees with ``domain.contains``, on the boundary too.
    """

    def read(piece: Nested | ot.Domain, outputs: Outputs) -> Condition:
        if isinstance(piece, Nested):
            return _OPERATIONS[piece.kind]([read(member, outputs) for member in piece.members])
        kind = kind_of(piece)
        if kind == "Interval":
            return _in_box(piece.getImplementation(), outputs, shared)
        if kind == "LevelSet":
            shape = piece.getImplementation()
            level = shared.add(shape.getFunction().getEvaluation(), outputs)
            if outputs in shared.functions:
                whole = ot.ComposedFunction(shape.getFunction(), shared.functions[outputs])
                shared.functions[level] = ot.Function(whole)
            return compared(level[0], shape.getOperator(), shape.getLevel())
        sign = shared.add_step(lambda values: _sign(piece, values), outputs)
        return Comparison(sign, 0.0, is_below=True, is_closed=True)

    whole = unfolded(domain, _OPERATIONS) if kind_of(domain) in _OPERATIONS else domain
    return [read(whole, outputs) for outputs in vectors]


def _in_box(box: ot.Interval, outputs: Outputs, shared: SharedModels) -> Condition:
    lower, upper = bounds_of(box)
    shared.has_nan_bound |= bool(np.isnan([lower, upper]).any())
    if (lower > upper).any():
        return NEVER
    return all_of(
        Comparison(output, bound, is_below, is_closed=True)
        for output, low, high in zip(outputs, lower.tolist(), upper.tolist(), strict=True)
        for bound, is_below, binds in ((low, False, low > -np.inf), (high, True, high < np.inf))
        if binds
    )


def _sign(domain: ot.Domain, values: Array) -> Array:
    """Return -1 inside and 1 outside, for a domain such as a mesh that gives no distance."""
    return np.where(domain.contains(ot.Sample(np.nan_to_num(values))), -1.0, 1.0)
