"""Watches a run: the clock, the callbacks, the progress bar and the history."""

import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from otdirectional._core.estimates.estimate import Estimate
from otdirectional._core.protocols import TINY, Array
from otdirectional._model.calls.errors import RunEnded
from otdirectional._results import diagnosis

_Answer = TypeVar("_Answer")

# A run plans for this share of the time that is left, since calls take uneven times.
_TIME_SHARE = 0.9
# Our own work may go on for these seconds after the limit or the last call, to use its values.
_GRACE = 3.0


class RunStopped(RunEnded):
    """A stopping rule holds. The only argument is the status."""


def progress_bar_class() -> Any:
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError(
            "The progress bar needs tqdm: install it, or this package's 'progress' extra."
        ) from error
    return tqdm


class Monitor:
    """A monitor keeps the latest estimate, so that a run ended in any way still has a result."""

    def __init__(
        self,
        latest: Estimate,
        seconds: float,
        should_stop: Callable[[], Any] | None,
        on_progress: Callable[[float], Any] | None,
        bar_title: str | None,
    ) -> None:
        self.latest = latest
        self.history: list[tuple[int, float, float, float]] = []
        self.draws: list[int] = []
        self._started = time.perf_counter()
        self._seconds = seconds
        self._should_stop = should_stop
        self._on_progress = on_progress
        self._percent = 0.0
        self.is_catching_up = False
        self._batches: list[tuple[int, float]] = []
        self._last_answer = 0.0
        self._captions: dict[str, str] = {}
        self._bar = progress_bar_class()(desc=bar_title, unit=" calls") if bar_title else None

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    def checkpoint(self, calls: int) -> None:
        """Raise, before a model call, if the time is up or the user's callback says to stop."""
        if self.is_catching_up:
            # Replaying an earlier attempt must not use up this one's time.
            self._started = time.perf_counter()
            self.is_catching_up = False
        self._show(calls)
        if 0 < self._seconds < self.elapsed:
            raise RunStopped(diagnosis.TIME_LIMIT)
        if self._should_stop is not None and self._should_stop():
            raise RunStopped(diagnosis.STOPPED)

    def grant(self, seconds: float) -> None:
        """Raise, before work of our own that takes about so long, if there is no time for it."""
        end = max(self._seconds, self._last_answer) + _GRACE
        if self._seconds > 0 and self.elapsed + seconds > end:
            raise RunStopped(diagnosis.TIME_LIMIT)

    def timed(self, evaluate: Callable[..., _Answer]) -> Callable[..., _Answer]:
        """Wrap a function so that its batches are timed, to tell what the time limit affords."""

        def timed_evaluate(*batches: Array) -> _Answer:
            start = self.elapsed
            is_replayed = self.is_catching_up
            answer = evaluate(*batches)
            self._last_answer = self.elapsed
            if not is_replayed:
                self._batches.append((sum(map(len, batches)), self._last_answer - start))
            return answer

        return timed_evaluate

    @property
    def seconds_per_call(self) -> float | None:
        """The model's mean time, or None if no batch has been timed."""
        calls, seconds = np.sum([(0, 0.0), *self._batches], axis=0)
        return float(seconds / calls) if calls else None

    def calls_in_time(self) -> tuple[float, bool]:
        """Return the calls that fit in the time left, and whether only one more batch may start."""
        if self._seconds <= 0 or not self._batches:
            return np.inf, False
        (sizes, seconds) = np.transpose(self._batches)
        left = self._seconds - self.elapsed
        # The rate is taken over the whole time so far, since our own work takes some too.
        calls = _TIME_SHARE * left * sizes.sum() / max(self.elapsed, TINY)
        return float(np.floor(max(calls, 0.0))), bool(_TIME_SHARE * left <= seconds.min())

    def calls_of_the_model_alone(self) -> float:
        """Return the calls that fit in the time left, for a method with no surrogate to fit."""
        if self._seconds <= 0 or not self._batches:
            return np.inf
        (calls, seconds) = np.sum(self._batches, axis=0)
        left = self._seconds - self.elapsed
        return float(_TIME_SHARE * max(left, 0.0) * calls / max(seconds, TINY))

    def record(self, estimate: Estimate, calls: int) -> None:
        self.latest = estimate
        self.history.append((calls, estimate.probability, estimate.variance, estimate.freedom))
        self.draws.append(estimate.draws)
        if self._bar is not None and estimate.probability > 0:
            error = np.sqrt(estimate.variance) / estimate.probability
            self._caption("estimate", f"estimate {estimate.probability:.3e}, error {error:.1%}")
        self._show(calls)
        self.advance(min(100 * estimate.progress, 99.0))

    def show_cheap_calls(self, calls: int) -> None:
        self._caption("cheap", f"{calls} cheap calls")

    def _caption(self, key: str, text: str) -> None:
        self._captions[key] = text
        if self._bar is not None:
            self._bar.set_postfix_str(", ".join(self._captions.values()), refresh=False)

    def resume(self, history: Sequence[Any], draws: Sequence[int]) -> None:
        self.history, self.draws = [tuple(row) for row in history], list(draws)

    def forget(self) -> None:
        """Drop what was recorded, when the run starts again."""
        self.latest = Estimate.unknown(self.latest.rays.directions.shape[1])
        self.history, self.draws = [], []

    def advance(self, percent: float) -> None:
        self._percent = max(self._percent, float(percent))
        if self._on_progress is not None:
            self._on_progress(self._percent)

    def close(self, calls: int) -> None:
        self._show(calls)
        if self._bar is not None:
            self._bar.close()

    def _show(self, calls: int) -> None:
        if self._bar is not None:
            self._bar.update(calls - self._bar.n)
