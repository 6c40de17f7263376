"""Follows crashes, the points at which the model gave no value, to see if they fill a region.

Each crash gets a twin, a point close beside it. The twin of an isolated crash has a value, and the
twin of one inside a region crashes too. A region's boundary is modelled as a plane, and later
rounds look for its most probable point.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from otdirectional._core.estimates.unknown import do_gather
from otdirectional._core.laws.directions import unit
from otdirectional._core.protocols import TINY, Array

from .search import RELEVANT_SHARE
from .state import Forecast, Lead, State, Task, Verification
from .table import Purpose, Table, reachable, twins

# A run follows at most this many crashes, each with at most this many twins.
_MOST_CRASHES = 12
_MOST_TWINS = 4
# A run follows at most this many regions, each for at most this many rounds.
_MOST_REGIONS = 4
_MOST_ROUNDS = 5
# This is the probability that a crash does not belong to the region whose plane is being fitted.
_ELSEWHERE = 0.1
# This penalty on the plane's squared slope blurs the boundary over some tenths of a unit.
_PENALTY = 0.03
# A ladder is a line search towards the origin, at these shares of the nearest crash's radius.
_LADDER = np.array([0.93, 0.8, 0.65])
# A round puts one point for each input on the plane, within these bounds on their number.
_ON_THE_PLANE = 4, 50
# Those points have this standard deviation along the plane.
_SPREAD = 1.5
# A region's true distance may be as little as this share of the one found, which allows for one
# step of the ladder and for a direction that is 25 degrees off.
_NEARER = 0.85


@dataclass(frozen=True)
class Crash(Lead):
    """A ``row`` at which the model gave no value.

    ``crashed`` counts its twins that have no value either. It ``is_scattered``, which means
    isolated, once a twin has a value.
    """

    crashed: int = 0
    is_scattered: bool = False

    @property
    def is_alarming(self) -> bool:
        return bool(len(self.asked))

    def after(self, task: Task, state: State, answers: Table, rng: np.random.Generator) -> "Crash":
        if answers.is_known[0]:
            return replace(self, asked=self.asked[:0], is_scattered=True)
        return replace(self, asked=self.asked[:0], crashed=self.crashed + 1)


@dataclass(frozen=True)
class CrashRegion(Lead):
    """The half-space ``slopes @ (point - origin) > offset``, in which the model crashes.

    ``origin`` is the centre of the inputs' law. It and ``slopes`` have the shape (dimension,). The
    region belongs to the run's ``verification`` of that number, and is explored at the ``design``
    where it matters most. It matters if ``radius``, the distance of its nearest crash there, is at
    most ``reach``.
    """

    verification: int
    slopes: Array
    offset: float
    design: Array
    reach: float
    origin: Array
    radius: float = np.inf
    rounds: int = 0

    @property
    def is_alarming(self) -> bool:
        return bool(len(self.asked))

    @property
    def matters(self) -> bool:
        return self.radius <= self.reach

    @property
    def probability(self) -> float:
        """An approximate upper bound on the region's probability."""
        distance = min(self.radius, max(self.distance(self.design), self.reach))
        return float(special.ndtr(-_NEARER * distance))

    def holds(self, points: Array) -> Array:
        """Return whether each point lies in the region or in its blurred boundary."""
        return np.asarray((points - self.origin) @ self.slopes - self.offset > -1)

    def distance(self, design: Array) -> float:
        """Return the plane's distance from the centre of the inputs' law, at this design."""
        normal, of_design = np.split(self.slopes, [len(self.slopes) - len(design)])
        return float((self.offset - of_design @ design) / (np.linalg.norm(normal) + TINY))

    def after(
        self, task: Task, state: State, answers: Table, rng: np.random.Generator
    ) -> "CrashRegion":
        assert state.verification
        forecast = state.verification.frozen
        done = replace(self, asked=self.asked[:0])
        radii = np.linalg.norm(
            answers.points[:, : task.inputs] - self.origin[: task.inputs], axis=1
        )
        radius = radii.min(where=~answers.is_known, initial=self.radius)
        found = replace(done, radius=float(radius), rounds=self.rounds + 1)._fitted(state)
        if found.matters:
            goes_on = radius <= _LADDER[0] * self.radius
        else:
            found = found._where_it_matters_most(task, forecast)
            distance = _NEARER * found.distance(found.design)
            is_coming = distance < _NEARER**2 * self.distance(found.design)
            goes_on = distance < found.reach or is_coming
        return found._asking(task, rng) if goes_on and found.rounds < _MOST_ROUNDS else found

    def _fitted(self, state: State) -> "CrashRegion":
        """Return the region with its plane fitted to the table by logistic regression.

        Any crash but that of its own row may be put down to another cause.
        """
        table = state.table
        features = np.column_stack([table.points - self.origin, -np.ones(len(table))])
        elsewhere = np.where(np.arange(len(table)) == self.row, TINY, _ELSEWHERE)

        def cost_and_slope(plane: Array) -> tuple[float, Array]:
            logits = features @ plane
            inside = special.expit(logits)
            chances = elsewhere + (1 - elsewhere) * inside
            costs = np.where(table.is_known, np.logaddexp(0, logits), -np.log(chances))
            of_crashes = (1 - elsewhere) * inside * (1 - inside) / chances
            pulls = np.where(table.is_known, inside, -of_crashes)
            slopes = np.append(plane[:-1], 0)
            return (
                costs.sum() + _PENALTY * slopes @ slopes / 2,
                pulls @ features + _PENALTY * slopes,
            )

        start = np.append(self.slopes, self.offset)
        plane = optimize.minimize(cost_and_slope, start, jac=True, method="L-BFGS-B").x
        # The plane is rounded so that another processor goes on to the same points.
        return replace(self, slopes=plane[:-1].round(2), offset=float(plane[-1].round(2)))

    def _where_it_matters_most(self, task: Task, forecast: Forecast) -> "CrashRegion":
        """Return the region at the design where its distance most falls short of the reach."""
        scales = task.question.scales(forecast.prediction.integrals)
        reaches = -special.ndtri(RELEVANT_SHARE * np.clip(scales, TINY, 1.0))
        designs = [case.centre for case in forecast.cases] or [np.empty(0)] * len(scales)
        # The discrete inputs keep the state that they have in the region's own row.
        designs = [np.append(self.design[: task.scenarios.columns], one) for one in designs]
        at = int(np.argmin([self.distance(design) for design in designs] - reaches))
        radius = self.radius if np.array_equal(designs[at], self.design) else np.inf
        return replace(self, design=designs[at], reach=float(reaches[at]), radius=radius)

    def _asking(self, task: Task, rng: np.random.Generator) -> "CrashRegion":
        """Return the region with its next points, which lie on the plane and on three ladders.

        One ladder follows the normal. The others follow its one and two largest components, since a
        crash often depends on few inputs.
        """
        normal = unit(self.slopes[: task.inputs])
        distance = self.distance(self.design)
        ranks = np.argsort(np.argsort(-np.abs(normal)))
        directions = np.unique(unit(normal * (ranks < np.c_[[1, 2, task.inputs]])), axis=0)
        radii = min(self.radius, self.reach / _LADDER[0] * 0.99) * _LADDER
        ladders = np.kron(radii[: None if distance < self.reach else 1, None], directions)
        beside = rng.standard_normal((int(np.clip(task.inputs, *_ON_THE_PLANE)), task.inputs))
        on_plane = distance * normal + _SPREAD * (beside - np.outer(beside @ normal, normal))
        inputs = reachable(np.vstack([ladders, on_plane]) + self.origin[: task.inputs])
        return replace(self, asked=np.hstack([inputs, np.tile(self.design, (len(inputs), 1))]))


def new_crashes(task: Task, state: State, rows: Array, rng: np.random.Generator) -> list[Crash]:
    """Return the crashes that ask for a twin in this round.

    They are the nearest of these ``rows``, and earlier crashes while a region is still in doubt.
    """
    known = _crashes(state)
    if fill_a_region(state):
        # The plane of a region accounts for most later crashes.
        wanted = []
    else:
        wanted = [one for one in known if not one.is_scattered and 0 < one.crashed < _MOST_TWINS]
    rows = np.setdiff1d(rows, [one.row for one in known])
    rows = rows[np.argsort(np.linalg.norm(state.table.points[rows], axis=1))]
    wanted += [Crash(int(row), np.empty(0)) for row in rows[: _MOST_CRASHES - len(known)]]
    return [
        replace(one, asked=twins(state.table.points[[one.row]], task.inputs, rng)) for one in wanted
    ]


def new_regions(
    task: Task, state: State, verification: Verification, rng: np.random.Generator
) -> list[CrashRegion]:
    """Return a region around each crash that is neither isolated nor in a known region.

    This needs a verification, which fixes the probability and the design that say if it matters.
    """
    forecast = verification.frozen
    regions = regions_of(state)
    known = len(regions)
    for crash in _crashes(state) if fill_a_region(state) else ():
        point = state.table.points[crash.row]
        is_held = any(one.row == crash.row or one.holds(point) for one in regions)
        if crash.crashed and not (crash.is_scattered or is_held) and len(regions) < _MOST_REGIONS:
            origin = np.zeros(task.dimension)
            origin[: task.inputs] = task.question.origin(forecast)
            away = point - origin
            none = np.empty((0, task.dimension))
            plane = unit(away), _NEARER * float(np.linalg.norm(away))
            region = CrashRegion(
                crash.row, none, state.verifications, *plane, point[task.inputs :], 0.0, origin
            )
            region = region._fitted(state)._where_it_matters_most(task, forecast)
            regions.append(region._asking(task, rng))
    return regions[known:]


def regions_of(state: State) -> list[CrashRegion]:
    """Return the crash regions of the latest verification."""
    regions = [one for one in state.leads if isinstance(one, CrashRegion)]
    return [one for one in regions if one.verification == state.verifications]


def has_blind_region(state: State) -> bool:
    """Return whether crashes fill a region that matters, or one that is not yet explored."""
    regions = regions_of(state)
    return any(one.matters for one in regions) if regions else fill_a_region(state)


def _crashes(state: State) -> list[Crash]:
    return [one for one in state.leads if isinstance(one, Crash)]


def fill_a_region(state: State) -> bool:
    """Return whether the twins crash significantly more often than other points do."""
    crashes = _crashes(state)
    others = state.table[state.table.purposes != Purpose.LEAD]
    crashed = sum(one.crashed for one in crashes)
    asked = crashed + sum(one.is_scattered for one in crashes)
    unknown = crashed + int((~others.is_known).sum())
    return bool(crashed) and do_gather(crashed, asked, unknown, asked + len(others))
