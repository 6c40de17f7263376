"""The engine's estimator: a frozen prediction, corrected by random checks.

For any predicted chance of failure c, and the indicator I of the event,

    P = E[c] + E[I - c].

The first term is a mean over a large pool of weighted points, and costs no model call. The second
is a mean over a few of those points, the checks, picked with known chances that are nowhere zero.
So a wrong c adds variance and no bias. It is meta-IS (Dubourg, Sudret and Deheeger, 2013) as a
difference. Several events can share the checks: arrays have one entry, or one row, for each.

The sum can be zero or less, which is no probability. ``Tally.reported`` has the rule for that.
"""

from collections.abc import Callable
from dataclasses import astuple, dataclass

import numpy as np

from otdirectional._core.protocols import TINY, Array

from .estimate import NEGLIGIBLE_SHARE, Doubt

# N checks that all agree leave room for 3 / N that would not, at 95 %. That is 1.96 deviations.
_RULE_OF_THREE = 3 / 1.96
# The variance that a prediction foresees counts as much as that of this many checks.
FORESIGHT = 60


@dataclass(frozen=True)
class Prediction:
    """What a pool says before any check is made.

    ``scatters`` are the variances of one pool point's term, and ``foreseen`` those of one check's
    if the feared chances are true. ``units`` are the terms of a typical predicted failure that
    proves safe.
    """

    integrals: Array
    scatters: Array
    foreseen: Array
    units: Array

    @classmethod
    def of(
        cls,
        weights: Array,
        chances: Array,
        feared: Array,
        picks: Array,
        noises: Array | float = 0.0,
    ) -> "Prediction":
        """From each pool point's weight, its predicted and feared chances to fail, and its pick.

        If a weight holds a guessed factor, ``noises`` are the relative variances of the true one.
        """
        terms, scales = chances * weights, weights / (len(weights) * picks)
        integrals = terms.mean(axis=1)
        squares = feared * (1 + noises - feared) + (feared - chances) ** 2
        units = (terms * scales).mean(axis=1) / np.maximum(integrals, TINY)
        return cls(integrals, terms.var(axis=1), (squares * weights * scales).mean(axis=1), units)

    @property
    def floors(self) -> Array:
        return (_RULE_OF_THREE * self.units) ** 2

    def variances(self, checks: float) -> Array:
        """Those foreseen for an estimate from this many checks, less its pool's."""
        return _variances(self.foreseen, self.floors, checks)


@dataclass(frozen=True)
class Reported:
    """The figures that a result may give for each event, and any doubt that they raise."""

    probabilities: Array
    variances: Array
    doubts: frozenset[Doubt]


@dataclass(frozen=True)
class Tally:
    """Sums over the checks of one frozen prediction, so that batches simply add up."""

    checks: int
    integrals: Array
    corrections: Array
    squares: Array
    foreseen: Array
    pool_squares: Array
    floor_sums: Array

    @classmethod
    def of(cls, prediction: Prediction, pool_size: int, corrections: Array) -> "Tally":
        """A check's correction is its weight times (I - c), over pool size times its pick.

        They come in the order of their strata. Each stratum has one, so its variance is taken from
        the gaps to its neighbours, which errs on the high side.
        """
        checks, ends = corrections.shape[1], corrections[:, [0, -1]]
        squares = ((np.diff(corrections) ** 2).sum(axis=1) + (ends**2).sum(axis=1)) / 2
        return cls(
            checks,
            checks * prediction.integrals,
            corrections.sum(axis=1),
            squares,
            checks * prediction.foreseen,
            checks**2 * prediction.scatters / pool_size,
            checks * prediction.floors,
        )

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def probabilities(self) -> Array:
        """They can be negative, if the prediction is very poor."""
        return np.asarray((self.integrals + self.corrections) / self.checks)

    @property
    def predicted(self) -> Array:
        return np.asarray(self.integrals / self.checks)

    @property
    def is_refuted(self) -> Array:
        """For each event, whether the checks have taken away all that was predicted."""
        return np.asarray(self.probabilities <= 0)

    def reported(self, scales: Callable[[Array], Array]) -> Reported:
        """A refuted prediction is only known to be too high, so it stands with an error of itself.

        That discredits the answer, unless the prediction is negligible. ``scales`` gives the
        probabilities against which the errors of some are judged, such as a design's limits.
        """
        stand_ins = np.where(self.is_refuted, self.predicted, 0.0)
        matters = (stand_ins > NEGLIGIBLE_SHARE * scales(self.predicted)).any()
        return Reported(
            np.where(self.is_refuted, self.predicted, self.probabilities),
            self.variances + stand_ins**2,
            frozenset({Doubt.DISCREDITED} if matters else ()),
        )

    @property
    def one_check(self) -> Array:
        """Its variance. A few checks can agree by luck, so what was foreseen can raise it."""
        trust = self.checks / (self.checks + FORESIGHT)
        squares = np.maximum(self.squares, trust * self.squares + (1 - trust) * self.foreseen)
        return np.asarray((squares + self.pool_squares) / self.checks)

    @property
    def floors(self) -> Array:
        return self.floor_sums / self.checks

    @property
    def variances(self) -> Array:
        return self.variances_at(self.checks)

    @property
    def relative_variance_of_ratio(self) -> float:
        return float(
            _variances(*of_ratio(self.probabilities, self.one_check, self.floors), self.checks)[0]
        )

    def variances_at(self, checks: float) -> Array:
        return _variances(self.one_check, self.floors, checks)


def _variances(one_check: Array, floors: Array, checks: float) -> Array:
    return np.asarray((one_check + floors / checks) / checks)


def of_ratio(probabilities: Array, one_check: Array, floors: Array) -> tuple[Array, Array]:
    """The relative terms for a ratio of two integrals, each of which has its own checks.

    Agreeing checks leave room for three that would not in all, and not for three in each.
    """
    squares = probabilities**2 + TINY
    return (one_check / squares).sum(keepdims=True), (floors / squares).max(keepdims=True)


def checks_needed(one_check: Array, floors: Array) -> Array:
    """The N at which one_check / N + floors / N^2 is 1: both are in units of what is allowed."""
    return np.asarray(one_check / 2 + np.hypot(one_check / 2, np.sqrt(floors)))


def stratified_picks(picks: Array, order: Array, size: int, rng: np.random.Generator) -> Array:
    """One row from each of ``size`` strata of equal chance, along this ``order`` of the rows."""
    edges = np.cumsum(picks[order])
    positions = (rng.random(size) + np.arange(size)) / size * edges[-1]
    return np.asarray(order[np.minimum(np.searchsorted(edges, positions), len(order) - 1)])
