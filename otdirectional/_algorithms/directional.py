"""Directional sampling."""

from collections.abc import Iterator

import numpy as np

from otdirectional._core.estimates.estimate import Estimate
from otdirectional._core.methods.directional import Draws, directional_sampling
from otdirectional._core.protocols import Array
from otdirectional._core.tracing.context import Context
from otdirectional._model.calls.limit_state import LimitState
from otdirectional._results.result import DirectionalResult
from otdirectional._run.monitor import Monitor

from .uniform import UniformSimulation


class DirectionalSampling(UniformSimulation[DirectionalResult]):
    """Directional sampling, in place of :class:`openturns.DirectionalSampling`.

    It averages the probability of failing along uniformly drawn directions, and suits a handful
    of inputs.

    Parameters
    ----------
    event : :class:`openturns.RandomVector`
        The event whose probability is wanted.
    rootStrategy : :class:`openturns.RootStrategy`, optional
        How rays are searched. By default the range and accuracy follow the running estimate.
    samplingStrategy : :class:`openturns.SamplingStrategy`, optional
        How directions are drawn; ``RandomDirection`` by default.

    Notes
    -----
    ``maximumOuterSampling * blockSize`` is the largest number of draws of the sampling strategy.
    The default target is OpenTURNS', a coefficient of variation of 0.1.
    """

    def _estimates(self, model: LimitState, rng: np.random.Generator) -> Iterator[Estimate]:
        context = Context(model, self._tracer(), rng)
        block = self.getBlockSize()
        estimates = directional_sampling(context, self._scheme, self._goal, self._size, block)
        return self._checked(model, estimates)

    def _history(self, monitor: Monitor) -> Array:
        """Return one row per block, as in OpenTURNS, although many blocks are traced at once."""
        latest = monitor.latest
        block = self.getBlockSize()
        if not latest.draws:
            return np.empty((0, 3))
        values = latest.findings[Draws].values
        draws = np.append(np.arange(block, len(values), block), len(values))
        mean = np.cumsum(values)[draws - 1] / draws
        spread = np.maximum(np.cumsum(values**2)[draws - 1] / draws - mean**2, 0.0)
        variance = np.where(draws > 1, spread / np.maximum(draws - 1, 1), -1.0)
        mean[-1], variance[-1] = latest.probability, latest.variance
        return np.column_stack([mean, variance, np.arange(1, len(draws) + 1)])
