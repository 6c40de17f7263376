"""Markov moves that leave a centred Gaussian restricted to a failure set unchanged."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from otdirectional._core.laws.gaussian_mixture import GaussianMixture
from otdirectional._core.protocols import Array, Margin

# The first step is that of Papaioannou and co-authors (2015).
_FIRST_BETA = 0.6
# The step is adapted towards this acceptance rate, as in that paper.
_TARGET_ACCEPTANCE = 0.44
# Chains are short, so the step adapts this many times faster than in that paper.
_ADAPTATION_GAIN = 2
# A step of zero could never grow again.
_SMALLEST_BETA = 1e-6
# Chains are lengthened by at most this factor, which bounds their cost.
_MOST_SLOWNESS = 4.0
# Steps along the seeds' main axes are this much shorter than those across.
_AXIS_DAMPING = 4.0
# The seeds are too few to show more main axes than this.
_MOST_AXES = 3
# An axis with less than this share of the first one's strength is noise.
_LEAST_STRENGTH = 0.75


@dataclass(frozen=True)
class Particles:
    """``points`` (rows, inputs), their ``margins``, and each one's first-level ancestor."""

    points: Array
    margins: Array
    ancestors: Array

    @classmethod
    def join(cls, sets: Sequence["Particles"]) -> "Particles":
        return cls(
            np.vstack([one.points for one in sets]),
            np.concatenate([one.margins for one in sets]),
            np.concatenate([one.ancestors for one in sets]),
        )

    def __len__(self) -> int:
        return len(self.margins)

    def __getitem__(self, rows: Array) -> "Particles":
        return Particles(self.points[rows], self.margins[rows], self.ancestors[rows])

    def accept(self, rows: Array, points: Array, margins: Array) -> "Particles":
        new_points, new_margins = self.points.copy(), self.margins.copy()
        new_points[rows], new_margins[rows] = points, margins
        return replace(self, points=new_points, margins=new_margins)


class Kernel(Protocol):
    """A move whose target is N(0, sigma^2 I) given ``margin <= threshold``."""

    @property
    def slowness(self) -> float:
        """How many of its steps are worth one usual step."""

    def prepare(self, seeds: Particles, rng: np.random.Generator) -> None:
        """Learn from the seeds of a new level."""

    def step(
        self,
        margin: Margin,
        state: Particles,
        sigma: float,
        threshold: float,
        rng: np.random.Generator,
    ) -> tuple[Particles, Array]:
        """Advance every chain once, in one model call, and say which ones moved."""


def run_chains(
    margin: Margin,
    kernel: Kernel,
    state: Particles,
    sigma: float,
    threshold: float,
    length: int,
    rng: np.random.Generator,
) -> tuple[Particles, Array]:
    """The last state of each chain, and which of its steps were accepted.

    In a narrow failure set the steps are short, so a chain takes more than ``length`` of them.
    """
    moves: list[Array] = []
    while len(moves) < round(length * kernel.slowness):
        state, moved = kernel.step(margin, state, sigma, threshold, rng)
        moves.append(moved)
    return state, np.array(moves)


class ConditionalSampler:
    """Conditional sampling, with the step adaptation of Papaioannou and co-authors (2015).

    Chains are lengthened while the step beta is below ``usual_beta``. With ``along_rays``, steps
    are shorter along the main axes of the seeds, where new radii do the mixing anyway, which
    leaves room for longer steps across them. Each half of the families uses the other's axes.
    """

    def __init__(self, usual_beta: float = 0.0, along_rays: bool = False) -> None:
        self._along_rays = along_rays
        self._halves: list[tuple[Array, Array]] = []
        self.beta = _FIRST_BETA
        self._usual_beta = usual_beta
        self._steps = 0

    @property
    def slowness(self) -> float:
        return float(np.clip((self._usual_beta / self.beta) ** 2, 1.0, _MOST_SLOWNESS))

    def prepare(self, seeds: Particles, rng: np.random.Generator) -> None:
        self._steps = 0
        if self._along_rays:
            halves = _split_families(seeds, rng)
            self._halves = [(half, _main_axes(seeds.points[~half])) for half in halves]

    def step(
        self,
        margin: Margin,
        state: Particles,
        sigma: float,
        threshold: float,
        rng: np.random.Generator,
    ) -> tuple[Particles, Array]:
        noise = sigma * rng.standard_normal(state.points.shape)
        across = min(self.beta, 1.0)
        candidates = np.sqrt(1 - across**2) * state.points + across * noise
        along = self.beta / _AXIS_DAMPING
        for rows, axes in self._halves:
            damped = np.sqrt(1 - along**2) * state.points[rows] + along * noise[rows]
            candidates[rows] += (damped - candidates[rows]) @ axes.T @ axes
        margins = margin(candidates)
        moved = margins <= threshold
        self._steps += 1
        change = _ADAPTATION_GAIN * (moved.mean() - _TARGET_ACCEPTANCE) / np.sqrt(self._steps)
        widest = _AXIS_DAMPING if self._halves else 1.0
        self.beta = float(np.clip(self.beta * np.exp(change), _SMALLEST_BETA, widest))
        return state.accept(moved, candidates[moved], margins[moved]), moved


class IndependentSampler:
    """Independent Metropolis-Hastings on a Gaussian mixture.

    A proposal fitted to a chain's own seed is too dense there, which biases the estimate. So the
    families are split in two, and each half proposes from the mixture fitted to the other.
    """

    slowness = 1.0

    def __init__(self, components: int) -> None:
        self.components = components
        self._halves: list[tuple[Array, GaussianMixture]] = []

    def prepare(self, seeds: Particles, rng: np.random.Generator) -> None:
        self._halves = [
            (np.flatnonzero(half), GaussianMixture.fit(seeds.points[~half], self.components, rng))
            for half in _split_families(seeds, rng)
        ]

    def step(
        self,
        margin: Margin,
        state: Particles,
        sigma: float,
        threshold: float,
        rng: np.random.Generator,
    ) -> tuple[Particles, Array]:
        candidates = np.empty_like(state.points)
        log_ratio = np.empty(len(state))
        for rows, proposal in self._halves:
            candidates[rows] = proposal.sample(len(rows), rng)
            log_ratio[rows] = proposal.log_pdf(state.points[rows])
            log_ratio[rows] -= proposal.log_pdf(candidates[rows])
        log_ratio += ((state.points**2).sum(axis=1) - (candidates**2).sum(axis=1)) / (2 * sigma**2)
        # The density test comes first: a candidate that it rejects costs no call.
        moved = -rng.standard_exponential(len(state)) < log_ratio
        margins = np.full(len(state), np.inf)
        margins[moved] = margin(candidates[moved])
        moved &= margins <= threshold
        return state.accept(moved, candidates[moved], margins[moved]), moved


def _split_families(seeds: Particles, rng: np.random.Generator) -> tuple[Array, Array]:
    """Two halves that share no ancestor, unless there is only one."""
    families, family = np.unique(seeds.ancestors, return_inverse=True)
    if len(families) < 2:
        family = np.arange(len(seeds))
    first = rng.permutation(family.max() + 1)[family] % 2 == 0
    return first, ~first


def _main_axes(points: Array) -> Array:
    """Orthonormal rows along which the points stretch out more than noise would make them."""
    _, strengths, axes = np.linalg.svd(points, full_matrices=False)
    return axes[: 1 + np.count_nonzero(strengths[1:_MOST_AXES] > _LEAST_STRENGTH * strengths[0])]
