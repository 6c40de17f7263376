"""Normalising and resampling weights."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from otdirectional._core.weights import effective_size, normalise, resample
from tests.core.helpers import assert_mean

WEIGHTS = np.array([0.0, 5.3, 0.4, 0.0, 2.1, 1.2, 0.0])


@pytest.mark.parametrize("shift", [-5000.0, 0.0, 5000.0])
def test_normalising_ignores_the_scale(shift):
    assert_allclose(normalise(np.array([0, np.log(3), -np.inf]) + shift), [0.25, 0.75, 0.0])


@pytest.mark.parametrize("scale", [1e-300, 1.0, 1e300])
def test_effective_size_ignores_the_scale(scale):
    assert effective_size(scale * np.array([1.0, 2.0, 0.0, 3.0])) == pytest.approx(36 / 14)


def test_no_weight_has_no_effective_size():
    assert effective_size(np.zeros(3)) == effective_size(np.empty(0)) == 0


@pytest.mark.parametrize("size", [1, 7, 40])
def test_systematic_resampling_rounds_each_count_without_bias(size, rng):
    expected = size * WEIGHTS / WEIGHTS.sum()
    counts = np.array([np.bincount(resample(WEIGHTS, size, rng), None, 7) for _ in range(2000)])
    assert np.all(counts.sum(axis=1) == size)
    assert np.all((np.floor(expected) <= counts) & (counts <= np.ceil(expected)))
    assert_mean(counts, expected)
