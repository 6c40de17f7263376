"""The checks of a guided estimate, laid out so that a reader can work it out again."""

import numpy as np
import openturns as ot

from otdirectional._core.engine.audit import Audit
from otdirectional._model.calls.rounding import on_grid, physical_points
from otdirectional._model.laws.inputs import InputSpace

_TERMS = "checks' scatter", "floor", "pool"
_COLUMNS = "weight", "predicted", "failed"
# A smaller remainder of the variance is only rounding.
_LEAST_REMAINDER = 1e-9


def checks_of(audit: Audit, space: InputSpace, grid: float | None) -> ot.Sample:
    """The inputs are rounded as they were for the model."""
    if audit.checks is None:
        raise RuntimeError("Some checks of this run were made by version 0.3, which listed none.")
    table = audit.checks
    inputs = physical_points(space, on_grid(table.points, grid or 0.0), grid)
    columns = inputs, table.weights, table.chances, table.outcomes
    sample = ot.Sample(np.column_stack(columns))
    sample.setDescription([*space.names[: space.inputs], *_COLUMNS])
    return sample


def variance_shares(audit: Audit, variance: float) -> dict[str, float]:
    """Return each term's share by name. A refuted prediction or a widened error adds one."""
    shares = dict(zip(_TERMS, (audit.variance_terms / variance).tolist(), strict=True))
    remainder = 1 - sum(shares.values())
    return shares | ({"other": remainder} if remainder > _LEAST_REMAINDER else {})
