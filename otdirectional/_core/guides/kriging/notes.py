"""What the Gaussian process guide keeps between rounds."""

from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from otdirectional._core.engine.state import Forecast, State
from otdirectional._core.protocols import Array
from otdirectional._core.surrogates.surrogate import Surrogate


class Stage(Enum):
    """What a probe would ask for next, or how it ended."""

    PROJECTION = auto()
    RAY = auto()
    SLOPE = auto()
    PLANE = auto()
    DONE = auto()
    JUMP = auto()


@dataclass(frozen=True)
class Probe:
    """The follow-up of a ``row`` that fails at ``level``, with the ``margins`` at its ``points``.

    ``points`` and the next batch, ``asked``, have the shape (points, inputs). They all share the
    row's other coordinates, ``design``.
    """

    row: int
    level: float
    stage: Stage
    points: Array
    margins: Array
    asked: Array
    design: Array = field(default_factory=lambda: np.empty(0))

    @property
    def asked_points(self) -> Array:
        return np.hstack([self.asked, np.tile(self.design, (len(self.asked), 1))])


@dataclass(frozen=True)
class Notes:
    """The ``probes`` so far, and the recent prediction errors in predicted standard deviations.

    One standardised error is kept for the margins, and one for any measured outputs.
    """

    probes: tuple[Probe, ...] = ()
    standardised_error: float = 1.0
    measured_standardised_error: float = 1.0

    @property
    def has_jump(self) -> bool:
        return any(probe.stage is Stage.JUMP for probe in self.probes)


def notes_of(state: State) -> Notes:
    return state.notes if isinstance(state.notes, Notes) else Notes()


def surrogate_of(forecast: Forecast) -> Surrogate:
    """Return the predictor of a forecast that this guide has made."""
    assert isinstance(forecast.predictor, Surrogate)
    return forecast.predictor
