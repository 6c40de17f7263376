"""Which parts of the event fail at a run's failing points.

Shapes are given for n points and m parts. Nothing else in the results reads a sample's ``members``.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from otdirectional._core.bundles import Bundles
from otdirectional._core.estimates.integrals import WeightedPoints
from otdirectional._core.geometry.regions import Region
from otdirectional._core.logic import Logic
from otdirectional._core.protocols import BATCH_VALUES, Array
from otdirectional._core.tracing.rays import Rays

# More parts than this do not fit in a table, so they are shown by zone.
MOST_SHOWN = 12


@dataclass(frozen=True, eq=False)
class Parts:
    """The ``count`` parts of an event, whose shares are estimated on the weighted ``sample``."""

    count: int
    sample: WeightedPoints

    def are_recorded(self, sample: WeightedPoints | Rays) -> bool:
        """Return whether the sample says which parts fail. That of a simple event does not."""
        return sample.members is not None

    @property
    def are_many(self) -> bool:
        """Return whether the parts are shown by zone, and not one by one."""
        return self.count > MOST_SHOWN and self.are_recorded(self.sample)

    def failing(self, sample: WeightedPoints | Rays, indices: Array) -> Array:
        """Return whether these parts fail at each point, with shape (n, len(indices)).

        A point that stands for a stretch of a ray has the share of it that fails, from 0 to 1.
        """
        return self._columns(sample)[:, indices].astype(float)

    def failing_any(self, sample: WeightedPoints | Rays, indices: Array) -> Array:
        """Return whether any of these parts fails at each point, with shape (n,).

        On a stretch of a ray this is the largest share, which is exact if the parts that have
        failed stay so along the stretch.
        """
        columns = self._columns(sample)
        found = np.zeros(len(columns))
        for block in _blocks(indices, len(columns)):
            found = np.maximum(found, columns[:, block].max(axis=1, initial=0))
        return found

    def shares(self) -> Array:
        """Return the probability that each part fails given the event, with shape (m,)."""
        return self._column_shares

    @cached_property
    def leading(self) -> Array:
        """Return the indices of the parts that stand for all the others."""
        return np.flatnonzero(self.shares())

    @cached_property
    def leaders(self) -> Array:
        """Return the leading part that stands for each part, or -1 if it has no share: (m,)."""
        return np.where(self.shares() > 0, np.arange(self.count), -1)

    def worst(self, indices: Array) -> int:
        """Return the one of these parts that fails most often. A leading part wins a tie."""
        is_leading = self.leaders[indices] == indices
        return int(indices[np.lexsort([~is_leading, -self.shares()[indices]])[0]])

    def logic_of(self, index: int, members: tuple[Logic, ...]) -> Logic:
        """Return a part's event, from the ``members`` of the surrogate's."""
        return members[index]

    def with_its_part(self, region: Region) -> Region:
        """Turn the column of ``members`` by which a region was split into the index of a part."""
        if region.member is None:
            return region
        return replace(region, member=self._part_of_column(region.member))

    def _part_of_column(self, column: int) -> int:
        return column

    def _columns(self, sample: WeightedPoints | Rays) -> Array:
        """Return the sample's ``members``, which here have a column for each part."""
        if sample.members is not None:
            return sample.members
        if self.count > 1:
            raise RuntimeError(
                "The result does not hold which parts fail. Either it was stored by version 0.1, "
                "so run the study again, or a part is certain or impossible, so leave it out."
            )
        size = len(sample) if isinstance(sample, Rays) else len(sample.weights)
        return np.ones((size, 1))

    @cached_property
    def _column_shares(self) -> Array:
        weights = self.sample.weights
        columns = self._columns(self.sample)
        blocks = _blocks(np.arange(columns.shape[1]), len(columns))
        masses = np.concatenate([weights @ columns[:, block] for block in blocks])
        return np.asarray(np.clip(masses / weights.sum(), 0.0, 1.0))


@dataclass(frozen=True, eq=False)
class BundledParts(Parts):
    """A sample has a column for each bundle, and each part is taken to fail with its own.

    ``bundles``, of shape (m, 2), has those of a part's two bounds, or -1. ``centres`` has the part
    that the run learned for each bundle.
    """

    bundles: Array
    centres: Array

    def failing(self, sample: WeightedPoints | Rays, indices: Array) -> Array:
        own = self.bundles[indices]
        return np.asarray((self._columns(sample)[:, own] * (own >= 0)).max(axis=2), dtype=float)

    def failing_any(self, sample: WeightedPoints | Rays, indices: Array) -> Array:
        return super().failing_any(sample, np.setdiff1d(self.bundles[indices], [-1]))

    def shares(self) -> Array:
        return np.asarray(self._shares.sum(axis=1).clip(max=1.0))

    @cached_property
    def leading(self) -> Array:
        return np.setdiff1d(self.leaders, [-1])

    @cached_property
    def leaders(self) -> Array:
        likeliest = self.bundles[np.arange(self.count), self._shares.argmax(axis=1)]
        # A bundle is led by its centre or, where that has never failed, by a part that has.
        leader_of = np.full(len(self.centres), -1)
        rows = np.flatnonzero(self.shares() > 0)
        leader_of[likeliest[rows]] = rows
        is_central = self.centres[likeliest[rows]] == rows
        leader_of[likeliest[rows[is_central]]] = rows[is_central]
        return np.where(self.shares() > 0, leader_of[likeliest], -1)

    def logic_of(self, index: int, members: tuple[Logic, ...]) -> Logic:
        return Logic.joining((members[at] for at in self.bundles[index] if at >= 0), is_union=True)

    def _part_of_column(self, column: int) -> int:
        return int(self.centres[column])

    @cached_property
    def _shares(self) -> Array:
        return np.where(self.bundles >= 0, self._column_shares[self.bundles], 0.0)


def parts_of(logic: Logic, count: int, sample: WeightedPoints, bundles: Bundles | None) -> Parts:
    """Return the parts of an event. After a hand-over, its sample has none of the ``bundles``."""
    is_bundled = sample.members is not None and sample.members.shape[1] != count
    of_members = bundles.of_members(logic) if bundles and is_bundled else None
    if bundles is None or of_members is None:
        return Parts(count, sample)
    member_of = {column: at for at, one in enumerate(logic.members) for column in one.columns}
    centres = np.array([member_of.get(column, 0) for column in bundles.centres.tolist()])
    return BundledParts(count, sample, of_members, centres)


def _blocks(indices: Array, rows: int) -> list[Array]:
    """Split the indices of columns, so that a block of so many rows takes little memory."""
    return np.array_split(indices, 1 + rows * len(indices) // BATCH_VALUES)
