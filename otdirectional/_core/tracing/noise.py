"""Rays of a noisy solver, which fail and recover again and again near each root.

Tracing those stretches is hopeless and needless. The rays are traced roughly for an *envelope*, a
wider set that holds all of them. The envelope is cut into slices, and one point drawn at random in
a slice decides for the whole slice, which is right on average.
"""

from dataclasses import replace

import numpy as np

from otdirectional._core.laws.radial import RadialLaw
from otdirectional._core.protocols import TINY, Array

from .roots import guess_stretches
from .table import RayTable, Stretches

# Over this spacing a smooth margin is a parabola, and a solver's errors are unrelated.
_SPACING = 0.02
# A line has this many points, hence seven third differences. A kink or a jump spoils only three.
_POINTS = 10
# The third differences of noise change sign at least this often. Those of a smooth margin do not.
_LEAST_SIGN_CHANGES = 2
# One line of points shows whether there is noise, and this many more how much.
_MORE_LINES = 5
# Noise that moves the limit state less than this is within the roots' tolerance.
_NEGLIGIBLE_DISTANCE = 2e-4
# A margin of zero at the origin gives no slope, so the noise's distance needs a bound.
_LARGEST_DISTANCE = 2.0
# Differences of larger margins would overflow.
_LARGEST_MARGIN = 1e300
# The envelope reaches this many standard deviations of the noise, beyond which hardly a point
# fails.
_ENVELOPE = 5.0
# Within this many standard deviations of the noise, a root is as near as the noise allows.
_RESOLUTION = 2.0
# Slices go on to this many deviations of the noise past the envelope's edge, where all points fail.
_SLICED_DEPTH = _ENVELOPE + 3.0
# Each slice costs a call, so a stretch has at most this many.
_MOST_SLICES = 24
# The log of the density falls by about this much across a slice.
_LOG_FALL_PER_SLICE = 0.6
# The fall of the density across a slice is worked out at this reliability index.
_USUAL_INDEX = 4.5
# A ray with less than this share of the mean mass is sampled only now and then, with a factor.
_LIGHT_RAY = 0.2


class Noise:
    """Measures the noise once, near the first roots of a run.

    ``deviation`` is in the margin's units, and ``distance`` is how far that moves the limit state.
    """

    def __init__(self, known_smooth: bool = False) -> None:
        self.deviation = self.distance = 0.0
        self._nearest_edge = 1.0
        self._cuts = 1
        self._measured = known_smooth

    def allow_for(self, table: RayTable, rng: np.random.Generator, widen: bool = True) -> bool:
        """Whether the model is noisy. If so, the table is set to trace the envelope roughly."""
        if not self._measured:
            self._measure(table, rng)
        if self.deviation:
            table.widen(widen * _ENVELOPE * self.deviation, _RESOLUTION * self.deviation)
        return bool(self.deviation)

    def sample_within(
        self,
        table: RayTable,
        envelope: Stretches,
        law: RadialLaw,
        log_weights: Array,
        rng: np.random.Generator,
    ) -> Stretches:
        """Slices whose masses, times their factors, sum to the failing mass on average."""
        masses = law.mass(envelope.lower, envelope.upper) * envelope.factor
        masses *= np.exp(log_weights[envelope.ray])
        chance = np.minimum(masses / max(_LIGHT_RAY * masses.sum() / table.size, TINY), 1.0)
        kept = rng.random(len(chance)) < chance
        envelope = replace(envelope[kept], factor=envelope.factor[kept] / chance[kept])
        slices = self._sliced(envelope)
        return _merged(slices[_fails_at_random(table, slices, law, rng)])

    def sample_around(
        self,
        table: RayTable,
        envelope: Stretches,
        law: RadialLaw,
        anchors: Array,
        rng: np.random.Generator,
    ) -> Stretches:
        """Slice rays that each have a failing anchor, which decides for its own slice."""
        slices = self._sliced(envelope)
        fails = (slices.lower <= anchors[slices.ray]) & (anchors[slices.ray] <= slices.upper)
        fails[~fails] = _fails_at_random(table, slices[~fails], law, rng)
        return _merged(slices[fails])

    def _measure(self, table: RayTable, rng: np.random.Generator) -> None:
        found = guess_stretches(table)
        roots = np.where(found.lower > 0, found.lower, found.upper)
        nearest = np.argsort(roots)[: np.count_nonzero(np.isfinite(roots))]
        if not len(nearest):
            return
        self._measured = True
        rows = np.resize(nearest, 1 + _MORE_LINES)
        rays, roots = found.ray[rows], roots[rows]
        starts = np.abs(table.margin[table.radius == 0][rays])
        radius = max(float(np.median(roots)), 1.0)
        slope = float(np.median(starts / np.maximum(roots, _SPACING)))
        if not _is_noisy(_lines(table, rays[:1], roots[:1], rng), slope):
            return
        self.deviation = _deviation(_lines(table, rays[1:], roots[1:], rng))
        self.distance = self.deviation / max(slope, self.deviation / _LARGEST_DISTANCE, TINY)
        self._nearest_edge = max(radius - _ENVELOPE * self.distance, 1.0)
        log_fall = _SLICED_DEPTH * _USUAL_INDEX**2 * self.distance / radius
        self._cuts = int(np.clip(np.ceil(log_fall / _LOG_FALL_PER_SLICE), 1, _MOST_SLICES))

    def _sliced(self, envelope: Stretches) -> Stretches:
        """Slices of equal width until the noise has given way to failure, and then the rest."""
        lower = envelope.lower[:, None]
        upper = envelope.upper[:, None]
        cuts = self._cuts
        # A ray that meets the limit state further out crosses it more obliquely.
        depth = _SLICED_DEPTH * self.distance * np.maximum(lower / self._nearest_edge, 1.0)
        starts = lower + np.minimum(depth, upper - lower) * np.arange(cuts + 1) / cuts
        ends = np.hstack([starts[:, 1:], upper])
        owners = np.arange(len(lower)).repeat(cuts + 1)
        slices = replace(envelope[owners], lower=starts.ravel(), upper=ends.ravel())
        return slices[slices.lower < slices.upper]


def _lines(table: RayTable, rays: Array, roots: Array, rng: np.random.Generator) -> Array:
    """The margins along a short line of points next to each root; zeros if one is infinite."""
    steps = _SPACING * (np.arange(_POINTS) + rng.random((len(rays), 1)))
    margins = table.peek(rays.repeat(_POINTS), (roots[:, None] + steps).ravel())
    margins = margins.reshape(-1, _POINTS)
    return np.where((np.abs(margins) < _LARGEST_MARGIN).all(axis=1, keepdims=True), margins, 0.0)


def _is_noisy(line: Array, slope: float) -> bool:
    """Say whether a line of margins is noisy. ``slope`` is the mean slope from the origin."""
    sign_changes = np.count_nonzero(np.diff(np.sign(np.diff(line, 3))))
    slope = max(slope, float(np.ptp(line)) / (_POINTS * _SPACING))
    return bool(
        sign_changes >= _LEAST_SIGN_CHANGES and _deviation(line) > _NEGLIGIBLE_DISTANCE * slope
    )


def _deviation(lines: Array) -> float:
    """Estimate the noise's deviation from third differences, which have 20 times its variance."""
    return float(np.median(np.abs(np.diff(lines, 3))) / (0.6745 * np.sqrt(20)))


def _fails_at_random(
    table: RayTable, slices: Stretches, law: RadialLaw, rng: np.random.Generator
) -> Array:
    """Whether a point drawn in each slice is in the event itself."""
    return table.peek(slices.ray, law.sample(slices.lower, slices.upper, rng)) <= -table.level


def _merged(slices: Stretches) -> Stretches:
    """Join neighbouring slices into one stretch."""
    joins = (slices.ray[1:] == slices.ray[:-1]) & (slices.lower[1:] == slices.upper[:-1])
    first, last = np.ones((2, len(slices.ray)), dtype=bool)
    first[1:] = last[:-1] = ~joins
    return replace(slices[first], upper=slices.upper[last])
