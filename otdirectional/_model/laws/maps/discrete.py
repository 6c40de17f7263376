"""The step map from a standard Gaussian to a discrete marginal.

OpenTURNS' upper-tail quantile of some discrete laws is one atom too low, which makes a Poisson
tail several times too small. So the steps are worked out here, from the atoms' probabilities.
"""

import numpy as np
import openturns as ot
from scipy import special

from otdirectional._core.protocols import Array
from otdirectional._model.openturns.kinds import kind_of

# With more atoms than this the table is too large, and one atom more or less hardly matters.
_MOST_ATOMS = 2e6


def has_steps(marginal: ot.Distribution) -> bool:
    if not marginal.isDiscrete():
        return False
    span = marginal.getRange()
    return not marginal.isIntegral() or span.getVolume() < _MOST_ATOMS or is_table(marginal)


def is_table(marginal: ot.Distribution) -> bool:
    return kind_of(marginal) in ("UserDefined", "FiniteDiscreteDistribution")


def atoms_of(marginal: ot.Distribution) -> tuple[Array, Array]:
    """The values of a discrete law in order, and their probabilities."""
    support = marginal.getSupport().sortUnique()
    masses = np.array(marginal.computePDF(support))[:, 0]
    return np.array(support)[masses > 0, 0], masses[masses > 0] / masses[masses > 0].sum()


class Steps:
    """The atoms of a discrete law, and the Gaussian values at which one gives way to the next."""

    def __init__(self, atoms: Array, masses: Array) -> None:
        self._atoms, self._masses = atoms, masses
        below, above = np.cumsum(self._masses)[:-1], np.cumsum(self._masses[::-1])[-2::-1]
        self._edges = special.ndtri(np.minimum(below, above)) * np.where(below < above, 1, -1)

    def to_physical(self, values: Array) -> Array:
        return np.where(np.isnan(values), np.nan, self._atoms[np.searchsorted(self._edges, values)])

    def to_standard(self, value: float) -> float:
        """Interpolates the atoms' Gaussian means, so that the law's own mean maps to about 0."""
        heights = np.pad(np.exp(-(self._edges**2) / 2), 1) / np.sqrt(2 * np.pi)
        return float(np.interp(value, self._atoms, -np.diff(heights) / self._masses))
