"""Reaching the failure set: plain sampling at the width that suits it, or else subset steps."""

from dataclasses import replace

import numpy as np

from otdirectional._core.estimates.genealogy import Genealogy
from otdirectional._core.estimates.sequential import first_probability
from otdirectional._core.geometry.descent import most_promising
from otdirectional._core.protocols import BATCH_VALUES, Array, Model

from .kernels import Particles
from .levels import Level, State
from .subset import subset_steps

# This many points tell a width where failure is common from one where it is rare.
_PILOT = 100
# A width that looks poor gets this many points before it is given up.
_SECOND_LOOK = 3 * _PILOT
# Below this share of failures, other widths and subset steps are cheaper than plain sampling.
_WORTH_SAMPLING = 0.013
# A pilot with this share of failures is safely worth sampling.
_GOOD_SHARE = 0.05
# Above this share, the width is more than is needed and would only add levels.
_EXCESSIVE_SHARE = 0.5
# A search that no slope guides ends after this many points for each failure wanted.
_BLIND_POINTS = 300
# A blind search ends once a width has this many failures, which no longer come by luck.
_BLIND_FAILURES = 5
# These widths are tried if the origin fails.
_NARROW_WIDTHS = (1.0, 0.8, 0.6, 0.35, 0.1)
# These widths are tried if the origin is safe.
_OTHER_WIDTHS = (1.0, 1.7, 6.0)
# These powers of an excessive width are tried in its place.
_REDUCING_POWERS = (0.25, 0.5)
# This quantile of a width's margins tells how near it comes to failure.
_LOW_QUANTILE = 0.05
# Points after the last failure are wasted, so a batch aims this many standard deviations short.
_AIM_SHORT = 0.8
# A batch aims at this many failures at least.
_LEAST_AIM = 3
# A batch is at most this many times the points so far, whose failure rate may be low by luck.
_MOST_GROWTH = 4


class _Stream:
    """Independent points of one width. Only what later steps can use is kept."""

    def __init__(self, model: Model, sigma: float, rng: np.random.Generator) -> None:
        self.sigma = sigma
        self._model = model
        self._rng = rng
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
) -> State | None:
    """Find ``size`` failing samples, at width ``sigma`` unless failure is too rare or too common.

    Returns None when no failure can be found. ``usual_beta`` is for the chains of subset steps.
    """
    first = _Stream(model, sigma, rng)
    first.draw(size)
    if first.share < 2 * _WORTH_SAMPLING:
        first.draw(max(_SECOND_LOOK - size, _PILOT))
    if first.share < _WORTH_SAMPLING:
        start = _find_another_way(model, first, size, rng, usual_beta)
    elif sigma > 1 and (first.share > _EXCESSIVE_SHARE or model.origin <= 0):
        powers = _REDUCING_POWERS if first.share > _EXCESSIVE_SHARE else ()
        widths = [1.0, *(sigma**power for power in powers)]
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
) -> State | None:
    widths = _NARROW_WIDTHS if model.origin <= 0 else _OTHER_WIDTHS
    streams = [first, *_pilots(model, [w for w in widths if w != first.sigma], _PILOT, rng)]
    good = [stream.sigma for stream in streams if stream.share >= _GOOD_SHARE]
    if not good:
        guide = min(
            (stream for stream in streams if stream.sigma >= 1),
            key=lambda stream: np.quantile(stream.margins, _LOW_QUANTILE, method="lower"),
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
    """Sample all widths when the margin does not slope. Returns the best one, if any fails."""
    if not any(stream.failures for stream in streams):
        model.require(0.0)
    size = _PILOT
    end = model.calls + budget
    while model.calls < end and max(stream.failures for stream in streams) < _BLIND_FAILURES:
        size = int(min(2 * size, (end - model.calls) / len(streams) + 1))
        _draw_together(model, streams, max(int(min(size, model.remaining / len(streams))), 1))
    best = max(streams, key=lambda stream: stream.share)
    return [best.sigma] if best.failures else []


def _sample_until(model: Model, stream: _Stream, size: int) -> State:
    """Sample up to the ``size``-th failure. The model's call cap bounds the loop."""
    while stream.failures < size:
        missing = size - stream.failures
        drawn = len(stream.margins)
        aim = max(missing - _AIM_SHORT * np.sqrt(missing), _LEAST_AIM)
        wanted = aim * (drawn + 1) / (stream.failures + 1)
        stream.draw(np.clip(wanted, missing, max(_MOST_GROWTH * drawn, size)))
    failing = np.flatnonzero(stream.margins <= 0)[:size]
    probability, variance = first_probability(size, failing[-1] + 1)
    particles = Particles(stream.failing_points[:size], stream.margins[failing], np.arange(size))
    level = Level(stream.sigma, 0.0, probability, variance, np.nan, model.calls)
    return State(particles, (level,), Genealogy.of(size, variance), particles.points[:0])
