"""A table of other methods' results for the same event."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import openturns as ot
from scipy import special

from otdirectional._model.events.margins import input_space
from otdirectional._results.printing import Table, span

_Z = special.ndtri(0.975)
_ANALYTICAL = ot.FORMResult, ot.SORMResult, ot.MultiFORMResult


class _Row(NamedTuple):
    """``interval`` is the 95 % one, and None for an approximation that has none."""

    name: str
    probability: float
    interval: tuple[float, float] | None
    is_reliable: bool = True


def comparison(result: Any, others: Any) -> tuple[Table, list[str]]:
    """Return the table, and a sentence for each result that disagrees with this one."""
    if not isinstance(result, ot.ProbabilitySimulationResult):
        raise TypeError("Only a single probability can be compared with other results.")
    if not isinstance(others, Mapping | Sequence) or isinstance(others, str):
        others = [others]
    pairs = others.items() if isinstance(others, Mapping) else (("", one) for one in others)
    inputs = input_space(result.getEvent()).dimension
    own = _row("this study", result, inputs)
    rows = [_row(str(name), one, inputs) for name, one in pairs]
    agree = [_agrees(own, row) for row in rows]
    cells = [[*_cells(own), ""]]
    cells += [[*_cells(row), "yes" if ok else "no"] for row, ok in zip(rows, agree, strict=True)]
    header = ["method", "probability", "95 % interval", "index", "agrees"]
    texts = [_disagreement(own, row) for row, ok in zip(rows, agree, strict=True) if not ok]
    return Table(header, cells), texts or ["None disagrees with this study beyond their errors."]


def _row(name: str, result: Any, inputs: int) -> _Row:
    if not isinstance(result, (*_ANALYTICAL, ot.ProbabilitySimulationResult)):
        kind = type(result).__name__
        raise TypeError(f"Give results of FORM, SORM or a sampling method, not {kind}.")
    name = name or _name_of(result)
    if _inputs_of(result) != inputs:
        raise ValueError(f"{name} is of another event: it has not {inputs} inputs.")
    if isinstance(result, ot.SORMResult):
        try:
            return _Row(name, result.getEventProbabilityBreitung(), None)
        except (RuntimeError, TypeError):
            # Breitung's formula has no value where the limit state curves too much.
            return _Row(name, 0.0, None)
    if isinstance(result, _ANALYTICAL):
        return _Row(name, result.getEventProbability(), None)
    probability = result.getProbabilityEstimate()
    if hasattr(result, "isReliable"):
        return _Row(name, probability, result._interval(0.95), result.isReliable())
    factor = np.exp(_Z * np.sqrt(np.log1p(result.getCoefficientOfVariation() ** 2)))
    if probability > 0:
        return _Row(name, probability, (probability / factor, probability * factor))
    # With no failure among its draws, plain sampling gives a bound, by the rule of three.
    return _Row(name, 0.0, (0.0, 3 / max(result.getOuterSampling() * result.getBlockSize(), 3)))


def _name_of(result: Any) -> str:
    if hasattr(result, "isReliable"):
        return str(result._record.method)
    names = {"SORMResult": "SORM (Breitung)", "ProbabilitySimulationResult": "Sampling"}
    return names.get(type(result).__name__, type(result).__name__.removesuffix("Result"))


def _inputs_of(result: Any) -> int:
    if isinstance(result, ot.MultiFORMResult):
        result = result.getFORMResultCollection()[0]
    if isinstance(result, ot.AnalyticalResult):
        return int(result.getPhysicalSpaceDesignPoint().getDimension())
    return input_space(result.getEvent()).dimension


def _agrees(own: _Row, other: _Row) -> bool:
    """Return whether their logarithms are within the errors of both, added in quadrature."""
    low, high = sorted((own, other), key=lambda row: row.probability)
    upper = low.interval[1] if low.interval else low.probability
    lower = high.interval[0] if high.interval else high.probability
    if not (low.probability and lower):
        return bool(lower <= upper)
    reach = np.hypot(np.log(upper / low.probability), np.log(high.probability / lower))
    return bool(np.log(high.probability / low.probability) <= reach)


def _cells(row: _Row) -> list[str]:
    name = row.name if row.is_reliable else f"{row.name} (unreliable)"
    interval = span(*row.interval, ".2e") if row.interval else "none"
    if not row.probability:
        return [name, "no estimate", interval, ""]
    return [name, f"{row.probability:.3e}", interval, f"{-special.ndtri(row.probability):.3f}"]


def _disagreement(own: _Row, other: _Row) -> str:
    if not (own.probability and other.probability):
        return f"{other.name} cannot be reconciled with this study: one of the two has no estimate."
    text = f"{other.name} gives {other.probability / own.probability:.3g} times this probability"
    if other.interval is None:
        return f"{text}, outside its interval. That method is an approximation with no error bar."
    return f"{text}, which is beyond the errors of both. Find out why before relying on either."
