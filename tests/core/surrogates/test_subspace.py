"""Reduced points stand for the whole standard space, exactly."""

import numpy as np
import pytest
from scipy import stats

from otdirectional._core.surrogates.subspace import Envelope, Subspace
from tests.engineering import rotation

SPAN = Subspace(rotation(9)[:2])


def test_gaussian_inner_points_give_gaussian_points(rng):
    points = SPAN.outer(rng.standard_normal((20_000, 3)), rng)
    assert stats.kstest((points**2).sum(axis=1), stats.chi2(9).cdf).pvalue > 1e-4
    assert np.cov(points.T) == pytest.approx(np.eye(9), abs=0.05)


def test_an_inner_point_has_the_coordinates_of_the_points_that_it_stands_for(rng):
    reduced = rng.uniform(-2, 3, (50, 4))
    outer = SPAN.coordinates(SPAN.outer(reduced, rng))
    assert SPAN.coordinates(reduced, are_reduced=True) == pytest.approx(outer, abs=0.02)


def test_a_plane_that_cuts_below_a_known_margin_is_left_out():
    points, parts = np.array([[0.0], [2.0]]), np.array([[1.0], [0.0]])
    offsets, slopes = np.ones((2, 1)), np.array([[[-0.5]], [[-3.0]]])
    assert Envelope.above(points, parts, offsets, slopes)(points).tolist() == parts.tolist()
