"""What is known of a structure's service: that it has survived, and what inspections have found."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from otdirectional._core.estimates.likelihood import Data, Measurement
from otdirectional._core.protocols import TINY, Array
from otdirectional._core.surrogates.predictor import Predictor

from .lives import Lives

# A guess gives an observation at least this chance, so that a check can correct it anywhere.
_LEAST_CHANCE = 1e-3


@dataclass(frozen=True)
class Bound(Measurement):
    """An output was seen to lie on one side of the ``value``: below it if ``centre`` is 1."""

    def guess(self, means: Array, deviations: Array) -> tuple[Array, Array]:
        scores = self.centre * (self.value - means) / (deviations + TINY)
        chances = np.maximum(special.ndtr(scores[:, 0]), _LEAST_CHANCE)
        return np.log(chances), -np.log(chances)


@dataclass(frozen=True)
class History:
    """The last instant ``survived``, or -1, and ``data`` that each have one of the ``dates``."""

    survived: int = -1
    dates: tuple[int, ...] = ()
    data: tuple[Data, ...] = ()

    def __bool__(self) -> bool:
        return self.survived >= 0 or bool(self.data)

    @property
    def last_date(self) -> int:
        return max((self.survived, *self.dates))

    @property
    def measured(self) -> int:
        """The number of outputs that the model must give."""
        return sum(one.size for one in self.data)

    @property
    def log_peak(self) -> float:
        """About the largest log likelihood, by which the weights are divided to have no unit."""
        measurements = (one for data in self.data for one in data.measurements)
        return float(sum(np.max(one.log_density(one.errors[:100])) for one in measurements))

    @property
    def paid_dates(self) -> list[int]:
        """The instants that a check must solve for the data."""
        return sorted({date for date, one, _ in self._with_columns() if one.size})

    def guess(self, predictor: Predictor, lives: Lives) -> tuple[Array, Array, Array]:
        """Return each life's log likelihood by formulas, its guess for the rest, and the noise.

        The noise is the relative variance of the true likelihood around that guess.
        """
        exact, guesses, log_noises = np.zeros((3, len(lives)))
        for date, one, columns in self._with_columns():
            points = lives.at(np.arange(len(lives)), np.full(len(lives), date))
            outputs = one.in_scenarios(predictor.scenarios).exact(points)
            exact += one.log_likelihood(outputs, is_exact=True)
            if one.size:
                means, deviations = predictor.measured_outputs(points)
                logs, noises = one.guess(means[:, columns], deviations[:, columns])
                guesses += logs
                log_noises += np.log1p(noises)
        return exact, guesses, np.expm1(log_noises)

    def log_likelihood(self, instants: Array, measured: Array) -> float:
        """Return that of the model's outputs, which one life has at these instants."""
        paid = ((date, one, columns) for date, one, columns in self._with_columns() if one.size)
        rows = ((one, measured[instants == date][:1, columns]) for date, one, columns in paid)
        return float(sum(one.log_likelihood(outputs)[0] for one, outputs in rows))

    def _with_columns(self) -> Iterator[tuple[int, Data, slice]]:
        start = 0
        for date, one in zip(self.dates, self.data, strict=True):
            yield date, one, slice(start, start + one.size)
            start += one.size
