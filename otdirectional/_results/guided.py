"""The result of the method that a surrogate guides."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from otdirectional._core.bundles import Bundles
from otdirectional._core.engine.audit import Audit
from otdirectional._core.estimates.integrals import WeightedPoints
from otdirectional._core.protocols import FEW_DIRECTIONS, Array
from otdirectional._model.events.margins import OutputsOfParts
from otdirectional._model.events.processes import FieldSpace
from otdirectional._model.laws.scenarios import engine_space

from . import graphs, pictures
from .audit import checks_of, variance_shares
from .guidance import GuidedOutcome
from .importance import ImportanceResult
from .note.subject import Subject
from .outcome import described
from .printing import Table
from .tables import direction_table

# The picture leaves out checks whose margin is more than this many times the median one.
_SHOWN_MARGINS = 10
_SHOWN_DIRECTIONS = 3
# More inputs than this are usually a field's, and read better as a curve.
_MOST_BARS = 20


class GuidedResult(GuidedOutcome, ImportanceResult):
    """An :class:`ImportanceResult` with the surrogate that guided the run.

    While the run is guided, its failure samples, importance factors and regions come from points
    that the surrogate predicts to fail. The estimate and its interval do not rest on it.
    """

    def getEstimator(self) -> str:
        """Return the method that gave the estimate.

        Returns
        -------
        estimator : str
            ``"surrogate with random checks"``, ``"cheap model with random checks"`` or, after a
            hand-over, what :meth:`ImportanceResult.getEstimator` returns.
        """
        # After a hand-over, the checks' estimate stands until DIS has one.
        is_checked = self.isGuided() or self._record.findings.get(WeightedPoints) is not None
        return f"{self.getGuide()} with random checks" if is_checked else super().getEstimator()

    def getPredictedProbability(self) -> float:
        """Return the frozen surrogate's own probability, which the checks correct."""
        return self._audit.predicted

    def getChecks(self) -> ot.Sample:
        """Return the checks, from which the estimate can be worked out again.

        It is ``getPredictedProbability() + sum(weight * (failed - predicted))``. If that is zero or
        less, the predicted probability stands in for it, and the result warns.

        Returns
        -------
        checks : :class:`openturns.Sample`
            A row for each check that has a value, in the order of the draw; a point that was drawn
            twice has two. After the inputs come its ``weight``, the chance of failure that was
            ``predicted`` for it, and whether it ``failed``, as 1 or 0. Given data, the weights
            hold the likelihood over its estimated integral, and the 1 is multiplied by the true
            likelihood over the predicted one.
        """
        return checks_of(self._audit, self._analysis.space, self._record.grid)

    def getVarianceShares(self) -> ot.PointWithDescription:
        """Return how the estimate's variance divides among its terms.

        Returns
        -------
        shares : :class:`openturns.PointWithDescription`
            Those of the ``checks' scatter``, of the ``floor`` that allows for errors which no check
            has met, and of the ``pool`` on which the surrogate is integrated. They add up to 1. A
            last one, ``other``, is there if a prediction was refuted or a measurement widened.
        """
        shares = variance_shares(self._audit, self.getVarianceEstimate())
        return described(np.array(list(shares.values())), list(shares))

    def asDict(self) -> dict[str, Any]:
        """Return the result as plain data, as :meth:`DirectionalResult.asDict` does.

        Returns
        -------
        record : dict
            If checks gave the estimate, it also has the ``"predicted probability"`` and the
            ``"variance shares"``.
        """
        if (audit := self._record.findings.get(Audit)) is None:
            return super().asDict()
        shares = variance_shares(audit, self.getVarianceEstimate())
        own = {"predicted probability": audit.predicted, "variance shares": shares}
        return super().asDict() | own

    def getMetaModel(self) -> ot.Function:
        """Return the last surrogate.

        Returns
        -------
        function : :class:`openturns.Function`
            From the physical inputs to the outputs that the event uses. It is at its best near the
            limit state, and is not to be trusted if :meth:`isGuided` is false.
        """
        surrogate = self._guidance and self._guidance.surrogate
        space = self._analysis.space
        if not surrogate:
            raise RuntimeError(f"The run learned no surrogate (status: {self.getStatus()}).")
        if not surrogate.is_free:
            raise RuntimeError("The cheap model guided this run, so it has no other metamodel.")
        if self._record.findings.get(Bundles):
            raise RuntimeError("The run learned bundles of its many outputs, and not each of them.")
        space.require_no_hidden("A metamodel of the inputs")
        own = engine_space(space, surrogate.scenarios)
        outputs = self._record.findings[OutputsOfParts]
        size = len(outputs.part)

        def predict(sample: ot.Sample) -> Array:
            inputs = np.array(sample)
            known = ~np.isnan(inputs).any(axis=1)
            parts = np.full((len(inputs), size), np.nan)
            if known.any():
                points = np.array([own.to_standard(row) for row in inputs[known]])
                parts[known] = surrogate.parts(points)[:, outputs.part]
            return np.asarray(outputs.bound + outputs.factor * parts)

        function = ot.PythonFunction(space.dimension, size, func_sample=predict)
        function.setInputDescription(space.names)
        names = self._analysis.margin.output_names()
        # Loading an event can split a model that its parts shared, and so repeat the outputs.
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
        agree = (pairs[:, 0] <= 0) == (pairs[:, 1] <= 0)
        sizes = np.abs(pairs).max(axis=1)
        shown = sizes <= _SHOWN_MARGINS * np.median(sizes)
        quantity = "margin"
        if guidance.surrogate.logic.size == 1:
            outputs = self._record.findings[OutputsOfParts]
            pairs = outputs.bound + outputs.factor * pairs
            quantity = graphs.output_name(self._analysis.margin.output_names()[0], "output")
        clouds = {
            "right side of the threshold": (pairs[agree & shown], "bullet"),
            "wrong side": (pairs[~agree & shown], "times"),
        }
        names = [f"true {quantity}", f"predicted {quantity}"]
        return self._marked(
            graphs.against_the_diagonal("The surrogate at the checking points", names, clouds)
        )

    def getStandardSpaceDirections(self) -> ot.Sample:
        """Return the combinations of the inputs that matter, as unit vectors of the standard space.

        They are the main axes of the surrogate's slopes where it fails: its active subspace. After
        a hand-over, they are those of the failure regions' mean points.

        Returns
        -------
        directions : :class:`openturns.Sample`
            One row for each that has a share of 1 % or more, the largest first. It points towards
            failure, unless that lies on both sides.
        """
        directions = ot.Sample(np.ascontiguousarray(self._analysis.directions[1]))
        directions.setDescription(self._analysis.space.names)
        return directions

    def getPhysicalSpaceDirections(self) -> ot.Sample:
        """Return how much each input changes, for one standard deviation along each direction."""
        inputs = self._analysis.space.inputs
        half = self._analysis.directions[1] / 2
        changes = self._analysis.own_space.to_physical(half) - self._analysis.own_space.to_physical(
            -half
        )
        directions = ot.Sample(np.ascontiguousarray(changes[:, :inputs]))
        directions.setDescription(self._analysis.space.names[:inputs])
        return directions

    def getDirectionShares(self) -> ot.Point:
        """Return each direction's share of the squared slopes."""
        return ot.Point(self._analysis.directions[0])

    def drawDirections(self) -> ot.Graph:
        """Draw the largest directions.

        For a process event they are changes of the Gaussian field along its mesh; over two
        coordinates, only the first is drawn. Otherwise they are those of the standard space.
        """
        shares, vectors = (one[:_SHOWN_DIRECTIONS] for one in self._analysis.directions)
        legends = [f"direction {at} ({share:.0%})" for at, share in enumerate(shares)]
        title = "Directions that matter"
        space = self._analysis.space
        if isinstance(space, FieldSpace) and space.vertices.shape[1] <= 2:
            fields = np.array(self.getPhysicalSpaceDirections())[: len(shares)]
            return self._marked(pictures.field_changes(self._analysis, title, legends, fields))
        axis = "standard deviations of each input"
        series = dict(zip(legends, vectors, strict=True))
        if space.dimension > _MOST_BARS:
            indices = np.arange(space.dimension)
            graph = graphs.curves(title, ["index of the input", axis], indices, series)
        else:
            graph = graphs.bars(title, axis, space.names, series)
        return self._marked(graph)

    @property
    def _audit(self) -> Audit:
        if (audit := self._record.findings.get(Audit)) is None:
            raise RuntimeError(
                "The result lists no checks: the run has no estimate, DIS gave it, or version 0.3 "
                f"stored it (status: {self.getStatus()})."
            )
        return audit

    def _run_rows(self) -> list[list[str]]:
        if (audit := self._record.findings.get(Audit)) is None:
            return super()._run_rows()
        shares = variance_shares(audit, self.getVarianceEstimate())
        terms = ", ".join(f"{name} {share:.0%}" for name, share in shares.items())
        return [["variance from", terms], *super()._run_rows()]

    def _subject(self) -> Subject:
        return replace(super()._subject(), check_inputs=self.getChecks)

    def _pictures(self) -> list[Callable[[], Any]]:
        return [*super()._pictures(), self.drawValidation]

    def _extra_tables(self) -> list[Table]:
        return (
            [direction_table(self._analysis)]
            if self._analysis.space.inputs > FEW_DIRECTIONS
            else []
        )

    @property
    def _smallest_probability(self) -> float:
        return float(self.getProbabilityEstimate())
