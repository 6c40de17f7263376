"""What a run can say of the points at which the model gave no answer."""

from dataclasses import dataclass

import scipy

# Unanswered points gather in a place if chance alone would put so many there this rarely.
_BY_CHANCE = 0.003


@dataclass(frozen=True)
class Retries:
    """Unanswered points that a neighbour answered as ``safe`` or ``failed``, or that none did."""

    safe: int = 0
    failed: int = 0
    unanswered: int = 0


@dataclass(frozen=True)
class Bounds:
    """The probability if the model is safe wherever it has no answer, and if it fails there."""

    lower: float
    upper: float
    retries: Retries = Retries()
    # If set, they are for this probability of a hazard outside a curve's range instead.
    outside: float | None = None

    @classmethod
    def around(cls, probability: float, lower: float, upper: float, share: float) -> "Bounds":
        """At least as wide as this ``share`` of crashes, at all inputs alike, would make them."""
        lower = max(min(lower, probability * (1 - share)), 0.0)
        return cls(lower, min(max(upper, probability + share * (1 - probability)), 1.0))


def do_gather(unknown_there: int, there: int, unknown: int, points: int) -> bool:
    """By Fisher's exact test."""
    return bool(scipy.stats.hypergeom.sf(unknown_there - 1, points, there, unknown) < _BY_CHANCE)
