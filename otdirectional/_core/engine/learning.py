"""What a surrogate foresees, and the points that would teach it most."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from otdirectional._core.geometry.part_planes import planes_of_parts
from otdirectional._core.proposals.point_density import PointDensity
from otdirectional._core.protocols import TINY, USUAL_CLIP, Array
from otdirectional._core.surrogates.subspace import are_alike
from otdirectional._core.surrogates.surrogate import Surrogate
from otdirectional._core.weights import resample

from .cases import Case, CaseDensity
from .checks import check_density
from .planning import LEAST_ROUND
from .pool import POOL_SIZE, Density, Pool
from .sharp_data import followed_density
from .state import Guide, State, Task
from .table import reachable
from .updating import updated_density

# A first density starts at the origin, and each adaptation takes it a few decades further.
_FIRST_ADAPTATIONS = 3
# The share of the density at known failing points, and at the design points of a system's parts.
_LEAD_SHARE = 0.3


def new_guide(
    task: Task, state: State, surrogate: Surrogate, rng: np.random.Generator
) -> tuple[Guide, Pool]:
    """With the pool that its prediction rests on."""
    size = int(POOL_SIZE * np.sqrt(task.question.decades))
    cases = task.question.cases(surrogate.reduced, state.guide.cases if state.guide else (), rng)
    density = _density(task, state, surrogate.reduced, cases, size, rng)
    count = len(density.cases) if isinstance(density, CaseDensity) else 1
    pool = Pool.drawn(surrogate, density, 2 * size * count, rng, task.question.data)
    levels = _levels(task, state, pool)
    scores = pool.scores(levels)
    prediction, errors = check_density(task, pool, scores)[1], pool.chances_of_error(scores)
    masses = pool.weights * (1 / (task.question.scales(prediction.integrals) + TINY) @ errors)
    rows = np.unique(resample(masses + TINY, POOL_SIZE, rng))
    worst = errors[:, rows].max(axis=0)
    return Guide(surrogate, density, levels, prediction, pool.points[rows], worst), pool


def pools_at(task: Task, state: State, frozen: Guide, rng: np.random.Generator) -> list[Pool]:
    """One of the latest surrogate at the ``frozen`` cases, if it has moved on to others."""
    guide, checked = state.guide, [case.lower for case in frozen.cases]
    if guide is None or np.array_equal([case.lower for case in guide.cases], checked):
        return []
    density = _density(
        task, replace(state, guide=None), guide.surrogate.reduced, frozen.cases, POOL_SIZE, rng
    )
    return [Pool.drawn(guide.surrogate, density, 2 * POOL_SIZE * len(frozen.cases), rng)]


def learning_points(state: State, guide: Guide, size: int, rng: np.random.Generator) -> Array:
    """They never enter the estimate, so they are spread out rather than random."""
    surrogate, process = guide.surrogate, guide.surrogate.process
    stretched = surrogate.reduced.coordinates(guide.candidates) @ process.kernel.metric
    unanswered = surrogate.coordinates(state.table.points[~state.table.is_known])
    tried = np.vstack([process.points, unanswered])
    distances = cdist(stretched, tried @ process.kernel.metric).min(axis=1)
    worth, chosen = np.sqrt(guide.errors) + TINY, list[int]()
    for _ in range(min(size, len(stretched))):
        chosen.append(int((distances * worth).argmax()))
        distances = np.minimum(distances, cdist(stretched, stretched[chosen[-1:]])[:, 0])
    return reachable(surrogate.from_reduced(guide.candidates[np.unique(chosen).astype(int)], rng))


def _levels(task: Task, state: State, pool: Pool, is_coarse: bool = False) -> Array:
    levels = task.question.levels(pool, is_coarse)
    return levels if pool.cases else np.unique(levels.clip(task.floor(state.table)))[::-1]


def _density(
    task: Task,
    state: State,
    surrogate: Surrogate,
    cases: tuple[Case, ...],
    size: int,
    rng: np.random.Generator,
) -> Density:
    table, guide = state.table[state.table.in_training_set], state.guide
    last = (
        guide.density if guide and are_alike(guide.surrogate.subspace, surrogate.subspace) else None
    )
    table = replace(table, points=surrogate.to_reduced(table.points))
    if not cases:
        seen = table.points[task.logic(table.parts) <= surrogate.centre]
        seen = _with_leads(surrogate, seen, rng) if surrogate.subspace else seen
        start = last if isinstance(last, PointDensity) else None
        return _adapted_density(task, state, surrogate, start, seen, size, rng)

    def of_case(case: Case, start: object = None) -> PointDensity:
        sliced = surrogate.at(case.centre, case.logic)
        is_seen = (case.logic(table.parts) <= 0) & case.is_near(table.points)
        seen = _with_leads(sliced, table.points[is_seen, : sliced.dimension], rng)
        start = start if isinstance(start, PointDensity) else None
        band = case if case.is_band else None
        return _adapted_density(task, state, sliced, start, seen, size, rng, band)

    if task.question.data:
        fitted = partial(
            updated_density, surrogate=surrogate, cases=cases, prior_density=of_case, rng=rng
        )
        return followed_density(task.question.data, surrogate, fitted)
    starts: list[object] = [None] * len(cases)
    if isinstance(last, CaseDensity) and len(last.cases) == len(cases):
        rows = zip(cases, last.cases, last.densities, strict=True)
        starts = [one if case.is_near(old.centre[None])[0] else None for case, old, one in rows]
    return CaseDensity(cases, tuple(map(of_case, cases, starts)))


def _with_leads(surrogate: Surrogate, seen: Array, rng: np.random.Generator) -> Array:
    """Add the surrogate's design points to the failing points that were ``seen``.

    Few evaluated points are near one design or one subspace, so they alone would miss regions.
    """
    far = surrogate.worst_points(USUAL_CLIP, rng)
    far = surrogate.design_points(surrogate.roots(far[surrogate.fails(far)]))
    return np.vstack([far, seen[-LEAST_ROUND:]])


def _adapted_density(
    task: Task,
    state: State,
    surrogate: Surrogate,
    start: PointDensity | None,
    seen: Array,
    size: int,
    rng: np.random.Generator,
    band: Case | None = None,
) -> PointDensity:
    """From the last one, if there is one, and from the failing points that were ``seen``.

    It suits the whole of any ``band``, since a mode may matter at one of its ends alone.
    """
    if start is None:
        # Among many inputs, a failing point lies far from where its region's probability is.
        seen = surrogate.design_points(surrogate.roots(seen[:LEAST_ROUND]))
    centres, shares = np.empty((0, surrogate.dimension)), np.empty(0)
    if surrogate.envelope:
        centres = surrogate.envelope.design_points(surrogate.level - surrogate.centre)
        shares = special.ndtr(-np.linalg.norm(centres, axis=1)) + TINY
    elif surrogate.logic.gates or len(surrogate.logic.columns) > 1:
        planes = planes_of_parts(_AsModel(surrogate))
        centres, shares = planes.normals * planes.distances[:, None], planes.shares
    if len(pockets := surrogate.pockets()):
        # Few points of a pool fall in a pocket, and a density fitted to those would lose it.
        centres = np.vstack([centres, pockets])
        shares = np.append(shares / (shares.sum() + TINY), np.ones(len(pockets)))
    density = PointDensity(np.zeros((1, surrogate.dimension)), np.ones(1))
    density = start or density.including(centres, shares, _LEAD_SHARE)
    for _ in range(1 if start else _FIRST_ADAPTATIONS + task.question.decades // 2):
        searching = density.including(seen, np.ones(len(seen)), _LEAD_SHARE)
        if band:
            whole = replace(surrogate, design=None)
            pool = Pool.drawn(whole, CaseDensity((band,), (searching,)), size, rng)
        else:
            pool = Pool.drawn(surrogate, searching, size, rng)
        inputs = pool.points[:, : surrogate.dimension]
        scores = pool.scores(_levels(task, state, pool, is_coarse=True))
        # With their whole tails, which lead a first density to a failure set that is far away.
        masses = pool.weights * (special.ndtr(-scores) + special.ndtr(-np.abs(scores)))
        fitted = [PointDensity.fitted(inputs, one + TINY, surrogate.basis, rng) for one in masses]
        density = PointDensity.blend(fitted).including(centres, shares, _LEAD_SHARE)
    return density


class _AsModel:
    """The surrogate's means, for guides that were written for the real model."""

    remaining, calls = np.inf, 0

    def __init__(self, surrogate: Surrogate) -> None:
        self._surrogate, self.logic = surrogate, surrogate.logic
        self.dimension = surrogate.dimension
        self.origin_parts = self.parts(np.zeros((1, self.dimension)))[0]
        self.origin = float(self.logic(self.origin_parts[None])[0])

    def __call__(self, points: Array) -> Array:
        return self.logic(self.parts(points))

    def parts(self, points: Array) -> Array:
        parts = self._surrogate.means(points) if len(points) else np.empty((0, self.logic.size))
        return parts[:, : self.logic.size]

    def require(self, probability: float) -> None:
        """It has no limit on its inputs."""

    def resolve(self, length: float) -> None:
        """It rounds no point."""
