"""The density of a new law over that of the run's, and where the run's gives no points."""

from collections.abc import Collection

import numpy as np
import openturns as ot
from scipy import special

from otdirectional._core.protocols import BATCH_VALUES, Array
from otdirectional._model.laws.inputs import WIDE_CLIP, InputSpace
from otdirectional._model.laws.maps.base import noting_failure
from otdirectional._model.laws.maps.structure import is_independent, marginals_of
from otdirectional._model.laws.maps.tails import tails_of
from otdirectional._model.openturns.samples import log_density

from .weights import is_mixed, log_mass_or_density

# A new marginal is cut into this many slices, to find its mass outside the old support.
_SLICES = 4000
# A new dependent law is sampled at this many points, to find its mass outside the old support.
_JOINT_POINTS = 2000
# A log ratio is capped here, so that the ratio and its square are finite.
_LARGEST_LOG = 300.0


class LawChange:
    """A change of the inputs' law from ``old`` to ``new``. The ``fixed`` inputs follow neither."""

    def __init__(self, old: ot.Distribution, new: ot.Distribution, fixed: Collection[int]) -> None:
        self._old, self._new = old, new
        self._independent = is_independent(old) and is_independent(new)
        if fixed and not self._independent:
            raise ValueError("A result with inputs held fixed needs a law of independent inputs.")
        if not (self._independent or (old.isContinuous() and new.isContinuous())):
            raise ValueError("Dependent inputs can be reweighted only if both laws are continuous.")
        pairs = enumerate(zip(marginals_of(old), marginals_of(new), strict=True))
        self._changed = {at: pair for at, pair in pairs if at not in fixed and not _same(*pair)}
        for at, (before, after) in self._changed.items():
            if not any(is_kind(before) and is_kind(after) for is_kind in _KINDS):
                raise ValueError(
                    f"The input {old.getDescription()[at]!r} must be continuous under both laws, "
                    "discrete under both, or a mixture of the two under both: otherwise their "
                    "densities have no ratio."
                )

    def ratios(self, values: Array) -> Array:
        """Return the new density over the old at physical ``values`` (points, inputs)."""
        laws = {None: (self._old, self._new)} if not self._independent else self._changed
        logs = np.zeros(len(values))
        for column, (old, new) in laws.items():
            inputs = values if column is None else values[:, column]
            before, after = _log_densities(old, new, inputs)
            # A point can round onto an edge of the old support, where it stands for no mass.
            inside = np.isfinite(before) & np.isfinite(after)
            logs += np.subtract(after, before, out=np.full(len(logs), -np.inf), where=inside)
        return np.exp(np.minimum(logs, _LARGEST_LOG))

    def mass_outside(self) -> float:
        """About the probability that the new law gives to what the old one cannot reach."""
        edges = np.linspace(-WIDE_CLIP, WIDE_CLIP, _SLICES + 1)
        scores = (edges[1:] + edges[:-1]) / 2
        masses = np.abs(np.diff(special.ndtr(-np.abs(edges))))
        outside = 0.0
        for old, new in self._changed.values():
            values = InputSpace(new, WIDE_CLIP).to_physical(scores[:, None])
            outside += masses @ _only_in(new, old, values)
        if self._independent:
            return float(outside)
        dimension = self._new.getDimension()
        size = min(_JOINT_POINTS, BATCH_VALUES // dimension)
        points = np.random.default_rng(0).standard_normal((size, dimension))
        values = InputSpace(self._new).to_physical(points)
        return float(max(outside, _only_in(self._new, self._old, values).mean()))


_KINDS = ot.Distribution.isContinuous, ot.Distribution.isDiscrete, is_mixed


def _log_densities(old: ot.Distribution, new: ot.Distribution, values: Array) -> list[Array]:
    """Return both laws' log densities. At an atom of either, they are log probabilities."""
    if old.getDimension() > 1 or not is_mixed(old):
        return [log_density(law, values) for law in (old, new)]
    values = values.ravel()
    is_atom = np.isin(values, np.append(tails_of(old).atoms, tails_of(new).atoms))
    return [log_mass_or_density(law, values, is_atom) for law in (old, new)]


def _only_in(new: ot.Distribution, old: ot.Distribution, values: Array) -> Array:
    before, after = _log_densities(old, new, values)
    return np.asarray(np.isfinite(after) & np.isneginf(before))


def _same(first: ot.Distribution, second: ot.Distribution) -> bool:
    """Say whether two laws are certainly equal.

    A repr rounds its numbers, and parameters leave out such things as a mixture's weights, so both
    are compared. Neither shows what is inside a law or a function written in Python.
    """
    text = repr(first)
    if "class=Python" in text or text != repr(second):
        return False
    with noting_failure():
        return list(first.getParameter()) == list(second.getParameter())
    return False
