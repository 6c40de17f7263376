"""The result that every algorithm returns."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot
from scipy import special

from otdirectional import _checks
from otdirectional._core.estimates.integrals import Evidence, WeightedPoints
from otdirectional._core.protocols import BATCH_VALUES, Array
from otdirectional._core.tracing.rays import Rays
from otdirectional._model.events import EventMargin, input_space
from otdirectional._model.formulas import apply_outer
from otdirectional._model.inputs import InputSpace
from otdirectional._model.kinds import event_kind
from otdirectional._model.maps.base import keeping_random_state
from otdirectional._model.seeding import draw_seed

from . import graphs
from .interval import bounds, estimate_law, unknown_law
from .outcome import Outcome
from .printing import Report, Table
from .record import Record
from .reweighting import reweighted
from .sensitivity import Sensitivities

_PRINTED_INPUTS = 12
_DRAWN_RAYS = 2000
_OPPOSED_REGIONS = (
    "Failure regions lie on opposite sides of the origin, so their mean point says little, and "
    "so do the importance factors."
)


class DirectionalResult(Outcome, ot.ProbabilitySimulationResult):
    """The estimate of a directional method, with its diagnosis and its failing rays.

    Algorithms build it: get one from ``getResult()``. It has every method of
    :class:`openturns.ProbabilitySimulationResult`, and none of its own calls the model.
    """

    def __init__(
        self,
        event: ot.RandomVector,
        probability: float,
        variance: float,
        outer: int,
        block: int,
        record: Record,
    ) -> None:
        if not probability:
            variance = unknown_law().getCovariance()[0, 0]
        ot.ProbabilitySimulationResult.__init__(self, event, probability, variance, outer, block)
        self._record = record

    def getCoefficientOfVariation(self) -> float:
        """Return the standard deviation over the estimate: infinite for an estimate of zero."""
        probability = self.getProbabilityEstimate()
        return float(np.sqrt(self.getVarianceEstimate()) / probability) if probability else np.inf

    def getProbabilityDistribution(self) -> ot.Distribution:
        """Return the law of the probability given the run.

        Returns
        -------
        distribution : :class:`openturns.Distribution`
            Log-normal, with the estimate as its median, and widened when few rays inform the
            variance. For an estimate of zero it spans every order of magnitude.
        """
        variance = self.getVarianceEstimate()
        return estimate_law(self.getProbabilityEstimate(), variance, self._record.freedom)

    def getConfidenceLength(self, level: float = 0.95) -> float:
        """Return the length of the interval of :meth:`getProbabilityDistribution`.

        Parameters
        ----------
        level : float
            Confidence level. The interval is not centred on the estimate.
        """
        lower, upper = self._interval(_checks.level(level))
        return upper - lower

    def getGeneralisedReliabilityIndex(self) -> float:
        """Return the index beta for which Phi(-beta) is the estimate."""
        return float(-special.ndtri(self.getProbabilityEstimate()))

    def getEventSample(self, size: int) -> ot.Sample:
        """Draw from the law of the inputs given failure.

        Parameters
        ----------
        size : int
            Number of points. They lie on the traced rays, so a large sample repeats directions.

        Returns
        -------
        sample : :class:`openturns.Sample`
            Points in physical space. They fail up to the accuracy of the roots.
        """
        size = _checks.count("sample size", size, least=0)
        _checks.fits_in_memory("This sample", 4 * size * self._space.dimension)
        rng = np.random.default_rng(draw_seed())
        return self._physical_sample(self._failing_rays().sample(size, rng))

    def getMeanPointInEventDomain(self) -> ot.Point:
        """Return the mean of the inputs given failure, in physical space."""
        return ot.Point(self._mean_point)

    def getImportanceFactors(self) -> ot.PointWithDescription:
        """Return each input's share of the squared norm of the mean point in standard space.

        This is OpenTURNS' definition. It says little when failure regions face each other.
        """
        squares = self._standard_mean**2
        return self._by_input(squares / squares.sum() if squares.any() else squares)

    def drawImportanceFactors(self) -> ot.Graph:
        """Draw the importance factors as bars."""
        factors = {"factor": np.array(self.getImportanceFactors())}
        title = "Importance factors"
        if self._regions_cancel:
            title += "\n(they say little: failure regions face each other)"
        return graphs.bars(title, "factor", self._space.names, factors)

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
            title += f"\n(unknown for {len(found.reasons)} of the {len(labels)} parameters)"
        series = {"elasticity": (factors * found.values)[shown]}
        errors = 2 * np.abs(factors * found.errors)[shown]
        axis = "% of probability for 1 % of the parameter"
        return graphs.bars(title, axis, [labels[at] for at in shown], series, errors)

    def computeProbabilityUnder(self, distribution: Any) -> "DirectionalResult":
        """Reweight the run to another law of the inputs, with no model call.

        Parameters
        ----------
        distribution : :class:`openturns.Distribution`
            A law of the same inputs, not far from the run's.

        Returns
        -------
        result : :class:`DirectionalResult`
            With its own interval. It warns if few rays carry it, and if the new law reaches where
            the run did not look. Its ``getEvent`` is still the run's.
        """
        if not isinstance(distribution, ot.Distribution | ot.DistributionImplementation):
            kind = type(distribution).__name__
            raise TypeError(f"The new law must be an OpenTURNS Distribution, not {kind}.")
        old, new = self._law, ot.Distribution(distribution)
        if new.getDimension() != old.getDimension():
            raise ValueError(
                f"The new law has dimension {new.getDimension()}, but the event has "
                f"{old.getDimension()} inputs."
            )
        with keeping_random_state():
            InputSpace(new).verify()
            found = reweighted(self._record, self._evidence, self._space, old, new)
        sizes = self.getOuterSampling(), self.getBlockSize()
        if found.record.warnings:
            ot.Log.Warn(f"{found.record.method}: {' '.join(found.record.warnings)}")
        event = self.getEvent()
        return DirectionalResult(event, found.probability, found.variance, *sizes, found.record)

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
        return _described(shares, names)

    def drawPartShares(self) -> ot.Graph:
        """Draw the parts' shares: as bars or, for a process, over its mesh."""
        shares, event = np.array(self.getPartShares()), self.getEvent()
        title, axis = "Parts of the event", "probability that it fails, given the event"
        if event_kind(event) == "ProcessEvent":
            vertices = np.array(event.getImplementation().getProcess().getMesh().getVertices())
            if vertices.shape[1] <= 2:
                return graphs.over_a_mesh("Vertices of the process", axis, vertices, shares)
        return graphs.bars(title, axis, self._member_names, {"share": shares})

    def drawConvergence(self, level: float = 0.95) -> ot.Graph:
        """Draw the estimate against the model calls, with its band.

        Parameters
        ----------
        level : float
            Confidence level of the band.
        """
        level = _checks.level(level)
        history = self._record.history[self._record.history[:, 1] > 0]
        band = bounds(history[:, 1], history[:, 2], history[:, 3], level)
        title = f"{self._record.method}\nconvergence at level {level:g}"
        return graphs.convergence(title, "model calls", history[:, 0], history[:, 1], band)

    def drawRoots(self, first: int | str = 0, second: int | str | None = None) -> ot.Graph:
        """Draw where the rays enter and leave failure, over two inputs in physical space.

        Parameters
        ----------
        first, second : int or str
            The inputs, by index or by name; the first two by default.
        """
        return self._scatter("Roots of the rays", first, second, self._root_clouds())

    def _root_clouds(self) -> dict[str, tuple[Array, str]]:
        rays = self._failing_rays()
        rows = np.argsort(-rays.share)[:_DRAWN_RAYS]
        # A root that carries no probability is located only roughly.
        rows = rows[rays.share[rows] > 1e-4 * rays.share.max()]
        entering = rows[rays.lower[rows] > 0]
        leaving = rows[np.isfinite(rays.upper[rows]) & (rays.upper[rows] > rays.lower[rows])]
        return {
            "enters failure": (rays.points(entering, rays.lower[entering]), "bullet"),
            "leaves failure": (rays.points(leaving, rays.upper[leaving]), "times"),
        }

    def __repr__(self) -> str:
        return (
            f"class={self.getClassName()} probabilityEstimate={self.getProbabilityEstimate():.6e} "
            f"varianceEstimate={self.getVarianceEstimate():.6e} "
            f"coefficientOfVariation={self.getCoefficientOfVariation():.3g} "
            f"calls={self.getCallsNumber()} status={self.getStatus()!r} "
            f"warnings={self.getWarnings()}"
        )

    @cached_property
    def _space(self) -> InputSpace:
        record = self._record
        return input_space(self.getEvent(), record.clip, record.pinned)

    @property
    def _law(self) -> ot.Distribution:
        """The law under which the estimate holds."""
        details = self._record.details
        return details["law"] if "law" in details else self._space.distribution

    @cached_property
    def _evidence(self) -> Evidence:
        rays, stored = self._failing_rays(), self._record.details.get("sample")
        # An answer must not change from one call to the next, nor disturb the user's random numbers.
        rng = np.random.default_rng(0)
        sample = WeightedPoints.from_stored(stored) if stored else WeightedPoints.on(rays, rng)
        estimate = self.getProbabilityEstimate(), self.getVarianceEstimate(), self._record.freedom
        return Evidence(sample, *estimate, bool(stored), bool(stored) or rays.units is not None)

    @cached_property
    def _sensitivities(self) -> Sensitivities:
        law, physical = self._law, self._space.to_physical(self._evidence.sample.points)
        return Sensitivities.of(self._evidence, law, physical, self._record.pinned)

    @cached_property
    def _member_names(self) -> list[str]:
        return EventMargin(self.getEvent(), apply_outer).member_names

    @cached_property
    def _standard_mean(self) -> Array:
        record, space = self._record, self._space
        if "law" in record.details:
            space = InputSpace(self._law, record.clip, record.pinned)
        return space.to_standard(self._mean_point)

    @cached_property
    def _mean_point(self) -> Array:
        """Gauss-Legendre quadrature over the radial quantiles of each stretch."""
        rays, total = self._failing_rays(), np.zeros(self._space.dimension)
        shares = rays.share / rays.share.sum()
        rows = np.flatnonzero(shares > 1e-9 / len(shares))
        nodes, weights = np.polynomial.legendre.leggauss(12)
        for chunk in np.array_split(rows, 1 + len(rows) * len(total) // BATCH_VALUES):
            for node, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
                points = self._space.to_physical(rays.quantile_points(chunk, node))
                total += weight * shares[chunk] @ points
        return total

    @property
    def _regions_cancel(self) -> bool:
        """The mean of a single region is at least as far out as the reliability index."""
        distance = np.linalg.norm(self._standard_mean)
        return bool(distance < self.getGeneralisedReliabilityIndex() / 2)

    def _interval(self, level: float) -> tuple[float, float]:
        law = self.getProbabilityDistribution()
        return law.computeQuantile((1 - level) / 2)[0], law.computeQuantile((1 + level) / 2)[0]

    def _failing_rays(self) -> Rays:
        if not self._record.rays.share.any():
            raise RuntimeError(f"The result holds no failing ray (status: {self.getStatus()}).")
        return self._record.rays

    def _physical_sample(self, points: Array) -> ot.Sample:
        if len(points):
            sample = ot.Sample(self._space.to_physical(points))
        else:
            sample = ot.Sample(0, self._space.dimension)
        sample.setDescription(self._space.names)
        return sample

    def _by_input(self, values: Array) -> ot.PointWithDescription:
        return _described(values, self._space.names)

    def _input_index(self, key: int | str) -> int:
        names = self._space.names
        if isinstance(key, str):
            return names.index(_checks.choice("input name", key, names))
        return _checks.index("input index", key, len(names))

    def _scatter(
        self,
        title: str,
        first: int | str,
        second: int | str | None,
        clouds: dict[str, tuple[Array, str]],
    ) -> ot.Graph:
        """Clouds of standard points, seen over two physical inputs."""
        column = self._input_index(first)
        # By default the first other input or, if there is none, the same one again.
        other = int(column == 0 and self._space.dimension > 1)
        columns = [column, other if second is None else self._input_index(second)]
        seen = {
            legend: (self._space.to_physical(points)[:, columns], style)
            for legend, (points, style) in clouds.items()
            if len(points)
        }
        return graphs.scatter(title, [self._space.names[index] for index in columns], seen)

    def _report(self) -> Report:
        tables = [Table(["quantity", "value"], self._summary())]
        notes = []
        if self._record.rays.share.any():
            tables += [self._input_table(), *self._part_tables(), *self._extra_tables()]
            notes = [_OPPOSED_REGIONS] if self._regions_cancel else []
        return Report(self._record.method, self._record.warnings, tables, notes)

    def _summary(self) -> list[list[str]]:
        lower, upper = self._interval(0.95)
        derived = {
            "95 % interval": f"{lower:.3e} to {upper:.3e}",
            "coefficient of variation": f"{self.getCoefficientOfVariation():.3g}",
            "reliability index": f"{self.getGeneralisedReliabilityIndex():.3f}",
        }
        probability = self.getProbabilityEstimate()
        return [
            ["probability estimate", f"{probability:.4e}"],
            *([name, text if probability else "unknown"] for name, text in derived.items()),
            *self._run_rows(),
        ]

    def _input_columns(self) -> dict[str, Array]:
        factors = np.array(self.getImportanceFactors())
        return {"importance factor": factors, "mean given failure": self._mean_point}

    def _input_table(self) -> Table:
        columns, names = self._input_columns(), self._space.names
        shown = np.sort(np.argsort(-columns["importance factor"], kind="stable")[:_PRINTED_INPUTS])
        rows = [[names[i], *(f"{values[i]:.4g}" for values in columns.values())] for i in shown]
        if len(shown) < len(names):
            rows.append([f"and {len(names) - len(shown)} more", *[""] * len(columns)])
        return Table(["input", *columns], rows)

    def _part_tables(self) -> list[Table]:
        stored = self._record.details.get("sample") or self._record.rays.stored()
        if stored["members"] is None:
            return []
        shares, names = np.array(self.getPartShares()), self._member_names
        shown = np.sort(np.argsort(-shares, kind="stable")[:_PRINTED_INPUTS])
        rows = [[names[at], f"{shares[at]:.1%}"] for at in shown]
        if len(shown) < len(names):
            rows.append([f"and {len(names) - len(shown)} more", ""])
        return [Table(["part", "fails, given the event"], rows)]

    def _extra_tables(self) -> list[Table]:
        return []

    def _state(self) -> dict[str, Any]:
        return {
            **self._record.stored(),
            "event": self.getEvent(),
            "probability": self.getProbabilityEstimate(),
            "variance": self.getVarianceEstimate(),
            "outer": self.getOuterSampling(),
            "block": self.getBlockSize(),
            "duration": self.getTimeDuration(),
            "name": self.getName(),
        }

    def _load(self, state: dict[str, Any]) -> None:
        record = Record.from_stored(state)
        head = (state[key] for key in ("event", "probability", "variance", "outer", "block"))
        event, probability, variance, outer, block = head
        DirectionalResult.__init__(self, event, probability, variance, outer, block, record)
        self.setTimeDuration(state["duration"])
        self.setName(state["name"])


def _described(values: Array, names: list[str]) -> ot.PointWithDescription:
    point = ot.PointWithDescription(ot.Point(values))
    point.setDescription(names)
    return point
