"""What a reader needs to work a guided estimate out again."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from otdirectional._core.protocols import Array
from otdirectional._core.verify.tally import Tally


@dataclass(frozen=True)
class CheckTable:
    """The checks of one integral that have a value. ``points`` has the shape (checks, dimension).

    The ``weights``, the predicted ``chances`` and the true ``outcomes`` have the shape (checks,).
    """

    points: Array
    weights: Array
    chances: Array
    outcomes: Array


@dataclass(frozen=True)
class Audit:
    """The estimate is ``predicted`` plus the sum over the ``checks`` of their corrections.

    ``checks`` is None for a run stored by a release that did not list them. ``variance_terms``, of
    shape (3,), are the variances due to the checks' scatter, the floor and the pool.
    """

    predicted: float
    checks: CheckTable | None
    variance_terms: Array

    @classmethod
    def of(
        cls,
        tally: Tally,
        batches: Sequence[CheckTable | None],
        variance_terms: Array,
        divisor: float = 1.0,
    ) -> "Audit":
        """Audit the tally's last integral, divided by ``divisor``, such as the data's evidence."""
        predicted = float(tally.predicted[-1] / divisor)
        tables = [table for table in batches if table is not None]
        if len(tables) < len(batches):
            return cls(predicted, None, variance_terms)
        columns = zip(*map(astuple, tables), strict=True)
        points, weights, chances, outcomes = map(np.concatenate, columns)
        weights = weights / (tally.checks * divisor)
        return cls(predicted, CheckTable(points, weights, chances, outcomes), variance_terms)
