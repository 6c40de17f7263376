"""An optimal design, with the checked probability of each constraint."""

from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot

from otdirectional._core.borrowed import lending
from otdirectional._core.estimates.findings import Findings
from otdirectional._core.logic import Logic
from otdirectional._core.protocols import Array
from otdirectional._core.questions.design.optimiser import Slacks, best_design
from otdirectional._core.questions.design.question import Design
from otdirectional._core.surrogates.predictor import Predictor
from otdirectional._model.events.margins import input_space
from otdirectional._model.events.members import name_of
from otdirectional._model.events.parameters import DesignData, like

from . import graphs
from .guidance import StandaloneResult
from .note.criterion import criterion
from .note.subject import Judged, Subject
from .outcome import described
from .printing import Report, Table, span
from .record import Record
from .result import DirectionalResult

# A constraint is active if its probability is at least this share of its limit.
_ACTIVE = 0.5
# The picture of the feasible set has this many designs along each side.
_SIDE = 30
# This many points of the surrogate judge each of those designs.
_POINTS = 500
_AIM = (
    "The design aims at {:.0%} of each limit, to leave room for the error. Its probabilities come "
    "from checks at this design. That no cheaper one would do rests on the surrogate."
)

# A constraint with less than this share of its limit gets too few checks for an estimate.
_FAR_BELOW = 0.01


class DesignResult(StandaloneResult):
    """The design that a run chose. Get one from :meth:`DesignOptimization.getResult`."""

    def __init__(
        self,
        record: Record,
        data: DesignData,
        events: list[ot.RandomVector],
        logic: Logic,
        share: float,
    ) -> None:
        self._record = record
        self._data = data
        self._events = events
        self._logic = logic
        self._share = share

    def getOptimalPoint(self) -> ot.PointWithDescription:
        """Return the design parameters: those of the nearest design, if none is feasible."""
        return described(self._point, list(self._data.parameters.names))

    def getOptimalValue(self) -> ot.Point:
        """Return the cost of that design."""
        return self._data.cost(self._point)

    def isVerified(self) -> bool:
        """Return whether the checks find it within every limit, with no warning."""
        return self.isReliable() and bool(self._smallest_probability)

    def getConstraintResults(self) -> list[DirectionalResult]:
        """Return the probability of each constraint at that design, in the order of adding.

        Returns
        -------
        results : list of :class:`DirectionalResult`
            Their failing points are the surrogate's. For a constraint far inside its limit, the
            checks only show that it is: run it alone for its own probability.
        """
        return self._constraints[:]

    def getActiveConstraints(self) -> ot.Indices:
        """Return the indices of the constraints whose probability is at least half their limit."""
        found = np.array([one.probability for one in self._design.constraints])
        return ot.Indices(np.flatnonzero(found >= _ACTIVE * np.array(self._data.targets)).tolist())

    def computeSaferCost(self) -> float:
        """Return the least cost if every limit were ten times lower; infinite if none would do.

        It is the surrogate's forecast, and is not checked.
        """
        return self._safer_cost

    def drawHistory(self) -> ot.Graph:
        """Draw the cost of the surrogate's best design after each round."""
        history = self._design.history
        cost = self.getOptimalValue()[0]
        costs = np.ravel(self._data.cost(self._data.parameters.values(history[:, 1:])))
        names = (
            "points learned",
            graphs.output_name(self._data.cost.getOutputDescription()[0], "cost"),
        )
        graph = graphs.history("Search for the design", names, history[:, 0], costs, cost)
        return self._marked(graph)

    def drawFeasibleSet(self) -> ot.Graph:
        """Draw the designs that the surrogate calls feasible, for two parameters.

        Far from the reported design it is only a sketch.
        """
        parameters = self._data.parameters
        problem = self._data.problem(self._logic)
        if len(parameters.names) != 2:
            raise ValueError(f"This picture needs 2 parameters, not {len(parameters.names)}.")
        sides = np.linspace(parameters.lower, parameters.upper, _SIDE).T
        grid = np.stack(np.meshgrid(*sides), axis=-1)
        places = parameters.coordinates(grid.reshape(-1, 2))
        rng = np.random.default_rng(0)
        with self._lending():
            slacks = Slacks(
                self._surrogate, problem.logics, problem.targets, self._design.point, _POINTS, rng
            )
        both = np.hstack([list(map(slacks, places)), problem.inequalities(places)])
        on_grid = both.reshape(_SIDE, _SIDE, -1)
        path = parameters.values(self._design.history[:, 1:])
        return self._marked(graphs.feasible_set(parameters.names, grid, on_grid, path, self._point))

    @cached_property
    def _design(self) -> Design:
        design = self._record.findings.get(Design)
        if design is None:
            raise RuntimeError(f"The run checked no design (status: {self.getStatus()}).")
        return design

    @property
    def _smallest_probability(self) -> float:
        return min(self._data.targets) if self._record.findings.get(Design) else 0.0

    def _figures(self) -> dict[str, Any]:
        pairs = zip(self._data.targets, self._constraints, strict=True)
        return {
            "verified": self.isVerified(),
            "design": dict(zip(self._data.parameters.names, self._point, strict=True)),
            "cost": self.getOptimalValue()[0],
            "constraints": [{"limit": limit} | result.asDict() for limit, result in pairs],
        }

    @property
    def _surrogate(self) -> Predictor:
        if not (self._smallest_probability and self._guidance and self._guidance.surrogate):
            raise RuntimeError(f"The run learned no surrogate (status: {self.getStatus()}).")
        return self._guidance.surrogate.reduced

    @cached_property
    def _point(self) -> Array:
        parameters = self._data.parameters
        pairs = zip(
            self._data.catalogues,
            parameters.rounded(parameters.values(self._design.point)),
            strict=True,
        )
        return np.array([one[np.abs(one - x).argmin()] if len(one) else x for one, x in pairs])

    def _lending(self) -> AbstractContextManager[None]:
        return lending(scores=input_space(self._events[0]).scores)

    @cached_property
    def _safer_cost(self) -> float:
        problem = self._data.problem(self._logic)
        rng = np.random.default_rng(0)
        with self._lending():
            design, is_feasible = best_design(
                problem, self._surrogate, self._share / 10, self._design.point, rng
            )
        return float(problem.cost(design[None])[0]) if is_feasible else np.inf

    @cached_property
    def _constraints(self) -> list[DirectionalResult]:
        results = []
        for event, estimate in zip(self._events, self._design.constraints, strict=True):
            function = ot.Function(event.getFunction())
            function.setParameter(self._point)
            own = like(event, ot.CompositeRandomVector(function, event.getAntecedent()))
            record = replace(
                self._record,
                method=f"{self._record.method}, {name_of(event)}",
                freedom=estimate.freedom,
                rays=estimate.rays,
                history=np.empty((0, 4)),
                findings=Findings(),
            )
            results.append(
                DirectionalResult(
                    own, estimate.probability, estimate.variance, estimate.draws, 1, record
                )
            )
        return results

    def _subject(self) -> Subject:
        limits = zip(self._events, self._data.targets, strict=True)
        texts = [f"{criterion(one)[0]} Its probability is limited to {p:g}." for one, p in limits]
        results = self._constraints if self._smallest_probability else []
        judged = [self._judged(at) for at in range(len(results))]
        pictures = [self.drawHistory, *[self.drawFeasibleSet] * (len(self._data.catalogues) == 2)]
        return Subject(
            texts,
            self._events[0],
            input_space(self._events[0]),
            judged,
            pictures if results else [],
            checked="the probability of the last constraint",
        )

    def _judged(self, index: int) -> Judged:
        """Of a constraint far inside its limit, the checks only show that it is."""
        result = self._constraints[index]
        probability = result.getProbabilityEstimate()
        lower, upper = result._interval(0.95)
        floor = _FAR_BELOW * self._data.targets[index]
        if probability <= floor:
            lower = 0.0
            upper = max(upper, floor)
        return Judged(f"The index of {name_of(self._events[index])}", probability, lower, upper)

    def _report(self) -> Report:
        verdict = ["verified", "yes" if self.isVerified() else "no"]
        if not self._smallest_probability:
            return Report(
                self._record.method,
                self._record.warnings,
                [Table(["quantity", "value"], [*self._run_rows(), verdict])],
            )
        summary = [["cost", f"{self.getOptimalValue()[0]:.6g}"], verdict, *self._run_rows()]
        if self.isVerified():
            cost = self.computeSaferCost()
            summary.append(
                ["forecast cost, ten times safer", f"{cost:.4g}" if cost < np.inf else "no design"]
            )
        parameters = self._data.parameters
        is_on = (self._point <= parameters.lower) | (self._point >= parameters.upper)
        design = [
            [name, f"{x:.6g}", "yes" if on else "no"]
            for name, x, on in zip(parameters.names, self._point, is_on, strict=True)
        ]
        constraints = [self._constraint_row(at) for at in range(len(self._constraints))]
        tables = [
            Table(["quantity", "value"], summary),
            Table(["parameter", "value", "on a bound"], design),
            Table(["constraint", "limit", "probability", "95 % interval", "active"], constraints),
        ]
        return Report(
            self._record.method,
            self._record.warnings,
            tables,
            [_AIM.format(self._share), *self._notes()],
        )

    def _constraint_row(self, index: int) -> list[str]:
        result = self._constraints[index]
        limit = self._data.targets[index]
        probability = result.getProbabilityEstimate()
        figures = ["far below", ""]
        if probability > _FAR_BELOW * limit:
            figures = [f"{probability:.2e}", span(*result._interval(0.95), ".2e")]
        active = "yes" if index in list(self.getActiveConstraints()) else "no"
        return [name_of(self._events[index]), f"{limit:.2e}", *figures, active]

    def _state(self) -> dict[str, Any]:
        own = {
            "data": self._data,
            "events": self._events,
            "logic": self._logic,
            "share": self._share,
        }
        return own | {"record": self._record, "duration": self._duration}

    def _load(self, state: dict[str, Any]) -> None:
        DesignResult.__init__(
            self, *(state[key] for key in ("record", "data", "events", "logic", "share"))
        )
        self._duration = state["duration"]
