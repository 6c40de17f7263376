"""What the copula adds to the scores. It is seen through normal scores, which keep the tails."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import openturns as ot
from scipy import special

from otdirectional._core.protocols import Array
from otdirectional._model.openturns.kinds import kind_of
from otdirectional._model.openturns.samples import log_density

from .differences import NoScore, Nudged

# Beyond this normal score, a probability is too near 1 for a difference.
_RESOLVED = 7.0
# The finite difference of a copula's log density has this step, in normal scores.
_STEP = 0.02
# At most this share of the points may lie beyond the resolved scores.
_MOST_UNRESOLVED = 0.02
# This many uniform points look for a part of the cube where the copula has no density.
_PROBES = 1000


def copula_of(law: ot.Distribution) -> ot.Distribution:
    if kind_of(law) == "Student":
        student = law.getImplementation()
        return ot.Distribution(ot.StudentCopula(student.getNu(), student.getR()))
    return law if law.isCopula() else law.getCopula()


class NormalDependence:
    """A normal copula, in closed form. Its parameters are the correlations, row by row."""

    def __init__(self, correlations: Array, scores: Array) -> None:
        below = np.zeros((scores.shape[1],) * 2)
        below[np.tril_indices(len(below), -1)] = correlations
        self._precision = np.linalg.inv(below + below.T + np.eye(len(below)))
        self._scores = scores
        self._pulls = scores @ self._precision

    def slope(self, column: int) -> Array:
        """Return the log density's derivative in one input's normal score, of shape (points,)."""
        return np.asarray(self._scores[:, column] - self._pulls[:, column])

    def scores(self) -> Iterator[Array | NoScore]:
        for row in range(1, len(self._precision)):
            yield self._pulls[:, :row] * self._pulls[:, [row]] - self._precision[row, :row]


class OtherDependence:
    """Any other copula, by finite differences."""

    def __init__(self, copula: ot.Distribution, scores: Array) -> None:
        self._copula = copula
        self._scores = np.minimum(scores, _RESOLVED)
        self._unresolved = np.mean((scores > _RESOLVED).any(axis=1))

    def slope(self, column: int) -> Array:
        if self._refusal:
            raise self._refusal
        step = _STEP * np.eye(self._scores.shape[1])[column]
        higher, lower = (
            log_density(self._copula, special.ndtr(self._scores + move)) for move in (step, -step)
        )
        with np.errstate(invalid="ignore"):
            return np.asarray((higher - lower) / (2 * _STEP))

    def scores(self) -> Iterator[Array | NoScore]:
        points = special.ndtr(self._scores)
        for index in range(len(self._copula.getParameter())):
            try:
                if self._refusal:
                    raise self._refusal
                nudged = Nudged.of(self._copula, index, points[:: 1 + len(points) // 100])
                yield nudged.slope(log_density, points)[:, None]
            except NoScore as refusal:
                yield refusal

    @cached_property
    def _refusal(self) -> NoScore | None:
        probes = np.random.default_rng(0).random((_PROBES, self._scores.shape[1]))
        if not np.isfinite(log_density(self._copula, probes)).all():
            return NoScore("the copula's density has edges, which the parameter would move")
        if self._unresolved > _MOST_UNRESOLVED:
            return NoScore("failure lies further in the tail than the copula resolves")
        return None
