"""Maps that are made of other maps."""

import itertools
from collections.abc import Sequence

import numpy as np
import openturns as ot

from otdirectional._core.protocols import USUAL_CLIP, Array

from .base import Fault, Map
from .marginals import Marginals


class Blocks(Map):
    """Independent groups of inputs, each with its indices and its own map."""

    is_native = False

    def __init__(self, blocks: Sequence[tuple[list[int], Map]]) -> None:
        self.faults = [
            Fault([inputs[index] for index in fault.inputs], fault.cause)
            for inputs, block in blocks
            for fault in block.faults
        ]
        self.hidden = sum(block.hidden for _, block in blocks)
        self.has_density = all(block.has_density for _, block in blocks)
        spare = itertools.count(sum(len(inputs) for inputs, _ in blocks))
        self.blocks = [([*own, *itertools.islice(spare, one.hidden)], one) for own, one in blocks]

    def to_physical(self, points: Array, clip: float) -> Array:
        physical = np.empty(points.shape)
        for inputs, block in self.blocks:
            physical[:, inputs] = block.to_physical(np.ascontiguousarray(points[:, inputs]), clip)
        return physical

    def to_standard(self, physical: Array) -> Array:
        point = np.empty(len(physical))
        for inputs, block in self.blocks:
            point[inputs] = block.to_standard(physical[inputs])
        return point

    def laws_with_atoms(self) -> dict[int, ot.Distribution]:
        return {
            inputs[index]: law
            for inputs, block in self.blocks
            for index, law in block.laws_with_atoms().items()
        }

    def scores(self, points: Array, clip: float) -> Array:
        scores = np.empty(points.shape)
        for inputs, block in self.blocks:
            scores[:, inputs] = block.scores(np.ascontiguousarray(points[:, inputs]), clip)
        return scores

    @property
    def unresolved(self) -> float:
        return sum(block.unresolved for _, block in self.blocks)


class Coupled(Map):
    """Marginals over a copula, which is given as a map to Gaussian scores.

    ``whole`` is OpenTURNS' map of the same law, with standard normals for the replaced marginals.
    It differs from the two stages by rounding only, but journals are keyed on the last bit.
    """

    def __init__(self, scores: Map, marginals: Marginals, whole: Map | None) -> None:
        self._scores = scores
        self._marginals = marginals
        self._whole = whole
        self.faults = [*marginals.faults, *scores.faults]
        self.freedom = scores.freedom
        self.is_native = scores.is_native and marginals.is_native
        self.has_density = marginals.has_density

    def to_physical(self, points: Array, clip: float) -> Array:
        marginals = self._marginals
        if self._whole is None:
            scores = self._scores.to_physical(points, clip)
            overflown = ~np.isfinite(scores)
            physical = marginals.to_physical(np.where(overflown, 0.0, scores), clip)
            return np.where(overflown, np.nan, physical)
        physical = self._whole.to_physical(points, clip)
        for index, scalar in marginals.replaced.items():
            physical[:, index] = scalar.to_physical(physical[:, index])
        if marginals.checked:
            scores = self._scores.to_physical(points, clip)
            for index, quantiles in marginals.checked.items():
                physical[:, index] = quantiles.to_physical(scores[:, index], physical[:, index])
        return physical

    def to_standard(self, physical: Array) -> Array:
        scores = self._marginals.to_standard(physical)
        return self._scores.to_standard(np.clip(scores, -USUAL_CLIP, USUAL_CLIP))

    def laws_with_atoms(self) -> dict[int, ot.Distribution]:
        return self._marginals.laws_with_atoms()

    def scores(self, points: Array, clip: float) -> Array:
        return self._scores.to_physical(points, clip)

    @property
    def unresolved(self) -> float:
        return self._scores.unresolved + self._marginals.unresolved
