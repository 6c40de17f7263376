"""What is known of a structure's service: that it has survived, and what inspections have found."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from otdirectional._core.estimates.likelihood import Data, Measurement
from otdirectional._core.protocols import TINY, Array
from otdirectional._core.surrogates.predictor import Predictor

from .lives import Lives

# A guess gives an observation at least this chance, so that a check can correct it anywhere.
_LEAST_CHANCE = 1e-3
# To be tempered, a bound is blurred by this share of its output's spread, and scores stay within
# this.
_BLUR, _LARGEST_SCORE = 0.01, 1e5
# Data that change by less than these shares of their spread and their error are taken as the same.
_SPREAD_SHARE, _ERROR_SHARE = 0.05, 0.5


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
    def measured(self) -> int:
        """The number of outputs that the model must give."""
        return sum(one.size for one in self.data)

    @property
    def log_peak(self) -> float:
        """About the largest log likelihood."""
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

    def blurred(self, predictor: Predictor, at_date: Callable[[int], Array]) -> tuple[Array, Array]:
        """Return a finite guess of the log likelihood that can be tempered, and what it depends on.

        ``at_date`` gives the engine's points. A life is taken to have survived if it stands then.
        """
        logs, outputs = [], []
        if self.survived >= 0:
            means, deviations = predictor.decided(at_date(self.survived), [predictor.logic])
            logs.append(_log_chances_above_zero(means, deviations))
            outputs.append(means)
        for date, one, columns in self._with_columns():
            own_logs, own = _blurred(predictor, one, columns, at_date(date))
            logs.append(own_logs)
            outputs.append(own)
        return np.sum(logs, axis=0), np.column_stack(outputs)

    def dates_that_tell_apart(
        self, predictor: Predictor, first: Callable[[int], Array], second: Callable[[int], Array]
    ) -> Array:
        """Return the date survived, and those whose data differ between two sets of lives.

        Each set is given as the engine's points at a date.
        """
        dates = [self.survived] if self.survived >= 0 else []
        for date, one, columns in self._with_columns():
            outputs = [_blurred(predictor, one, columns, at(date))[1] for at in (first, second)]
            before, after = np.nan_to_num(outputs, posinf=0.0, neginf=0.0)
            least = _SPREAD_SHARE * before.std(axis=0)
            if not isinstance(one.measurements[0], Bound):
                least = np.minimum(least, _ERROR_SHARE * one.deviations)
            if ((after - before).std(axis=0) > least).any():
                dates.append(date)
        return np.unique(dates).astype(int)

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


def _blurred(
    predictor: Predictor, data: Data, columns: slice, points: Array
) -> tuple[Array, Array]:
    """Return what ``History.blurred`` does for one datum, whose measured ``columns`` these are."""
    guessed = predictor.measured_outputs(points) if data.size else (points, points)
    means, deviations = (table[:, columns] for table in guessed)
    logs, outputs = data.in_scenarios(predictor.scenarios).blurred(points, means, deviations)
    if isinstance(bound := data.measurements[0], Bound):
        gaps = bound.centre * (bound.value - outputs[:, 0])
        logs = _log_chances_above_zero(gaps, deviations.sum(axis=1))
    return logs, outputs


def _log_chances_above_zero(means: Array, deviations: Array) -> Array:
    spread = np.std(means[np.isfinite(means)]) if np.isfinite(means).any() else 0.0
    scores = np.nan_to_num(means / (deviations + _BLUR * spread + TINY), nan=-_LARGEST_SCORE)
    return np.asarray(special.log_ndtr(scores.clip(min=-_LARGEST_SCORE)))
