"""Directional importance sampling."""

from typing import Any, ClassVar

import numpy as np
import openturns as ot

from otdirectional import _checks
from otdirectional._core.methods.importance import state as dis
from otdirectional._core.methods.importance.exploring import Guess
from otdirectional._model.events.margins import input_space
from otdirectional._model.laws.inputs import InputSpace
from otdirectional._results.importance import ImportanceResult
from otdirectional._run.importance import DIS_DEFAULTS, ImportanceSampling, check_dis_sizes

from .guesses import as_guess, read_density
from .leftovers import refuse_leftovers
from .simulation import DirectionalSimulation


class DirectionalImportanceSampling(DirectionalSimulation[ImportanceResult]):
    """Directional importance sampling with a learned density.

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

    _METHOD = ImportanceSampling
    _RESULT = ImportanceResult
    _DEFAULTS: ClassVar[dict[str, Any]] = (
        DirectionalSimulation._DEFAULTS | DIS_DEFAULTS | {"density": None}
    )

    def __init__(
        self, event: Any, density: Any = None, rootStrategy: Any = None, *leftovers: Any
    ) -> None:
        if not isinstance(density, ot.AnalyticalResult):
            refuse_leftovers(type(self).__name__, event, [density])
        super().__init__(event, rootStrategy, *leftovers)
        self._use_defaults("SimulationAlgorithm", 1_000_000, 0.1)
        self.setDensity(density)

    def setDensity(self, density: Any) -> None:
        """Give what is already known of the failure set, to shorten the exploration.

        One level of exploration always looks for the regions that the guess leaves out.

        Parameters
        ----------
        density : object or None
            An ``ot.FORMResult`` or ``ot.MultiFORMResult``, design points in standard space, a
            result of this module, or a :class:`DirectionalDensity`.
        """
        space = input_space(self._event)
        self._settings["density"] = None if density is None else read_density(density, space)
        self._driver.forget()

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
        self._driver.forget()

    def _check_settings(self) -> None:
        check_dis_sizes(self.getExplorationSize(), self.getBlockSize(), self._dimension)

    def _method(self) -> ImportanceSampling:
        sizes = self.getExplorationSize(), self._size, self.getBlockSize()
        settings = dis.Settings(self._goal, *sizes)
        return ImportanceSampling(settings, self._tracer, self._guess, self._targets)

    def _guess(self, space: InputSpace, rng: np.random.Generator) -> Guess | None:
        density = self._settings["density"]
        return None if density is None else as_guess(density, space, rng)
