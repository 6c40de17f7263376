"""Reads the instants of a life, how its inputs vary, and its service history."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from otdirectional import _checks
from otdirectional._core.estimates.likelihood import Data
from otdirectional._core.protocols import Array
from otdirectional._core.questions.lifetime.history import Bound, History
from otdirectional._model.laws.inputs import InputSpace
from otdirectional._model.openturns.kinds import event_kind

from .conditions import truth_table
from .data import Datum, exact_outputs, measurement_of
from .parameters import Parameters, lifted

# A life has at most so many instants, whose correlations then take 200 MB.
MOST_INSTANTS = 5000
# The model gets the time to 5 digits of the life's length, so instants are this much of it apart.
_LEAST_STEP = 1e-4
# A date is an instant if it is within this share of the life's length.
_SAME_DATE = 1e-7


def read_instants(instants: Any) -> Array:
    """Return the instants in order. A grid or a mesh gives its vertices."""
    if isinstance(instants, ot.Mesh):
        instants = instants.getVertices()
    if isinstance(instants, ot.Sample):
        instants = _checks.table("instants", instants, 1)[:, 0]
    times = np.sort(_checks.vector("instants", instants))
    if not 2 <= len(times) <= MOST_INSTANTS:
        raise ValueError(f"A life has from 2 to {MOST_INSTANTS} instants, not {len(times)}.")
    steps = np.diff(times)
    if steps.min() <= _LEAST_STEP * np.ptp(times):
        raise ValueError(
            f"The instant {times[steps.argmin()]:g} is repeated, or within {_LEAST_STEP:g} of the "
            "life's length from the next. Give each once."
        )
    return times


def instant_of(instants: Array, date: Any) -> int:
    """Return the index of the instant that a date is."""
    gaps = np.abs(instants - _checks.number("date", date))
    if not gaps.min() <= _SAME_DATE * np.ptp(instants):
        raise ValueError(f"The date {date} is not one of the instants. Add it to them.")
    return int(gaps.argmin())


def require_independent(space: InputSpace, index: int) -> None:
    """Refuse an input that shares a standard coordinate with another."""
    points = np.random.default_rng(0).standard_normal((16, space.dimension))
    is_own = np.arange(space.dimension) == index
    before = space.to_physical(points)
    for is_moved in (is_own, ~is_own):
        after = space.to_physical(np.where(is_moved, 2.0 - points, points))
        if not np.allclose(after[:, ~is_moved], before[:, ~is_moved], rtol=1e-9, atol=0.0):
            raise ValueError(
                f"The input {space.names[index]} is tied to others by a copula, so it cannot vary "
                "while they last. Split it into a lasting part and an independent one that varies."
            )


def correlation_of(model: Any, instants: Array) -> Array:
    """Return a covariance model's correlations, of shape (instants, instants)."""
    if not isinstance(model, ot.CovarianceModel | ot.CovarianceModelImplementation):
        raise TypeError(f"Give an OpenTURNS covariance model, not {type(model).__name__}.")
    if (model.getInputDimension(), model.getOutputDimension()) != (1, 1):
        raise ValueError(
            "The covariance model must have one input, the time, and one output, not "
            f"{model.getInputDimension()} and {model.getOutputDimension()}."
        )
    covariance = np.array(model.discretize(ot.Sample(instants[:, None])))
    variances = np.diag(covariance)
    if not (np.isfinite(covariance).all() and (variances > 0).all()):
        raise ValueError("The covariance model must give a positive variance at every instant.")
    return np.asarray(covariance / np.sqrt(np.outer(variances, variances)))


def over_time(datum: Datum, inputs: ot.RandomVector, time: Parameters) -> Datum:
    """Return the datum as a measured function of the ``inputs``, whose last is the time."""
    function = datum.event.getFunction()
    if datum.value is None and event_kind(datum.event) != "ThresholdEvent":
        raise TypeError("What an inspection saw must be an ot.ThresholdEvent. Add each on its own.")
    function = lifted(function, time.indices)
    size = function.getOutputDimension()
    carrier = ot.DomainEvent(ot.CompositeRandomVector(function, inputs), ot.Interval(size))
    value = np.array([datum.event.getThreshold()]) if datum.value is None else datum.value
    return replace(datum, event=ot.RandomVector(carrier), value=value)


def history_of(
    survived: int, dated: Sequence[tuple[int, Datum, Datum]], space: InputSpace
) -> History:
    """``dated`` has each datum's instant, the datum as it was given, and that ``over_time``."""
    data = []
    for _, given, datum in dated:
        measurement = _bound(given, datum) if given.value is None else measurement_of(datum)
        data.append(Data((measurement,), exact_outputs([datum], space), ()))
    return History(survived, tuple(date for date, _, _ in dated), tuple(data))


def _bound(given: Datum, datum: Datum) -> Bound:
    below, equal, above = truth_table(given.event.getOperator())
    assert datum.value is not None

    def log_density(gaps: Array) -> Array:
        holds = np.select([gaps[:, 0] > 0, gaps[:, 0] == 0, gaps[:, 0] < 0], [below, equal, above])
        return np.where(holds, 0.0, -np.inf)

    side = np.array([1.0 if below else -1.0])
    return Bound(datum.name, datum.value, log_density, side[None], side, np.eye(1), datum.is_exact)
