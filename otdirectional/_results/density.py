"""A learned density of directions."""

from typing import Any

import numpy as np
import openturns as ot

from otdirectional import _checks
from otdirectional._core.geometry.tangent_planes import TangentPlanes
from otdirectional._core.laws.von_mises import Mixture
from otdirectional._model.openturns.seeding import draw_seed
from otdirectional._storage import Storable


class DirectionalDensity(Storable):
    """A mixture of von Mises-Fisher laws on the unit sphere of the standard space.

    Get one from :meth:`ImportanceResult.getDensity`, and give it to the next
    :class:`DirectionalImportanceSampling` of a sweep. It holds no model, so it always pickles.
    """

    def __init__(self, state: dict[str, Any]) -> None:
        self._load(state)

    def getDimension(self) -> int:
        """Return the number of inputs."""
        return int(self._mixture.means.shape[1])

    def getWeights(self) -> ot.Point:
        """Return the weight of each component, the defensive ones included."""
        return ot.Point(self._mixture.weights)

    def getMeanDirections(self) -> ot.Sample:
        """Return the mean direction of each component."""
        return ot.Sample(self._mixture.means)

    def getConcentrations(self) -> ot.Point:
        """Return the concentration of each component; 0 is the uniform law."""
        return ot.Point(self._mixture.concentrations)

    def getSample(self, size: int) -> ot.Sample:
        """Draw directions.

        Parameters
        ----------
        size : int
            Number of unit vectors.
        """
        size = _checks.count("sample size", size)
        _checks.fits_in_memory("This sample", 5 * size * self.getDimension())
        return ot.Sample(self._mixture.sample(size, np.random.default_rng(draw_seed())))

    def __repr__(self) -> str:
        components = len(self._mixture.weights)
        return f"class=DirectionalDensity dimension={self.getDimension()} components={components}"

    def _state(self) -> dict[str, Any]:
        return {"density": self._mixture, "focus": self._main, "leads": self._planes}

    def _load(self, state: dict[str, Any]) -> None:
        self._mixture: Mixture = state["density"]
        self._main: Mixture = state["focus"]
        self._planes: TangentPlanes = state["leads"]
