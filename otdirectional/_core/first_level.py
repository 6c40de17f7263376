"""Reaching the failure set: plain sampling at a magnified width, or subset steps if need be."""

from dataclasses import dataclass, replace

import numpy as np

from .genealogy import Genealogy
from .kernels import ConditionalSampler, Particles
from .protocols import BATCH_VALUES, Array, Model
from .weights import resample

_PILOT = 100
# Below this share of failures, other widths and subset steps are cheaper than plain sampling.
_WORTH_SAMPLING = 0.013
_GOOD_SHARE = 0.05
_SUBSET_CHAIN = 10
_SMALLEST_PROBABILITY = 1e-24
# The default end of a search that nothing guides, in points per failure wanted.
_BLIND_POINTS = 300


@dataclass(frozen=True)
class Level:
    """One factor of the estimate, and samples of the law that it leads to."""

    sigma: float
    threshold: float
    ratio: float
    variance: float
    acceptance: float
    calls: int
    points: Array


@dataclass(frozen=True)
class Start:
    """Failing samples of N(0, sigma^2 I), and the levels that led to them."""

    sigma: float
    particles: Particles
    levels: list[Level]
    genealogy: Genealogy
    first_call: int = 0


class _Stream:
    """Independent points of one width. Only what later steps can use is kept."""

    def __init__(self, model: Model, sigma: float, rng: np.random.Generator) -> None:
        self.sigma = sigma
        self._model, self._rng = model, rng
        self.margins = np.empty(0)
        self.failing_points = np.empty((0, model.dimension))

    @property
    def failures(self) -> int:
        return len(self.failing_points)

    @property
    def share(self) -> float:
        return self.failures / len(self.margins)

    def propose(self, size: float) -> Array:
        most = max(BATCH_VALUES // self._model.dimension, _PILOT)
        size = max(int(min(size, most, self._model.remaining - 1)), 1)
        return self.sigma * self._rng.standard_normal((size, self._model.dimension))

    def add(self, points: Array, margins: Array) -> None:
        self.margins = np.append(self.margins, margins)
        self.failing_points = np.vstack([self.failing_points, points[margins <= 0]])

    def draw(self, size: float) -> None:
        points = self.propose(size)
        self.add(points, self._model(points))


def reach_failure(model: Model, sigma: float, size: int, rng: np.random.Generator) -> Start | None:
    """Find ``size`` failing samples, at width ``sigma`` unless it makes failure too rare.

    Returns None when no failure can be found.
    """
    first_call = model.calls
    start = _reach(model, sigma, size, rng)
    return None if start is None else replace(start, first_call=first_call)


def _reach(model: Model, sigma: float, size: int, rng: np.random.Generator) -> Start | None:
    first = _Stream(model, sigma, rng)
    first.draw(size)
    if first.share < 2 * _WORTH_SAMPLING:
        first.draw(max(3 * _PILOT - size, _PILOT))
    if first.share >= _WORTH_SAMPLING:
        return _sample_until(model, first, size)
    streams = [first, *(_Stream(model, width, rng) for width in _other_widths(model, sigma))]
    _draw_together(model, streams[1:], _PILOT)
    good = [stream.sigma for stream in streams if stream.share >= _GOOD_SHARE]
    if not good:
        # Low margins tell which width comes closest, whatever the margin's scale.
        guide = min(
            (stream for stream in streams if stream.sigma >= 1),
            key=lambda stream: np.quantile(stream.margins, 0.05, method="lower"),
        )
        start = _subset_steps(model, guide.sigma, size, rng)
        if start is not None:
            return start
        good = _search_blindly(model, streams, _BLIND_POINTS * max(size, _PILOT))
        if not good:
            return None
    # The pilots chose the width, so fresh points estimate its probability without bias.
    closest = min(good, key=lambda width: abs(np.log(width)))
    return _sample_until(model, _Stream(model, closest, rng), size)


def _other_widths(model: Model, sigma: float) -> list[float]:
    widths = [1.0, 0.8, 0.6, 0.35, 0.1] if model.origin <= 0 else [1.0, 1.7, 6.0]
    return [width for width in widths if width != sigma]


def _draw_together(model: Model, streams: list[_Stream], size: int) -> None:
    blocks = [stream.propose(size) for stream in streams]
    ends = np.cumsum([len(block) for block in blocks])
    margins = np.split(model(np.vstack(blocks)), ends[:-1])
    for stream, block, block_margins in zip(streams, blocks, margins, strict=True):
        stream.add(block, block_margins)


def _search_blindly(model: Model, streams: list[_Stream], budget: int) -> list[float]:
    """Sample all widths when the margin gives no lead. Returns the best one, if any fails."""
    if not any(stream.failures for stream in streams):
        model.require(0.0)
    size, end = _PILOT, model.calls + budget
    while model.calls < end and max(stream.failures for stream in streams) < 5:
        size = int(min(2 * size, (end - model.calls) / len(streams) + 1))
        _draw_together(model, streams, max(int(min(size, model.remaining / len(streams))), 1))
    best = max(streams, key=lambda stream: stream.share)
    return [best.sigma] if best.failures else []


def _sample_until(model: Model, stream: _Stream, size: int) -> Start:
    """Sample up to the ``size``-th failure. The model's call cap bounds the loop."""
    while stream.failures < size:
        missing, drawn = size - stream.failures, len(stream.margins)
        # Aim a little short, since the points after the last failure are wasted.
        wanted = max(missing - 0.8 * np.sqrt(missing), 3) * (drawn + 1) / (stream.failures + 1)
        stream.draw(np.clip(wanted, missing, max(4 * drawn, size)))
    failing = np.flatnonzero(stream.margins <= 0)[:size]
    # Haldane's (1945) estimate is unbiased under this stopping rule; size / draws is not.
    probability = (size - 1) / failing[-1]
    variance = (1 - probability) / max(size - 2, 1)
    particles = Particles(stream.failing_points[:size], stream.margins[failing], np.arange(size))
    level = Level(stream.sigma, 0.0, probability, variance, np.nan, model.calls, particles.points)
    return Start(stream.sigma, particles, [level], Genealogy(size, variance))


def _subset_steps(model: Model, sigma: float, size: int, rng: np.random.Generator) -> Start | None:
    """Subset simulation (Au and Beck, 2001) at one width. None if the margin leads nowhere."""
    total = _SUBSET_CHAIN * size
    points = sigma * rng.standard_normal((total, model.dimension))
    state = Particles(points, model(points), np.arange(total))
    genealogy, kernel = Genealogy(total), ConditionalSampler()
    levels, probability, acceptance = [], 1.0, np.nan
    while probability > _SMALLEST_PROBABILITY:
        # Staying strictly below the next margin keeps the ratio unbiased, and leaves plateaus.
        cut = np.nextafter(np.partition(state.margins, size)[size], -np.inf)
        threshold = max(float(cut), 0.0)
        kept = state.margins <= threshold
        if not kept.any():
            return None
        ratio = float(kept.mean())
        probability *= ratio
        variance = genealogy.add(state.ancestors, kept / kept.sum())
        seeds = state[resample(kept, size, rng)]
        levels.append(
            Level(sigma, threshold, ratio, variance, acceptance, model.calls, seeds.points)
        )
        if threshold == 0:
            return Start(sigma, seeds, levels, genealogy)
        kernel.prepare(seeds, rng)
        chain, moves = [seeds], []
        for _ in range(_SUBSET_CHAIN - 1):
            following, moved = kernel.step(model, chain[-1], sigma, threshold, rng)
            chain.append(following)
            moves.append(moved)
        acceptance = float(np.mean(moves))
        state = Particles(
            np.vstack([link.points for link in chain]),
            np.concatenate([link.margins for link in chain]),
            np.tile(seeds.ancestors, _SUBSET_CHAIN),
        )
    return None
