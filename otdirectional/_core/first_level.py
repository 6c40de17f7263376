"""Reaching the failure set: plain sampling at the width that suits it, or else subset steps."""

from dataclasses import replace

import numpy as np

from .descent import most_promising
from .genealogy import Genealogy
from .kernels import Particles
from .levels import Level, Start
from .protocols import BATCH_VALUES, Array, Model
from .subset import subset_steps

_PILOT = 100
# Below this share of failures, other widths and subset steps are cheaper than plain sampling.
_WORTH_SAMPLING = 0.013
_GOOD_SHARE = 0.05
# Above this share, the width is more than is needed and would only add levels.
_EXCESSIVE_SHARE = 0.5
# The default end of a search that nothing guides, in points per failure wanted.
_BLIND_POINTS = 300


class _Stream:
    """Independent points of one width. Only what later steps can use is kept."""

    def __init__(self, model: Model, sigma: float, rng: np.random.Generator) -> None:
        self.sigma = sigma
        self._model, self._rng = model, rng
        self.margins = np.empty(0)
        self.failing_points = np.empty((0, model.dimension))
        self.promising = self.failing_points, self.margins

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
        points, margins = (
            np.vstack([self.promising[0], points]),
            np.append(self.promising[1], margins),
        )
        self.promising = most_promising(points, margins, self._model.origin)

    def draw(self, size: float) -> None:
        points = self.propose(size)
        self.add(points, self._model(points))


def reach_failure(
    model: Model, sigma: float, size: int, rng: np.random.Generator, usual_beta: float = 0.0
) -> Start | None:
    """Find ``size`` failing samples, at width ``sigma`` unless failure is too rare or too common.

    Returns None when no failure can be found. ``usual_beta`` is for the chains of subset steps.
    """
    first = _Stream(model, sigma, rng)
    first.draw(size)
    if first.share < 2 * _WORTH_SAMPLING:
        first.draw(max(3 * _PILOT - size, _PILOT))
    if first.share < _WORTH_SAMPLING:
        start = _find_another_way(model, first, size, rng, usual_beta)
    elif sigma > 1 and (first.share > _EXCESSIVE_SHARE or model.origin <= 0):
        widths = [1.0, *(sigma**power for power in (0.25, 0.5) if first.share > _EXCESSIVE_SHARE)]
        streams = _pilots(model, widths, _PILOT // 2, rng)
        enough = [stream for stream in streams if stream.share >= 2 * _GOOD_SHARE]
        start = _sample_until(
            model, _Stream(model, enough[0].sigma, rng) if enough else first, size
        )
    else:
        start = _sample_until(model, first, size)
    return start and replace(start, promising=first.promising[0])


def _find_another_way(
    model: Model, first: _Stream, size: int, rng: np.random.Generator, usual_beta: float
) -> Start | None:
    widths = [1.0, 0.8, 0.6, 0.35, 0.1] if model.origin <= 0 else [1.0, 1.7, 6.0]
    streams = [first, *_pilots(model, [w for w in widths if w != first.sigma], _PILOT, rng)]
    good = [stream.sigma for stream in streams if stream.share >= _GOOD_SHARE]
    if not good:
        # Low margins tell which width comes closest, whatever the margin's scale.
        guide = min(
            (stream for stream in streams if stream.sigma >= 1),
            key=lambda stream: np.quantile(stream.margins, 0.05, method="lower"),
        )
        start = subset_steps(model, guide.sigma, size, rng, usual_beta)
        if start is not None:
            return start
        good = _search_blindly(model, streams, _BLIND_POINTS * max(size, _PILOT))
        if not good:
            return None
    # The pilots chose the width, so fresh points estimate its probability without bias.
    closest = min(good, key=lambda width: abs(np.log(width)))
    return _sample_until(model, _Stream(model, closest, rng), size)


def _pilots(
    model: Model, widths: list[float], size: int, rng: np.random.Generator
) -> list[_Stream]:
    streams = [_Stream(model, width, rng) for width in widths]
    _draw_together(model, streams, size)
    return streams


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
    return Start(stream.sigma, particles, [level], Genealogy(size, variance), particles.points[:0])
