"""What is known of the failure set before directions are drawn for the estimate."""

from dataclasses import dataclass

import numpy as np

from otdirectional._core.estimates.estimate import Estimate, reliability_index
from otdirectional._core.geometry.density_fit import TrainingRays
from otdirectional._core.geometry.descent import is_overlooked
from otdirectional._core.geometry.tangent_planes import TangentPlanes
from otdirectional._core.geometry.unseen_regions import Coverage
from otdirectional._core.laws.von_mises import Mixture
from otdirectional._core.protocols import FEW_INPUTS, Array

# This reliability index is assumed when nothing is known.
_USUAL_DISTANCE = 4.0
# Two estimates disagree if they differ by this factor.
_DISAGREEING_FACTOR = 2
# To disagree, two estimates must also differ by this many standard errors.
_DISAGREEING_ERRORS = 3
# A pass's last level has a handful of families, so a smaller unreached share is one stray family.
_MOST_UNREACHED = 0.15


@dataclass(frozen=True)
class Exploration:
    """What the exploration found. ``estimates`` has each pass's probability and variance.

    ``first_level`` is fitted to the first level's rays, of which a share ``unexplained`` lie behind
    no plane. ``overlooked`` are near failing points that a descent found and the levels did not.
    ``coverage`` and ``unreached`` are the outcomes of the two checks in ``coverage.py``.
    """

    planes: TangentPlanes
    training: tuple[TrainingRays, ...] = ()
    first_level: Mixture | None = None
    estimates: tuple[tuple[float, float], ...] = ()
    unexplained: float = 0.0
    overlooked: tuple[Array, ...] = ()
    coverage: Coverage = Coverage.UNCHECKED
    unreached: float = 0.0

    @classmethod
    def none(cls, dimension: int) -> "Exploration":
        return cls(TangentPlanes.none(dimension))

    @property
    def dimension(self) -> int:
        return int(self.planes.normals.shape[1])

    @property
    def probability(self) -> float:
        return float(np.mean([pair[0] for pair in self.estimates])) if self.estimates else 0.0

    @property
    def is_covered(self) -> bool:
        return self.coverage is not Coverage.TOO_MANY and self.unreached <= _MOST_UNREACHED

    def basis(self) -> Array:
        """Return orthonormal rows along the directions that matter: all, among few inputs."""
        return np.eye(self.dimension) if self.dimension <= FEW_INPUTS else self.planes.basis()

    def distance(self, probability: float = 0.0) -> float:
        """The best idea of the reliability index."""
        known = reliability_index(probability or self.probability)
        if np.isfinite(known):
            return known
        nearest_plane = float(self.planes.distances.min(initial=_USUAL_DISTANCE))
        return reliability_index(self.planes.mass) if self.planes.exact.any() else nearest_plane

    def disagreement(self, estimate: Estimate) -> int:
        """1 if every pass clearly found more, -1 if each clearly found less, and else 0."""
        if not self.probability or not estimate.probability:
            return int(self.probability > 0)
        signs = {_sign_of_gap(*pair, estimate) for pair in self.estimates}
        return signs.pop() if len(signs) == 1 else 0

    def has_unsampled_region(self, estimate: Estimate) -> bool:
        """Whether an overlooked point, near enough to matter, still has no ray around it."""
        if not self.overlooked:
            return False
        roots = estimate.rays.boundary_points()
        distance = self.distance(estimate.probability)
        return any(is_overlooked(point, roots, distance) for point in self.overlooked)


def _sign_of_gap(probability: float, variance: float, estimate: Estimate) -> int:
    if not probability:
        return -1
    spread = np.log1p(variance / probability**2)
    gap = np.log(probability / estimate.probability) + spread / 2
    error = np.sqrt(spread + estimate.variance / estimate.probability**2)
    allowed = max(_DISAGREEING_ERRORS * error, np.log(_DISAGREEING_FACTOR))
    return int(np.sign(gap)) if abs(gap) > allowed else 0
