"""What drives the probability: the parameters of the law, and the parts of the event."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot

from otdirectional._core.estimates.integrals import Evidence, WeightedPoints
from otdirectional._model.events.margins import EventMargin
from otdirectional._model.openturns.formulas import apply_outer
from otdirectional._model.openturns.kinds import event_kind

from . import graphs
from .located import Located, described
from .sensitivity import Sensitivities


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

    def drawEventProbabilitySensitivity(self) -> ot.Graph:
        """Draw the elasticities, with bars of two standard errors.

        An elasticity is the change of the probability, in per cent, for one per cent more of a
        parameter. So a parameter whose value is zero has none.
        """
        found = self._sensitivities
        labels, parameters = found.parameters()
        factors = parameters / self.getProbabilityEstimate()
        shown = np.flatnonzero(np.isfinite(found.values) & (parameters != 0))
        if not len(shown):
            raise RuntimeError(" ".join(["No parameter has an elasticity.", *found.explanations()]))
        title = "Elasticities of the probability"
        if found.reasons:
            title += f" ({len(found.reasons)} unknown)"
        series = {"elasticity": (factors * found.values)[shown]}
        errors = 2 * np.abs(factors * found.errors)[shown]
        axis = "% of probability for 1 % of the parameter"
        return self._marked(graphs.bars(title, axis, [labels[at] for at in shown], series, errors))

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
        return Evidence(sample, *estimate, bool(own), bool(own) or rays.units is not None)

    @cached_property
    def _sensitivities(self) -> Sensitivities:
        law, physical = self._law, self._space.to_physical(self._evidence.sample.points)
        return Sensitivities.of(self._evidence, law, physical, self._record.pinned)

    @cached_property
    def _member_names(self) -> list[str]:
        return EventMargin(self.getEvent(), apply_outer).member_names
