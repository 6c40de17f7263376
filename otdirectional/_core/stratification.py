"""Adaptive directional stratification (Munoz Zuniga, Garnier, Remy and de Rocquigny, 2011).

A draw of the sampling strategy gives two independent units, each a half set of directions folded
into one stratum: opposite directions would fold onto each other.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from . import pacing, quadrants
from .directions import DirectionScheme
from .estimate import Estimate, Goal
from .protocols import Array, Model
from .table import RayTable
from .tally import Batch, summarise, trace_batch
from .tracing import Stake, Tracer

LEAST_UNITS_PER_STRATUM = 2
# A unit placed by the allocation counts this many times more than one of the learning stage.
_ALLOCATED_WORTH = 2.0


@dataclass(frozen=True)
class Plan:
    """``units`` is each stage's budget, and ``stratified`` the number of inputs to stratify.

    The other inputs are part of the directions, or drawn once per ray (``monte_carlo``), or
    fixed by calling ``fix`` with their indices.
    """

    units: list[int]
    stratified: int
    scheme: DirectionScheme
    f: quadrants.Increasing
    orientation: Array | None = None
    monte_carlo: bool = False
    fix: Callable[[Array], None] | None = None


@dataclass
class _Stage:
    """Units drawn in the quadrants of ``axes``, in the proportions of ``allocation``."""

    axes: Array
    allocation: Array
    worth: float
    reduced: bool = False
    batches: list[Batch] = field(default_factory=list)
    strata: Array = field(default_factory=lambda: np.empty(0, dtype=np.intp))

    @property
    def counts(self) -> Array:
        return np.bincount(self.strata, minlength=len(self.allocation))

    def next_strata(self, size: int) -> Array:
        """Strata of the next units: a few in each at first, then wherever the stage lags."""
        least = np.maximum(LEAST_UNITS_PER_STRATUM - self.counts, 0)
        size = max(size, least.sum())
        lag = self.allocation * (len(self.strata) + size) - self.counts - least
        counts = least + quadrants.apportion(size - least.sum(), np.maximum(lag, 0.0))
        return np.repeat(np.arange(len(counts)), counts)


class Stratification:
    """One run: a learning stage, then estimation stages that allocate by what was learned.

    Every stage samples every stratum, so each is unbiased whatever the earlier ones saw. So is
    their weighted mean, apart from the per cent or so that stopping on a target adds.
    """

    def __init__(
        self, model: Model, tracer: Tracer, plan: Plan, goal: Goal, rng: np.random.Generator
    ) -> None:
        self._model, self._tracer, self._plan, self._goal = model, tracer, plan, goal
        self._rng = rng
        self._stages: list[_Stage] = []
        self._estimate = Estimate.unknown(model.dimension)
        self._spent = 0
        self._cost: float | None = None
        self._details: dict[str, Any] = {}

    def run(self) -> Iterator[Estimate]:
        plan, dimension = self._plan, self._model.dimension
        covered = plan.units[0] >= LEAST_UNITS_PER_STRATUM * 2**dimension and (
            plan.stratified == dimension or dimension <= 8
        )
        axes = np.arange(dimension if covered else 0)
        learning = _Stage(axes, np.full(2 ** len(axes), 0.5 ** len(axes)), 1.0)
        yield from self._sample(learning, 0)
        statistic = self._t_statistic(covered)
        chosen = quadrants.largest(statistic, plan.stratified)
        self._details = {"t_statistic": statistic, "chosen": chosen}
        reduced = len(chosen) < dimension and (plan.monte_carlo or plan.fix is not None)
        for index in range(1, len(plan.units)):
            stage = _Stage(chosen, self._allocation(chosen), _ALLOCATED_WORTH, reduced)
            if reduced and index == 1:
                self._start_afresh(chosen)
            yield self._report()
            yield from self._sample(stage, index)
            if pacing.may_stop(self._estimate, self._goal, self._estimate.draws):
                return

    def _start_afresh(self, chosen: Array) -> None:
        """The learning rays span all inputs, so they do not mix with rays that span a few."""
        self._stages, self._cost = [], None
        self._estimate = Estimate.unknown(self._model.dimension)
        if self._plan.fix is not None:
            others = np.setdiff1d(np.arange(self._model.dimension), chosen)
            self._plan.fix(others)

    def _sample(self, stage: _Stage, index: int) -> Iterator[Estimate]:
        """Spend a stage's budget, or its share of the effort that the goal needs."""
        units, goal = self._plan.units, self._goal
        budget = sum(units[: index + 1])
        share = budget / sum(units)
        if index + 1 < len(units):
            # Under a call cap, leave the later stages their part of it.
            last_call = share * (self._model.calls + self._model.remaining)
            goal = Goal(goal.variation / np.sqrt(share), goal.deviation / np.sqrt(share))
        else:
            last_call = np.inf
        self._stages.append(stage)
        while self._spent < budget:
            size = min(
                pacing.next_size(self._estimate, goal, self._estimate.draws),
                budget - self._spent,
                max(self._affordable(stage), 1),
            )
            self._trace(stage, stage.next_strata(size))
            self._estimate = self._combine()
            yield self._report()
            finished = self._spent >= sum(units)
            pacing.check_reach(self._model, self._estimate, self._spent, finished)
            enough = pacing.may_stop(self._estimate, goal, self._estimate.draws)
            if enough or self._model.calls >= last_call:
                return

    def _scheme(self, stage: _Stage) -> tuple[DirectionScheme, int]:
        """The sampling strategy of a stage, and the dimension that its directions span."""
        span, order = len(stage.axes) if stage.reduced else self._model.dimension, None
        if self._plan.scheme.order is not None:
            order = min(self._plan.scheme.order, span)
        return DirectionScheme(order), span

    def _affordable(self, stage: _Stage) -> int:
        scheme, span = self._scheme(stage)
        return pacing.affordable(self._model, self._tracer, scheme.half_size(span), self._cost)

    def _trace(self, stage: _Stage, strata: Array) -> None:
        model, (scheme, span) = self._model, self._scheme(stage)
        half_sets = scheme.half_sets(len(strata), span, self._rng)
        size = half_sets.shape[1]
        offsets: Array | None = None
        if stage.reduced:
            directions = np.zeros((len(strata) * size, model.dimension))
            directions[:, stage.axes] = quadrants.fold(half_sets, np.arange(span), strata)
            if self._plan.monte_carlo:
                offsets = self._rng.standard_normal((len(directions), model.dimension))
                offsets[:, stage.axes] = 0.0
        else:
            folded = quadrants.fold(half_sets, stage.axes, strata)
            directions = quadrants.rotate(folded, self._plan.orientation)
        weights = 1 / (len(stage.allocation) * stage.allocation[strata])
        probability = self._estimate.probability
        stake = Stake(probability, weights.repeat(size), self._goal.root_tolerance(probability))
        table, before = RayTable(model, directions, offsets), model.calls
        batch = trace_batch(model, self._tracer, table, stake, self._rng, size, span)
        self._cost = (model.calls - before) / len(strata)
        stage.batches = [Batch.join([*stage.batches, batch])]
        stage.strata = np.append(stage.strata, strata)
        self._spent += len(strata)

    def _combine(self) -> Estimate:
        stages = self._stages
        worth = np.array([stage.worth * len(stage.strata) for stage in stages])
        weights, groups, first_group = [], [], 0
        for stage, share in zip(stages, worth / worth.sum(), strict=True):
            weights.append(share / (len(stage.allocation) * stage.counts[stage.strata]))
            groups.append(first_group + stage.strata)
            first_group += len(stage.allocation)
        batch = Batch.join([stage.batches[0] for stage in stages])
        return summarise(batch, np.concatenate(weights), np.concatenate(groups))

    def _frame_directions(self) -> Array:
        return quadrants.rotate(self._estimate.rays.directions, self._plan.orientation, back=True)

    def _t_statistic(self, covered: bool) -> Array:
        affordable = max((self._spent // 4).bit_length() - 1, self._plan.stratified)
        kept = self._model.dimension if covered else min(affordable, self._model.dimension)
        shares = self._estimate.rays.share
        return quadrants.screened_t_statistic(self._frame_directions(), shares, kept, self._plan.f)

    def _allocation(self, chosen: Array) -> Array:
        strata = quadrants.quadrant_of(self._frame_directions(), chosen)
        scheme, span = self._scheme(self._stages[-1])
        rays = self._estimate.draws * scheme.half_size(span)
        shares = self._estimate.rays.share
        return quadrants.optimal_allocation(strata, shares, rays, 2 ** len(chosen))

    def _report(self) -> Estimate:
        details = dict(self._details)
        if details:
            strata = 2 ** len(details["chosen"])
            labels = quadrants.quadrant_of(self._frame_directions(), details["chosen"])
            shares = self._estimate.rays.share
            details["stratum_probabilities"] = np.bincount(labels, shares, strata).astype(float)
            allocated = [stage.counts for stage in self._stages if stage.worth > 1]
            details["allocation"] = sum(allocated, np.zeros(strata, dtype=int))
        return replace(
            self._estimate,
            draws=-(-self._spent // 2),
            progress=self._spent / sum(self._plan.units),
            details=details,
        )
