"""The estimate and variance of the guided method: a prediction, corrected by random checks.

For any predicted chance of failure c, and the indicator I of the event,

    P = E[c] + E[I - c].

The first term is a mean over a large pool of weighted points, and costs no model call. The second
is a mean over a few of those points, picked with known chances that are nowhere zero. So a wrong c
adds variance and no bias. It is meta-IS (Dubourg, Sudret and Deheeger, 2013) as a difference.

Each round's c, picks and weight are fixed before its checks, so each is unbiased given the past.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from otdirectional._core.protocols import TINY, Array

from .integrals import WeightedPoints

# Checks that all agree do not prove c right: a check's relative variance is taken as at least this.
_LEAST_VARIANCE = 0.1
# A round whose predicted relative variance is below this weighs no more for it.
_FULL_WEIGHT_VARIANCE = 0.15
# A round counts towards the checks that a variance needs if it has this share of the mean weight.
_COUNTING_WEIGHT = 0.3


@dataclass(frozen=True)
class Round:
    """One round's own estimate and variance, and its weight for each of its checks.

    ``sample`` has predicted points and the checks' corrections, which add up to the estimate.
    """

    probability: float
    variance: float
    checks: int
    weight: float
    sample: WeightedPoints | None = None

    @property
    def foreseen(self) -> float:
        """The relative variance of one check that its weight rests on."""
        return 1 / self.weight - _FULL_WEIGHT_VARIANCE

    @classmethod
    def from_stored(cls, data: dict[str, Any]) -> "Round":
        sample = data["sample"] and WeightedPoints.from_stored(data["sample"])
        return cls(data["probability"], data["variance"], data["checks"], data["weight"], sample)

    def stored(self) -> dict[str, Any]:
        return {
            "probability": self.probability,
            "variance": self.variance,
            "checks": self.checks,
            "weight": self.weight,
            "sample": self.sample and self.sample.stored(),
        }


def expected_variance(weights: Array, chances: Array, picks: Array) -> float:
    """Of one check, relative to the prediction, if the predicted ``chances`` are true."""
    shares = weights / max(weights @ chances, TINY)
    with np.errstate(over="ignore", invalid="ignore"):
        return float(np.nan_to_num((shares**2 * chances * (1 - chances) / picks).sum(), nan=np.inf))


def corrected_round(
    weights: Array, chances: Array, picks: Array, picked: Array, fails: Array, spread: int = 1
) -> Round:
    """``weights``, ``chances`` and ``picks`` are the pool's. The ``picked`` rows were checked.

    If the checks serve other events too, only one in ``spread`` counts towards this one's needs.
    """
    size, terms = len(weights), weights * chances
    predicted, expected = float(terms.mean()), expected_variance(weights, chances, picks)
    corrections = weights[picked] * (fails - chances[picked]) / (size * picks[picked])
    one_check = max(float(np.mean(corrections**2)), expected * predicted**2)
    one_check += spread * _LEAST_VARIANCE * predicted**2
    pool_variance = float(terms.var()) / size
    relative = expected + len(picked) * pool_variance / max(predicted**2, TINY)
    return Round(
        predicted + float(corrections.mean()),
        one_check / len(picked) + pool_variance,
        len(picked) // spread,
        1 / (relative / spread + _FULL_WEIGHT_VARIANCE),
    )


def sample_of_rounds(rounds: Sequence[Round]) -> WeightedPoints | None:
    """Their points, with weights that add up to ``mean_of_rounds``."""
    weights = np.array([one.weight * one.checks for one in rounds])
    pairs = zip(rounds, weights / weights.sum(), strict=True)
    samples = [one.sample.scaled(share) for one, share in pairs if one.sample]
    return WeightedPoints.join(samples) if samples else None


def mean_of_rounds(rounds: Sequence[Round]) -> tuple[float, float, int]:
    """The estimate, which may be negative, its variance, and the checks that it rests on."""
    if not rounds:
        return 0.0, 0.0, 0
    probabilities, variances, checks, weights = np.array(
        [(one.probability, one.variance, one.checks, one.weight) for one in rounds]
    ).T
    shares = weights * checks / (weights @ checks)
    counted = int(checks[weights >= _COUNTING_WEIGHT * np.average(weights, weights=checks)].sum())
    return float(shares @ probabilities), float(shares**2 @ variances), counted
