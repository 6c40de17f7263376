"""Adapts the density of lives to the predicted failures, and chooses the horizons to verify."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from otdirectional._core.engine.state import State, Task
from otdirectional._core.proposals.cases import Case
from otdirectional._core.proposals.proposal import Proposal
from otdirectional._core.proposals.shaped_density import ShapedDensity
from otdirectional._core.proposals.state_density import StateDensity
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
# Given data, so many pools refit the densities, and this share of the lives need not fail.
_REFITS, _USUAL_SHARE = 5, 0.15
# This share then still comes from the densities that ignore the history.
_PLAIN_SHARE = 0.2
# A fit needs so many effective points for each coordinate. It tries these powers of the likelihood.
_POINTS_PER_INPUT, _POWERS = 6, 0.5 ** np.arange(30)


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
    plain = density
    for _ in range(_REFITS if history.data else bool(history)):
        density = _refitted(plain, history, pool_of(density), rng)
    return _with_horizons(density, len(anchors), pool_of(density).masses)


def _case(law: LifeLaw, instants: Array, task: Task) -> Case:
    lower, upper = law.places[instants[[0, -1]], None]
    return Case(lower, upper, (lower + upper) / 2, task.logic)


def _refitted(
    plain: LifeDensity, history: History, pool: LifePool, rng: np.random.Generator
) -> LifeDensity:
    """Fit a density to the lives that fail first in each band, given the history.

    One more, at the history's last date, suits all the lives that agree with it. The ``plain``
    densities, which ignore the history, come last and bound the weights.
    """
    assert pool.lives is not None and pool.instant_scores is not None
    every = np.arange(len(pool))
    bands = len(plain.densities)
    firsts = (pool.instant_scores < 0).argmax(axis=1)
    in_band = np.where(
        pool.level_scores[-1] < 0, plain.owners[np.searchsorted(plain.anchors, firsts)], -1
    )
    date = max((history.survived, *history.dates))
    densities = [
        _fitted(pool, pool.lives.at(every, firsts), in_band == band, rng) or one
        for band, one in enumerate(plain.densities)
    ]
    at_the_date = pool.lives.at(every, np.full(len(pool), date))
    densities.append(_fitted(pool, at_the_date, every >= 0, rng) or plain.densities[0])
    fitted_shares = (1 - _USUAL_SHARE - _PLAIN_SHARE) * plain.shares
    return replace(
        plain,
        densities=(*densities, *plain.densities),
        anchors=np.concatenate([plain.anchors, [date], plain.anchors]),
        owners=np.concatenate([plain.owners, [bands], plain.owners + bands + 1]),
        shares=np.concatenate([fitted_shares, [_USUAL_SHARE], _PLAIN_SHARE * plain.shares]),
    )


def _fitted(
    pool: LifePool, points: Array, counts: Array, rng: np.random.Generator
) -> Proposal | None:
    """Fit the ``points`` of the lives that count, or return None if those are too few.

    Where a few lives have all the weight, the likelihood is tempered, and a later fit goes further.
    """
    scenarios = pool.predictor.scenarios
    assert pool.log_likelihoods is not None and pool.prior_weights is not None
    logs = np.where(counts, pool.log_likelihoods, -np.inf)
    if not np.isfinite(logs).any():
        return None
    wanted = _POINTS_PER_INPUT * points.shape[1]
    logs -= logs.max()
    tempered = (pool.prior_weights * np.exp(power * logs) for power in _POWERS)
    enough = next((one for one in tempered if one.any() and effective_size(one) > wanted), None)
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
