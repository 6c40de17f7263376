"""The map of a law that is a function of simpler variables: theirs, and then the function."""

from collections.abc import Callable

import numpy as np
import openturns as ot
from scipy import optimize

from otdirectional._core.protocols import USUAL_CLIP, Array
from otdirectional._model.openturns.formulas import apply_outer
from otdirectional._model.openturns.kinds import kind_of

from .base import Fault, Map

Function = Callable[[Array], Array]
# Slopes are taken over this step, which is long enough for a discrete variable to move.
_STEP = 1.0


def construction_of(law: ot.Distribution) -> tuple[ot.Distribution, Function] | None:
    """The law of the variables, and the function. A scalar law with a sound CDF needs neither."""
    kind = kind_of(law)
    made = law.getImplementation()
    if kind in ("RandomMixture", "LinearCombinationDistribution") and law.getDimension() > 1:
        weights, constant = np.array(made.getWeights()), np.array(made.getConstant())
        terms = ot.JointDistribution(made.getDistributionCollection())
        return ot.Distribution(terms), lambda values: constant + values @ weights.T
    if kind == "PushForwardDistribution" and made.getAntecedent().getDimension() > 1:
        evaluation = made.getFunction().getEvaluation()
        return made.getAntecedent(), lambda values: apply_outer(evaluation, values)
    return None


class Constructed(Map):
    """A map through variables, to which ``source`` maps ``size`` standard coordinates.

    They are rotated so that, as with any other law, each is what its input adds to those before
    it, at least near the origin. Those that are left over are hidden.
    """

    is_native = has_density = False

    def __init__(self, source: Map, size: int, function: Function, dimension: int) -> None:
        self._source = source
        self._size = size
        self._function = function
        self.faults = [Fault(range(dimension), fault.cause) for fault in source.faults]
        self.hidden = max(size + source.hidden - dimension, 0)
        self._dimension = dimension
        self._rotation = np.eye(dimension + self.hidden)
        if not self.faults:
            ahead, behind = (self._inputs(s * self._rotation, USUAL_CLIP) for s in (_STEP, -_STEP))
            slopes = np.nan_to_num(ahead - behind, posinf=0.0, neginf=0.0)
            self._rotation, triangle = np.linalg.qr(slopes, mode="complete")
            self._rotation[:, :dimension] *= np.where(np.diag(triangle) < 0, -1.0, 1.0)

    def to_physical(self, points: Array, clip: float) -> Array:
        inputs = self._inputs(points @ self._rotation.T, clip)
        return np.hstack([inputs, points[:, self._dimension :]])

    def to_standard(self, physical: Array) -> Array:
        """Search from the origin for the standard point whose image is nearest."""
        origin = np.zeros(len(physical))
        axes = _STEP * np.eye(len(physical))
        scales = np.ptp(self.to_physical(np.vstack([axes, -axes]), USUAL_CLIP), axis=0)
        scales = np.where(scales > 0, scales, 1.0)

        def gaps(point: Array) -> Array:
            found = self.to_physical(point[None], USUAL_CLIP)[0]
            return np.nan_to_num((found - physical) / scales, nan=1e9, posinf=1e9, neginf=-1e9)

        return np.asarray(optimize.least_squares(gaps, origin).x)

    @property
    def unresolved(self) -> float:
        return self._source.unresolved

    def _inputs(self, points: Array, clip: float) -> Array:
        own = np.clip(points[:, : self._size + self._source.hidden], -clip, clip)
        return self._function(self._source.to_physical(own, clip)[:, : self._size])
