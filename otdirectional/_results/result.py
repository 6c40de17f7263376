"""The result that every algorithm returns."""

import contextlib
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot
from scipy import special

from otdirectional import _checks
from otdirectional._core.protocols import Array
from otdirectional._core.tracing.rays import Rays
from otdirectional._model.calls.threads import one_thread
from otdirectional._model.laws.inputs import InputSpace
from otdirectional._model.laws.maps.base import keeping_random_state
from otdirectional._model.openturns.seeding import draw_seed

from . import pictures, tables
from .analysis import FailureAnalysis
from .failure_mode import FailureMode
from .modes.mode import Mode
from .modes.part import PartMode
from .modes.region import RegionMode
from .modes.state import StateMode
from .modes.zone import ZoneMode
from .note.criterion import criterion, parameter_texts
from .note.subject import Judged, Subject
from .outcome import described
from .plain_data import as_plain_data
from .printing import Report, Table, span
from .probability import ProbabilityResult
from .reweighting import reweighted
from .sensitivity import MOMENTS

# With more parts than this, asDict lists only the largest zones, their worst parts, and the largest
# regions. Each row costs a search for a design point.
_MOST_LISTED_PARTS = 100
_MOST_LISTED_MODES = 20
_OPPOSED_REGIONS = (
    "Failure regions lie on opposite sides of the origin, so their mean point says little, and "
    "so does getImportanceFactors. Use getTailImportanceFactors."
)


class DirectionalResult(ProbabilityResult):
    """The estimate of a directional method, with its diagnosis and its failing rays.

    Algorithms build it: get one from ``getResult()``. It has every method of
    :class:`openturns.ProbabilitySimulationResult`, and none of its own calls the model.
    """

    def getEventSample(self, size: int) -> ot.Sample:
        """Draw from the law of the inputs given failure.

        Parameters
        ----------
        size : int
            Number of points. A large sample repeats the run's directions, or its points.

        Returns
        -------
        sample : :class:`openturns.Sample`
            Points in physical space. They fail up to the accuracy of the roots or, in a guided run,
            of the surrogate, whose failing points they are.
        """
        size = _checks.count("sample size", size, least=0)
        _checks.fits_in_memory("This sample", 4 * size * self._analysis.space.dimension)
        rng = np.random.default_rng(draw_seed())
        return self._analysis.physical_sample(self._analysis.rays.sample(size, rng))

    def getMeanPointInEventDomain(self) -> ot.Point:
        """Return the mean of the inputs given failure, in physical space."""
        return ot.Point(self._analysis.mean_point[: self._analysis.space.inputs])

    def getImportanceFactors(self) -> ot.PointWithDescription:
        """Return each input's share of the squared norm of the mean point in standard space.

        This is OpenTURNS' definition. It says little when an input fails on both sides, and is not
        FORM's when one is skewed: see :meth:`getTailImportanceFactors`.
        """
        analysis = self._analysis
        return described(analysis.importance_factors(analysis.mean_point), analysis.space.names)

    def getTailImportanceFactors(self, groups: Any = None) -> ot.PointWithDescription:
        """Return each input's share of how much the second moments rise, given failure.

        They are taken in standard space, so they depend neither on units nor on the side on which
        an input fails. On a plane they are FORM's importance factors.

        Parameters
        ----------
        groups : dict or sequence, optional
            Groups of inputs, such as the terms of a field: each is a sequence of names or indices,
            and a dict names them. There is then one factor for each group.
        """
        if groups is None:
            return described(self._analysis.tail_factors, self._analysis.space.names)
        named = groups if isinstance(groups, Mapping) else None
        lists = list(named.values() if named is not None else groups)
        if any(isinstance(group, str) or not isinstance(group, Iterable) for group in lists):
            raise TypeError("Each group must be a sequence of the inputs' names or indices.")
        indices = [sorted({self._analysis.input_index(key) for key in group}) for group in lists]
        names = map(str, named) if named else (f"group {at}" for at in range(len(lists)))
        return described(self._analysis.tail_factors_of(indices), list(names))

    def getRegionImportanceFactors(self) -> ot.Sample:
        """Return the importance factors of each failure region, from its own mean point.

        Returns
        -------
        factors : :class:`openturns.Sample`
            One row for each region, largest first, and one column for each input.
        """
        return _sample(self._analysis.region_factors, self._analysis.space.names)

    def drawImportanceFactors(self, groups: Any = None) -> ot.Graph:
        """Draw the tail importance factors as bars, beside the factors of any several regions.

        Parameters
        ----------
        groups : dict or sequence, optional
            As for :meth:`getTailImportanceFactors`.
        """
        factors = self.getTailImportanceFactors(groups)
        by_region = {} if groups else self._analysis.factors_by_region()
        return self._marked(pictures.importance_factors(factors, by_region))

    def drawRoots(
        self, first: int | str | None = None, second: int | str | None = None
    ) -> ot.Graph:
        """Draw where the rays enter and leave failure, over two inputs in physical space.

        Parameters
        ----------
        first, second : int or str, optional
            The inputs, by index or by name; by default the two that matter most.
        """
        clouds = self._analysis.root_clouds()
        graph = pictures.over_two_inputs(self._analysis, "Roots of the rays", first, second, clouds)
        return self._marked(graph)

    def getEventProbabilitySensitivity(self) -> Any:
        """Return the derivative of the probability in each parameter of the inputs' law.

        Returns
        -------
        derivatives : sequence of :class:`openturns.PointWithDescription`
            One point for each marginal and one for the copula, as in :class:`openturns.FORMResult`.
            A derivative that the run cannot give, such as that of a uniform law's bound, is NaN,
            and a warning gives the reason. The point of a ``UserDefined`` law or of a mixture ends
            with its weights. When one of them rises, the others fall in proportion.
        """
        for explanation in self._analysis.sensitivities.explanations():
            warnings.warn(explanation, stacklevel=2)
        return self._analysis.sensitivities.laid_out(self._analysis.sensitivities.values)

    def getEventProbabilitySensitivityError(self) -> Any:
        """Return the standard error of each derivative, in the same layout."""
        return self._analysis.sensitivities.laid_out(self._analysis.sensitivities.errors)

    def getProbabilitySensitivityByMoments(self) -> ot.Sample:
        """Return the derivatives of the probability in each input's moments.

        Returns
        -------
        derivatives : :class:`openturns.Sample`
            One row for each input. The columns are for its mean at a fixed standard deviation, and
            for its standard deviation and its coefficient of variation at a fixed mean. The law
            keeps its family, and any shift or bounds. A row is NaN if they would have to move.
        """
        return _sample(self._analysis.sensitivities.by_moments.probability, MOMENTS)

    def getProbabilitySensitivityByMomentsError(self) -> ot.Sample:
        """Return the standard errors of :meth:`getProbabilitySensitivityByMoments`."""
        return _sample(self._analysis.sensitivities.by_moments.probability_errors, MOMENTS)

    def getReliabilityIndexSensitivityByMoments(self) -> ot.Sample:
        """Return the derivatives of the generalised reliability index, in the same layout."""
        return _sample(self._analysis.sensitivities.by_moments.index, MOMENTS)

    def getReliabilityIndexSensitivityByMomentsError(self) -> ot.Sample:
        """Return the standard errors of :meth:`getReliabilityIndexSensitivityByMoments`."""
        return _sample(self._analysis.sensitivities.by_moments.index_errors, MOMENTS)

    def drawEventProbabilitySensitivity(self) -> ot.Graph:
        """Draw how the reliability index changes, with bars of two standard errors.

        Each input's mean, and then its standard deviation, is raised by a tenth of its standard
        deviation. So the picture does not depend on the inputs' units.
        """
        return self._marked(pictures.index_changes(self._analysis))

    def getPartShares(self) -> ot.PointWithDescription:
        """Return, for each part of the event, the probability that it fails given the event.

        Returns
        -------
        shares : :class:`openturns.PointWithDescription`
            By name, in the event's order. The parts are the simple events of unions and
            intersections, the outputs of a box, or the vertices of a process. Parts can fail
            together, so the shares can add up to more than 1.
        """
        return described(self._analysis.parts.shares(), self._analysis.margin.member_names)

    def drawPartShares(self) -> ot.Graph:
        """Draw the parts' shares: as bars or, for a process, over its mesh.

        Of more than 12 parts, the bars are those of their zones.
        """
        return self._marked(pictures.part_shares(self._analysis, self._zones))

    def drawPartMap(self, places: Any) -> ot.Graph:
        """Draw each part's probability of failing at its place, and name the largest zones.

        Parameters
        ----------
        places : :class:`openturns.Sample`, array or :class:`openturns.Mesh`
            One or two coordinates for each part, in the order of :meth:`getPartShares`; or a mesh
            with a vertex, or else a simplex, for each. One coordinate gives a curve, and two a
            coloured map. Where parts share a place, the largest probability shows.
        """
        return self._marked(pictures.part_map(self._analysis, self._zones, places))

    def getPartResults(self) -> list[FailureMode]:
        """Return each part's own probability, design point and partial factors.

        Returns
        -------
        parts : list of :class:`FailureMode`
            In the order of :meth:`getPartShares`. A simple event is its own one part.
        """
        return list(self._part_results)

    def getZoneResults(self, groups: Any = None) -> list[FailureMode]:
        """Return the probability, share, design point and worst part of each zone.

        A zone is a set of parts, such as the elements of a hot spot. It fails if any of them does.

        Parameters
        ----------
        groups : dict or sequence, optional
            Your own zones: each is a sequence of the parts' names or indices, and a dict names
            them. They may overlap. By default, the parts that fail together are gathered, and
            those that the run never saw fail are in no zone.

        Returns
        -------
        zones : list of :class:`FailureMode`
            In the order of the groups, or else by falling share.
        """
        zones = self._zones if groups is None else ZoneMode.of_groups(self._analysis, groups)
        return [FailureMode(self, zone) for zone in zones]

    def getRegionResults(self) -> list[FailureMode]:
        """Return each failure region's probability and design point, largest first."""
        return list(self._region_results)

    def getStateResults(self) -> list[FailureMode]:
        """Return each state of the discrete inputs, with the probability of failure in it.

        Returns
        -------
        states : list of :class:`FailureMode`
            By falling share of the event; empty if no input is discrete. The estimate is the sum of
            each one's ``getStateProbability`` times its ``getProbabilityEstimate``. Of more than
            64 states, it has the likeliest, and the 200 that carry most of the event.
        """
        return [FailureMode(self, mode) for mode in self._states]

    def drawStateShares(self) -> ot.Graph:
        """Draw each state's share of the event, beside its own probability."""
        if not self._states:
            raise RuntimeError("No input is discrete, so there are no states to draw.")
        return self._marked(pictures.state_shares(self._states))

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
        old = self._analysis.law
        new = ot.Distribution(distribution)
        if new.getDimension() != old.getDimension():
            raise ValueError(
                f"The new law has dimension {new.getDimension()}, but the event has "
                f"{old.getDimension()} inputs."
            )
        with keeping_random_state():
            InputSpace(new).verify()
            InputSpace(new).require_density()
            found = reweighted(
                self._record, self._analysis.evidence, self._analysis.space, old, new
            )
        sizes = self.getOuterSampling(), self.getBlockSize()
        if found.record.warnings:
            ot.Log.Warn(f"{found.record.method}: {' '.join(found.record.warnings)}")
        event = self.getEvent()
        return DirectionalResult(event, found.probability, found.variance, *sizes, found.record)

    def asDict(self) -> dict[str, Any]:
        """Return the result as plain data, for a JSON file or for data frames.

        Returns
        -------
        record : dict
            ``"inputs"``, ``"parts"``, ``"zones"``, ``"regions"``, ``"states"``, ``"design points"``
            and ``"derivatives"`` are lists of rows. With them come the ``"summary"``,
            ``"warnings"``, ``"notes"``, ``"dependence"``, ``"settings"``, ``"seeds"`` and
            ``"versions"``. What is unknown or not finite is None. Zones are listed if there are
            more than 12 parts. With more than 100, the rows are those of the 20 largest zones, of
            their worst parts, and of the 20 largest regions.
        """
        with one_thread():
            return as_plain_data(self, self._analysis, self._listed_modes())

    def _listed_modes(self) -> dict[str, Sequence[Mode]]:
        analysis = self._analysis
        if not analysis.has_failures:
            return {"parts": [], "zones": [], "regions": [], "states": []}
        zones = self._zones if analysis.parts.are_many else []
        regions = self._regions
        parts: list[PartMode] = []
        if analysis.parts.count > _MOST_LISTED_PARTS:
            zones = zones[:_MOST_LISTED_MODES]
            regions = regions[:_MOST_LISTED_MODES]
            parts = [zone.worst for zone in zones]
        else:
            # A result that was stored by version 0.1 cannot list its parts.
            with contextlib.suppress(RuntimeError):
                parts = self._parts
        return {"parts": parts, "zones": zones, "regions": regions, "states": self._states}

    def __repr__(self) -> str:
        return (
            f"class={self.getClassName()} probabilityEstimate={self.getProbabilityEstimate():.6e} "
            f"varianceEstimate={self.getVarianceEstimate():.6e} "
            f"coefficientOfVariation={self.getCoefficientOfVariation():.3g} "
            f"calls={self.getCallsNumber()} status={self.getStatus()!r} "
            f"warnings={self.getWarnings()}"
        )

    @cached_property
    def _analysis(self) -> FailureAnalysis:
        estimate = self.getProbabilityEstimate(), self.getVarianceEstimate()
        return self._analysis_class(self._record, self.getEvent(), *estimate)

    @property
    def _analysis_class(self) -> type[FailureAnalysis]:
        return FailureAnalysis

    @cached_property
    def _parts(self) -> list[PartMode]:
        return PartMode.all_of(self._analysis)

    @cached_property
    def _zones(self) -> list[ZoneMode]:
        return ZoneMode.all_of(self._analysis)

    @cached_property
    def _regions(self) -> list[RegionMode]:
        return RegionMode.all_of(self._analysis)

    @cached_property
    def _states(self) -> list[StateMode]:
        return StateMode.all_of(self._analysis)

    @cached_property
    def _part_results(self) -> list[FailureMode]:
        return [FailureMode(self, mode) for mode in self._parts]

    @cached_property
    def _region_results(self) -> list[FailureMode]:
        return [FailureMode(self, mode) for mode in self._regions]

    def _failing_rays(self) -> Rays:
        return self._analysis.rays

    def _brief_report(self) -> Report:
        record = self._record
        return Report(
            record.method, record.warnings, self._tables(tables.FEW_ROWS), self._remarks()
        )

    def _remarks(self) -> list[str]:
        analysis = self._analysis
        are_opposed = analysis.has_failures and analysis.has_opposed_regions
        return self._notes() + [_OPPOSED_REGIONS] * are_opposed

    def _tables(self, most: int) -> list[Table]:
        """Return the summary, and so many of the inputs and the parts or zones, and any states."""
        analysis = self._analysis
        shown = [Table(["quantity", "value"], self._summary())]
        if not analysis.has_failures:
            return shown
        shown.append(tables.input_table(analysis, self._extra_columns(), most))
        parts = analysis.parts
        if parts.are_many:
            shown.append(tables.zone_table(self._zones, most))
        elif parts.are_recorded(parts.sample):
            shown.append(tables.share_table("part", self._parts, parts.shares(), most))
        if self._states:
            shown.append(tables.state_table(self._states))
        return shown

    def _subject(self) -> Subject:
        analysis = self._analysis
        probability = self.getProbabilityEstimate()
        judged = Judged("The reliability index", probability, *self._interval(0.95))
        return Subject(
            [*criterion(analysis.event, analysis.margin), *parameter_texts(analysis.event)],
            analysis.event,
            analysis.own_space,
            [judged],
            self._pictures() if analysis.has_failures else [],
            is_one_probability=True,
        )

    def _pictures(self) -> list[Callable[[], Any]]:
        """Return what draws each picture of the note."""
        parts = self._analysis.parts
        pictures: list[Callable[[], Any]] = [self.drawImportanceFactors]
        pictures += [self.drawPartShares] * parts.are_recorded(parts.sample)
        return pictures + [self.drawStateShares] * bool(self._states)

    def _report(self) -> Report:
        analysis = self._analysis
        shown = self._tables(tables.MOST_ROWS)
        notes = self._remarks()
        if analysis.has_failures:
            modes: Sequence[Mode] = self._zones if analysis.parts.are_many else self._regions
            if sampled := [mode for mode in modes[: tables.MOST_ROWS] if mode.is_sampled]:
                shown.append(tables.design_point_table(analysis, sampled))
                sources = dict.fromkeys(mode.design.source for mode in sampled)
                notes.insert(0, f"Each design point is {' or else '.join(sources)}.")
            shown += self._extra_tables()
        return Report(self._record.method, self._record.warnings, shown, notes)

    def _summary(self) -> list[list[str]]:
        lower, upper = self._interval(0.95)
        derived = {
            "95 % interval": span(lower, upper, ".3e"),
            "coefficient of variation": f"{self.getCoefficientOfVariation():.3g}",
            "reliability index": f"{self.getGeneralisedReliabilityIndex():.3f}",
            "its 95 % interval": span(-special.ndtri(upper), -special.ndtri(lower), ".3f"),
        }
        probability = self.getProbabilityEstimate()
        return [
            ["probability estimate", f"{probability:.4e}"],
            *([name, text if probability else "unknown"] for name, text in derived.items()),
            *self._run_rows(),
        ]

    def _extra_columns(self) -> dict[str, Array]:
        return {}

    def _extra_tables(self) -> list[Table]:
        return []

    def _state(self) -> dict[str, Any]:
        return {
            "record": self._record,
            "event": self.getEvent(),
            "probability": self.getProbabilityEstimate(),
            "variance": self.getVarianceEstimate(),
            "outer": self.getOuterSampling(),
            "block": self.getBlockSize(),
            "duration": self.getTimeDuration(),
            "name": self.getName(),
        }

    def _load(self, state: dict[str, Any]) -> None:
        keys = "event", "probability", "variance", "outer", "block", "record"
        DirectionalResult.__init__(self, *(state[key] for key in keys))
        self.setTimeDuration(state["duration"])
        self.setName(state["name"])


def _sample(table: Array, names: list[str]) -> ot.Sample:
    sample = ot.Sample(np.ascontiguousarray(table))
    sample.setDescription(names)
    return sample
