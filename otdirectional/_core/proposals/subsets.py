"""Weighted points from independent subset simulations on a score (Au and Beck, 2001).

A *score* is any function of a point that is low where failure is likely. The thresholds and the
chains' steps are fixed beforehand, by a pilot, so the weights are exactly unbiased. The chains are
those of conditional sampling (Papaioannou, Betz, Zwirglmaier and Straub, 2015), which works among
any number of inputs.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from otdirectional._core.borrowed import borrowed
from otdirectional._core.laws.scenarios import Scenarios
from otdirectional._core.protocols import BATCH_VALUES, USUAL_CLIP, Array
from otdirectional._core.weights import resample

from .proposal import Proposal

# Each seed starts a chain of so many states, and a level keeps as small a share of the last.
CHAIN = 10
# A sample keeps one in so many particles, evenly by score. Neighbours in a chain say much the same.
THINNING = 5
# The bands of a curve have as many rows each, and a simulation's variance grows as its levels
# squared. So does the thinning of a band, which is the usual one at so many levels.
_USUAL_BAND = 3
# A level of one simulation has about so many particles. With fewer, its errors have long tails.
_PARTICLES = 300
# The variance comes from the scatter of the simulations, whose number is within these.
_GROUPS = 4, 32
# Chains mix fastest at this rate of acceptance. Their first step is of this size.
_ACCEPTANCE, _FIRST_STEP = 0.44, 0.6
# So many coordinates of particles are held at once.
_HELD_VALUES = 8 * BATCH_VALUES


@dataclass(frozen=True)
class Particles:
    """Standard ``normals`` of shape (rows, free), and the states' ``codes`` and ``factors``.

    A factor is the true weight of the particle's state over its chance of being drawn.
    """

    normals: Array
    codes: Array
    factors: Array
    scores: Array

    def __getitem__(self, rows: Array) -> "Particles":
        return Particles(*(column[rows] for column in vars(self).values()))


@dataclass(frozen=True)
class Stratum:
    """One state, given by its ``levels``, or with None all that no other stratum has.

    Its simulations pass these ``thresholds`` with chains of these ``steps``, and have this
    ``share`` of a sample's rows.
    """

    levels: Array | None
    thresholds: tuple[float, ...] = ()
    steps: tuple[float, ...] = ()
    share: float = 1.0


@dataclass(frozen=True)
class Subsets(Proposal):
    """Draws points of so many continuous ``inputs``, by the lent function ``score``.

    Any design parameters are uniform from ``lower`` to ``upper``, and move with the chains.
    """

    inputs: int
    scenarios: Scenarios
    lower: Array
    upper: Array
    strata: tuple[Stratum, ...]

    draws_designs = True

    @property
    def humps(self) -> Array:
        return np.empty((0, self.inputs))

    def groups(self, size: int) -> Array:
        return np.arange(size) % self._count(size)

    def sample(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        count = self._count(size)
        points = np.zeros((size, self.inputs + self.scenarios.columns + len(self.lower)))
        weights = np.zeros(size)
        # Each level of each stratum has a row in each simulation, and its share of the others.
        spare = size // count - self.least_rows
        start = 0
        for stratum in self.strata:
            levels = len(stratum.thresholds) + 1
            kept = 1 + int(spare * stratum.share / levels)
            values = count * kept * self.thinning * points.shape[1]
            for groups in np.array_split(np.arange(count), min(1 + values // _HELD_VALUES, count)):
                found = self._simulated(stratum, len(groups), kept, rng)
                for level, (own, masses) in enumerate(found):
                    rows = (start + level * kept + np.arange(kept)) * count + groups[:, None]
                    points[rows.ravel()] = self.points_of(own)
                    weights[rows.ravel()] = own.factors * masses * size / count
            start += levels * kept
        return points, weights

    @property
    def least_rows(self) -> int:
        """The rows that one simulation of every stratum takes at the least."""
        return sum(len(stratum.thresholds) + 1 for stratum in self.strata)

    @property
    def thinning(self) -> int:
        """The particles that are simulated for each row of a sample."""
        if not len(self.lower):
            return THINNING
        levels = max(len(stratum.thresholds) + 1 for stratum in self.strata)
        return int(np.ceil(THINNING * (levels / _USUAL_BAND) ** 2))

    def pilot(
        self, stratum: Stratum, size: int, rng: np.random.Generator
    ) -> Iterator[tuple[Stratum, Particles, float]]:
        """Yield the stratum with one more threshold each time, its particles, and their mass."""
        particles, mass, step = self._first(stratum, size, rng), 1.0, _FIRST_STEP
        while True:
            yield stratum, particles, mass
            # Staying strictly below the next score leaves a plateau behind.
            threshold = np.nextafter(np.sort(particles.scores)[size // CHAIN], -np.inf)
            passed = particles.scores <= threshold
            if not passed.any():
                return
            mass *= float(passed.mean())
            chain = [particles[resample(passed, size // CHAIN, rng)]]
            for _ in range(CHAIN - 1):
                chain.append(self._moved(chain[-1], threshold, step, rng))
                accepted = np.mean(chain[-1].scores != chain[-2].scores)
                step = round(min(step * np.exp(accepted - _ACCEPTANCE), 1.0), 3)
            particles = _joined(chain)
            stratum = replace(
                stratum,
                thresholds=(*stratum.thresholds, float(threshold)),
                steps=(*stratum.steps, float(step)),
            )

    def points_of(self, particles: Particles) -> Array:
        """Return the engine's points."""
        inputs, places = np.hsplit(particles.normals, [self.inputs])
        designs = self.lower + (self.upper - self.lower) * special.ndtr(places)
        return np.hstack([inputs, particles.codes, designs])

    def _count(self, size: int) -> int:
        """Return the number of independent simulations in a sample of so many rows."""
        wanted = np.clip(size * self.thinning // (_PARTICLES * self.least_rows), *_GROUPS)
        return int(max(min(wanted, size // self.least_rows), 1))

    def _simulated(
        self, stratum: Stratum, count: int, kept: int, rng: np.random.Generator
    ) -> Iterator[tuple[Particles, Array]]:
        """Yield, for each level, ``kept`` of each simulation's particles that went no further.

        With them comes the mass that each stands for.
        """
        size = CHAIN * -(-kept * self.thinning // CHAIN)
        particles, masses = self._first(stratum, count * size, rng), np.ones(count)
        starts = size * np.arange(count)[:, None]
        # No particle passes the last threshold, not even one whose score is minus infinity.
        for threshold, step in zip((*stratum.thresholds, np.nan), (*stratum.steps, 0), strict=True):
            order = starts + np.argsort(particles.scores.reshape(count, size), axis=1)
            passed = np.count_nonzero(particles.scores[order] <= threshold, axis=1)
            left = _evenly(order, passed, np.full(count, size), kept, rng)
            yield particles[left], np.repeat(masses * (1 - passed / size) / kept, kept)
            if step:
                # A simulation in which no particle has passed goes on with no mass.
                masses = masses * passed / size
                chain = [particles[_evenly(order, 0 * passed, passed, size // CHAIN, rng)]]
                for _ in range(CHAIN - 1):
                    chain.append(self._moved(chain[-1], threshold, step, rng))
                by_link = np.arange(count * size).reshape(CHAIN, count, -1)
                particles = _joined(chain)[by_link.swapaxes(0, 1).ravel()]

    def _first(self, stratum: Stratum, size: int, rng: np.random.Generator) -> Particles:
        scenarios = self.scenarios
        if stratum.levels is None:
            levels, chances = scenarios.tempered_sample(size, rng)
            others = np.array([one.levels for one in self.strata if one.levels is not None])
            is_own = ~(levels[:, None] == others).all(axis=2).any(axis=1)
            factors = is_own * scenarios.weights(levels) / chances
        else:
            levels = np.tile(stratum.levels, (size, 1))
            factors = scenarios.weights(levels)
        normals = rng.standard_normal((size, self.inputs + len(self.lower)))
        return self._scored(Particles(normals, scenarios.codes(levels), factors, factors))

    def _moved(
        self, particles: Particles, threshold: float, step: float, rng: np.random.Generator
    ) -> Particles:
        normals = step * rng.standard_normal(particles.normals.shape)
        normals += np.sqrt(1 - step**2) * particles.normals
        tried = self._scored(replace(particles, normals=normals))
        stays = tried.scores > threshold
        tried.normals[stays] = particles.normals[stays]
        return replace(tried, scores=np.where(stays, particles.scores, tried.scores))

    def _scored(self, particles: Particles) -> Particles:
        points = self.points_of(particles).clip(-USUAL_CLIP, USUAL_CLIP)
        return replace(particles, scores=borrowed("score")(points))


def _evenly(order: Array, first: Array, end: Array, count: int, rng: np.random.Generator) -> Array:
    """Take ``count`` entries from ``first`` to ``end`` of each row, by systematic resampling."""
    places = (rng.random((len(order), 1)) + np.arange(count)) / count
    ranks = first[:, None] + (places * (end - first)[:, None]).astype(int)
    return np.take_along_axis(order, ranks.clip(max=order.shape[1] - 1), axis=1).ravel()


def _joined(chain: list[Particles]) -> Particles:
    columns = zip(*(vars(link).values() for link in chain), strict=True)
    return Particles(*map(np.concatenate, columns))
