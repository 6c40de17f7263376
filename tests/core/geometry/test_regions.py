"""How failing rays are grouped into regions."""

import numpy as np
import pytest

from otdirectional._core.geometry.regions import find_regions
from otdirectional._core.laws.von_mises import Mixture
from otdirectional._core.tracing.rays import Rays


def shares_of(degrees, roots):
    """Of the regions of rays in two dimensions, which fail from these roots outwards."""
    angles, roots = np.radians(degrees), np.asarray(roots, float)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    rays = Rays(directions, roots, np.full(len(roots), np.inf), np.exp(-(roots**2) / 2), 2)
    return [region.share for region in find_regions(rays, Mixture.uniform(2), np.empty((0, 2)))]


def test_a_stray_ray_is_no_region():
    assert shares_of([0, 5, -5, 180], [3, 3.1, 3.1, 6]) == pytest.approx([1.0])


def test_sparse_rays_on_one_plane_are_one_region():
    assert len(shares_of([0, 45], [2, 2 * np.sqrt(2)])) == 1


def test_a_rippled_ring_is_one_region():
    degrees = np.arange(360)
    assert len(shares_of(degrees, 4 + 0.05 * np.cos(np.radians(4 * degrees)))) == 1


def test_two_regions_with_a_narrow_valley_between_them_stay_apart():
    degrees = np.arange(-30, 120, 0.25)
    bowls = 3 + 1e-4 * np.minimum(np.abs(degrees), np.abs(degrees - 90)) ** 2
    assert len(shares_of(degrees, bowls + 3 * (np.abs(degrees - 45) < 12))) == 2
