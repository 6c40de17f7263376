"""Adapts the density of lives to the predicted failures, and chooses the horizons to verify."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from otdirectional._core.engine.state import State, Task
from otdirectional._core.proposals.cases import Case
from otdirectional._core.proposals.proposal import Proposal
from otdirectional._core.protocols import TINY, Array
from otdirectional._core.surrogates.predictor import Predictor

from .density import LifeDensity
from .history import History
from .lives import LifeLaw
from .pool import LifePool
from .updating import given_history

# The curve is verified down to this share of its end, at horizons this factor apart.
DEPTH, _HORIZON_FACTOR = 0.01, 2.0
# The life has so many bands of time, each with a density of its own.
_BANDS = 4
# About so many instants are anchors, and more if the next would have less than this correlation.
_ANCHORS, _ANCHOR_CORRELATION = 24, 0.7
# This share of the lives goes to the anchors alike.
_EVEN_SHARE = 0.15


def adapted_lives(
    task: Task,
    state: State,
    predictor: Predictor,
    law: LifeLaw,
    history: History,
    last: Proposal | None,
    pool_of: Callable[[LifeDensity], LifePool],
    rng: np.random.Generator,
) -> LifeDensity:
    """Return a density that suits every horizon. ``pool_of`` draws a small pool from one."""
    instants = law.spread_instants(_ANCHORS, _ANCHOR_CORRELATION)
    bands = np.array_split(instants[instants > history.survived], _BANDS)
    bands = [band for band in bands if len(band)]
    starts = last.densities[-len(bands) :] if isinstance(last, LifeDensity) else [None] * len(bands)
    densities = tuple(
        task.guide.proposal(task, state, predictor, _case(law, band, task), start, rng)
        for band, start in zip(bands, starts, strict=True)
    )
    anchors = np.concatenate(bands)
    owners = np.repeat(np.arange(len(bands)), [len(band) for band in bands])
    shares = np.full(len(anchors), 1 / len(anchors))
    whole = (_case(law, instants, task),)
    density = LifeDensity(whole, densities, anchors, owners, shares, instants[-1:])
    if history:
        density = given_history(density, history, law, predictor, rng)
    return _with_horizons(density, len(anchors), pool_of(density).masses)


def _case(law: LifeLaw, instants: Array, task: Task) -> Case:
    lower, upper = law.places[instants[[0, -1]], None]
    return Case(lower, upper, (lower + upper) / 2, task.logic)


def _with_horizons(density: LifeDensity, count: int, masses: Array) -> LifeDensity:
    """Choose the horizons, and share the lives among the first ``count`` anchors to suit them."""
    curve = np.cumsum(masses) + TINY
    steps = np.arange(np.ceil(-np.log(DEPTH) / np.log(_HORIZON_FACTOR)) + 1)
    wanted = curve[-1] * np.maximum(_HORIZON_FACTOR ** -steps[1:], DEPTH)
    anchors = density.anchors[:count]
    horizons = np.union1d(np.searchsorted(curve, wanted), [len(curve) - 1])
    # A first failure matters in proportion to its share of the curve at that time.
    worth = masses / np.maximum(curve, DEPTH * curve[-1]) ** 0.6
    own = np.bincount(np.searchsorted(anchors, np.arange(len(curve))), worth, count) + TINY
    own = (1 - _EVEN_SHARE) * own / own.sum() + _EVEN_SHARE / count
    others = density.shares[count:]
    return replace(density, shares=np.append(own * (1 - others.sum()), others), horizons=horizons)
