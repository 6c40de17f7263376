"""Reads the formula that OpenTURNS wraps round the model of a threshold event on an interval.

It is ``min(y0-(a),(b)-y0,...) > 0``. A user could write the same, so it is read for what it
computes, and whoever wrote it the event stays what it was.
"""

import re
from typing import NamedTuple

import openturns as ot

from .kinds import evaluation_kind

_NAME = r"[A-Za-z]\w*"
_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_LOWER = re.compile(rf" *(?P<name>{_NAME}) *- *\((?P<bound>{_NUMBER})\) *")
_UPPER = re.compile(rf" *\((?P<bound>{_NUMBER})\) *- *(?P<name>{_NAME}) *")


class Side(NamedTuple):
    column: int
    bound: float
    is_upper: bool


def outer_formula(evaluation: ot.Evaluation) -> ot.SymbolicEvaluation | None:
    """The last step of a composition, if it is a formula."""
    if evaluation_kind(evaluation) != "ComposedEvaluation":
        return None
    outer = evaluation.getImplementation().getLeftEvaluation()
    return outer.getImplementation() if evaluation_kind(outer) == "SymbolicEvaluation" else None


def box_sides(formula: ot.SymbolicEvaluation) -> list[Side]:
    """The sides of the box in which the formula is positive; none if it has any other form."""
    names = list(formula.getInputVariablesNames())
    columns = {name: column for column, name in enumerate(names)}
    call = re.fullmatch(r"min\((.*)\)", formula.getFormulas()[0])
    if call is None or len(columns) < len(names):
        return []
    terms = []
    for text in call[1].split(","):
        term = _LOWER.fullmatch(text) or _UPPER.fullmatch(text)
        if term is None or term["name"] not in columns:
            return []
        terms.append(term)
    # OpenTURNS' parser and Python's can differ in the last bit, which decides a point on a bound.
    bounds = ot.SymbolicFunction(["x"], [term["bound"] for term in terms])([0.0])
    return [
        Side(columns[term["name"]], bound, term.re is _UPPER)
        for term, bound in zip(terms, bounds, strict=True)
    ]
