"""Adapts a mixture of Gaussians to a predicted failure set, by the cross-entropy method."""

from typing import Any

import numpy as np
from scipy import special

from otdirectional._core.geometry.part_planes import planes_of_parts
from otdirectional._core.proposals.cases import Case, CaseDensity
from otdirectional._core.proposals.point_density import PointDensity
from otdirectional._core.proposals.proposal import Proposal
from otdirectional._core.proposals.state_density import StateDensity, around
from otdirectional._core.protocols import TINY, USUAL_CLIP, Array
from otdirectional._core.surrogates.predictor import Predictor

from .planning import LEAST_ROUND
from .pool import POOL_SIZE, Pool
from .state import State, Task

# A first density starts at the origin, and each adaptation takes it a few decades further.
_FIRST_ADAPTATIONS = 3
# This share of the density is at known failing points, and again at known design points.
_HINTED_SHARE = 0.3
# So many design points of single states are hinted at. The fit finds the others.
_MOST_STATES = 48


def pool_size(task: Task) -> int:
    """Return the points that give all the question's integrals to a few per cent."""
    return int(POOL_SIZE * np.sqrt(task.question.decades))


def adapted_density(
    task: Task,
    state: State,
    predictor: Predictor,
    case: Case | None,
    last: Proposal | None,
    rng: np.random.Generator,
) -> Proposal:
    """Start from the ``last`` density, if there is one, and from the failing points seen so far.

    For a band of designs it suits the whole band, since a mode may matter at one end alone.
    """
    sliced = predictor.at(case.centre, case.logic) if case else predictor
    seen = _failing_points(state, sliced, case, rng)
    start = last if isinstance(last, PointDensity | StateDensity) else None
    centres, shares = _known_design_points(sliced, seen)
    if start is None:
        # Among many inputs, a failing point lies far from where its region's probability is.
        seen = sliced.design_points(sliced.roots(seen[:LEAST_ROUND]))
    density: Any = around(task.scenarios, np.zeros((1, sliced.dimension)), np.ones(1))
    density = start or density.including(centres, shares, _HINTED_SHARE)
    for _ in range(1 if start else _FIRST_ADAPTATIONS + task.question.decades // 2):
        searching = density.including(seen, np.ones(len(seen)), _HINTED_SHARE)
        if case and case.is_band:
            pool = Pool.drawn(predictor, CaseDensity((case,), (searching,)), pool_size(task), rng)
        else:
            pool = Pool.drawn(sliced, searching, pool_size(task), rng)
        inputs = pool.points[:, : sliced.dimension]
        scores = pool.scores(task.question.levels(task, state, pool, is_coarse=True))
        # The whole Gaussian tails lead a first density to a failure set that is far away.
        masses = pool.weights * (special.ndtr(-scores) + special.ndtr(-np.abs(scores)))
        fitted = [density.fitted(inputs, one + TINY, sliced.basis, rng) for one in masses]
        density = density.blend(fitted).including(centres, shares, _HINTED_SHARE)
    return density


def _failing_points(
    state: State, sliced: Predictor, case: Case | None, rng: np.random.Generator
) -> Array:
    """Return reduced points of the inputs at which the model, or else the predictor, fails."""
    table = state.table[state.table.in_training_set]
    points = sliced.to_reduced(table.points)
    is_failing = sliced.logic(table.parts) <= sliced.centre
    is_failing &= case.is_near(points) if case else True
    seen = points[is_failing, : sliced.dimension]
    if sliced.design is None and sliced.subspace is None and not sliced.scenarios:
        return np.asarray(seen)
    # Few evaluated points are near one design, subspace or state, so they alone would miss regions.
    far = sliced.worst_points(USUAL_CLIP, rng)
    far = sliced.design_points(sliced.roots(far[sliced.fails(far)]))
    return np.vstack([far, seen[-LEAST_ROUND:]])


def _known_design_points(predictor: Predictor, seen: Array) -> tuple[Array, Array]:
    """Return those of its states, planes, parts and pockets, with a share for each."""
    centres, shares = np.empty((0, predictor.dimension)), np.empty(0)
    if predictor.scenarios:
        centres = predictor.design_points(predictor.roots(seen[predictor.fails(seen)]))
        shares = predictor.scenarios.beyond(centres) + TINY
        likeliest = np.argsort(-shares, kind="stable")[:_MOST_STATES]
        centres, shares = centres[likeliest], shares[likeliest]
    elif (planes := predictor.planes()) is not None:
        centres = planes
        shares = special.ndtr(-np.linalg.norm(centres, axis=1)) + TINY
    elif predictor.logic.gates or len(predictor.logic.columns) > 1:
        found = planes_of_parts(_AsModel(predictor))
        centres = found.normals * found.distances[:, None]
        shares = found.shares
    if len(pockets := predictor.pockets()):
        # Few points of a pool fall in a pocket, and a density fitted to those would lose it.
        centres = np.vstack([centres, pockets])
        shares = np.append(shares / (shares.sum() + TINY), np.ones(len(pockets)))
    return centres, shares


class _AsModel:
    """A predictor's means, for searches that were written for the real model."""

    remaining = np.inf
    calls = 0

    def __init__(self, predictor: Predictor) -> None:
        self._predictor = predictor
        self.logic = predictor.logic
        self.dimension = predictor.dimension
        self.origin_parts = self.parts(np.zeros((1, self.dimension)))[0]
        self.origin = float(self.logic(self.origin_parts[None])[0])

    def __call__(self, points: Array) -> Array:
        return self.logic(self.parts(points))

    def parts(self, points: Array) -> Array:
        parts = self._predictor.means(points) if len(points) else np.empty((0, self.logic.size))
        return parts[:, : self.logic.size]

    def require(self, probability: float) -> None:
        """Do nothing, since it has no limit on its inputs."""

    def resolve(self, length: float) -> None:
        """Do nothing, since it rounds no point."""
