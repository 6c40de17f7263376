"""The derivatives of a probability in the parameters of the inputs' law."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot
from scipy import special

from otdirectional._core.estimates.integrals import Evidence
from otdirectional._core.estimates.thin_levels import hides_too_much
from otdirectional._core.protocols import TINY, Array
from otdirectional._core.verify.interval import student_widening
from otdirectional._model.laws.changes.differences import MOVES_AN_EDGE, NoScore
from otdirectional._model.laws.changes.layout import parameters_of
from otdirectional._model.laws.changes.moments import moment_moves
from otdirectional._model.laws.changes.scores import scores_of
from otdirectional._model.laws.inputs import InputSpace
from otdirectional._model.laws.maps.base import keeping_random_state
from otdirectional._model.laws.maps.structure import marginals_of

from .blind_spots import BlindSpots

# More names than these would bury the reason.
_NAMED_PARAMETERS = 8
_THIN_LEVEL = (
    "too few failing points lie in a level of the input that it acts on. Run again with that level "
    "made likelier, or with the input fixed at it"
)


MOMENTS = ["mean", "standard deviation", "coefficient of variation"]


@dataclass(frozen=True)
class ByMoments:
    """Derivatives with a row for each input and a column for each of the ``MOMENTS``."""

    deviations: Array
    probability: Array
    probability_errors: Array
    index: Array
    index_errors: Array

    @classmethod
    def of(
        cls, evidence: Evidence, law: ot.Distribution, sizes: list[int], scores: dict[int, Array]
    ) -> "ByMoments":
        """Combine the ``scores``, by parameter index. Marginal k has ``sizes[k]`` parameters."""
        weights = evidence.sample.weights
        inputs = law.getDimension()
        columns = np.full((len(weights), inputs, 3), np.nan)
        spreads = np.full(inputs, np.nan)
        starts = np.cumsum([0, *sizes])
        for at, marginal in enumerate(marginals_of(law) if len(sizes) == inputs else []):
            moves = moment_moves(marginal) if sizes[at] > 1 else None
            if moves and all(starts[at] + index in scores for index in moves[0]):
                own = np.column_stack([scores[starts[at] + index] for index in moves[0]]) @ moves[1]
                columns[:, at] = np.column_stack([own, abs(marginal.getMean()[0]) * own[:, 1]])
                spreads[at] = marginal.getStandardDeviation()[0]
        columns = columns.reshape(len(weights), -1)
        found = evidence.integrals(columns)
        # The index's derivative is a mean given failure, which the estimate's error hardly moves.
        centred = evidence.integrals(columns - found.values / evidence.probability)
        height = ot.DistFunc.dNormal(float(special.ndtri(evidence.probability))) + TINY
        errors = [
            np.sqrt(one.variances) * student_widening(one.freedom) for one in (found, centred)
        ]
        tables = found.values, errors[0], -found.values / height, errors[1] / height
        return cls(spreads, *(table.reshape(inputs, 3) for table in tables))


@dataclass(frozen=True)
class Sensitivities:
    """The derivatives in each parameter of ``law``. ``reasons`` says why some are NaN, by index."""

    law: ot.Distribution
    values: Array
    errors: Array
    reasons: dict[int, str]
    by_moments: "ByMoments"

    @classmethod
    def of(cls, evidence: Evidence, space: InputSpace, physical: Array) -> "Sensitivities":
        """Integrate each parameter's score over the evidence's points, ``physical`` (n, d)."""
        law = space.distribution
        blind = BlindSpots.of(evidence, space, physical)
        values: list[float] = []
        errors: list[float] = []
        reasons: dict[int, str] = {}
        # Only the marginals' scores are kept. The copula's come last, and may be too many.
        sizes = [len(block) for block in parameters_of(law)][: law.getDimension()]
        kept: dict[int, Array] = {}
        with keeping_random_state():
            for scores in scores_of(law, np.vstack([physical, blind.rows]), space.pinned):
                if isinstance(scores, NoScore) or not np.isfinite(scores).all():
                    reason = str(scores) if isinstance(scores, NoScore) else MOVES_AN_EDGE
                    count = 1 if isinstance(scores, NoScore) else scores.shape[1]
                    reasons |= dict.fromkeys(range(len(values), len(values) + count), reason)
                    values += [np.nan] * count
                    errors += [np.nan] * count
                    continue
                sampled, unsampled = np.split(scores, [len(physical)])
                found = evidence.integrals(sampled)
                seen = np.sqrt(found.variances) * student_widening(found.freedom)
                columns = zip(sampled.T, found.values, seen, blind.hidden(unsampled), strict=True)
                for column, value, error, hidden in columns:
                    is_known = not hides_too_much(hidden, value, error)
                    if not is_known:
                        reasons[len(values)] = _THIN_LEVEL
                    elif len(values) < sum(sizes):
                        kept[len(values)] = column
                    values.append(value if is_known else np.nan)
                    errors.append(np.hypot(error, hidden / 2) if is_known else np.nan)
            by_moments = ByMoments.of(evidence, law, sizes, kept)
        return cls(law, np.array(values), np.array(errors), reasons, by_moments)

    def laid_out(self, numbers: Array) -> Any:
        """Return one number for each parameter, grouped and named as the law's own are."""
        collection = parameters_of(self.law)
        start = 0
        for at, block in enumerate(list(collection)):
            point = ot.PointWithDescription(ot.Point(numbers[start : start + len(block)]))
            point.setDescription(block.getDescription())
            point.setName(block.getName())
            collection[at] = point
            start += len(block)
        return collection

    def _labels(self) -> list[str]:
        """Return a label for each parameter, with its input's name."""
        blocks = list(parameters_of(self.law))
        names = list(self.law.getDescription())
        if len(blocks) < len(names):
            names = []
        return [
            f"{names[at]}: {_bare(label)}" if at < len(names) else label.removesuffix("_copula")
            for at, block in enumerate(blocks)
            for label in block.getDescription()
        ]

    def explanations(self) -> list[str]:
        """Return one sentence for each reason why a derivative is NaN."""
        if not self.reasons:
            return []
        labels = self._labels()
        by_reason = defaultdict(list)
        for index, reason in self.reasons.items():
            by_reason[reason].append(repr(labels[index]))
        return [
            f"The derivative is NaN for {', '.join(names[:_NAMED_PARAMETERS])}"
            f"{' and more' * (len(names) > _NAMED_PARAMETERS)}: {reason}."
            for reason, names in by_reason.items()
        ]


def _bare(label: str) -> str:
    """Remove the indices that OpenTURNS adds, such as those of mu_0_marginal_3."""
    label = label.partition("_marginal_")[0]
    return label if label in ("probabilities_0", "w_0", "X^0_0") else label.removesuffix("_0")
