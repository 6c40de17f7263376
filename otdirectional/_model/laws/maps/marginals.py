"""The map of independent inputs, which also serves as the last stage under a copula."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import openturns as ot

from otdirectional._core.protocols import Array
from otdirectional._model.openturns.kinds import kind_of

from .base import Fault, Map, noting_failure
from .discrete import Steps, atoms_of, has_steps
from .quantiles import Quantiles
from .tails import is_compound, tails_of


class Marginals(Map):
    """Normal marginals are done by NumPy, and the other exact ones by one call to OpenTURNS."""

    is_separable = True

    def __init__(self, laws: Sequence[ot.Distribution]) -> None:
        self.laws = list(laws)
        self._shift, self._scale = np.zeros(len(laws)), np.ones(len(laws))
        self._scalars: dict[int, Steps | Quantiles] = {}
        self._exact: list[int] = []
        #: The inputs whose values from OpenTURNS need a check, and those that have none of use.
        self.checked: dict[int, Quantiles] = {}
        self.replaced: dict[int, Steps | Quantiles] = {}
        faults = []
        for index, law in enumerate(laws):
            with noting_failure() as errors:
                if cause := self._add(index, law):
                    faults.append(Fault([index], cause))
            if errors:
                self._exact.append(index)
                faults.append(Fault([index], f"OpenTURNS cannot evaluate its law ({errors[0]})"))
        self.faults = faults
        self.is_native = not (self.checked or self.replaced)
        quantiles = [one for one in self._scalars.values() if isinstance(one, Quantiles)]
        self.has_density = all(one.has_density for one in quantiles)

    def _add(self, index: int, law: ot.Distribution) -> str | None:
        """Returns the marginal's fault, if it has one."""
        if kind_of(law) == "Normal":
            self._shift[index], self._scale[index] = law.getParameter()
            return None
        if has_steps(law):
            self.replaced[index] = self._scalars[index] = _steps(law)
            return None
        quantiles = self._scalars[index] = Quantiles(law)
        fault = quantiles.fault
        if quantiles.is_exact:
            self._exact.append(index)
        elif quantiles.is_usable:
            self.checked[index] = quantiles
        else:
            self.replaced[index] = quantiles
        return fault

    def to_physical(self, points: Array, clip: float) -> Array:
        physical = self._shift + self._scale * points
        if self._exact:
            scores = ot.Sample(np.ascontiguousarray(points[:, self._exact]))
            physical[:, self._exact] = self._native(scores)
        for index, scalar in (self.replaced | self.checked).items():
            physical[:, index] = scalar.to_physical(points[:, index])
        return physical

    def to_standard(self, physical: Array) -> Array:
        scores = (physical - self._shift) / self._scale
        for index, scalar in self._scalars.items():
            scores[index] = scalar.to_standard(physical[index])
        return scores

    def laws_with_atoms(self) -> dict[int, ot.Distribution]:
        return {at: self.laws[at] for at in self._scalars if not self.laws[at].isContinuous()}

    @property
    def unresolved(self) -> float:
        return sum(q.unresolved for q in self._scalars.values() if isinstance(q, Quantiles))

    @cached_property
    def _native(self) -> ot.MarginalTransformationEvaluation:
        laws = [self.laws[index] for index in self._exact]
        return ot.MarginalTransformationEvaluation([ot.Normal()] * len(laws), laws)


def _steps(law: ot.Distribution) -> Steps:
    if not is_compound(law):
        return Steps(*atoms_of(law))
    tails = tails_of(law)
    masses = tails.masses()
    return Steps(tails.atoms[masses > 0], masses[masses > 0])
