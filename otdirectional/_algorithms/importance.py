"""Directional importance sampling."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from otdirectional import _checks
from otdirectional._core.estimates.estimate import Estimate
from otdirectional._core.methods.context import Context
from otdirectional._core.methods.importance import state as dis
from otdirectional._core.methods.importance.algorithm import importance_sampling
from otdirectional._core.tracing.adaptive_tracer import ExploringTracer
from otdirectional._model.events import input_distribution
from otdirectional._model.inputs import InputSpace
from otdirectional._model.limit_state import LimitState
from otdirectional._results import diagnosis
from otdirectional._results.importance import ImportanceResult

from .guesses import as_guess, read_density
from .monitor import Monitor
from .simulation import DirectionalSimulation


class DirectionalImportanceSampling(DirectionalSimulation[ImportanceResult]):
    """Directional importance sampling with a learned density: the class to try first.

    It explores with SDIS, fits a mixture of von Mises-Fisher laws to the failing directions, and
    draws fresh directions from it until the estimate is accurate enough. It needs no design
    point, no gradient and no tuning. When no density covers the failure set, it pools passes of
    subset simulation or SDIS instead: see :meth:`ImportanceResult.getEstimator`.

    Parameters
    ----------
    event : :class:`openturns.RandomVector`
        The event whose probability is wanted.
    density : optional
        What is already known: see :meth:`setDensity`.
    rootStrategy : :class:`openturns.RootStrategy`, optional
        How rays are searched. By default the range and accuracy follow the running estimate.

    Notes
    -----
    ``maximumOuterSampling * blockSize`` is the largest number of directions after the exploration,
    one million by default, like the call cap. The default target is a coefficient of variation
    of 0.1.

    A second :meth:`run` goes on from the first when it asks for more: a tighter target, more
    directions, a higher cap, or the end of a run that was stopped or interrupted. The calls and
    their cap then count both runs. Any other second run is a new, independent one.
    """

    _RESULT = ImportanceResult
    _DEFAULTS: ClassVar[dict[str, Any]] = DirectionalSimulation._DEFAULTS | {
        "most_calls": 1_000_000,
        "density": None,
        "exploration_size": 50,
    }
    _progress: dis.State | None = None
    _asked: dict[str, Any] | None = None

    def __init__(self, event: Any, density: Any = None, rootStrategy: Any = None) -> None:
        super().__init__(event, rootStrategy)
        self.setDensity(density)
        self.setMaximumOuterSampling(1_000_000)
        self.setBlockSize(1)
        self.setMaximumCoefficientOfVariation(0.1)

    def setDensity(self, density: Any) -> None:
        """Give what is already known of the failure set, to shorten the exploration.

        One level of exploration always looks for the regions that the guess leaves out.

        Parameters
        ----------
        density : object or None
            An ``ot.FORMResult`` or ``ot.MultiFORMResult``, design points in standard space, a
            result of this module, or a :class:`DirectionalDensity`.
        """
        space = InputSpace(input_distribution(self._event))
        self._settings["density"] = None if density is None else read_density(density, space)
        self._forget()

    def getExplorationSize(self) -> int:
        """Return the number of directions per level of the exploration."""
        return int(self._settings["exploration_size"])

    def setExplorationSize(self, explorationSize: int) -> None:
        """Set the number of directions per level of the exploration.

        Parameters
        ----------
        explorationSize : int
            50 by default, and at least 10. More make it less likely that a region is missed.
        """
        self._settings["exploration_size"] = _checks.count("exploration size", explorationSize, 10)
        self._forget()

    def _forget(self) -> None:
        self._progress = None

    def _check_settings(self) -> None:
        values = 60 * self.getExplorationSize() * self._dimension
        _checks.fits_in_memory("This exploration size", values)
        _checks.fits_in_memory("One block", 8 * self.getBlockSize())

    def _request(self) -> dict[str, Any]:
        goal = self._goal
        return {
            "variation": goal.variation,
            "deviation": goal.deviation,
            "rays": self._size,
            "calls": self.getMaximumCallsNumber(),
        }

    def _asks_for_more(self) -> bool:
        if self._progress is None or self._asked is None or self._result is None:
            return False
        now, before, status = self._request(), self._asked, self._result.getStatus()
        return (
            status in (diagnosis.INTERRUPTED, diagnosis.STOPPED, diagnosis.TIME_LIMIT)
            or any(now[target] < before[target] for target in ("variation", "deviation"))
            or any(now[cap] > before[cap] for cap in ("rays", "calls"))
        )

    def _begin(self, model: LimitState, monitor: Monitor) -> None:
        if self._asks_for_more():
            record = self.getResult()._record
            model.resume(record.calls, record.nan_points, record.clip)
            monitor.resume(record.history)
        else:
            self._forget()
        self._asked = self._request()

    def _estimates(self, model: LimitState, rng: np.random.Generator) -> Iterator[Estimate]:
        density, size = self._settings["density"], self.getExplorationSize()
        guess = None if density is None else as_guess(density, model.space, rng)
        context = Context(model, self._tracer(ExploringTracer), rng)
        settings = dis.Settings(self._goal, size, self._size, self.getBlockSize())
        for state, estimate in importance_sampling(context, settings, guess, self._progress):
            self._progress = state
            if estimate is not None:
                yield estimate

    def _state(self) -> dict[str, Any]:
        progress = self._progress and self._progress.stored()
        return super()._state() | {"progress": progress, "asked": self._asked}

    def _load(self, state: dict[str, Any]) -> None:
        super()._load(state)
        self._progress = state["progress"] and dis.State.from_stored(state["progress"])
        self._asked = state["asked"]
