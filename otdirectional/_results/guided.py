"""The result of the method that a surrogate guides."""

import numpy as np
import openturns as ot

from otdirectional._core.guides.surrogate import Surrogate
from otdirectional._core.logic import Logic
from otdirectional._core.protocols import Array

from . import graphs
from .importance import ImportanceResult

# The picture leaves out checks that are further from the limit state than this many usual ones.
_SHOWN_MARGINS = 10


class GuidedResult(ImportanceResult):
    """An :class:`ImportanceResult` with the surrogate that guided the run.

    While the run is guided, its failure samples, importance factors and regions come from points
    that the surrogate predicts to fail. The estimate and its interval do not rest on it.
    """

    def isGuided(self) -> bool:
        """Return False if the surrogate did not learn, and the run went on as DIS."""
        return bool(self._record.details.get("guided", True))

    def getEstimator(self) -> str:
        """Return the method that gave the estimate.

        Returns
        -------
        estimator : str
            ``"surrogate with random checks"`` or, after a handover, what
            :meth:`ImportanceResult.getEstimator` returns.
        """
        return "surrogate with random checks" if self.isGuided() else super().getEstimator()

    def getMetaModel(self) -> ot.Function:
        """Return the last surrogate.

        Returns
        -------
        function : :class:`openturns.Function`
            From the physical inputs to the outputs that the event uses. It is at its best near the
            limit state, and is not to be trusted if :meth:`isGuided` is false.
        """
        details, space = self._record.details, self._space
        if not details.get("surrogate"):
            raise RuntimeError(f"The run learned no surrogate (status: {self.getStatus()}).")
        surrogate, outputs = (
            Surrogate.from_stored(details["surrogate"], Logic.part(0)),
            details["outputs"],
        )

        def predict(sample: ot.Sample) -> Array:
            points = np.array([space.to_standard(row) for row in np.array(sample)])
            parts = surrogate.parts(points)[:, outputs["part"]]
            return np.asarray(outputs["bound"] + outputs["factor"] * parts)

        function = ot.PythonFunction(space.dimension, len(outputs["part"]), func_sample=predict)
        function.setInputDescription(space.names)
        return function

    def drawValidation(self) -> ot.Graph:
        """Draw the predicted output against the true one, at the checking points.

        Each prediction was made before its point was evaluated. For an event of several parts, the
        margin of the part that decides is drawn instead: failure is below zero.
        """
        details = self._record.details
        pairs = details.get("comparisons", np.empty((0, 2)))[:, ::-1]
        pairs = pairs[np.isfinite(pairs).all(axis=1)]
        if not len(pairs):
            raise RuntimeError(f"The run checked no prediction (status: {self.getStatus()}).")
        agree, sizes = (pairs[:, 0] <= 0) == (pairs[:, 1] <= 0), np.abs(pairs).max(axis=1)
        shown = sizes <= _SHOWN_MARGINS * np.median(sizes)
        outputs, quantity = details["outputs"], "margin"
        if details["parts"] == 1:
            pairs, quantity = outputs["bound"] + outputs["factor"] * pairs, "output"
        clouds = {
            "right side of the threshold": (pairs[agree & shown], "bullet"),
            "wrong side": (pairs[~agree & shown], "times"),
        }
        names = [f"true {quantity}", f"predicted {quantity}"]
        return self._marked(
            graphs.against_the_diagonal("The surrogate at the checking points", names, clouds)
        )

    def _root_clouds(self) -> dict[str, tuple[Array, str]]:
        if not (self.isGuided() and self._failing_rays()):
            return super()._root_clouds()
        return {"the surrogate enters failure": (self._record.details["peaks"], "bullet")}
