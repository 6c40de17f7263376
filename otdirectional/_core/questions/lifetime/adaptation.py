"""Adapts the density of lives to the predicted failures, and chooses the horizons to verify."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from otdirectional._core.engine.state import State, Task
from otdirectional._core.proposals.cases import Case
from otdirectional._core.proposals.proposal import Proposal
from otdirectional._core.proposals.shaped_density import ShapedDensity
from otdirectional._core.proposals.state_density import StateDensity, own_law
from otdirectional._core.protocols import TINY, Array
from otdirectional._core.surrogates.predictor import Predictor
from otdirectional._core.weights import effective_size

from .density import LifeDensity
from .history import History
from .lives import LifeLaw
from .pool import LifePool

# The curve is verified down to this share of its end, at horizons this factor apart.
DEPTH, _HORIZON_FACTOR = 0.01, 2.0
# The life has so many bands of time, each with a density of its own.
_BANDS = 4
# About so many instants are anchors, and more if the next would have less than this correlation.
_ANCHORS, _ANCHOR_CORRELATION = 24, 0.7
# This share of the lives goes to the anchors alike.
_EVEN_SHARE = 0.15
# Given data, so many pools refit the densities at first, and so many after each later round.
_FIRST_REFITS, _LATER_REFITS = 5, 2
# These shares of the lives then fail and agree with the history, only agree with it, or follow the
# inputs' own law. The rest fail, and ignore it.
_FAILING_SHARE, _AGREEING_SHARE, _PRIOR_SHARE = 0.6, 0.2, 0.05
# A fit needs so many effective points for each coordinate. It tries these powers of the weights.
_POINTS_PER_INPUT, _POWERS = 10, 0.7 ** np.arange(60)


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
        is_later = isinstance(last, LifeDensity)
        prior = own_law(task.scenarios, task.dimension - 1)
        fitted = last.densities[: len(bands) + 1] if is_later else (*densities, prior)
        density = _with_history(density, history, fitted, prior)
        refits = _LATER_REFITS if is_later else _FIRST_REFITS
        for _ in range(refits if history.data else 1):
            density = _refitted(density, history, pool_of(density), rng)
    return _with_horizons(density, len(anchors), pool_of(density).masses)


def _case(law: LifeLaw, instants: Array, task: Task) -> Case:
    lower, upper = law.places[instants[[0, -1]], None]
    return Case(lower, upper, (lower + upper) / 2, task.logic)


def _with_history(
    plain: LifeDensity, history: History, fitted: tuple[Proposal, ...], prior: Proposal
) -> LifeDensity:
    """Put the densities that follow the history before the ``plain`` ones, which ignore it.

    Each band has one of the ``fitted``, for its failing lives. The last of those suits all the
    lives that agree with the history, at its last date. The ``prior`` there bounds their weights.
    """
    bands = len(plain.densities)
    at_the_date = [_AGREEING_SHARE, _PRIOR_SHARE]
    plain_share = 1 - _FAILING_SHARE - sum(at_the_date)
    return replace(
        plain,
        densities=(*fitted, prior, *plain.densities),
        anchors=np.concatenate([plain.anchors, [history.last_date] * 2, plain.anchors]),
        owners=np.concatenate([plain.owners, [bands, bands + 1], plain.owners + bands + 2]),
        shares=np.hstack([_FAILING_SHARE * plain.shares, at_the_date, plain_share * plain.shares]),
    )


def _refitted(
    density: LifeDensity, history: History, pool: LifePool, rng: np.random.Generator
) -> LifeDensity:
    """Fit again the densities that follow the history, wherever the pool has enough lives."""
    assert pool.lives is not None and pool.instant_scores is not None
    bands = len(density.densities) // 2 - 1
    every = np.arange(len(pool))
    at_the_date = pool.lives.at(every, np.full(len(pool), history.last_date))
    agreeing = _fitted(pool, at_the_date, every >= 0, rng) or density.densities[bands]
    firsts = (pool.instant_scores < 0).argmax(axis=1)
    owners = density.owners[np.searchsorted(density.anchors[density.owners < bands], firsts)]
    owners[pool.level_scores[-1] >= 0] = -1
    failing = []
    for band in range(bands):
        fitted = _fitted(pool, pool.lives.at(every, firsts), owners == band, rng)
        failing.append(fitted.with_shapes_of(agreeing) if fitted else density.densities[band])
    return replace(density, densities=(*failing, agreeing, *density.densities[bands + 1 :]))


def _fitted(pool: LifePool, points: Array, counts: Array, rng: np.random.Generator) -> Any:
    """Fit the ``points`` of the lives that count, or return None if those are too few.

    Where a few lives have all the weight, the weights are tempered, and a later fit goes further.
    """
    scenarios = pool.predictor.scenarios
    assert pool.log_likelihoods is not None and pool.prior_weights is not None
    logs = np.where(counts, np.log(pool.prior_weights + TINY) + pool.log_likelihoods, -np.inf)
    if not np.isfinite(logs).any():
        return None
    wanted = _POINTS_PER_INPUT * points.shape[1]
    logs -= logs.max()
    tempered = (np.exp(power * logs) for power in _POWERS)
    enough = next((one for one in tempered if effective_size(one) > wanted), None)
    if enough is None:
        return None
    inputs = scenarios.split(points[:, :-1])[0]
    density = ShapedDensity.fitted(inputs, enough / enough.sum(), inputs, rng)
    return (
        StateDensity.over(density, scenarios, points[:, :-1], enough, rng) if scenarios else density
    )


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
