"""The rounding of standard points."""

import numpy as np
import pytest

from otdirectional._model.calls.rounding import GRID, on_grid


@pytest.mark.parametrize("normal", [np.eye(20)[0], np.ones(20) / np.sqrt(20)])
def test_points_on_a_plane_do_not_tie(normal, seed):
    points = np.random.default_rng(seed).standard_normal((100, 20))
    points += np.outer(4 - points @ normal, normal)
    assert len(np.unique(on_grid(points, GRID) @ normal)) >= 95


def test_last_bits_make_no_difference():
    points = np.array([[0.0, 0.0], [0.3, -4.1], [0.0, 7.7]])
    rounded = on_grid(points, GRID)
    assert (on_grid(points * (1 + 1e-14), GRID) == rounded).all()
    assert np.abs(rounded - points).max() < 2 * GRID
    assert not rounded[points == 0].any()
