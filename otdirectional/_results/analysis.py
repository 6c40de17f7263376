"""What follows from a run's failing points: regions, importance factors, design points.

Shapes are given for n failing points, d standard coordinates and m parts of the event.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import openturns as ot
from scipy import special

from otdirectional import _checks
from otdirectional._core.bundles import Bundles
from otdirectional._core.engine.guidance import Guidance
from otdirectional._core.estimates.estimate import reliability_index
from otdirectional._core.estimates.integrals import Evidence, WeightedPoints
from otdirectional._core.estimates.tail_importance import tail_factors
from otdirectional._core.geometry.regions import Region, find_regions, regions_of
from otdirectional._core.geometry.splitting import split_regions
from otdirectional._core.laws.directions import unit
from otdirectional._core.laws.discrete_input import DiscreteInput
from otdirectional._core.laws.scenarios import Scenarios
from otdirectional._core.methods.importance.reporting import Densities
from otdirectional._core.protocols import BATCH_VALUES, FEW_INPUTS, TINY, Array
from otdirectional._core.surrogates.design_points import KNOWN, blur_around
from otdirectional._core.surrogates.predictor import Predictor
from otdirectional._core.surrogates.subspace import main_directions
from otdirectional._core.tracing.rays import Rays
from otdirectional._model.events.margins import EventMargin, input_space
from otdirectional._model.laws.inputs import InputSpace
from otdirectional._model.laws.scenarios import (
    levels_of,
    scenarios_of,
    state_probability,
)
from otdirectional._model.openturns.formulas import apply_outer

from .graphs import Clouds
from .parts import Parts, parts_of
from .record import Record
from .sensitivity import Sensitivities

_SHOWN_REGIONS = 4
_DRAWN_RAYS = 2000
# A mode with this share of the probability has had enough of the checks to vouch for its point.
_CHECKED_SHARE = 0.25

# Each of these completes the sentence "The design point is ...".
_SURROGATE = "the surrogate's, and may be slightly safe on the model"
_ON_A_RAY = "the nearest failing point that the run traced"
_FROM_THE_MEAN = "at the reliability index, towards the mean of the failing points"
TOO_LITTLE_KNOWN = (
    "the surrogate's, and too little known for design values or partial factors: the run made few "
    "calls near it. Run that part alone"
)


@dataclass(frozen=True)
class Extent:
    """Where a failure mode lies, which is what the search for its design point needs."""

    # These are n weighted failing points, and which of them are in the mode, with shape (n,).
    sample: WeightedPoints
    holds: Array
    # This is the index of the part of the event that fails there, if there is a single one.
    member: int | None
    # These are the mode's regions, largest first, if it has any. The sample is then the cloud.
    regions: list[Region]


@dataclass(frozen=True)
class DesignPoint:
    """A standard point of shape (d,), and the words that say how it was found."""

    point: Array
    source: str


@dataclass(frozen=True, eq=False)
class FailureAnalysis:
    """Works out, when first asked and with no model call, what a run says of how the event occurs.

    Its random numbers have a fixed seed, so that an answer neither changes between calls nor
    disturbs the user's generator.
    """

    record: Record
    event: ot.RandomVector
    probability: float
    variance: float

    @cached_property
    def space(self) -> InputSpace:
        """The run's points are in the standard coordinates of this space."""
        return input_space(self.event, self.record.clip, self.record.pinned)

    @cached_property
    def own_space(self) -> InputSpace:
        """The estimate holds under the law of this space, which a reweighting changes."""
        record = self.record
        if record.law is None:
            return self.space
        return InputSpace(record.law, record.clip, record.pinned)

    @property
    def law(self) -> ot.Distribution:
        """Return the law under which the estimate holds, or raise if it has no density."""
        self.require_own_law("A derivative, or the probability under another law,")
        self.space.require_density()
        return self.space.distribution if self.record.law is None else self.record.law

    def require_own_law(self, what: str) -> None:
        """Refuse ``what`` if data have replaced the inputs' law, which here they have not."""

    def standardised(self, points: Array) -> Array:
        """Centre and scale standard points by the inputs' law, which here changes nothing."""
        return points

    @property
    def input_names(self) -> list[str]:
        """Return the names of the model's inputs, without the law's hidden coordinates."""
        return self.space.names[: self.space.inputs]

    def input_index(self, key: int | str) -> int:
        """Return the index of the input that a user gave by name or by index."""
        names = self.space.names
        if isinstance(key, str):
            return names.index(_checks.choice("input name", key, names))
        return _checks.index("input index", key, len(names))

    def physical_sample(self, points: Array) -> ot.Sample:
        """Return the model's inputs at standard points of shape (size, d)."""
        inputs = self.space.inputs
        sample = ot.Sample(0, inputs)
        if len(points):
            sample = ot.Sample(np.ascontiguousarray(self.space.to_physical(points)[:, :inputs]))
        sample.setDescription(self.input_names)
        return sample

    @cached_property
    def margin(self) -> EventMargin:
        return EventMargin(self.event, apply_outer)

    def is_sufficient(self, member: int) -> bool:
        """Return whether the event occurs whenever this part of it fails."""
        logic = self.margin.combine
        is_plain_union = logic.is_union and not logic.gates
        return is_plain_union or not logic.members or logic.follows_from(logic.members[member])

    @property
    def has_failures(self) -> bool:
        return bool(self.record.rays.share.any())

    @property
    def rays(self) -> Rays:
        """Return the failing rays, or raise if there are none."""
        if not self.has_failures:
            raise RuntimeError(f"The result holds no failing ray (status: {self.record.status}).")
        return self.record.rays

    @cached_property
    def cloud(self) -> WeightedPoints:
        """Return one point for each failing ray, in the standard coordinates of ``own_space``."""
        cloud = WeightedPoints.one_per_stretch(self.rays)
        if self.record.law is None:
            return cloud
        physical = self.space.to_physical(cloud.points)
        return replace(cloud, points=self.own_space.to_standard_rows(physical))

    @cached_property
    def evidence(self) -> Evidence:
        """Return the weighted points on which integrals over the failure set are estimated."""
        rays = self.rays
        predicted = self.record.findings.get(WeightedPoints)
        return Evidence(
            predicted or WeightedPoints.on(rays, np.random.default_rng(0)),
            self.probability,
            self.variance,
            self.record.freedom,
            bool(predicted),
            bool(predicted) or rays.clusters is not None,
        )

    @cached_property
    def scenarios(self) -> Scenarios:
        """Return the states of the law under which the estimate holds."""
        return scenarios_of(self.own_space)

    @cached_property
    def levels(self) -> Array:
        """Return the state of each of the evidence's points, with shape (n, discrete inputs)."""
        return levels_of(self.scenarios, self.space.to_physical(self.evidence.sample.points))

    @cached_property
    def surrogate(self) -> Predictor | None:
        """Return the run's last surrogate, if the failing points are a surrogate's."""
        guidance = self.record.findings.get(Guidance)
        if not (guidance and guidance.surrogate and self.record.findings.get(WeightedPoints)):
            return None
        # The logic is read from the event, because format 2 did not store it.
        logic = self.margin.combine
        if bundles := self.record.findings.get(Bundles):
            logic = bundles.reduced(logic)
        has_all_parts = guidance.surrogate.is_free and guidance.parts == logic.size
        return replace(guidance.surrogate, logic=logic) if has_all_parts else None

    @property
    def peaks(self) -> Array:
        """Return the design points that the run itself found, with shape (count, d)."""
        densities = self.record.findings.get(Densities)
        return densities.peaks if densities else self.record.rays.directions[:0]

    @cached_property
    def regions(self) -> list[Region]:
        """Return the failure regions, largest first."""
        if not self.has_failures:
            return []
        return [self.parts.with_its_part(region) for region in self._find_regions()]

    def _find_regions(self) -> list[Region]:
        densities = self.record.findings.get(Densities)
        if densities is None:
            regions = regions_of(self.rays, np.random.default_rng(0))
        else:
            regions = find_regions(self.rays, densities.main, self.peaks)
        return split_regions(self.rays, regions, self.peaks)

    def region_points(self) -> Array:
        """Return the most likely failing point found in each region, with shape (regions, d)."""
        return np.array([region.nearest_point for region in self.regions])

    @cached_property
    def parts(self) -> Parts:
        """Return what says which parts of the event fail at the run's points."""
        count = len(self.margin.member_names)
        bundles = self.record.findings.get(Bundles)
        return parts_of(self.margin.combine, count, self.evidence.sample, bundles)

    @cached_property
    def mean_point(self) -> Array:
        """Return the physical mean given failure, with shape (d,)."""
        return self._physical_mean(self.rays)

    def _physical_mean(self, rays: Rays) -> Array:
        """Integrate by Gauss-Legendre quadrature over the radial quantiles of each stretch."""
        total = np.zeros(self.space.dimension)
        shares = rays.share / rays.share.sum()
        rows = np.flatnonzero(shares > 1e-9 / len(shares))
        order = 12 if (rays.upper > rays.lower).any() else 1
        nodes, weights = np.polynomial.legendre.leggauss(order)
        for chunk in np.array_split(rows, 1 + len(rows) * len(total) // BATCH_VALUES):
            for node, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
                points = self.space.to_physical(rays.quantile_points(chunk, node))
                total += weight * shares[chunk] @ points
        return total

    def _to_standardised(self, physical: Array) -> Array:
        return self.standardised(self.own_space.to_standard(physical))

    def importance_factors(self, mean: Array) -> Array:
        """Return each coordinate's share of a physical point's squared standard norm."""
        squares = self._to_standardised(mean) ** 2
        return np.asarray(squares / (squares.sum() or 1.0))

    @cached_property
    def region_factors(self) -> Array:
        """Return the importance factors of each region's mean, with shape (regions, d)."""
        rays = self.rays
        means = [self._physical_mean(rays.scaled(region.holds)) for region in self.regions]
        return np.array([self.importance_factors(mean) for mean in means])

    def factors_by_region(self) -> dict[str, Array]:
        """Return the importance factors of the largest regions by name, if there are several.

        Among many parts there are none, since a region is then little more than one element.
        """
        if self.parts.are_many or len(self.regions) < 2:
            return {}
        regions = self.regions[:_SHOWN_REGIONS]
        return {
            f"region {at} ({region.share:.0%})": self.region_factors[at]
            for at, region in enumerate(regions)
        }

    @property
    def has_opposed_regions(self) -> bool:
        """Return whether the mean is much nearer the origin than that of one region could be."""
        distance = np.linalg.norm(self._to_standardised(self.mean_point))
        return bool(distance < -special.ndtri(self.probability) / 2)

    @cached_property
    def _slopes(self) -> Array | None:
        if self.surrogate is None or self.surrogate.scenarios:
            return None
        return self.surrogate.slopes(self.cloud.points)

    @cached_property
    def tail_factors(self) -> Array:
        """Return the tail importance factor of each coordinate, with shape (d,)."""
        return self.tail_factors_of(None)

    def tail_factors_of(self, groups: list[list[int]] | None) -> Array:
        """Return the tail importance factor of each group of coordinates."""
        cloud = replace(self.cloud, points=self.standardised(self.cloud.points))
        holds = [region.holds for region in self.regions]
        return tail_factors(cloud, holds, self._slopes, groups, self._discrete_excesses())

    def _discrete_excesses(self) -> dict[int, float]:
        """Return twice the divergence of each discrete input's law given failure from its own.

        For a Gaussian that is shifted, this is the rise of the second moment. Unlike that, it does
        not depend on the order of the levels.
        """
        excesses, weights = {}, self.evidence.sample.weights
        for one, levels in zip(self.scenarios.discrete, self.levels.T, strict=True):
            if not one.keeps_its_coordinate:
                masses = np.bincount(levels, weights, len(one.weights)).clip(0)
                before = self.level_probabilities(one)
                excesses[one.index] = 2 * special.rel_entr(masses / masses.sum(), before).sum()
        return excesses

    def state_probability(self, levels: Array) -> float:
        return state_probability(self.own_space, self.scenarios, levels)

    def level_probabilities(self, one: DiscreteInput) -> Array:
        """Return the probability of each level, whether or not the event occurs."""
        return one.weights

    @cached_property
    def directions(self) -> tuple[Array, Array]:
        """Return the shares (k,) and unit vectors (k, d) of the k directions that matter."""
        self.require_own_law("A direction of the standard space")
        cloud = self.cloud
        if self._slopes is not None:
            return main_directions(-self._slopes, cloud.weights)
        weights = np.array([region.holds for region in self.regions]) * cloud.weights
        return main_directions(unit(weights @ cloud.points), weights.sum(axis=1))

    @cached_property
    def sensitivities(self) -> Sensitivities:
        space = InputSpace(self.law, self.record.clip, self.record.pinned)
        physical = self.space.to_physical(self.evidence.sample.points)
        return Sensitivities.of(self.evidence, space, physical)

    def root_clouds(self) -> Clouds:
        """Return the standard points at which the run saw failure begin and end."""
        rays = self.rays
        guidance = self.record.findings.get(Guidance)
        if guidance and not guidance.is_handed_over:
            if guidance.surrogate and not guidance.surrogate.is_free:
                return {"predicted to fail": (self.cloud.points, "bullet")}
            return {"the surrogate enters failure": (self.peaks, "bullet")}
        rows = np.argsort(-rays.share)[:_DRAWN_RAYS]
        # A root that carries no probability is located only roughly.
        rows = rows[rays.share[rows] > 1e-4 * rays.share.max()]
        entering = rows[rays.lower[rows] > 0]
        leaving = rows[np.isfinite(rays.upper[rows]) & (rays.upper[rows] > rays.lower[rows])]
        return {
            "enters failure": (rays.points(entering, rays.lower[entering]), "bullet"),
            "leaves failure": (rays.points(leaving, rays.upper[leaving]), "times"),
        }

    def design_point(self, extent: Extent, probability: float) -> DesignPoint:
        """Return the most likely point of a mode's largest region, in ``own_space``."""
        region = extent.regions[0] if extent.regions else None
        weights = extent.sample.weights * (region.holds if region else extent.holds)
        mean = weights @ extent.sample.points / (weights.sum() + TINY)
        starts = np.array([mean, region.nearest_point] if region else [mean])
        found = self._on_the_surrogate(starts, extent.member, probability)
        if found is not None:
            return found
        if region and self.record.law is None:
            is_peak = (self.peaks == region.nearest_point).all(axis=1).any()
            if is_peak or len(mean) <= FEW_INPUTS:
                source = _SURROGATE if self.evidence.predicted else _ON_A_RAY
                return DesignPoint(region.nearest_point, source)
        # Among many inputs, every drawn point is far from the design point.
        is_whole = len(extent.regions) <= 1
        distance = reliability_index(probability if is_whole else weights.sum())
        return DesignPoint(distance * mean / (np.linalg.norm(mean) + TINY), _FROM_THE_MEAN)

    def _on_the_surrogate(
        self, starts: Array, member: int | None, probability: float
    ) -> DesignPoint | None:
        """Search the surrogate for a design point, from ``starts`` of shape (count, d)."""
        surrogate = self.surrogate
        if surrogate is None:
            return None
        if surrogate.scenarios:
            levels = levels_of(surrogate.scenarios, self.space.to_physical(starts))
            starts = surrogate.scenarios.from_standard(starts, levels)
        return self._nearest_design_point(surrogate, starts, member, probability / self.probability)

    def state_design_point(self, starts: Array, share: float) -> DesignPoint | None:
        """Search the surrogate from the engine's points of one state, if it knows the states."""
        if not (self.surrogate and self.surrogate.scenarios):
            return None
        return self._nearest_design_point(self.surrogate, starts, None, share)

    def _nearest_design_point(
        self, surrogate: Predictor, starts: Array, member: int | None, share: float
    ) -> DesignPoint | None:
        """Search from the engine's points, for a mode that has this ``share`` of the event."""
        scenarios = surrogate.scenarios
        if scenarios.are_tied:
            # The nearest point of the surrogate need not be one at which its state can occur.
            return None
        members = surrogate.logic.members
        if member is not None and members and self.is_sufficient(member):
            surrogate = replace(surrogate, logic=self.parts.logic_of(member, members))
        # The starts may be on the frozen surrogate's limit state. They are moved outwards, so that
        # they also fail on the last surrogate, which differs a little.
        inputs, codes = scenarios.split(starts)
        starts = np.hstack([1.05 * inputs, codes])
        starts = starts[surrogate.fails(starts)]
        roots = surrogate.roots(starts) if len(starts) else starts
        points = surrogate.design_points(surrogate.design_points(roots))
        if not len(points):
            return None
        point = points[[scenarios.beyond(points).argmax()]]
        inputs, codes = scenarios.split(point)
        in_its_state = surrogate.in_state(codes[0])
        is_known = share > _CHECKED_SHARE or blur_around(in_its_state, inputs[0]) < KNOWN
        return DesignPoint(
            scenarios.standard(point)[0], _SURROGATE if is_known else TOO_LITTLE_KNOWN
        )
