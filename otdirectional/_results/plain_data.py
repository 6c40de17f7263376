"""A result as plain data: numbers, text, and lists and dictionaries of them."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from .analysis import FailureAnalysis
from .laws import dependence, law_columns
from .modes.mode import Mode
from .probability import ProbabilityResult
from .sensitivity import MOMENTS

Row = dict[str, Any]


def as_plain_data(
    result: ProbabilityResult, analysis: FailureAnalysis, modes: Mapping[str, Sequence[Mode]]
) -> Row:
    """Return all that a result says. Each kind of ``modes`` has its rows under its own key."""
    data: Row = {
        "summary": _summary(result),
        "warnings": result.getWarnings(),
        "notes": result._notes(),
        "inputs": _inputs(analysis),
        "dependence": dependence(analysis.event, analysis.own_space),
    }
    data |= {kind: list(map(_mode, group)) for kind, group in modes.items()}
    data["design points"] = [
        {"mode": mode.name, "input": name, "value": value, "influence factor": factor}
        for group in modes.values()
        for mode in group
        if mode.is_sampled
        for name, value, factor in mode.design_rows()
    ]
    data["derivatives"] = []
    # Derivatives need failing points, and a law that has a density.
    with contextlib.suppress(RuntimeError, TypeError, ValueError):
        data["derivatives"] = _derivatives(analysis)
    unknown = dict.fromkeys(("settings", "seeds", "versions"))
    return dict(plain(data | unknown | analysis.record.provenance))


def _estimate(probability: float, lower: float, upper: float) -> Row:
    indices = -special.ndtri([probability, upper, lower])
    return {"probability": probability, "lower": lower, "upper": upper} | dict(
        zip(("index", "lower index", "upper index"), indices, strict=True)
    )


def _summary(result: ProbabilityResult) -> Row:
    return (
        {"method": result._record.method, "status": result.getStatus()}
        | {"reliable": result.isReliable(), "level": 0.95}
        | _estimate(result.getProbabilityEstimate(), *result._interval(0.95))
        | {"coefficient of variation": result.getCoefficientOfVariation()}
        | {"calls": result.getCallsNumber(), "NaN calls": result.getNaNCallsNumber()}
        | {"cheap calls": result.getCheapCallsNumber()}
        | {"gradients": result.getGradientCallsNumber(), "seconds": result.getTimeDuration()}
    )


def _inputs(analysis: FailureAnalysis) -> list[Row]:
    columns: dict[str, Any] = law_columns(analysis.event, analysis.own_space)
    if analysis.has_failures:
        columns["tail factor"] = analysis.tail_factors
        columns["importance factor"] = analysis.importance_factors(analysis.mean_point)
        columns["mean given failure"] = analysis.mean_point
    return [
        {"input": name} | {title: values[at] for title, values in columns.items()}
        for at, name in enumerate(analysis.space.names)
    ]


def _mode(mode: Mode) -> Row:
    row = {"name": mode.name, "sampled": mode.is_sampled, "sufficient": mode.is_sufficient}
    source = mode.design.source if mode.is_sampled else None
    figures = _estimate(mode.probability, *mode.interval(0.95)) | {"share": mode.share}
    return row | mode.own_figures() | figures | {"design point source": source}


def _derivatives(analysis: FailureAnalysis) -> list[Row]:
    found = analysis.sensitivities.by_moments
    tables = {"probability": found.probability, "probability error": found.probability_errors}
    tables |= {"index": found.index, "index error": found.index_errors}
    return [
        {"input": name, "by": moment} | {title: table[row, at] for title, table in tables.items()}
        for row, name in enumerate(analysis.space.names)
        for at, moment in enumerate(MOMENTS)
    ]


def plain(value: Any) -> Any:
    """Replace NumPy's numbers by Python's, and those that are not finite by None, for JSON."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value
