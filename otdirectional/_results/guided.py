"""The result of the method that a surrogate guides."""

import numpy as np
import openturns as ot

from otdirectional._core.estimates.integrals import WeightedPoints
from otdirectional._core.methods.importance.reporting import Densities
from otdirectional._core.protocols import Array
from otdirectional._model.events.margins import EventMargin, OutputsOfParts
from otdirectional._model.openturns.formulas import apply_outer

from . import graphs
from .guidance import GUIDED_ESTIMATOR, Guided
from .importance import ImportanceResult

# The picture leaves out checks that are further from the limit state than this many usual ones.
_SHOWN_MARGINS = 10


class GuidedResult(Guided, ImportanceResult):
    """An :class:`ImportanceResult` with the surrogate that guided the run.

    While the run is guided, its failure samples, importance factors and regions come from points
    that the surrogate predicts to fail. The estimate and its interval do not rest on it.
    """

    def getEstimator(self) -> str:
        """Return the method that gave the estimate.

        Returns
        -------
        estimator : str
            ``"surrogate with random checks"`` or, after a hand-over, what
            :meth:`ImportanceResult.getEstimator` returns.
        """
        # After a hand-over, the checks' estimate stands until DIS has one.
        is_checked = self.isGuided() or self._record.findings.get(WeightedPoints) is not None
        return GUIDED_ESTIMATOR if is_checked else super().getEstimator()

    def getMetaModel(self) -> ot.Function:
        """Return the last surrogate.

        Returns
        -------
        function : :class:`openturns.Function`
            From the physical inputs to the outputs that the event uses. It is at its best near the
            limit state, and is not to be trusted if :meth:`isGuided` is false.
        """
        surrogate, space = self._guidance and self._guidance.surrogate, self._space
        if not surrogate:
            raise RuntimeError(f"The run learned no surrogate (status: {self.getStatus()}).")
        space.require_no_hidden("A metamodel of the inputs")
        outputs = self._record.findings[OutputsOfParts]

        size = len(outputs.part)

        def predict(sample: ot.Sample) -> Array:
            inputs = np.array(sample)
            known, parts = ~np.isnan(inputs).any(axis=1), np.full((len(inputs), size), np.nan)
            if known.any():
                points = np.array([space.to_standard(row) for row in inputs[known]])
                parts[known] = surrogate.parts(points)[:, outputs.part]
            return np.asarray(outputs.bound + outputs.factor * parts)

        function = ot.PythonFunction(space.dimension, size, func_sample=predict)
        function.setInputDescription(space.names)
        names = EventMargin(self.getEvent(), apply_outer).output_names()
        # A stored event may have come back with its shared models apart.
        if len(names) == size:
            function.setOutputDescription(names)
        return function

    def drawValidation(self) -> ot.Graph:
        """Draw the predicted output against the true one, at the checking points.

        Each prediction was made before its point was evaluated. For an event of several parts, the
        margin of the part that decides is drawn instead: failure is below zero.
        """
        guidance = self._guidance
        pairs = guidance.comparisons[:, ::-1] if guidance else np.empty((0, 2))
        pairs = pairs[np.isfinite(pairs).all(axis=1)]
        if not (guidance and guidance.surrogate and len(pairs)):
            raise RuntimeError(f"The run checked no prediction (status: {self.getStatus()}).")
        agree, sizes = (pairs[:, 0] <= 0) == (pairs[:, 1] <= 0), np.abs(pairs).max(axis=1)
        shown = sizes <= _SHOWN_MARGINS * np.median(sizes)
        outputs, quantity = self._record.findings[OutputsOfParts], "margin"
        if guidance.surrogate.process.margins.shape[1] == 1:
            pairs, quantity = outputs.bound + outputs.factor * pairs, "output"
        clouds = {
            "right side of the threshold": (pairs[agree & shown], "bullet"),
            "wrong side": (pairs[~agree & shown], "times"),
        }
        names = [f"true {quantity}", f"predicted {quantity}"]
        return self._marked(
            graphs.against_the_diagonal("The surrogate at the checking points", names, clouds)
        )

    @property
    def _rarest(self) -> float:
        return float(self.getProbabilityEstimate())

    def _root_clouds(self) -> dict[str, tuple[Array, str]]:
        if not (self.isGuided() and self._failing_rays()):
            return super()._root_clouds()
        return {"the surrogate enters failure": (self._record.findings[Densities].peaks, "bullet")}
