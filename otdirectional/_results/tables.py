"""A result as plain data: numbers, text, and lists and dictionaries of them."""

import contextlib
from typing import Any

import numpy as np
from scipy import special

from otdirectional._model.laws.maps.structure import is_independent, marginals_of
from otdirectional._model.openturns.kinds import event_kind, kind_of

from .mode import FailureMode
from .modes import Modes
from .sensitivity import MOMENTS

Row = dict[str, Any]


def as_plain_data(result: Modes) -> Row:
    data: Row = {"summary": _summary(result), "warnings": result.getWarnings()}
    data |= {"notes": result._notes(), "inputs": _inputs(result), "dependence": _dependence(result)}
    data |= {name: [] for name in ("parts", "regions", "design points", "derivatives")}
    if result._record.rays.share.any():
        parts: list[FailureMode] = []
        # An old result may not know its parts, and not every law has derivatives.
        with contextlib.suppress(RuntimeError):
            parts = result.getPartResults()
        with contextlib.suppress(RuntimeError, TypeError, ValueError):
            data["derivatives"] = _derivatives(result)
        regions = result.getRegionResults()
        data |= {"parts": list(map(_mode, parts)), "regions": list(map(_mode, regions))}
        data["design points"] = [row for mode in parts + regions for row in _design_point(mode)]
    unknown = dict.fromkeys(("settings", "seeds", "versions"))
    return dict(plain(data | unknown | result._record.provenance))


def _estimate(probability: float, lower: float, upper: float) -> Row:
    indices = -special.ndtri([probability, upper, lower])
    return {"probability": probability, "lower": lower, "upper": upper} | dict(
        zip(("index", "lower index", "upper index"), indices, strict=True)
    )


def _summary(result: Modes) -> Row:
    return (
        {"method": result._record.method, "status": result.getStatus()}
        | {"reliable": result.isReliable(), "level": 0.95}
        | _estimate(result.getProbabilityEstimate(), *result._interval(0.95))
        | {"coefficient of variation": result.getCoefficientOfVariation()}
        | {"calls": result.getCallsNumber(), "NaN calls": result.getNaNCallsNumber()}
        | {"gradients": result.getGradientCallsNumber(), "seconds": result.getTimeDuration()}
    )


def _inputs(result: Modes) -> list[Row]:
    space, columns = result._own_space, dict[str, Any]()
    if event_kind(result.getEvent()) != "ProcessEvent" and space.dimension == space.inputs:
        laws = marginals_of(space.distribution)
        columns["law"] = [kind_of(law) or "Python" for law in laws]
        columns["parameters"] = [
            dict(zip(law.getParameterDescription(), law.getParameter(), strict=False))
            for law in laws
        ]
    if result._record.rays.share.any():
        columns["tail factor"] = result._tail_factors
        columns["importance factor"] = result.getImportanceFactors()
        columns["mean given failure"] = result._mean_point
    return [
        {"input": name} | {title: values[at] for title, values in columns.items()}
        for at, name in enumerate(result._space.names)
    ]


def _dependence(result: Modes) -> str:
    """As OpenTURNS prints the whole law, unless the marginals say it all."""
    if event_kind(result.getEvent()) == "ProcessEvent":
        return str(result.getEvent().getImplementation().getProcess())
    law = result._own_space.distribution
    return "independent" if is_independent(law) else str(law)


def _mode(mode: FailureMode) -> Row:
    row = {"name": mode.getName(), "sampled": mode.isSampled(), "sufficient": mode.isSufficient()}
    source = mode.getDesignPointSource() if mode.isSampled() else None
    figures = _estimate(mode.getProbabilityEstimate(), *mode._interval(0.95))
    return row | figures | {"design point source": source}


def _design_point(mode: FailureMode) -> list[Row]:
    if not mode.isSampled():
        return []
    columns = mode._names, *mode._figures_of_design
    return [
        {"mode": mode.getName(), "input": name, "value": value, "influence factor": factor}
        for name, value, factor in zip(*columns, strict=False)
    ]


def _derivatives(result: Modes) -> list[Row]:
    found = result._sensitivities.by_moments
    tables = {"probability": found.probability, "probability error": found.probability_errors}
    tables |= {"index": found.index, "index error": found.index_errors}
    return [
        {"input": name, "by": moment} | {title: table[row, at] for title, table in tables.items()}
        for row, name in enumerate(result._space.names)
        for at, moment in enumerate(MOMENTS)
    ]


def plain(value: Any) -> Any:
    """JSON has neither NumPy's numbers nor any that is not finite."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value
