"""Where the event happens: samples, importance factors and regions, from the failing rays."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot

from otdirectional import _checks
from otdirectional._core.engine.guidance import Guidance
from otdirectional._core.estimates.integrals import WeightedPoints
from otdirectional._core.estimates.tail_importance import tail_factors
from otdirectional._core.geometry.regions import Region, find_regions, regions_of
from otdirectional._core.geometry.splitting import split_regions
from otdirectional._core.methods.importance.reporting import Densities
from otdirectional._core.protocols import BATCH_VALUES, Array
from otdirectional._core.surrogates.surrogate import Surrogate
from otdirectional._core.tracing.rays import Rays
from otdirectional._model.events.margins import EventMargin, input_space
from otdirectional._model.laws.inputs import InputSpace
from otdirectional._model.openturns.formulas import apply_outer
from otdirectional._model.openturns.seeding import draw_seed

from . import graphs
from .estimated import Estimated

_SHOWN_REGIONS = 4
_DRAWN_RAYS = 2000


class Located(Estimated):
    """A result that can say where the inputs lie, given failure."""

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
        return ot.Point(self._mean_point[: self._space.inputs])

    def getImportanceFactors(self) -> ot.PointWithDescription:
        """Return each input's share of the squared norm of the mean point in standard space.

        This is OpenTURNS' definition. It says little when an input fails on both sides, and is not
        FORM's when one is skewed: see :meth:`getTailImportanceFactors`.
        """
        squares = self._standard_mean**2
        return self._by_input(squares / squares.sum() if squares.any() else squares)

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
            return self._by_input(self._tail_factors)
        named = groups if isinstance(groups, Mapping) else None
        lists = list(named.values() if named is not None else groups)
        if any(isinstance(group, str) or not isinstance(group, Iterable) for group in lists):
            raise TypeError("Each group must be a sequence of the inputs' names or indices.")
        indices = [sorted({self._input_index(key) for key in group}) for group in lists]
        names = map(str, named) if named else (f"group {at}" for at in range(len(lists)))
        return described(tail_factors(*self._tail_data, indices), list(names))

    def getRegionImportanceFactors(self) -> ot.Sample:
        """Return the importance factors of each failure region, from its own mean point.

        Returns
        -------
        factors : :class:`openturns.Sample`
            One row for each region, largest first, and one column for each input.
        """
        rays, rows = self._failing_rays(), []
        for region in self._regions:
            mean = self._own_space.to_standard(self._mean_of(rays.scaled(region.holds)))
            squares = self._standardised(mean) ** 2
            rows.append(squares / (squares.sum() or 1.0))
        factors = ot.Sample(np.array(rows))
        factors.setDescription(self._space.names)
        return factors

    def drawImportanceFactors(self, groups: Any = None) -> ot.Graph:
        """Draw the tail importance factors as bars, beside the factors of any several regions.

        Parameters
        ----------
        groups : dict or sequence, optional
            As for :meth:`getTailImportanceFactors`.
        """
        factors = self.getTailImportanceFactors(groups)
        series = {"tail factor": np.array(factors)} | ({} if groups else self._factors_by_region)
        graph = graphs.bars("Importance factors", "factor", list(factors.getDescription()), series)
        return self._marked(graph)

    def drawRoots(
        self, first: int | str | None = None, second: int | str | None = None
    ) -> ot.Graph:
        """Draw where the rays enter and leave failure, over two inputs in physical space.

        Parameters
        ----------
        first, second : int or str, optional
            The inputs, by index or by name; by default the two that matter most.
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

    @cached_property
    def _space(self) -> InputSpace:
        record = self._record
        return input_space(self.getEvent(), record.clip, record.pinned)

    @property
    def _law(self) -> ot.Distribution:
        """The law under which the estimate holds, for those who need its density."""
        self._require_own_law("A derivative, or the probability under another law,")
        self._space.require_density()
        return self._space.distribution if self._record.law is None else self._record.law

    def _require_own_law(self, what: str) -> None:
        """Raise if data have replaced it."""

    def _standardised(self, points: Array) -> Array:
        """Standard points, with the means and deviations of any updated law taken out."""
        return points

    @cached_property
    def _regions(self) -> list[Region]:
        densities, rays = self._record.findings.get(Densities), self._record.rays
        if not rays.share.any():
            return []
        if densities is None:
            return split_regions(rays, regions_of(rays, np.random.default_rng(0)), self._peaks)
        return split_regions(rays, find_regions(rays, densities.main, self._peaks), self._peaks)

    @property
    def _peaks(self) -> Array:
        densities = self._record.findings.get(Densities)
        return densities.peaks if densities else self._record.rays.directions[:0]

    @cached_property
    def _own_space(self) -> InputSpace:
        """That of the law under which the estimate holds."""
        record = self._record
        return (
            self._space
            if record.law is None
            else InputSpace(record.law, record.clip, record.pinned)
        )

    @cached_property
    def _cloud(self) -> WeightedPoints:
        """One point of that space for each failing ray."""
        cloud = WeightedPoints.one_per_stretch(self._failing_rays())
        if self._record.law is None:
            return cloud
        return replace(
            cloud, points=self._own_space.to_standard_rows(self._space.to_physical(cloud.points))
        )

    @cached_property
    def _tail_factors(self) -> Array:
        return tail_factors(*self._tail_data)

    @cached_property
    def _tail_data(self) -> tuple[WeightedPoints, list[Array], Array | None]:
        slopes = self._surrogate.slopes(self._cloud.points) if self._surrogate else None
        cloud = replace(self._cloud, points=self._standardised(self._cloud.points))
        return cloud, [region.holds for region in self._regions], slopes

    @cached_property
    def _margin(self) -> EventMargin:
        return EventMargin(self.getEvent(), apply_outer)

    @cached_property
    def _surrogate(self) -> Surrogate | None:
        """The last one, if the failing points are a surrogate's. Format 2 stored no logic."""
        findings = self._record.findings
        guidance, logic = findings.get(Guidance), self._margin.combine
        surrogate = guidance.surrogate if guidance and findings.get(WeightedPoints) else None
        is_whole = surrogate and surrogate.process.margins.shape[1] == logic.size
        return replace(surrogate, logic=logic) if surrogate and is_whole else None

    @cached_property
    def _factors_by_region(self) -> dict[str, Array]:
        """Of the largest regions, by name. Empty if there is only one."""
        regions = self._regions[:_SHOWN_REGIONS] if len(self._regions) > 1 else []
        factors = np.array(self.getRegionImportanceFactors()) if regions else np.empty(0)
        return {f"region {at} ({one.share:.0%})": factors[at] for at, one in enumerate(regions)}

    @cached_property
    def _standard_mean(self) -> Array:
        return self._standardised(self._own_space.to_standard(self._mean_point))

    @cached_property
    def _mean_point(self) -> Array:
        return self._mean_of(self._failing_rays())

    def _mean_of(self, rays: Rays) -> Array:
        """Gauss-Legendre quadrature over the radial quantiles of each stretch."""
        total, shares = np.zeros(self._space.dimension), rays.share / rays.share.sum()
        rows = np.flatnonzero(shares > 1e-9 / len(shares))
        nodes, weights = np.polynomial.legendre.leggauss(
            12 if (rays.upper > rays.lower).any() else 1
        )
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

    def _failing_rays(self) -> Rays:
        if not self._record.rays.share.any():
            raise RuntimeError(f"The result holds no failing ray (status: {self.getStatus()}).")
        return self._record.rays

    def _physical_sample(self, points: Array) -> ot.Sample:
        space, sample = self._space, ot.Sample(0, self._space.inputs)
        if len(points):
            sample = ot.Sample(np.ascontiguousarray(space.to_physical(points)[:, : space.inputs]))
        sample.setDescription(space.names[: space.inputs])
        return sample

    def _by_input(self, values: Array) -> ot.PointWithDescription:
        return described(values, self._space.names)

    def _input_index(self, key: int | str) -> int:
        names = self._space.names
        if isinstance(key, str):
            return names.index(_checks.choice("input name", key, names))
        return _checks.index("input index", key, len(names))

    def _scatter(
        self,
        title: str,
        first: int | str | None,
        second: int | str | None,
        clouds: dict[str, tuple[Array, str]],
    ) -> ot.Graph:
        """Clouds of standard points, seen over two physical inputs."""
        given = [None if key is None else self._input_index(key) for key in (first, second)]
        ranked = np.argsort(-self._tail_factors, kind="stable").tolist()
        # With one input, it serves twice.
        spare = sorted([at for at in ranked if at not in given][: given.count(None)]) + ranked * 2
        columns = [spare.pop(0) if at is None else at for at in given]
        seen = {
            legend: (self._space.to_physical(points)[:, columns], style)
            for legend, (points, style) in clouds.items()
            if len(points)
        }
        return self._marked(graphs.scatter(title, [self._space.names[at] for at in columns], seen))


def described(values: Array, names: list[str]) -> ot.PointWithDescription:
    point = ot.PointWithDescription(ot.Point(values))
    point.setDescription(names)
    return point
