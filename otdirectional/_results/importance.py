"""The result of directional importance sampling."""

import numpy as np
import openturns as ot

from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.methods.importance.reporting import Densities
from otdirectional._core.methods.importance.state import Estimator

from . import pictures
from .density import DirectionalDensity
from .graphs import NUMBERED
from .result import DirectionalResult

_DRAWN_DIRECTIONS = 1500


class ImportanceResult(DirectionalResult):
    """A :class:`DirectionalResult` with the failure regions and the learned density."""

    def getEstimator(self) -> str:
        """Return the method that gave the estimate.

        Returns
        -------
        estimator : str
            ``"directional importance sampling"`` or, when no density covered the failure set, the
            method whose independent passes were pooled instead: ``"subset simulation"`` or
            ``"sequential directional importance sampling"``. It is ``"Monte Carlo"`` when failure
            is so common that plain sampling was cheaper.
        """
        return (self._densities.estimator if self._densities else Estimator.DIS).value

    def getRegionsNumber(self) -> int:
        """Return the number of failure regions that the run found."""
        return len(self._analysis.regions)

    def getRegionShares(self) -> ot.Point:
        """Return each region's share of the probability, largest first. They sum to 1."""
        return ot.Point([region.share for region in self._analysis.regions])

    def getRegionDesignPoints(self) -> ot.Sample:
        """Return the most likely failing point found in each region, in physical space.

        As in FORM, most likely means nearest to the origin of the standard space.
        """
        return self._analysis.physical_sample(self._analysis.region_points())

    def getExplorationEstimate(self) -> float:
        """Return the exploration's own rough estimate; NaN if a guess made it unnecessary."""
        return float((self._densities and self._densities.exploration) or np.nan)

    def getDensity(self) -> DirectionalDensity:
        """Return the density of the last batch of directions, to start another run from."""
        self._analysis.require_own_law("A density of directions")
        if self._densities is None:
            raise RuntimeError(f"The run learned no density (status: {self.getStatus()}).")
        found = self._densities
        state = {"density": found.sampling, "focus": found.main, "leads": found.planes}
        return DirectionalDensity(state)

    def drawDensity(
        self, first: int | str | None = None, second: int | str | None = None
    ) -> ot.Graph:
        """Draw directions of the learned density, and the regions' design points.

        Each direction is shown at a radius of the failing rays, in physical space.

        Parameters
        ----------
        first, second : int or str, optional
            The inputs, by index or by name; by default the two that matter most.
        """
        # A picture must not disturb the random numbers of the user's script.
        rng = np.random.default_rng(0)
        rays = self._analysis.rays
        directions = self.getDensity()._mixture.sample(_DRAWN_DIRECTIONS, rng)
        rows = rng.choice(len(rays), _DRAWN_DIRECTIONS, p=rays.share / rays.share.sum())
        radii = RadialLaw(rays.radial_dimension).sample(rays.lower[rows], rays.upper[rows], rng)
        clouds = {
            "learned density": (directions * radii[:, None], "dot"),
            "design points, by region": (self._analysis.region_points(), NUMBERED),
        }
        title = "Learned density of directions"
        return self._marked(pictures.over_two_inputs(self._analysis, title, first, second, clouds))

    @property
    def _densities(self) -> Densities | None:
        return self._record.findings.get(Densities)

    def _summary(self) -> list[list[str]]:
        return [*super()._summary(), ["estimator", self.getEstimator()]]
