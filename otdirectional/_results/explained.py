"""What drives the probability: the parameters of the law, and the parts of the event."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot

from otdirectional._core.estimates.integrals import Evidence, WeightedPoints
from otdirectional._core.protocols import Array
from otdirectional._model.openturns.kinds import event_kind

from . import graphs
from .located import Located, described
from .sensitivity import MOMENTS, Sensitivities


class Explained(Located):
    """A result with derivatives and part shares, which are integrals over its failing points."""

    def getEventProbabilitySensitivity(self) -> Any:
        """Return the derivative of the probability in each parameter of the inputs' law.

        Returns
        -------
        derivatives : sequence of :class:`openturns.PointWithDescription`
            One point for each marginal and one for the copula, as in :class:`openturns.FORMResult`.
            A derivative that the run cannot give, such as that of a uniform law's bound, is NaN,
            and a warning gives the reason.
        """
        for explanation in self._sensitivities.explanations():
            warnings.warn(explanation, stacklevel=2)
        return self._sensitivities.laid_out(self._sensitivities.values)

    def getEventProbabilitySensitivityError(self) -> Any:
        """Return the standard error of each derivative, in the same layout."""
        return self._sensitivities.laid_out(self._sensitivities.errors)

    def getProbabilitySensitivityByMoments(self) -> ot.Sample:
        """Return the derivatives of the probability in each input's moments.

        Returns
        -------
        derivatives : :class:`openturns.Sample`
            One row for each input. The columns are for its mean at a fixed standard deviation, and
            for its standard deviation and its coefficient of variation at a fixed mean. The law
            keeps its family, and any shift or bounds. A row is NaN if they would have to move.
        """
        return _moment_sample(self._sensitivities.by_moments.probability)

    def getProbabilitySensitivityByMomentsError(self) -> ot.Sample:
        """Return the standard errors of :meth:`getProbabilitySensitivityByMoments`."""
        return _moment_sample(self._sensitivities.by_moments.probability_errors)

    def getReliabilityIndexSensitivityByMoments(self) -> ot.Sample:
        """Return the derivatives of the generalised reliability index, in the same layout."""
        return _moment_sample(self._sensitivities.by_moments.index)

    def getReliabilityIndexSensitivityByMomentsError(self) -> ot.Sample:
        """Return the standard errors of :meth:`getReliabilityIndexSensitivityByMoments`."""
        return _moment_sample(self._sensitivities.by_moments.index_errors)

    def drawEventProbabilitySensitivity(self) -> ot.Graph:
        """Draw how the reliability index changes, with bars of two standard errors.

        Each input's mean, and then its standard deviation, is raised by a tenth of its standard
        deviation. So the picture does not depend on the inputs' units.
        """
        found, names = self._sensitivities.by_moments, self._space.names
        steps = found.deviations[:, None] / 10
        changes, errors = (
            (steps * one[:, :2]).ravel() for one in (found.index, found.index_errors)
        )
        shown = np.flatnonzero(np.isfinite(changes))
        if not len(shown):
            reasons = self._sensitivities.explanations()
            raise RuntimeError(" ".join(["No input's moments have a derivative.", *reasons]))
        title = "Change of the reliability index"
        if len(shown) < len(changes):
            title += f" ({len(changes) - len(shown)} unknown)"
        labels = [f"{names[at // 2]}: {MOMENTS[at % 2]}" for at in shown]
        axis = "for a rise by a tenth of the input's standard deviation"
        graph = graphs.bars(title, axis, labels, {"change": changes[shown]}, 2 * errors[shown])
        return self._marked(graph)

    def getPartShares(self) -> ot.PointWithDescription:
        """Return, for each part of the event, the probability that it fails given the event.

        Returns
        -------
        shares : :class:`openturns.PointWithDescription`
            By name, in the event's order. The parts are the simple events of unions and
            intersections, the outputs of a box, or the vertices of a process. Parts can fail
            together, so the shares can add up to more than 1.
        """
        sample, names = self._evidence.sample, self._member_names
        if sample.members is None and len(names) > 1:
            raise RuntimeError(
                "The result does not hold which parts fail. Either it was stored by version 0.1, "
                "so run the study again, or a part is certain or impossible, so leave it out."
            )
        members = np.ones((len(sample.weights), 1)) if sample.members is None else sample.members
        shares = np.clip(sample.weights @ members / sample.weights.sum(), 0.0, 1.0)
        return described(shares, names)

    def drawPartShares(self) -> ot.Graph:
        """Draw the parts' shares: as bars or, for a process, over its mesh."""
        shares, event = np.array(self.getPartShares()), self.getEvent()
        title, axis = "Parts of the event", "probability that it fails, given the event"
        if event_kind(event) == "ProcessEvent":
            vertices = np.array(event.getImplementation().getProcess().getMesh().getVertices())
            if vertices.shape[1] <= 2:
                return self._marked(
                    graphs.over_a_mesh("Vertices of the process", axis, vertices, shares)
                )
        return self._marked(graphs.bars(title, axis, self._member_names, {"share": shares}))

    @cached_property
    def _evidence(self) -> Evidence:
        rays, own = self._failing_rays(), self._record.findings.get(WeightedPoints)
        # An answer must not change between calls, nor disturb the user's random numbers.
        rng = np.random.default_rng(0)
        sample = own or WeightedPoints.on(rays, rng)
        estimate = self.getProbabilityEstimate(), self.getVarianceEstimate(), self._record.freedom
        return Evidence(sample, *estimate, bool(own), bool(own) or rays.clusters is not None)

    @cached_property
    def _sensitivities(self) -> Sensitivities:
        law, physical = self._law, self._space.to_physical(self._evidence.sample.points)
        return Sensitivities.of(self._evidence, law, physical, self._record.pinned)

    @property
    def _member_names(self) -> list[str]:
        return self._margin.member_names


def _moment_sample(table: Array) -> ot.Sample:
    sample = ot.Sample(np.ascontiguousarray(table))
    sample.setDescription(MOMENTS)
    return sample
