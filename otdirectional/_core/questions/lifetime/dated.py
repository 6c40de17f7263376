"""Coordinates in which one density can suit both an instant's failure and a history.

A history also depends on the varying inputs at its dates. Their values there, slightly blurred, are
whitened into standard *readings*. A *dated point* has an instant's continuous inputs, the readings,
and the codes of any states. In it a varying input is standardised given its readings, so all its
continuous coordinates are independent standard normals, whatever the instant.
"""

from dataclasses import dataclass, replace

import numpy as np

from otdirectional._core.laws.scenarios import Scenarios
from otdirectional._core.protocols import Array
from otdirectional._core.surrogates.predictor import Predictor

from .lives import LifeLaw, Lives, drawn_levels

# This blur, in standard deviations, leaves an input some freedom even at a date.
_BLUR = 0.01


@dataclass(frozen=True)
class DatedPoints:
    """The dated points of the lives of a ``law``, which have so many continuous ``inputs``.

    Attributes
    ----------
    whitenings
        For each varying input, from its values at the ``dates`` to its readings, of shape
        (varying, dates, dates).
    loadings
        Its covariance at each instant with each reading, of shape (varying, instants, dates).
    """

    law: LifeLaw
    scenarios: Scenarios
    inputs: int
    dates: Array
    whitenings: Array
    loadings: Array

    @classmethod
    def of(cls, law: LifeLaw, predictor: Predictor, dates: Array) -> "DatedPoints":
        scenarios = predictor.scenarios
        rows = [one.correlations(dates, len(law)) for one in law.continuous(scenarios).values()]
        correlations = np.reshape(rows, (len(rows), len(dates), len(law)))
        blurred = correlations[:, :, dates] + _BLUR**2 * np.eye(len(dates))
        whitenings = np.linalg.inv(np.linalg.cholesky(blurred))
        loadings = (whitenings @ correlations).swapaxes(1, 2)
        inputs = predictor.dimension - scenarios.columns - 1
        return cls(law, scenarios, inputs, dates, whitenings, loadings)

    @property
    def dimension(self) -> int:
        return self.inputs + len(self.loadings) * len(self.dates) + self.scenarios.columns

    def dated(self, points: Array, readings: Array, instants: Array) -> Array:
        """Join instants' ``points``, without the time, and readings (points, varying, dates)."""
        means, deviations = self._given(readings, instants)
        inputs, codes = np.hsplit(points.copy(), [self.inputs])
        inputs[:, self._columns] = (inputs[:, self._columns] - means) / deviations
        return np.hstack([inputs, readings.reshape(len(points), -1), codes])

    def undated(self, dated: Array, instants: Array) -> tuple[Array, Array]:
        """Return the instants' points and the readings from which ``dated`` would make these."""
        others, codes = self.scenarios.split(dated.copy())
        inputs, readings = np.hsplit(others, [self.inputs])
        readings = readings.reshape(len(dated), len(self.loadings), len(self.dates))
        means, deviations = self._given(readings, instants)
        inputs[:, self._columns] = means + deviations * inputs[:, self._columns]
        return np.hstack([inputs, codes]), readings

    def at(self, dated: Array, instants: Array) -> Array:
        """Return the engine's points, if the dated ones are of these instants."""
        return np.column_stack([self.undated(dated, instants)[0], self.law.places[instants]])

    def at_date(self, dated: Array, date: int, rng: np.random.Generator) -> Array:
        """Draw the engine's points at a date, from their law given the readings alone."""
        dated = dated.copy()
        dated[:, self._columns] = rng.standard_normal((len(dated), len(self._columns)))
        points = self.at(dated, np.full(len(dated), date))
        for columns, discrete in self.law.discrete(self.scenarios):
            points[:, columns] = discrete.codes[drawn_levels(discrete, (len(points),), rng)]
        return points

    def readings_of(self, lives: Lives, rng: np.random.Generator) -> Array:
        """Draw the lives' readings, of shape (lives, varying, dates)."""
        values = lives.paths[: len(self.loadings), :, self.dates]
        blurred = values + _BLUR * rng.standard_normal(values.shape)
        return np.einsum("vrd,vld->lvr", self.whitenings, blurred)

    def moved(self, lives: Lives, changes: Array) -> Lives:
        """Return the lives with these ``changes`` of their readings, and their anchors as they are.

        This is conditioning by kriging, so the paths follow their law given the new readings.
        """
        paths = lives.paths.copy()
        for at, one in enumerate(self.law.continuous(self.scenarios).values()):
            own, change = self.loadings[at, lives.anchors], changes[:, at]
            at_anchors = (own * change).sum(axis=1) / (1 - (own**2).sum(axis=1))
            paths[at] += (change + own * at_anchors[:, None]) @ self.loadings[at].T
            paths[at] -= one.correlations(lives.anchors, len(self.law)) * at_anchors[:, None]
        return replace(lives, paths=paths)

    @property
    def _columns(self) -> list[int]:
        return list(self.law.continuous(self.scenarios))

    def _given(self, readings: Array, instants: Array) -> tuple[Array, Array]:
        """Return the varying inputs' means and deviations, each of shape (points, varying)."""
        loadings = self.loadings[:, instants].swapaxes(0, 1)
        return (loadings * readings).sum(axis=2), np.sqrt(1 - (loadings**2).sum(axis=2))
