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
    # If this is set, the bounds allow instead for this probability that the hazard lies outside a
    # fragility curve's range.
    outside: float | None = None

    @classmethod
    def around(cls, probability: float, lower: float, upper: float, share: float) -> "Bounds":
        """Widen the bounds to allow for this ``share`` of crashes, spread over all inputs."""
        lower = max(min(lower, probability * (1 - share)), 0.0)
        return cls(lower, min(max(upper, probability + share * (1 - probability)), 1.0))


def do_gather(unknown_there: int, there: int, unknown: int, points: int) -> bool:
    """Say by Fisher's exact test whether unanswered points gather in one place.

    ``there`` of all the ``points`` lie in the place, and so do ``unknown_there`` of the ``unknown``
    ones.
    """
    return bool(scipy.stats.hypergeom.sf(unknown_there - 1, points, there, unknown) < _BY_CHANCE)
