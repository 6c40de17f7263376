"""The map between the standard Gaussian space and the physical inputs."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
import openturns as ot
from scipy import special

from otdirectional._core.differences import stencil
from otdirectional._core.protocols import BATCH_VALUES, USUAL_CLIP, Array
from otdirectional._model.calls.rounding import without_last_bits
from otdirectional._model.openturns.samples import bounds_of

from .maps.base import WIDE_CLIP, Map, keeping_random_state, noting_failure
from .maps.choice import map_of
from .maps.elliptical import from_student
from .maps.structure import is_independent, marginals_of
from .maps.tails import tails_of

__all__ = ["WIDE_CLIP", "InputSpace", "mass_beyond"]

# A point at which the map overflows is pulled in to each of these in turn.
_FALLBACK_CLIPS = USUAL_CLIP, 7.0, 6.0, 5.0, 4.0
# The overflows nearest the origin hold nearly all the mass, so only these are kept.
_KEPT_OVERFLOWS = 8
# The start of an overflow is looked for at these distances. A step changes its mass tenfold at
# most.
_DISTANCES = np.arange(0.0, WIDE_CLIP + 0.1, 0.25)
# More names than these would bury the cause in a refusal.
_NAMED_INPUTS = 6
# The map's finite differences have this step, which is long beside the error of a solved quantile.
_STEP = 1e-4


def mass_beyond(clip: float, dimension: int) -> float:
    """The most that clipping can change a probability."""
    return float(2 * dimension * special.ndtr(-clip))


@dataclass(frozen=True)
class _Law:
    """A cache key. While it holds the law, OpenTURNS gives any changed copy another identifier."""

    identifier: int
    distribution: ot.Distribution = field(compare=False)


@lru_cache(maxsize=2)
def _map_of(law: _Law) -> Map:
    """An algorithm, its run and its result all need the map, which can take seconds to build."""
    with keeping_random_state():
        return map_of(law.distribution)


class InputSpace:
    """Maps standard Gaussian points to inputs and back.

    ``pinned`` gives the physical value of inputs that are held fixed, by index. A law that is
    built from more variables than it has ``inputs`` has hidden coordinates after them.
    """

    def __init__(
        self,
        distribution: ot.Distribution,
        clip: float = USUAL_CLIP,
        pinned: dict[int, float] | None = None,
    ) -> None:
        self._distribution = ot.Distribution(distribution)
        self._start(distribution.getDimension(), clip, pinned or {})

    def _start(self, inputs: int, clip: float, pinned: dict[int, float]) -> None:
        self.inputs = int(inputs)
        self.clip = clip
        self.pinned = dict(pinned)
        self._overflows: list[Array] = []

    @cached_property
    def dimension(self) -> int:
        return self.inputs + self._map.hidden

    @property
    def distribution(self) -> ot.Distribution:
        return self._distribution

    @cached_property
    def names(self) -> list[str]:
        hidden = [f"hidden {number + 1}" for number in range(self.dimension - self.inputs)]
        return [*self.distribution.getDescription(), *hidden]

    @property
    def independent(self) -> bool:
        return is_independent(self.distribution)

    def verify(self) -> None:
        """Raise unless the map gives the law. The constructor does not, so old results open."""
        for fault in self._map.faults[:1]:
            names = self.names
            shown = [repr(names[index]) for index in sorted(fault.inputs)[:_NAMED_INPUTS]]
            listed = ", ".join(shown + ["..."] * (len(fault.inputs) > _NAMED_INPUTS))
            noun = "inputs" if len(shown) > 1 else "input"
            raise ValueError(f"The {noun} {listed} cannot be used: {fault.cause}.")

    def require_density(self) -> None:
        if not self._map.has_density:
            raise ValueError(
                "OpenTURNS has no sound density for this law of the inputs. Put its construction "
                "in the model, so that the inputs are the variables that it is made from."
            )

    def require_no_hidden(self, what: str) -> None:
        if self.dimension > self.inputs:
            raise ValueError(
                f"{what} needs a law whose inputs fix the variables that it is made from. Put its "
                "construction in the model, so that the inputs are those variables."
            )

    def misplaced_mass(self) -> float:
        """The most that clips, overflows and unresolved tails can have changed a probability."""
        with keeping_random_state():
            reach = min(self.clip, self._overflow_distance())
            return mass_beyond(reach, self.dimension) + self._map.unresolved

    def marginal_quantiles(self, scores: Array) -> Array:
        """Return each input's marginal quantile, at normal ``scores`` of shape (inputs,)."""
        if self._map.is_separable and not self.pinned:
            return np.asarray(self.to_physical(scores[None])[0])
        pairs = zip(marginals_of(self.distribution), scores, strict=True)
        return np.ravel([InputSpace(law).to_physical(np.array([[u]])) for law, u in pairs])

    def to_physical(self, points: Array) -> Array:
        """Inputs at these standard points, pulled in where the transformation overflows."""
        clipped = np.clip(points, -self.clip, self.clip)
        physical = self._try_map(clipped)
        for clip in _FALLBACK_CLIPS:
            broken = ~np.isfinite(physical).all(axis=1)
            if not broken.any():
                break
            self._note_overflows(clipped[broken])
            clipped[broken] = np.clip(points[broken], -clip, clip)
            physical[broken] = self._try_map(clipped[broken])
        if not np.isfinite(physical).all():
            self._map.to_physical(points[~np.isfinite(physical).all(axis=1)][:1], self.clip)
            raise ValueError("The distribution's iso-probabilistic transformation is not finite.")
        physical[:, list(self.pinned)] = list(self.pinned.values())
        return physical

    def laws_with_atoms(self) -> dict[int, ot.Distribution]:
        return {} if self._is_continuous else self._map.laws_with_atoms()

    def scores(self, points: Array) -> Array:
        """Return the Gaussian scores of the marginals that have atoms, in their own columns.

        Any last coordinates that the standard ``points`` lack are taken as zero.
        """
        points = np.pad(points, [(0, 0), (0, self.dimension - points.shape[1])])
        for clip in _FALLBACK_CLIPS[:-1]:
            with noting_failure():
                return self._map.scores(np.clip(points, -clip, clip), clip)
        clip = _FALLBACK_CLIPS[-1]
        return self._map.scores(np.clip(points, -clip, clip), clip)

    def pulled_back(self, point: Array, gradients: Array) -> Array:
        """Turn physical ``gradients`` (rows, inputs) into standard ones (rows, dimension)."""
        point = np.clip(point, -self.clip, self.clip)
        size = self.inputs
        steps = np.where(point < 0, _STEP, -_STEP)
        here, there = self.to_physical(np.array([point, point + steps]))[:, :size]
        if self.independent and self.dimension == size:
            return np.asarray(gradients * (there - here) / steps)
        moved = stencil(point, len(point), _STEP)
        blocks = np.array_split(moved, 1 + moved.size // BATCH_VALUES)
        columns = [gradients @ (self.to_physical(block)[:, :size] - here).T for block in blocks]
        return np.asarray(np.hstack(columns) / steps)

    def reproducible(self, physical: Array) -> Array:
        """Round away the last bits, which vary by processor, without leaving the support."""
        if self._typical is None:
            return physical
        rounded = without_last_bits(physical, self._typical)
        (lower, upper) = self.support
        return np.where((lower < rounded) & (rounded < upper), rounded, physical)

    @cached_property
    def _typical(self) -> Array | None:
        """Two typical points that set the scale of rounding, or None if nothing is rounded.

        Independent inputs need no rounding, and discrete ones must stay exact.
        """
        if self.independent or not self._is_continuous:
            return None
        return self.to_physical(np.outer([-0.5, 0.5], np.ones(self.dimension)))

    @property
    def _is_continuous(self) -> bool:
        return bool(self.distribution.isContinuous())

    @cached_property
    def support(self) -> tuple[Array | float, Array | float]:
        lower, upper = bounds_of(self.distribution.getRange())
        unbounded = np.full(self.dimension - self.inputs, np.inf)
        return np.append(lower, -unbounded), np.append(upper, unbounded)

    def to_standard(self, physical: Array) -> Array:
        """The standard Gaussian point of one physical point. Constant inputs map to 0."""
        point = self._map.to_standard(physical)
        point[list(self.pinned)] = 0.0
        return np.clip(np.nan_to_num(point), -40.0, 40.0)

    def to_standard_rows(self, physical: Array) -> Array:
        """Map physical points (rows, inputs) to standard ones, by columns where possible."""
        if self.pinned or not (self.independent and self._is_continuous):
            return np.reshape([self.to_standard(row) for row in physical], physical.shape)
        pairs = zip(marginals_of(self.distribution), physical.T, strict=True)
        scores = np.column_stack([tails_of(law).scores(values) for law, values in pairs])
        return np.asarray(np.clip(scores, -WIDE_CLIP, WIDE_CLIP))

    def from_spherical(self, points: Array) -> Array:
        """Gaussian points from points of OpenTURNS' standard space, which may be Student."""
        freedom = self._map.freedom
        return points if freedom is None else from_student(points, freedom)

    @cached_property
    def _map(self) -> Map:
        return _map_of(_Law(self.distribution.getId(), self.distribution))

    def _try_map(self, points: Array) -> Array:
        with noting_failure():
            return self._map.to_physical(points, self.clip)
        if len(points) <= 1:
            return np.full(points.shape, np.nan)
        # One extreme point makes some copulas throw for the whole sample.
        return np.vstack([self._try_map(half) for half in np.array_split(points, 2)])

    def _note_overflows(self, points: Array) -> None:
        """Keep the points that are nearest by their length, and by their largest coordinate."""
        known = np.unique(np.vstack([*self._overflows, points]), axis=0)
        sizes = np.linalg.norm(known, axis=1), np.abs(known).max(axis=1)
        self._overflows = list(known[np.unique([np.argsort(s)[:_KEPT_OVERFLOWS] for s in sizes])])

    def _overflow_distance(self) -> float:
        """How far from the origin the map holds, towards the overflows met so far.

        An overflow in a corner holds far less mass than the clip that cures it suggests. Idle
        coordinates make it look further than it is, so it is also tried with its largest ones only.
        """
        nearest = np.inf
        counts = 2 ** np.arange((self.dimension - 1).bit_length() + 1)
        for point in self._overflows:
            ranks = np.argsort(np.argsort(-np.abs(point)))
            nearest = min(nearest, float(np.linalg.norm(point)))
            for part in np.where(ranks < counts[:, None], point, 0.0):
                ray = _DISTANCES[:, None] * part / (np.linalg.norm(part) or 1.0)
                broken = ~np.isfinite(self._try_map(ray)).all(axis=1)
                if broken.any():
                    nearest = min(nearest, _DISTANCES[max(int(broken.argmax()) - 1, 0)])
        return nearest
