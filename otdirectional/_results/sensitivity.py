"""The derivatives of a probability in the parameters of the inputs' law."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot

from otdirectional._core.estimates.integrals import Evidence
from otdirectional._core.protocols import Array
from otdirectional._model.laws.changes.differences import MOVES_AN_EDGE, NoScore
from otdirectional._model.laws.changes.scores import scores_of
from otdirectional._model.laws.maps.base import keeping_random_state

from .interval import student_widening

# More names than these would bury the reason.
_NAMED_PARAMETERS = 8


@dataclass(frozen=True)
class Sensitivities:
    """One entry for each parameter of ``law``. ``reasons`` says why some are NaN, by index."""

    law: ot.Distribution
    values: Array
    errors: Array
    reasons: dict[int, str]

    @classmethod
    def of(
        cls, evidence: Evidence, law: ot.Distribution, physical: Array, fixed: Collection[int]
    ) -> "Sensitivities":
        """``physical`` are the evidence's points."""
        values: list[float] = []
        errors: list[float] = []
        reasons: dict[int, str] = {}
        with keeping_random_state():
            for scores in scores_of(law, physical, fixed):
                if isinstance(scores, NoScore) or not np.isfinite(scores).all():
                    reason = str(scores) if isinstance(scores, NoScore) else MOVES_AN_EDGE
                    count = 1 if isinstance(scores, NoScore) else scores.shape[1]
                    reasons |= dict.fromkeys(range(len(values), len(values) + count), reason)
                    values, errors = values + [np.nan] * count, errors + [np.nan] * count
                    continue
                found = evidence.integrals(scores)
                values += found.values.tolist()
                errors += (np.sqrt(found.variances) * student_widening(found.freedom)).tolist()
        return cls(law, np.array(values), np.array(errors), reasons)

    def laid_out(self, numbers: Array) -> Any:
        """With the names and descriptions of the law's own parameters."""
        # FORM returns this type of collection, which has no public name.
        collection, start = self.law.getParametersCollection(), 0
        for at, block in enumerate(list(collection)):
            point = ot.PointWithDescription(ot.Point(numbers[start : start + len(block)]))
            point.setDescription(block.getDescription())
            point.setName(block.getName())
            collection[at] = point
            start += len(block)
        return collection

    def parameters(self) -> tuple[list[str], Array]:
        """A label for each, with its input's name, and its value."""
        blocks, names = list(self.law.getParametersCollection()), list(self.law.getDescription())
        if len(blocks) < len(names):
            names = []
        labels = [
            f"{names[at]}: {_bare(label)}" if at < len(names) else label.removesuffix("_copula")
            for at, block in enumerate(blocks)
            for label in block.getDescription()
        ]
        return labels, np.concatenate([np.array(block) for block in blocks])

    def explanations(self) -> list[str]:
        """One sentence for each reason."""
        if not self.reasons:
            return []
        labels, by_reason = self.parameters()[0], defaultdict(list)
        for index, reason in self.reasons.items():
            by_reason[reason].append(repr(labels[index]))
        return [
            f"The derivative is NaN for {', '.join(names[:_NAMED_PARAMETERS])}"
            f"{' and more' * (len(names) > _NAMED_PARAMETERS)}: {reason}."
            for reason, names in by_reason.items()
        ]


def _bare(label: str) -> str:
    """Without the indices that OpenTURNS adds, such as those of mu_0_marginal_3."""
    return label.partition("_marginal_")[0].removesuffix("_0")
