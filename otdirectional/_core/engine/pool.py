"""Weighted points on which the surrogate is integrated, at no model call."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from otdirectional._core.estimates.likelihood import Data
from otdirectional._core.proposals.point_density import PointDensity
from otdirectional._core.protocols import TINY, Array
from otdirectional._core.surrogates.surrogate import Surrogate
from otdirectional._core.verify.prediction import Prediction

from .cases import Case, CaseDensity, UpdatedDensity
from .table import reachable

# This many points give an integral, or a density that suits it, to a few per cent.
POOL_SIZE = 2000
# A surrogate is sure of a prediction to this many deviations.
SURE = 3.0
# Keeps the square of a weight finite.
_LARGEST_LOG = 100.0

Density = PointDensity | CaseDensity


@dataclass(frozen=True)
class Pool:
    """Independent ``points``, of shape (pool, dimension), with exact importance ``weights``.

    They are reduced points if the surrogate has a subspace. ``means`` and ``deviations``, of shape
    (pool,), are the surrogate's prediction for the part that decides the event at each point. With
    ``cases``, the points belong to those in turn.

    Given data, the weights hold a likelihood. Its factor that depends on the model is predicted:
    ``log_guesses`` is its logarithm, and ``noises`` the relative variance of the true one. The
    first ``exact_cases`` need no model call. The measurements' errors have any ``widening``.
    """

    surrogate: Surrogate
    points: Array
    weights: Array
    means: Array
    deviations: Array
    cases: tuple[Case, ...] = ()
    log_guesses: Array | None = None
    noises: Array | float = 0.0
    exact_cases: int = 0
    widening: Array | None = None

    @classmethod
    def drawn(
        cls,
        surrogate: Surrogate,
        density: Density,
        size: int,
        rng: np.random.Generator,
        data: Data | None = None,
    ) -> "Pool":
        points, weights = density.sample(size, rng)
        cases = density.cases if isinstance(density, CaseDensity) else ()
        pool = cls.at(surrogate, reachable(points), weights, cases)
        if data is None or not isinstance(density, UpdatedDensity):
            return pool
        pool, logs = replace(pool, widening=density.widening).with_guesses(
            data.widened(density.widening)
        )
        return replace(pool, weights=np.exp(np.minimum(logs - density.log_evidence, _LARGEST_LOG)))

    @classmethod
    def at(
        cls, surrogate: Surrogate, points: Array, weights: Array, cases: tuple[Case, ...] = ()
    ) -> "Pool":
        surrogate = replace(surrogate.reduced, level=surrogate.centre)
        (means, deviations), rows = surrogate.predict(points), np.arange(len(points))
        scores = means / deviations
        margins = _margins(surrogate, cases, scores, rows)
        deciding = rows, (scores == margins[:, None]).argmax(axis=1)
        means = np.where(margins == -np.inf, margins, means[deciding])
        return cls(
            surrogate,
            points,
            weights,
            means,
            surrogate.deviation_inflation * deviations[deciding],
            cases,
        )

    def with_guesses(self, data: Data) -> tuple["Pool", Array]:
        """And the logarithm of each weight times its likelihood."""
        guesses, noises = data.guess(*self.surrogate.measured_outputs(self.points))
        exact = data.log_likelihood(data.exact(self.points), is_exact=True)
        is_free = not (data.size or data.observed)
        pool = replace(self, log_guesses=guesses, noises=noises, exact_cases=int(is_free))
        return pool, np.log(self.weights + TINY) + exact + guesses

    def prediction(self, chances: Array, inflated_chances: Array, selection: Array) -> Prediction:
        """Sum over the pool, as ``Prediction.of`` does. An exact case needs no checks."""
        found = Prediction.of(self.weights, chances, inflated_chances, selection, self.noises)
        is_checked = np.arange(len(chances)) >= self.exact_cases
        return replace(
            found,
            check_variances=is_checked * found.check_variances,
            typical_corrections=is_checked * found.typical_corrections,
        )

    def chances_of_error(self, scores: Array) -> Array:
        """With those of a wrong likelihood."""
        if self.log_guesses is None:
            return chances_of_error(scores)
        return np.maximum(
            chances_of_error(scores), (scores < 0) * self.noises / (2 + 2 * self.noises)
        )

    def __len__(self) -> int:
        return len(self.points)

    @property
    def radii(self) -> Array:
        """The points' distances from the origin, in the inputs that the surrogate follows."""
        subspace, parameters = (
            self.surrogate.subspace,
            len(self.cases[0].lower) if self.cases else 0,
        )
        size = len(subspace.basis) if subspace else self.points.shape[1] - parameters
        return np.asarray(np.linalg.norm(self.points[:, :size], axis=1))

    def margins(self, parts: Array, rows: Array) -> Array:
        """From the parts' at these rows, each for its own case."""
        return _margins(self.surrogate, self.cases, parts, rows)

    def counts_for(self, rows: Array) -> Array:
        """For each case, which of these rows are its own. With no cases, all serve every level."""
        count = max(len(self.cases), 1)
        return np.asarray(rows % count == np.arange(count)[:, None])

    def scores(self, levels: Array, rows: Array | None = None) -> Array:
        """For each level and point, by how many deviations the margin is predicted above it."""
        rows = np.arange(len(self)) if rows is None else rows
        shifts = [replace(self.surrogate, level=level).shift[:1] for level in levels]
        scores = (self.means[rows] - np.array(shifts)) / self.deviations[rows]
        return np.where(self.counts_for(rows), scores, np.inf) if self.cases else scores

    def predictions(self, scores: Array) -> Array:
        """Return the chances of failure that the checks correct, with no inflated deviation."""
        return chances_of_failure(self.surrogate.deviation_inflation * scores)


def _margins(surrogate: Surrogate, cases: tuple[Case, ...], parts: Array, rows: Array) -> Array:
    logics = [case.logic for case in cases] or [surrogate.logic]
    return np.asarray(
        np.array([one(parts) for one in logics])[rows % len(logics), np.arange(len(rows))]
    )


def chances_of_failure(scores: Array) -> Array:
    """Gaussian tails count only up to ``SURE``: over all the space, they outweigh a rare event."""
    chances, is_unsure = (scores < 0).astype(float), np.abs(scores) < SURE
    chances[is_unsure] = special.ndtr(-scores[is_unsure])
    return chances


def chances_of_error(scores: Array) -> Array:
    """That a point lies on the other side of the level than predicted."""
    return chances_of_failure(np.abs(scores))
