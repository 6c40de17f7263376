"""The result that every algorithm returns."""

from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot
from scipy import special

from otdirectional import _checks
from otdirectional._core.protocols import BATCH_VALUES, Array
from otdirectional._core.tracing.rays import Rays
from otdirectional._model.events import input_distribution
from otdirectional._model.inputs import InputSpace
from otdirectional._model.seeding import draw_seed
from otdirectional._storage import Storable

from . import graphs
from .interval import estimate_law
from .printing import Report, Table
from .record import Record

_PRINTED_INPUTS = 12
_DRAWN_RAYS = 2000
_OPPOSED_REGIONS = (
    "Failure regions lie on opposite sides of the origin, so their mean point says little, and "
    "so do the importance factors."
)


class DirectionalResult(Storable, ot.ProbabilitySimulationResult):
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
        ot.ProbabilitySimulationResult.__init__(self, event, probability, variance, outer, block)
        self._record = record

    def getClassName(self) -> str:
        """Return the name of the class."""
        return type(self).__name__

    def getCallsNumber(self) -> int:
        """Return the number of points sent to the model, all stages included."""
        return self._record.calls

    def getNaNCallsNumber(self) -> int:
        """Return the number of points at which the model returned NaN."""
        return self._record.nan_points

    def getStatus(self) -> str:
        """Return why the run ended.

        Returns
        -------
        status : str
            ``"accuracy reached"``, ``"completed"`` or ``"maximum draws"`` for a normal end;
            ``"maximum calls"``, ``"time limit"``, ``"stopped"`` or ``"interrupted"`` for a run
            cut short; or ``"no failure found"``.
        """
        return self._record.status

    def isReliable(self) -> bool:
        """Return whether the run ended without any warning."""
        return not self._record.warnings

    def getWarnings(self) -> list[str]:
        """Return each reason not to trust the estimate, with what to try next."""
        return list(self._record.warnings)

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
        lower, upper = _bounds(self.getProbabilityDistribution(), _checks.level(level))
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
        squares = self._space.to_standard(self._mean_point) ** 2
        return self._by_input(squares / squares.sum() if squares.any() else squares)

    def drawImportanceFactors(self) -> ot.Graph:
        """Draw the importance factors as bars."""
        factors = {"factor": np.array(self.getImportanceFactors())}
        title = "Importance factors"
        if self._regions_cancel:
            title += "\n(they say little: failure regions face each other)"
        return graphs.bars(title, "factor", self._space.names, factors)

    def drawConvergence(self, level: float = 0.95) -> ot.Graph:
        """Draw the estimate against the model calls, with its band.

        Parameters
        ----------
        level : float
            Confidence level of the band.
        """
        level = _checks.level(level)
        history = self._record.history[self._record.history[:, 1] > 0]
        bounds = np.array([_bounds(estimate_law(*row[1:].tolist()), level) for row in history])
        title = f"{self._record.method}\nconvergence at level {level:g}"
        return graphs.convergence(title, "model calls", history[:, 0], history[:, 1], bounds)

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

    def __str__(self, offset: str = "") -> str:
        return self._report().text()

    def __repr__(self) -> str:
        return (
            f"class={self.getClassName()} probabilityEstimate={self.getProbabilityEstimate():.6e} "
            f"varianceEstimate={self.getVarianceEstimate():.6e} "
            f"coefficientOfVariation={self.getCoefficientOfVariation():.3g} "
            f"calls={self.getCallsNumber()} status={self.getStatus()!r} "
            f"warnings={self.getWarnings()}"
        )

    def __repr_markdown__(self) -> str:
        return self._report().markdown()

    _repr_markdown_ = __repr_markdown__

    def _repr_html_(self) -> str:
        return self._report().html()

    @cached_property
    def _space(self) -> InputSpace:
        record = self._record
        return InputSpace(input_distribution(self.getEvent()), record.clip, record.pinned)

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
        distance = np.linalg.norm(self._space.to_standard(self._mean_point))
        return bool(distance < self.getGeneralisedReliabilityIndex() / 2)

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
        point = ot.PointWithDescription(ot.Point(values))
        point.setDescription(self._space.names)
        return point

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
            tables += [self._input_table(), *self._extra_tables()]
            notes = [_OPPOSED_REGIONS] if self._regions_cancel else []
        return Report(self._record.method, self._record.warnings, tables, notes)

    def _summary(self) -> list[list[str]]:
        lower, upper = _bounds(self.getProbabilityDistribution(), 0.95)
        derived = {
            "95 % interval": f"{lower:.3e} to {upper:.3e}",
            "coefficient of variation": f"{self.getCoefficientOfVariation():.3g}",
            "reliability index": f"{self.getGeneralisedReliabilityIndex():.3f}",
        }
        probability = self.getProbabilityEstimate()
        rows = [
            ["probability estimate", f"{probability:.4e}"],
            *([name, text if probability else "unknown"] for name, text in derived.items()),
            ["model calls", str(self.getCallsNumber())],
            ["status", self.getStatus()],
            ["reliable", "yes" if self.isReliable() else "no"],
        ]
        if self.getNaNCallsNumber():
            rows.append(["calls that returned NaN", str(self.getNaNCallsNumber())])
        return rows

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


def _bounds(law: ot.Distribution, level: float) -> tuple[float, float]:
    return law.computeQuantile((1 - level) / 2)[0], law.computeQuantile((1 + level) / 2)[0]
