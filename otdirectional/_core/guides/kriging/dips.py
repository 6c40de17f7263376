"""Follows a *dip*, a margin lower than the other points predict, down to its local minimum.

A faint dip first gets a twin, a point close beside it, to tell a steep local feature from the
slowly varying error of a fit. Then a finite difference gives its slope, and a *ladder*, a line
search in one batch, goes down that slope. A ladder that ends in failure has found a failure mode.
One that rises again has crossed a *pocket*, a narrow valley of the margin. A Gaussian bump is
fitted to the pocket from random *clouds* of points: one at its bottom, and others on the way from
there to its most probable point.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from otdirectional._core.differences import stencil
from otdirectional._core.engine.censoring import censoring
from otdirectional._core.engine.state import Forecast, Lead, State, Task
from otdirectional._core.engine.table import Purpose, Table, reachable, twins
from otdirectional._core.laws.directions import unit
from otdirectional._core.proposals.cases import are_near
from otdirectional._core.protocols import REACH, TINY, Array
from otdirectional._core.surrogates.bumps import Bump
from otdirectional._core.surrogates.smoothest import LEFT_OUT, Smoothest, dips_of
from otdirectional._core.surrogates.subspace import Subspace, coordinates_in

from .notes import surrogate_of

# A dip is faint from the first number of deviations, and clear from the second, beyond most kinks.
_FAINT, _CLEAR = 5.0, 25.0
# After the checks a twin costs a round of its own, so its dip must have this many deviations.
_WORTH_A_ROUND = 12.0
# A dip below this share of a typical margin may be the rounding of the model's printed output.
_ROUNDING = 3e-5
# A faint dip is steep if its twin's depth differs by this share.
_STEEP = 0.12
# This finite-difference step is short compared with any pocket that could matter.
_STEP = 0.05
# A ladder's distances range from the flank of a small pocket to the far side of a broad mode.
_LADDER = np.array([0.2, 0.4, 0.65, 1.0, 2.0])
# A descent goes on while each ladder multiplies the depth by this much, for at most this many.
_DEEPER = 2.0
_MOST_LADDERS = 3
# A pocket is at least this many deviations deep, and this share of the margin at the origin. A
# shallower one adds too little to the failure probability to matter.
_DEEP, _DEEP_SHARE = 8.0, 0.25
# The Gaussian process needs no bump for a pocket that is wider than this.
_NARROW = 0.35
# A bump that is off by this share of its depth was fitted to something else, such as a jump.
_WORST_FIT = 0.25
# A cloud has this many points times the dimension plus one.
_CLOUD = 4
# Among more coordinates than this, clouds would cost more than the rest of the run.
_MOST_COORDINATES = 40
# Clouds stop once the pocket's most probable point moves less than this, or after this many.
_THERE = 0.5
_MOST_WAYS = 3
# A run pays for at most this many twins and fruitless descents, as a rough margin dips everywhere.
_MOST_TWINS, _MOST_DESCENTS = 4, 2
# A run fits bumps to at most this many pockets.
_MOST_POCKETS = 4
# The fit that finds dips takes at most this many more rows than coordinates, and this many parts.
_MOST_ROWS = 200
_MOST_PARTS = 12


class Stage(Enum):
    """What a dip would ask for next."""

    TWIN = auto()
    SLOPE = auto()
    LADDER = auto()
    BOTTOM = auto()
    WAY = auto()
    DONE = auto()


@dataclass(frozen=True)
class Dip(Lead):
    """At one ``row``, the margin of one ``part`` lies ``depth`` below the smooth fit ``usual``.

    That fit takes the coordinates of any ``subspace``. ``point``, of shape (dimension,), is the
    deepest point found, and ``ladders`` counts the line searches so far. A pocket is deeper than
    ``least``, and gets a ``bump``. The point then moves towards the bump's most probable point, and
    ``ways`` counts those moves.
    """

    part: int
    usual: Smoothest
    subspace: Subspace | None
    point: Array
    depth: float
    least: float
    stage: Stage
    ladders: int = 0
    ways: int = 0
    bump: Bump | None = None
    has_met_a_jump: bool = False

    @property
    def is_alarming(self) -> bool:
        return self.stage not in (Stage.TWIN, Stage.DONE)

    @property
    def is_urgent(self) -> bool:
        return self.is_alarming and self.depth > self.least and self.ladders > 0

    def depths(self, table: Table) -> Array:
        """Return how far each row's margin lies below the smooth fit, of shape (rows,).

        A margin of minus infinity counts as zero. A missing or infinitely safe one has no depth.
        """
        margins = np.nan_to_num(table.parts[:, self.part], nan=np.inf, posinf=np.inf, neginf=0.0)
        depths = self.usual(coordinates_in(self.subspace, table.points)) - margins
        return np.where(np.isfinite(depths), depths, 0.0)

    def after(self, task: Task, state: State, answers: Table, rng: np.random.Generator) -> "Dip":
        depths = self.depths(answers)
        if self.stage is Stage.TWIN:
            is_steep = answers.is_known[0] and abs(depths[0] - self.depth) > _STEEP * self.depth
            return self.sloping(task) if is_steep and _has_descents_left(state) else self._done()
        if self.stage is Stage.SLOPE:
            return self._descending(task, np.where(answers.is_known, depths, self.depth))
        if self.stage is Stage.LADDER:
            return self._after_ladder(task, state, answers, rng)
        if self.stage is Stage.BOTTOM and self._is_known(state):
            return self._done()
        if self.stage is Stage.BOTTOM:
            points = np.vstack([self.point, answers.points])
            bump = Bump.around(self.part, points, np.append(self.depth, depths))
            return (
                replace(self, bump=bump)
                ._with_fitted_bump(state.table)
                ._on_its_way(task, state, rng)
            )
        return self._with_fitted_bump(state.table)._on_its_way(task, state, rng)

    def refitted(self, table: Table) -> "Dip":
        return self._with_fitted_bump(table) if self.stage is Stage.DONE else self

    def are_instructive(self, task: Task, state: State, answers: Table) -> Array:
        """Keep only the failing answers near a jump, where safe ones would spoil the surrogate."""
        if self.has_met_a_jump and state.forecast:
            return np.asarray(task.logic(answers.parts) <= state.forecast.levels[-1])
        return super().are_instructive(task, state, answers)

    def _with_fitted_bump(self, table: Table) -> "Dip":
        if self.bump is None:
            return self
        table = table[table.in_training_set & np.isfinite(table.parts[:, self.part])]
        return replace(self, bump=self.bump.fitted(table.points, self.depths(table)))

    def sloping(self, task: Task) -> "Dip":
        """Ask for the points of a finite difference at the dip.

        With a subspace they lie along its axes and the complement's radius, and not each input.
        """
        if self.subspace is None:
            return replace(self, stage=Stage.SLOPE, asked=stencil(self.point, task.inputs, _STEP))
        basis = self.subspace.basis
        inputs = self.point[: task.inputs]
        axes = np.vstack([basis, unit(inputs - inputs @ basis.T @ basis)])
        steps = np.pad(_STEP * axes, [(0, 0), (0, task.dimension - task.inputs)])
        return replace(self, stage=Stage.SLOPE, asked=reachable(self.point - steps))

    def _descending(self, task: Task, depths: Array) -> "Dip":
        """Ask for a ladder down the dip, given the ``depths`` at its finite-difference points.

        It follows the slope of the depth's logarithm, which is smooth even on a steep flank.
        """
        ratios = np.clip(depths / self.depth, _STEP, 1 / _STEP)
        slope = np.linalg.lstsq(self.asked - self.point, np.log(ratios), rcond=_STEP)[0]
        asked = _in_range(task, self.point + np.outer(_LADDER, unit(slope)))
        return replace(self, stage=Stage.LADDER, asked=asked, ladders=self.ladders + 1)

    def _after_ladder(
        self, task: Task, state: State, answers: Table, rng: np.random.Generator
    ) -> "Dip":
        """Ask for a cloud if the ladder crossed a pocket, or for a slope if it still descends."""
        points = np.vstack([self.point, answers.points])
        depths = np.append(self.depth, self.depths(answers))
        places = np.append(0.0, _LADDER)
        at = int(depths.argmax())
        deepest = replace(self, point=points[at], depth=float(depths[at]))
        has_margin = np.append(True, answers.parts[:, self.part] < np.inf)
        is_out = (depths < depths[at] / _DEEPER) & has_margin
        width = np.abs(places[is_out] - places[at]).min(initial=np.inf) / 2
        if deepest._is_known(state):
            return self._done()
        is_pocket = depths[at] > self.least and is_out[at:].any() and width <= _NARROW
        if is_pocket and task.dimension <= _MOST_COORDINATES:
            cloud = points[at] + width * rng.standard_normal(_cloud_shape(task))
            return replace(deepest, stage=Stage.BOTTOM, asked=_in_range(task, cloud))
        has_failed = (
            state.forecast and (task.logic(answers.parts) <= state.forecast.levels[-1]).any()
        )
        goes_on = depths[at] > _DEEPER * self.depth and self.ladders < _MOST_LADDERS
        if np.isposinf(answers.parts[:, self.part]).any():
            return replace(self._done(), has_met_a_jump=True)
        return deepest.sloping(task) if goes_on and not has_failed else self._done()

    def _on_its_way(self, task: Task, state: State, rng: np.random.Generator) -> "Dip":
        """Ask for a cloud along the segment from the point to the bump's most probable point.

        A bump is accurate only near its data, so the cloud covers the whole segment.
        """
        assert self.bump
        is_jump = self.bump.error > _WORST_FIT
        if is_jump or self.bump.width > _NARROW:
            return replace(self._done(), bump=None, has_met_a_jump=is_jump)
        size, dimension = _cloud_shape(task)
        centre = np.append(np.zeros(task.inputs), self.point[task.inputs :])
        centre[: task.inputs] += task.question.origin(state.forecast) if state.forecast else 0.0
        likeliest, root = self.bump.nearest(centre, 1.0)
        is_there = self.ways and np.linalg.norm(likeliest - self.point) < _THERE
        if is_there or self.ways >= _MOST_WAYS:
            return self._done()
        way = np.linspace(self.point, likeliest, size)
        cloud = way + rng.standard_normal((size, dimension)) @ root / _DEEPER
        asked = _in_range(task, cloud)
        return replace(self, stage=Stage.WAY, asked=asked, point=likeliest, ways=self.ways + 1)

    def _is_known(self, state: State) -> bool:
        """Return whether another lead has found the same pocket."""
        bumps = [bump for bump in bumps_of(state) if bump.part == self.part]
        return any(bump(self.point[None])[0] > self.depth / _DEEPER for bump in bumps)

    def _done(self) -> "Dip":
        return replace(self, stage=Stage.DONE, asked=self.asked[:0])


def bumps_of(state: State) -> list[Bump]:
    """Return the shapes of the pockets that the run has found."""
    return [one.bump for one in state.leads if isinstance(one, Dip) and one.bump]


def _cloud_shape(task: Task) -> tuple[int, int]:
    return _CLOUD * (task.dimension + 1), task.dimension


def _in_range(task: Task, points: Array) -> Array:
    """Clip the inputs and designs to their ranges, and round the codes to those of a state."""
    inputs, codes, designs = np.hsplit(points, [task.inputs, task.inputs + task.scenarios.columns])
    return task.scenarios.snapped(
        np.hstack([reachable(inputs), codes, designs.clip(-REACH, REACH)])
    )


def new_dips(task: Task, state: State, forecast: Forecast, rng: np.random.Generator) -> list[Dip]:
    """Return the clearest new dip, or else as many faint ones as the run has twins left for."""
    known = [one for one in state.leads if isinstance(one, Dip)]
    if not _has_descents_left(state):
        return []
    found = sorted(_scored_dips(task, state, forecast), key=lambda pair: -pair[0])
    # The bottom of a pocket is not steep, so a deep point needs no twin either.
    if clear := [dip for score, dip in found if score > _CLEAR or dip.depth > dip.least]:
        return [clear[0].sloping(task)]
    faint = list({dip.row: dip for _, dip in found}.values())[: max(_MOST_TWINS - len(known), 0)]
    return [replace(dip, asked=twins(dip.point[None], task.inputs, rng)) for dip in faint]


def _has_descents_left(state: State) -> bool:
    dips = [one for one in state.leads if isinstance(one, Dip)]
    descents = sum(one.is_alarming or one.ladders > 0 for one in dips)
    pockets = sum(one.bump is not None for one in dips)
    return descents - pockets < _MOST_DESCENTS and pockets < _MOST_POCKETS


def _scored_dips(task: Task, state: State, forecast: Forecast) -> list[tuple[float, Dip]]:
    """Return each new dip, with its depth in standard deviations of the smooth fit."""
    surrogate = surrogate_of(forecast)
    rows = _fitted_rows(task, state, forecast)
    table = state.table[rows]
    points = surrogate.coordinates(table.points)
    if len(rows) <= points.shape[1] + 2 * LEFT_OUT:
        return []
    margins = table.parts - surrogate.centre
    is_last = state.verification and not state.verification.is_discredited
    is_new = ~np.isin(rows, [one.row for one in state.leads]) & (table.purposes != Purpose.LEAD)
    is_new &= are_near(forecast.cases, table.points)
    missed = surrogate.left_out_errors()[np.isin(np.flatnonzero(state.table.in_training_set), rows)]
    ranges = np.ptp(margins, axis=0)
    parts = np.argsort(np.abs(margins).min(axis=0) / (ranges + TINY))[:_MOST_PARTS]
    parts = parts[ranges[parts] > 0]
    found = []
    fits = dips_of(points, table.parts[:, parts], surrogate.process.kernel.metric)
    for part, dips in zip(parts.tolist(), fits, strict=True):
        usual = np.median(np.abs(table.parts[:, part]))
        depths = dips.fit(points[dips.rows]) - table.parts[dips.rows, part]
        for at, score, depth in zip(dips.rows, dips.scores, depths.tolist(), strict=True):
            # A kink is no dip: the surrogate predicts it well, though the smooth fit does not.
            is_missed = abs(missed[at, part]) > depth / _DEEPER
            if (
                is_new[at]
                and is_missed
                and score > (_WORTH_A_ROUND if is_last else _FAINT)
                and depth > _ROUNDING * usual
            ):
                origin = table.points[[at]] * (np.arange(task.dimension) >= task.inputs)
                at_origin = dips.fit(surrogate.coordinates(origin))[0] - forecast.levels[-1]
                least = max(_DEEP * depth / score, _DEEP_SHARE * abs(at_origin))
                dip = Dip(
                    row=int(rows[at]),
                    asked=table.points[:0],
                    part=part,
                    usual=dips.fit,
                    subspace=surrogate.subspace,
                    point=table.points[at],
                    depth=depth,
                    least=least,
                    stage=Stage.TWIN,
                )
                found.append((score, dip))
    return found


def _fitted_rows(task: Task, state: State, forecast: Forecast) -> Array:
    """Return the training rows in which to look for dips, whose margins are finite and uncensored.

    If there are too many, it keeps the earliest and the worst predicted.
    """
    rows = np.flatnonzero(state.table.in_training_set)
    table = state.table[rows]
    surrogate = surrogate_of(forecast)
    errors = surrogate.left_out_errors()
    relative_errors = (errors / (np.abs(errors).mean(axis=0) + TINY)).max(axis=1)
    is_wanted = np.arange(len(rows)) < surrogate.process.points.shape[1] + _MOST_ROWS
    is_wanted[np.argsort(-relative_errors)[:LEFT_OUT]] = True
    is_true = np.isfinite(table.parts).all(axis=1) & ~censoring(task, state.table, table)[0]
    for bump in surrogate.bumps:
        # Rows in a known pocket are left out, since they would hide the next pocket.
        is_wanted &= bump.deviations(surrogate.process.points) < _ROUNDING * bump.depth / 100
    return np.asarray(rows[is_wanted & is_true])
