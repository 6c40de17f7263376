"""Weighted points on which a predictor is integrated, at no model call."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from otdirectional._core.logic import Logic
from otdirectional._core.proposals.cases import Case, cases_of
from otdirectional._core.proposals.proposal import Proposal
from otdirectional._core.protocols import Array
from otdirectional._core.surrogates.predictor import Predictor, margins_in_turn
from otdirectional._core.verify.prediction import Prediction, grouped_variances

from .table import reachable

# This many points give an integral, or a density that suits it, to a few per cent.
POOL_SIZE = 2000
# A predictor is sure of a prediction to this many deviations.
SURE = 3.0


@dataclass(frozen=True)
class Pool:
    """Sampled ``points``, of shape (pool, dimension), with exact importance ``weights``.

    They are reduced points if the predictor has a subspace. ``means`` and ``deviations``, of shape
    (pool,), are the prediction for the part that decides the event at each point. With ``cases``,
    the points belong to those in turn. Points of one of the ``groups``, if there are any, depend on
    each other. A question with an integrand of its own has a subclass.
    """

    predictor: Predictor
    points: Array
    weights: Array
    means: Array
    deviations: Array
    cases: tuple[Case, ...] = ()
    groups: Array | None = None

    @staticmethod
    def drawn(
        predictor: Predictor, proposal: Proposal, size: int, rng: np.random.Generator
    ) -> "Pool":
        points, weights = proposal.sample(size, rng)
        return Pool.at(predictor, reachable(points), weights, cases_of(proposal))

    @staticmethod
    def at(
        predictor: Predictor, points: Array, weights: Array, cases: tuple[Case, ...] = ()
    ) -> "Pool":
        predictor = replace(predictor.reduced, level=predictor.centre)
        means, deviations = predictor.decided(points, _logics(predictor, cases))
        deviations = predictor.deviation_inflation * deviations
        return Pool(predictor, points, weights, means, deviations, cases)

    def __len__(self) -> int:
        return len(self.weights)

    def without_points(self) -> "Pool":
        """Return all that the estimate needs once the checks are drawn, which is far smaller.

        Of the points, only any design parameters are left.
        """
        parameters = len(self.cases[0].lower) if self.cases else 0
        return replace(self, points=self.points[:, self.points.shape[1] - parameters :].copy())

    def scores(self, levels: Array, rows: Array | None = None) -> Array:
        """Return by how many deviations each margin is predicted above each level.

        The shape is (levels, rows), as it is for every array that follows from the scores.
        """
        rows = np.arange(len(self)) if rows is None else rows
        shifts = [replace(self.predictor, level=level).shift[:1] for level in levels]
        scores = (self.means[rows] - np.array(shifts)) / self.deviations[rows]
        return np.where(self.counts_for(rows), scores, np.inf) if self.cases else scores

    def predictions(self, scores: Array) -> Array:
        """Return the chances of failure that the checks correct, with no inflated deviation."""
        return chances_of_failure(self.predictor.deviation_inflation * scores)

    def chances_of_error(self, scores: Array) -> Array:
        """Return the chance that a check of each point would disagree with its prediction."""
        return chances_of_error(scores)

    def prediction(self, chances: Array, inflated_chances: Array, selection: Array) -> Prediction:
        """Sum over the pool, as ``Prediction.of`` does."""
        prediction = Prediction.of(self.weights, chances, inflated_chances, selection)
        if self.groups is None:
            return prediction
        is_own = np.broadcast_to(self.counts_for(np.arange(len(self))), chances.shape)
        variances = grouped_variances(self.weights, chances, self.groups, is_own)
        return replace(prediction, pool_variances=variances)

    def are_checked(self, levels: int) -> Array:
        """Return whether each of so many levels needs checks, rather than being known exactly."""
        return np.ones(levels, dtype=bool)

    @property
    def radii(self) -> Array:
        """The points' distances from the origin, in the inputs that the predictor follows."""
        held = self.predictor.scenarios.columns + (len(self.cases[0].lower) if self.cases else 0)
        subspace = self.predictor.subspace
        size = len(subspace.basis) if subspace else self.points.shape[1] - held
        return np.asarray(np.linalg.norm(self.points[:, :size], axis=1))

    def margins(self, parts: Array, rows: Array) -> Array:
        """Return the event's margin from the parts' at these rows, each for its own case."""
        margins = margins_in_turn(_logics(self.predictor, self.cases), parts, rows)
        return np.where(np.isnan(parts).any(axis=1), np.nan, margins)

    def counts_for(self, rows: Array) -> Array:
        """Return which of these rows are each case's own. With no cases, all serve every level."""
        count = max(len(self.cases), 1)
        return np.asarray(rows % count == np.arange(count)[:, None])


def _logics(predictor: Predictor, cases: tuple[Case, ...]) -> list[Logic]:
    return [case.logic for case in cases] or [predictor.logic]


def chances_of_failure(scores: Array) -> Array:
    """Gaussian tails count only up to ``SURE``: over all the space, they outweigh a rare event."""
    chances = (scores < 0).astype(float)
    is_unsure = np.abs(scores) < SURE
    chances[is_unsure] = special.ndtr(-scores[is_unsure])
    return chances


def chances_of_error(scores: Array) -> Array:
    """Return the chance that a point lies on the other side of the level than predicted."""
    return chances_of_failure(np.abs(scores))
