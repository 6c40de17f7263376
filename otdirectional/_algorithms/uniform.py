"""What the two algorithms that take a sampling strategy have in common."""

from collections.abc import Iterator
from typing import Any, ClassVar, TypeVar

import numpy as np
import openturns as ot

from otdirectional import _checks
from otdirectional._core.estimates.estimate import Estimate
from otdirectional._core.geometry.descent import checked_at_the_end
from otdirectional._core.laws.directions import DirectionScheme
from otdirectional._model.calls.limit_state import LimitState
from otdirectional._model.openturns.defaults import default_root_strategy
from otdirectional._model.openturns.strategies import read_scheme, write_scheme
from otdirectional._results.result import DirectionalResult
from otdirectional._run.method import Method, Stateless

from .leftovers import refuse_leftovers
from .settings import UNLIMITED
from .simulation import DirectionalSimulation

_Result = TypeVar("_Result", bound=DirectionalResult)


class UniformSimulation(DirectionalSimulation[_Result]):
    """An algorithm whose directions come from an OpenTURNS sampling strategy."""

    # The strategy is kept as its k, which OpenTURNS' own pickles lose.
    _DEFAULTS: ClassVar[dict[str, Any]] = DirectionalSimulation._DEFAULTS | {"order": None}

    def __init__(
        self, event: Any, rootStrategy: Any = None, samplingStrategy: Any = None, *leftovers: Any
    ) -> None:
        refuse_leftovers(type(self).__name__, event, [rootStrategy, samplingStrategy], leftovers)
        super().__init__(event, default_root_strategy() if rootStrategy is None else rootStrategy)
        if samplingStrategy is not None:
            self.setSamplingStrategy(samplingStrategy)

    def getSamplingStrategy(self) -> ot.SamplingStrategy:
        """Return the sampling strategy."""
        return write_scheme(self._scheme, self._dimension)

    def setSamplingStrategy(self, samplingStrategy: Any) -> None:
        """Set how directions are drawn.

        Parameters
        ----------
        samplingStrategy : :class:`openturns.SamplingStrategy`
            ``RandomDirection`` or ``OrthogonalDirection``. Its dimension is taken from the event.
        """
        self._settings["order"] = read_scheme(samplingStrategy, self._dimension).order

    @property
    def _scheme(self) -> DirectionScheme:
        return DirectionScheme(self._settings["order"])

    def _method(self) -> Method:
        return Stateless(self._estimates)

    def _estimates(self, model: LimitState, rng: np.random.Generator) -> Iterator[Estimate]:
        raise NotImplementedError

    def _checked(self, model: LimitState, estimates: Iterator[Estimate]) -> Iterator[Estimate]:
        """Add a last search for missed regions, unless a root strategy says where calls go."""
        explicit = self._settings["root_strategy"] is not None
        return estimates if explicit else checked_at_the_end(model, estimates)

    def _check_settings(self) -> None:
        rays = 2 * self._scheme.half_size(self._dimension)
        points = rays * int(self._tracer().calls_per_ray)
        _checks.fits_in_memory("One draw of the sampling strategy", 4 * points * self._dimension)
        _checks.fits_in_memory("One block", 8 * self.getBlockSize() * rays)
        ends_early = (
            self._goal
            or self.getMaximumCallsNumber() < UNLIMITED
            or self.getMaximumTimeDuration() > 0
            or self._settings["should_stop"] is not None
        )
        if not ends_early:
            _checks.fits_in_memory("This number of draws", 8 * self._size * rays)
