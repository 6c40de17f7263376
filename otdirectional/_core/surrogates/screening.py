"""Finds the few inputs that a margin depends on, among many, from fewer points than inputs."""

import numpy as np
import scipy

from otdirectional._core.protocols import TINY, Array

from .gaussian_process import fit_process

# Some dozens of points can single out no more inputs than this.
_MOST_ACTIVE = 8
# The chosen inputs explain the margins if the errors are below this share of the margins' spread.
_EXPLAINED = 0.15
# Once the errors are below this share, no other input is looked for.
_EXACT = 0.0075
# An input is kept only if it lowers the errors by this share.
_GAIN = 0.15
# This many inputs in a row may bring no gain, since one may act only together with another.
_MOST_MISSES = 3


def active_inputs(
    points: Array, parts: Array, deciding: Array, inputs: int, known: list[int]
) -> list[int]:
    """Return the indices of a few inputs that explain the margins, or none if no few do.

    This is forward selection from the ``known`` ones. The next candidate is the input whose value
    or absolute value correlates best with the ranks of the leave-one-out errors. Columns of
    ``points`` after the first ``inputs`` are always used.
    """
    features = np.nan_to_num(
        scipy.stats.zscore([points[:, :inputs], np.abs(points[:, :inputs])], axis=1)
    )

    def errors_with(columns: list[int]) -> Array:
        own = points[:, [*columns, *range(inputs, points.shape[1])]]
        if not own.size:
            return _scaled(parts - np.median(parts, axis=0), parts)
        process = fit_process(own, parts, deciding, None, additive=True)
        return _scaled(process.warp(parts) - process.left_out(), process.warp(parts))

    chosen = list(known)
    errors = errors_with(known)
    best = list(known)
    least = np.abs(errors).mean()
    while len(chosen) < min(_MOST_ACTIVE, len(best) + _MOST_MISSES) and least > _EXACT:
        ranks = scipy.stats.rankdata(errors, axis=0) - (len(errors) + 1) / 2
        strengths = np.abs(features.swapaxes(1, 2) @ ranks).max(axis=(0, 2))
        strengths[chosen] = -1.0
        chosen.append(int(strengths.argmax()))
        errors = errors_with(chosen)
        if np.abs(errors).mean() < (1 - _GAIN) * least:
            best = list(chosen)
            least = np.abs(errors).mean()
    return best if least < _EXPLAINED else []


def _scaled(errors: Array, values: Array) -> Array:
    return np.asarray(errors / (np.abs(values - np.median(values, axis=0)).mean(axis=0) + TINY))
