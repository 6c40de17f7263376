"""Finds the inputs of a law that have atoms, and maps the engine's points to the inputs."""

from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np
import openturns as ot
from scipy import special

from otdirectional._core import differences
from otdirectional._core.laws.directions import unit
from otdirectional._core.laws.discrete_input import DiscreteInput
from otdirectional._core.laws.scenarios import Scenarios
from otdirectional._core.protocols import USUAL_CLIP, Array

from .inputs import InputSpace
from .maps.base import keeping_random_state
from .maps.discrete import is_table
from .maps.tails import tails_of

# With more levels than this, each step is small, and the input is taken as a continuous one.
_MOST_LEVELS = 100
# A stretch between two atoms is no cell if it has less than this share of the tail beyond it.
_ROUNDING = 1e-9
# Whether a copula ties an input to others is seen at so many points, to this many deviations.
_PROBES, _SAME_SCORE = 5, 1e-6
# The direction of a tied input's score is refined so many times, with differences of this step.
_REFINEMENTS, _STEP = 3, 0.01


def scenarios_of(space: InputSpace, parameters: int = 0) -> Scenarios:
    """Return the states of the space's inputs, of which the last ``parameters`` are not random."""
    size, discrete, left_out = space.dimension - parameters, [], 0.0
    with keeping_random_state():
        for index, law in space.laws_with_atoms().items():
            one = _discrete_input(index, law)
            if one is not None and index not in space.pinned:
                direction = _direction(space, one)
                discrete.append(
                    replace(one, direction=None if direction is None else direction[:size])
                )
                left_out += special.ndtr(one.lower[0]) + special.ndtr(-one.upper[-1])
    if not discrete:
        return Scenarios()
    dropped = [one.index for one in discrete if not one.keeps_its_coordinate]
    # The engine needs a continuous coordinate, even if no input depends on it.
    positions = np.setdiff1d(range(size), dropped if len(dropped) < size else dropped[1:])
    return Scenarios(tuple(discrete), positions, float(left_out))


def _discrete_input(index: int, law: ot.Distribution) -> DiscreteInput | None:
    """Return None if the law has a single level, or too many."""
    tails = tails_of(law)
    places = np.column_stack([np.nextafter(tails.atoms, -np.inf), tails.atoms]).ravel()
    ends = np.maximum.accumulate(np.concatenate([[-np.inf], tails.scores(places), [np.inf]]))
    cells = np.column_stack([ends[:-1], ends[1:]])
    values = np.full(len(cells), np.nan)
    values[1::2] = tails.atoms
    with np.errstate(invalid="ignore"):
        is_wide = cells[:, 1] - cells[:, 0] > _ROUNDING
    is_kept = is_wide & (cells[:, 0] < USUAL_CLIP) & (cells[:, 1] > -USUAL_CLIP)
    is_kept &= ~np.isnan(values) | (not law.isDiscrete())
    if not 1 < len(np.unique(values[is_kept])) <= _MOST_LEVELS:
        return None
    return DiscreteInput.of(index, cells[is_kept], values[is_kept], is_ordered=not is_table(law))


def _direction(space: InputSpace, one: DiscreteInput) -> Array | None:
    """Return the direction in which the input's score grows, or None if it is independent."""
    points = np.random.default_rng(0).standard_normal((_PROBES, space.dimension))
    step = np.eye(space.dimension)[one.index]
    scores = space.scores(points)
    is_own = np.abs(scores[:, one.index] - points[:, one.index]).max() < _SAME_SCORE
    if is_own and np.abs(space.scores(points + step) - scores - step).max() < _SAME_SCORE:
        return None
    # It is taken where the rarest level begins, since a pool finds the common ones by itself.
    rarest = one.nearest_scores(np.argsort(one.weights)[:1], np.zeros(1))[0].clip(-5, 5)
    direction = np.zeros(space.dimension)
    for _ in range(_REFINEMENTS):
        slopes = differences.slopes(space.scores, rarest * direction[None], _STEP)[0, :, one.index]
        direction = unit(slopes) if np.isfinite(slopes).all() else step
    return direction


def levels_of(scenarios: Scenarios, physical: Array) -> Array:
    """Return the level of each discrete input at physical points."""
    levels = [one.levels_of_values(physical[:, one.index]) for one in scenarios.discrete]
    return np.array(levels, dtype=int).reshape(-1, len(physical)).T


def state_probability(space: InputSpace, scenarios: Scenarios, levels: Array) -> float:
    """Return the probability that the discrete inputs have these levels."""
    pairs = list(zip(scenarios.discrete, levels, strict=True))
    tied = [(one, level) for one, level in pairs if one.is_tied]
    if len(tied) < 2:
        return float(scenarios.weights(levels[None])[0])
    copula = space.distribution.getMarginal([one.index for one, _ in tied]).getCopula()
    cells = [special.ndtr([one.lower, one.upper]).T[one.cell_levels == at] for one, at in tied]
    with keeping_random_state():
        joint = sum(
            copula.computeProbability(ot.Interval(*np.transpose(box))) for box in product(*cells)
        )
    return float(joint * np.prod([one.weights[at] for one, at in pairs if not one.is_tied]))


class ScenarioSpace(InputSpace):
    """The inputs of the standard space ``base``, at the engine's points for these ``scenarios``."""

    def __init__(self, base: InputSpace, scenarios: Scenarios) -> None:
        super().__init__(base.distribution, base.clip, base.pinned)
        self.base = base
        self.scenarios = scenarios

    @cached_property
    def dimension(self) -> int:
        own = len(self.scenarios.positions) + self.scenarios.columns
        return own + self.base.dimension - self.scenarios.size

    @cached_property
    def names(self) -> list[str]:
        return self.base.names

    @property
    def independent(self) -> bool:
        """False, since an input is no longer a function of the coordinate in its own place."""
        return False

    def misplaced_mass(self) -> float:
        return self.base.misplaced_mass()

    def to_physical(self, points: Array) -> Array:
        physical = self.base.to_physical(self.scenarios.standard(points))
        for one, levels in zip(
            self.scenarios.discrete, self.scenarios.levels_at(points).T, strict=True
        ):
            is_atom = ~np.isnan(one.values[levels])
            physical[is_atom, one.index] = one.values[levels[is_atom]]
        return physical

    def to_standard(self, physical: Array) -> Array:
        """Return the engine's point of one physical point."""
        levels = levels_of(self.scenarios, physical[None])
        return np.asarray(
            self.scenarios.from_standard(self.base.to_standard(physical)[None], levels)[0]
        )


def engine_space(base: InputSpace, scenarios: Scenarios) -> InputSpace:
    return ScenarioSpace(base, scenarios) if scenarios else base
