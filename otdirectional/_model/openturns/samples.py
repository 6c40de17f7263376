"""Passes arrays to OpenTURNS quickly, and reads its stand-ins for infinity."""

import numpy as np
import openturns as ot

from otdirectional._core.protocols import Array

# OpenTURNS gives the lowest float for the logarithm of zero.
_LOWEST_LOG = -1e300


def as_sample(values: Array) -> ot.Sample:
    """Convert an array of shape (rows,) or (rows, columns)."""
    rows = np.ascontiguousarray(values).reshape(len(values), -1)
    if rows.shape[1] > 1:
        return ot.Sample(rows)
    # OpenTURNS reads one long row ten times faster than a column.
    return ot.Sample.BuildFromPoint(ot.Sample(rows.reshape(1, -1))[0])


def log_density(law: ot.Distribution, values: Array) -> Array:
    """Return the log density at each row, which is minus infinity outside the support."""
    logs = np.array(law.computeLogPDF(as_sample(values)))[:, 0]
    return np.where(logs > _LOWEST_LOG, logs, -np.inf)


def bounds_of(box: ot.Interval) -> tuple[Array, Array]:
    """Return the lower and upper bounds, infinite where OpenTURNS flags them as such."""
    lower = np.where(box.getFiniteLowerBound(), box.getLowerBound(), -np.inf)
    upper = np.where(box.getFiniteUpperBound(), box.getUpperBound(), np.inf)
    return lower, upper
