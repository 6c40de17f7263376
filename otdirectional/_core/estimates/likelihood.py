"""The likelihood of measurements: its true value, and a guess from uncertain outputs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from otdirectional._core.laws.scenarios import Scenarios
from otdirectional._core.logic import Logic
from otdirectional._core.protocols import Array

# A guess gives at least this share to a Gaussian error, so that it is nowhere zero.
_LEAST_BLUR = 0.01
# A larger logarithm of the likelihood's relative variance says nothing more.
_LARGEST_LOG_NOISE = 10.0
# This stands for the log likelihood where a formula has no value.
_HOPELESS = -1e100


@dataclass(frozen=True)
class Measurement:
    """The ``value`` is some outputs plus an error, of which ``errors`` is a sample.

    ``whitening`` gives the error, less its ``centre``, about unit variances. The outputs are exact
    if they are formulas of the inputs. Otherwise they are the model's.
    """

    name: str
    value: Array
    log_density: Callable[[Array], Array]
    errors: Array
    centre: Array
    whitening: Array
    is_exact: bool

    def log_likelihood(self, outputs: Array) -> Array:
        return self.log_density(self.value - outputs)

    def widened(self, factors: Array) -> "Measurement":
        """Scale each component's error about its centre by one of the ``factors``."""

        def log_density(errors: Array) -> Array:
            narrowed = self.centre + (errors - self.centre) / factors
            return np.asarray(self.log_density(narrowed) - np.log(factors).sum())

        errors = self.centre + factors * (self.errors - self.centre)
        whitening = self.whitening / factors
        return replace(self, log_density=log_density, errors=errors, whitening=whitening)

    def guess(self, means: Array, deviations: Array) -> tuple[Array, Array]:
        """Approximate the likelihood of Gaussian outputs, given as arrays (points, outputs).

        Returns the log of its mean, and the log of one plus its relative variance.
        """
        gaps = ((self.value - means - self.centre) @ self.whitening.T) ** 2
        blurs = deviations**2 @ self.whitening.T**2
        blurred = np.linalg.slogdet(self.whitening)[1] - _energy(gaps, 1 + blurs)
        doubt = np.sqrt(blurs.sum(axis=1))
        share = np.clip(doubt / (1 + doubt), _LEAST_BLUR, 1 - 1e-12)
        logs = np.logaddexp(np.log1p(-share) + self.log_likelihood(means), np.log(share) + blurred)
        squares = -_energy(gaps, 0.5 + blurs) - len(self.value) / 2 * np.log(4 * np.pi)
        return logs, np.maximum(squares + 2 * _energy(gaps, 1 + blurs), 0.0)


@dataclass(frozen=True)
class Data:
    """``exact`` gives the exact outputs at standard points. The ``observed`` events are by name."""

    measurements: tuple[Measurement, ...]
    exact: Callable[[Array], Array]
    observed: tuple[tuple[str, Logic], ...]

    @property
    def size(self) -> int:
        """The number of measured outputs that the model gives."""
        return sum(len(one.value) for one in self.measurements if not one.is_exact)

    @property
    def logic(self) -> Logic:
        return Logic.joining((logic for _, logic in self.observed), is_union=False)

    @property
    def deviations(self) -> Array:
        """The errors' standard deviations, for the exact outputs and then the model's."""
        roots = (np.linalg.inv(one.whitening) for one in self._in_order)
        return np.concatenate([np.linalg.norm(root, axis=1) for root in roots])

    @property
    def _in_order(self) -> list[Measurement]:
        return sorted(self.measurements, key=lambda one: not one.is_exact)

    def in_scenarios(self, scenarios: Scenarios) -> "Data":
        """Return the same data, whose ``exact`` takes the engine's points for these states."""
        return replace(self, exact=lambda points: self.exact(scenarios.standard(points)))

    def widened(self, factors: Array | None) -> "Data":
        """Scale the errors by ``factors``, which are in the order of the ``deviations``."""
        if factors is None:
            return self
        ends = np.cumsum([len(one.value) for one in self._in_order])
        pairs = zip(self._in_order, np.split(factors, ends[:-1]), strict=True)
        return replace(self, measurements=tuple(one.widened(own) for one, own in pairs))

    def by_measurement(
        self, is_exact: bool, *tables: Array
    ) -> Iterator[tuple[Measurement, list[Array]]]:
        """Yield the exact measurements or the others, each with its columns of the ``tables``."""
        start = 0
        for one in (one for one in self.measurements if one.is_exact == is_exact):
            yield one, [table[:, start : start + len(one.value)] for table in tables]
            start += len(one.value)

    def log_likelihood(self, outputs: Array, is_exact: bool = False) -> Array:
        terms = (one.log_likelihood(*own) for one, own in self.by_measurement(is_exact, outputs))
        return sum(terms, np.zeros(len(outputs)))

    def guess(self, means: Array, deviations: Array, is_exact: bool = False) -> tuple[Array, Array]:
        """Return the guessed log likelihood, and the true likelihood's relative variance."""
        terms = (one.guess(*own) for one, own in self.by_measurement(is_exact, means, deviations))
        logs, log_noises = sum(map(np.array, terms), np.zeros((2, len(means))))
        return logs, np.expm1(np.minimum(log_noises, _LARGEST_LOG_NOISE))

    def blurred(self, points: Array, means: Array, deviations: Array) -> tuple[Array, Array]:
        """A finite guess of the whole log likelihood, and all the outputs."""
        exact = self.exact(points)
        logs = self.guess(exact, 0 * exact, is_exact=True)[0] + self.guess(means, deviations)[0]
        return np.where(np.isfinite(logs), logs, _HOPELESS), np.hstack([exact, means])


def _energy(squares: Array, variances: Array) -> Array:
    """Return minus the log density of independent Gaussians, one value for each row."""
    return np.asarray((squares / variances + np.log(2 * np.pi * variances)).sum(axis=1) / 2)
